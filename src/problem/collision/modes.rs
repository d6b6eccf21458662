//! The eigenvectors of a collision matrix that meets the structural condition.
//!
//! They do not depend on a medium's strength or absorption, so at each node a function of the matrix
//! costs only a scalar function of each distinct eigenvalue. Jacobi's method is written out because
//! its bits must not depend on the processor, and because it keeps a slow rate beside a stiff one.

use super::dissipation::Dissipation;
use crate::linalg::dense::{Matrix, identity};

/// The projector right · leftᵀ.
#[derive(Clone, Debug)]
pub struct Mode {
    pub left: Vec<f64>,
    pub right: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Eigenspace {
    pub eigenvalue: f64,
    /// The first eigenspace is what the others leave, so it need not list these.
    pub modes: Vec<Mode>,
}

/// The eigenspaces of Q, the largest first. Invariants have an eigenvalue of exactly zero.
pub(super) fn eigenspaces(dissipation: &Dissipation, symmetrizer: &[f64]) -> Vec<Eigenspace> {
    let Dissipation { matrix, invariants, .. } = dissipation;
    let (size, (rates, vectors)) = (matrix.nrows(), jacobi(matrix.clone()));
    let mut rising: Vec<usize> = (0..size).collect();
    rising.sort_by(|&a, &b| rates[a].abs().total_cmp(&rates[b].abs()));
    let mut spaces: Vec<Eigenspace> = Vec::new();
    for (position, index) in rising.into_iter().enumerate() {
        let eigenvalue = if position < invariants.ncols() { 0.0 } else { -rates[index].abs() };
        let scaled = |scale: fn(f64, f64) -> f64| {
            (0..size).map(|k| scale(vectors[(k, index)], symmetrizer[k].sqrt())).collect()
        };
        let mode = Mode { left: scaled(|v, root| v * root), right: scaled(|v, root| v / root) };
        let rounding = 4.0 * size as f64 * f64::EPSILON * eigenvalue.abs();
        match spaces.last_mut().filter(|space| space.eigenvalue - eigenvalue <= rounding) {
            Some(space) => space.modes.push(mode),
            None => spaces.push(Eigenspace { eigenvalue, modes: vec![mode] }),
        }
    }
    spaces.sort_by_key(|space| std::cmp::Reverse(space.modes.len()));
    spaces
}

/// The eigenvalues of a symmetric matrix, and its eigenvectors as columns.
fn jacobi(mut matrix: Matrix) -> (Vec<f64>, Matrix) {
    let size = matrix.nrows();
    let mut vectors = identity(size);
    for _ in 0..50 {
        let mut rotated = false;
        for (p, q) in (0..size).flat_map(|p| (p + 1..size).map(move |q| (p, q))) {
            let (first, second, coupling) = (matrix[(p, p)], matrix[(q, q)], matrix[(p, q)]);
            if coupling.abs() <= 0.25 * f64::EPSILON * first.abs().sqrt() * second.abs().sqrt() {
                continue;
            }
            rotated = true;
            let half = 0.5 * (second - first);
            let tangent = coupling / (half + libm::hypot(half, coupling).copysign(half));
            let cosine = 1.0 / (1.0 + tangent * tangent).sqrt();
            let turn = |a: f64, b: f64| (cosine * (a - tangent * b), cosine * (b + tangent * a));
            for k in 0..size {
                (vectors[(k, p)], vectors[(k, q)]) = turn(vectors[(k, p)], vectors[(k, q)]);
                let turned = turn(matrix[(k, p)], matrix[(k, q)]);
                if k != p && k != q {
                    (matrix[(k, p)], matrix[(k, q)]) = turned;
                    (matrix[(p, k)], matrix[(q, k)]) = turned;
                }
            }
            matrix[(p, p)] = first - tangent * coupling;
            matrix[(q, q)] = second + tangent * coupling;
            (matrix[(p, q)], matrix[(q, p)]) = (0.0, 0.0);
        }
        if !rotated {
            break;
        }
    }
    ((0..size).map(|k| matrix[(k, k)]).collect(), vectors)
}
