//! The leading eigenvalue of a small step, from its dense matrix.

use super::operator::StepOperator;
use crate::linalg::dense::{Matrix, scaled};
use crate::linalg::krylov::Ranks;
use crate::scramble::scramble;

/// Two eigenvalue problems of this size take a few seconds.
pub const MOST_UNKNOWNS: usize = 1000;
/// Of each entry, relative to the largest. It is well above the rounding of the QR method.
const DISTURBANCE: f64 = 1e-14;

/// The decay rate and the frequency, of the matrix and of a disturbed copy. An eigenvalue that
/// rounding has made moves with the disturbance. Collective.
pub fn leading(operator: &mut StepOperator) -> Option<[(f64, f64); 2]> {
    let (matrix, dt) = (operator.dense(), operator.dt());
    let (size, scale) = (matrix.nrows(), matrix.norm_max());
    let solve = |disturbance: f64| {
        let noise =
            |i: usize, j: usize| scramble((i * size + j) as u64, 0) as f64 / u64::MAX as f64 - 0.5;
        let disturbed = scaled(&matrix, 1.0 / scale)
            + Matrix::from_fn(size, size, |i, j| disturbance * noise(i, j));
        let values = disturbed.is_all_finite().then(|| disturbed.eigenvalues())?.ok()?;
        let leading = values.into_iter().max_by(|a, b| a.norm().total_cmp(&b.norm()))?;
        Some((-(scale * leading.norm()).ln() / dt, leading.arg().abs() / dt))
    };
    let both = || Some([solve(0.0)?, solve(DISTURBANCE)?]);
    operator.team().once(both)
}
