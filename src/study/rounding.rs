//! How far rounding takes the computed step from the exact one.

use crate::linalg::dense::{self, Matrix, product, scaled};
use crate::problem::Problem;
use crate::problem::collision::Scheme;

/// The relative error of one step: a rounding for each term of a node's sums, those in C, and
/// any rate that C has lost.
pub fn per_step(problem: &Problem) -> f64 {
    // The stencil has as many neighbours along an axis as its order.
    let stencil = problem.order.number() * problem.grid.dimension() + 1;
    let terms = problem.order.stages() * (problem.model.components() + stencil);
    f64::EPSILON * (terms as f64 + collision_condition(problem))
        + problem.dt * problem.model.collision.lost_rate()
}

/// By how much C magnifies a rounding of the entries of Q, when a slow rate is what is left over
/// from fast ones. Spectral radii stand in for norms, so that the components' units do not matter.
fn collision_condition(problem: &Problem) -> f64 {
    if let Some(relaxation) = problem.model.collision.relaxation() {
        // It has one rate. Under the weights, the magnitudes of each term of P have a norm of 1.
        let rate = problem.dt * relaxation.rate;
        let felt = if problem.scheme == Scheme::Explicit { rate } else { 2.0 * rate.min(1.0) };
        return (1 + relaxation.rank()) as f64 * felt;
    }
    let rates = scaled(problem.model.collision.dense(), problem.dt);
    let fastest = spectral_radius(&magnitudes(&rates));
    if problem.scheme == Scheme::Explicit {
        return fastest;
    }
    // C is formed in the range of Q, so stiffness alone costs nothing: only the spread of rates does.
    let (spread, moments) = dense::rank_factors(&rates);
    if spread.ncols() == 0 {
        return 0.0;
    }
    let reduced = product(&moments, &spread);
    let pairs = dense::eigenpairs(&reduced).unwrap_or_default();
    let slowest = pairs.last().map_or(1.0, |slowest| slowest.0.norm().max(1.0));
    if problem.scheme == Scheme::Exponential {
        // Each squaring doubles the error, and their number follows the norm, whatever the units.
        let exponent = if spread.ncols() == rates.ncols() { &rates } else { &reduced };
        return fastest.max(2.0 * exponent.norm_l1()) / slowest;
    }
    // An inverse is also accurate entry by entry: |δC| ≤ ε |C| |ΔtQ| |C|.
    let step = problem.model.collision.step(problem.dt, problem.scheme).matrix;
    (fastest / slowest).min(spectral_radius(&product(&magnitudes(&step), &magnitudes(&rates))))
}

fn magnitudes(matrix: &Matrix) -> Matrix {
    Matrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].abs())
}

fn spectral_radius(matrix: &Matrix) -> f64 {
    if matrix.norm_max() == 0.0 {
        return 0.0;
    }
    dense::eigenpairs(matrix).map_or(f64::INFINITY, |pairs| pairs[0].0.norm())
}
