//! The collision step fⁿ⁺¹ = C f̃: explicit Euler, implicit Euler, or the matrix exponential.

use crate::linalg::dense::{self, Matrix, identity, product, scaled};
use crate::linalg::low_rank::Factors;
use crate::scheme::functions::Scheme;

/// The matrix C, which equals I + `spread` · `moments`.
#[derive(Clone, Debug)]
pub struct CollisionStep {
    pub matrix: Matrix,
    /// K × rank Q.
    spread: Matrix,
    /// rank Q × K.
    moments: Matrix,
}

impl CollisionStep {
    /// With ΔtQ = U V, C = I + U ψ(V U) V where ψ(A) = (C(A) − I) / A.
    pub(super) fn new(whole: &Matrix, range: &Factors, dt: f64, scheme: Scheme) -> Self {
        let (size, spread) = (whole.nrows(), range.spread.clone());
        let [moments, ..] = scheme.moments(&range.scaled(dt));
        let matrix = if spread.ncols() == size {
            scheme.functions(&scaled(whole, dt))[0].clone()
        } else {
            identity(size) + product(&spread, &moments)
        };
        Self { matrix, spread, moments }
    }

    /// The step of a matrix other than the model's own, such as that of one node of a medium.
    pub fn of_matrix(rates: &Matrix, dt: f64, scheme: Scheme) -> Self {
        Self::new(rates, &Factors::unshifted(dense::rank_factors(rates)), dt, scheme)
    }

    /// C − I, with the digits that C itself loses in a short step.
    pub fn change(&self) -> Matrix {
        product(&self.spread, &self.moments)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::mat;

    #[test]
    fn two_streams_relax_by_the_known_factor() {
        let exchange = mat![[-2.0, 2.0], [2.0, -2.0]];
        for dt in [1e-7f64, 0.3, 1e9] {
            let factors = [1.0 - 4.0 * dt, 1.0 / (1.0 + 4.0 * dt), (-4.0 * dt).exp()];
            for (scheme, factor) in Scheme::ALL.into_iter().zip(factors) {
                let step = CollisionStep::of_matrix(&exchange, dt, scheme).matrix;
                let tolerance = 4.0 * f64::EPSILON * factor.abs().max(1.0);
                assert!((step[(0, 0)] - step[(0, 1)] - factor).abs() <= tolerance);
                assert!((step[(0, 0)] + step[(1, 0)] - 1.0).abs() <= tolerance);
            }
        }
    }

    #[test]
    fn a_rate_that_is_small_beside_another_is_kept() {
        let rates = mat![[-1e20, 0.0, 0.0], [0.0, -1.0, 0.0], [0.0, 0.0, 0.0]];
        let step = CollisionStep::of_matrix(&rates, 1.0, Scheme::Implicit);
        assert_eq!(step.matrix[(1, 1)], 0.5);
        for slow in [-40.0, -1.0, 5.0] {
            let step = CollisionStep::of_matrix(
                &mat![[-1e20, 0.0], [0.0, slow]],
                1.0,
                Scheme::Exponential,
            );
            assert!((step.matrix[(1, 1)] / f64::exp(slow) - 1.0).abs() < 1e-13, "{slow}");
        }
    }

    #[test]
    fn scattering_has_the_form_and_a_disturbed_one_has_not() {
        let cosine = |k: usize| (k as f64 - 11.5) / 12.0;
        for (anisotropy, rank) in [(0.0, 1), (0.6, 2)] {
            let rate = |i, j| (1.0 + anisotropy * cosine(i) * cosine(j)) / 24.0 - f64::from(i == j);
            for (scheme, dt) in [(Scheme::Implicit, 0.005), (Scheme::Exponential, 0.3)] {
                let step = CollisionStep::of_matrix(&Matrix::from_fn(24, 24, rate), dt, scheme);
                let mut step = step.change();
                assert_eq!(Factors::shifted(&step, 5).unwrap().spread.ncols(), rank);
                step[(5, 5)] += 1e-12;
                assert!(Factors::shifted(&step, rank).is_none());
            }
        }
    }
}
