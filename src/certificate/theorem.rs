//! The constants of Theorems 3.7 (explicit) and 3.8 (implicit) of Yang and Yong.
//!
//! For a model with weights they are applied to √w f. Its Λ₀ is I, and its plain norm is the
//! model's weighted one, so the smallest weight does not spoil the constants.

use serde::Serialize;

use crate::linalg::dense::{self, Matrix};
use crate::problem::collision::{Dissipation, Scheme};
use crate::problem::grid::{Grid, Point, Region};
use crate::problem::model::Model;

/// ‖fⁿ‖ ≤ `constant` · exp(−`nu` t) ‖f⁰‖, for Δt ≤ `dt_max` and a feedback norm of at most 1.
#[derive(Clone, Debug, Serialize)]
pub struct Constants {
    pub alpha: f64,
    pub nu: f64,
    pub constant: f64,
    /// The smaller of the collision step's limit and (3.5).
    pub dt_max: f64,
    /// The explicit collision step's own limit.
    pub collision_limit: Option<f64>,
    pub c1: f64,
    pub c2: f64,
    pub mu: f64,
    /// M and m.
    pub weight_range: [f64; 2],
    /// λ_M and λ_m.
    pub symmetrizer_range: [f64; 2],
    /// λ, the smallest non-zero relaxation rate.
    pub lambda: Option<f64>,
}

/// Points along each axis at which C₁ and C₂ are sampled.
const SAMPLES: usize = 17;

impl Constants {
    /// `None` if the structural condition fails, a velocity is zero, or the constants overflow.
    pub fn new(model: &Model, grid: &Grid, beta: f64, scheme: Scheme) -> Option<Self> {
        let symmetrizer =
            model.collision.symmetrizer().filter(|_| model.resting_component().is_none())?;
        let symmetrizer: Vec<f64> =
            symmetrizer.iter().enumerate().map(|(k, entry)| entry / model.weight(k)).collect();
        let (largest, smallest) = extremes(symmetrizer.iter().copied());
        let lengths = |v: Point| grid.length.iter().zip(v).map(|(&length, v)| (length, v));
        let corners = model.velocities.iter().flat_map(|&v| {
            [f64::max, f64::min].map(|end| {
                lengths(v).map(|(length, v)| end(-beta * v * length, 0.0)).sum::<f64>().exp()
            })
        });
        let (big_m, m) = extremes(corners);
        let decay =
            |(length, v): (f64, f64)| -v.abs() * (-beta * v.abs() * length).exp_m1() / length;
        let mu = extremes(model.velocities.iter().map(|&v| lengths(v).map(decay).sum())).1;

        let relaxation = model.collision.relaxation();
        let (lambda, [c1, c2]) = match relaxation {
            // Λ = I / σ. A multiple of I has no block off the diagonal, so Z less (M + m) / 2 bounds that.
            Some(own) => (Some(own.rate), [own.rate * (big_m - m), 2.0 * own.rate * big_m]),
            None => {
                let Dissipation { matrix, range, invariants, slowest_rate } =
                    model.collision.dissipation()?;
                // Λ G₂ⱼ = (Λ H₂ / Λ₀) diag(exp(−β v · x)) Hⱼᵀ, and Λ H₂ = H₂ A.
                let rates = dense::product(&range.transpose().to_owned(), matrix);
                let entry = |r, k: usize| rates[(r, k)] / symmetrizer[k];
                let left = Matrix::from_fn(rates.nrows(), rates.ncols(), entry);
                let bound = |right| 2.0 * largest_norm(model, grid, beta, &left, right);
                (*slowest_rate, [invariants, range].map(bound))
            }
        };

        // ‖P‖² = λ_M, since P = H Λ₀^½.
        let ratio = largest / smallest;
        let factor = if scheme == Scheme::Explicit { 2.0 * ratio } else { ratio * ratio };
        let coupling = lambda
            .map_or(0.0, |lambda| factor * c1 * (c1 / lambda) * largest / (m * mu) + c2 / lambda);
        let alpha = coupling.max(big_m / largest);
        let nu = m * mu / (8.0 * largest * alpha);
        let dense_norm = || {
            let (matrix, root) = (model.collision.dense(), |k| model.weight(k).sqrt());
            let entry = |i, j| root(i) * matrix[(i, j)] / root(j);
            dense::spectral_norm(&Matrix::from_fn(matrix.nrows(), matrix.ncols(), entry))
        };
        let collision_norm = || relaxation.map_or_else(dense_norm, |own| own.rate);
        let collision_limit = (scheme == Scheme::Explicit && lambda.is_some())
            .then(|| nu / (2.0 * ratio * collision_norm().powi(2)));
        let constants = Self {
            alpha,
            nu,
            constant: (2.0 * ratio).sqrt(),
            dt_max: model.transport_limit(grid).min(collision_limit.unwrap_or(f64::INFINITY)),
            collision_limit,
            c1,
            c2,
            mu,
            weight_range: [big_m, m],
            symmetrizer_range: [largest, smallest],
            lambda,
        };
        (coupling.is_finite() && alpha.is_finite() && nu > 0.0).then_some(constants)
    }
}

fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((0.0, f64::INFINITY), |(largest, smallest), value| {
        (value.max(largest), value.min(smallest))
    })
}

/// max over the sample points of ‖left · diag(exp(−β v · x)) · right‖₂.
fn largest_norm(model: &Model, grid: &Grid, beta: f64, left: &Matrix, right: &Matrix) -> f64 {
    if left.nrows() == 0 || right.ncols() == 0 {
        return 0.0;
    }
    let dimension = grid.dimension();
    let lattice = |count: usize| {
        Region::of_extent(std::array::from_fn(|axis| if axis < dimension { count } else { 1 }))
    };
    // The corners go first, since they usually hold the maximum, and cheap bounds then rule out
    // most other points.
    let corners = lattice(2).nodes().map(|corner| corner.map(|side| side * (SAMPLES - 1)));
    let left_norm = dense::spectral_norm(left);
    corners.chain(lattice(SAMPLES).nodes()).fold(0.0, |best: f64, sample| {
        let x = |axis: usize| grid.length[axis] * sample[axis] as f64 / (SAMPLES - 1) as f64;
        let weight =
            |v: &Point| (-beta * (0..dimension).map(|axis| v[axis] * x(axis)).sum::<f64>()).exp();
        let weights: Vec<f64> = model.velocities.iter().map(weight).collect();
        if left_norm * extremes(weights.iter().copied()).0 <= best {
            return best;
        }
        let weighted =
            Matrix::from_fn(right.nrows(), right.ncols(), |k, j| weights[k] * right[(k, j)]);
        let matrix = dense::product(left, &weighted);
        if matrix.norm_l2() <= best { best } else { best.max(dense::spectral_norm(&matrix)) }
    })
}
