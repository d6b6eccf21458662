//! The collision step fⁿ⁺¹ = C f̃.

pub mod dissipation;
pub mod lost_rate;
pub mod modes;

use crate::linalg::dense::{self, Matrix, identity, product, scaled};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// C = I + ΔtQ (3.2).
    Explicit,
    /// C = (I − ΔtQ)⁻¹ (3.8).
    Implicit,
    /// C = exp(ΔtQ).
    Exponential,
}

impl Scheme {
    pub const ALL: [Self; 3] = [Self::Explicit, Self::Implicit, Self::Exponential];

    pub fn name(self) -> &'static str {
        match self {
            Self::Explicit => "explicit",
            Self::Implicit => "implicit",
            Self::Exponential => "exponential",
        }
    }

    /// C(A) and (C(A) − I) / A.
    fn functions(self, matrix: &Matrix) -> (Matrix, Matrix) {
        let unit = identity(matrix.nrows());
        match self {
            Self::Explicit => (&unit + matrix, unit),
            Self::Implicit => {
                let inverse = dense::solve(&(&unit - matrix), &unit);
                (inverse.clone(), inverse)
            }
            Self::Exponential => {
                let (exponential, [phi, ..]) = dense::exponential(matrix);
                (exponential, phi)
            }
        }
    }
}

/// The matrix C, which equals I + `spread` · `moments`.
#[derive(Clone, Debug)]
pub struct CollisionStep {
    pub matrix: Matrix,
    /// K × rank Q.
    pub spread: Matrix,
    /// rank Q × K.
    pub moments: Matrix,
}

impl CollisionStep {
    /// With ΔtQ = U V, C = I + U ψ(V U) V where ψ(A) = (C(A) − I) / A. Working in the range of Q
    /// keeps the invariants to rounding, however stiff the collisions.
    pub fn new(collision_matrix: &Matrix, dt: f64, scheme: Scheme) -> Self {
        let size = collision_matrix.nrows();
        let (spread, rates) = dense::rank_factors(collision_matrix);
        let rates = scaled(&rates, dt);
        let moments = product(&scheme.functions(&product(&rates, &spread)).1, &rates);
        let matrix = if spread.ncols() == size {
            scheme.functions(&scaled(collision_matrix, dt)).0
        } else {
            identity(size) + product(&spread, &moments)
        };
        Self { matrix, spread, moments }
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
                let step = CollisionStep::new(&exchange, dt, scheme).matrix;
                let tolerance = 4.0 * f64::EPSILON * factor.abs().max(1.0);
                assert!((step[(0, 0)] - step[(0, 1)] - factor).abs() <= tolerance);
                assert!((step[(0, 0)] + step[(1, 0)] - 1.0).abs() <= tolerance);
            }
        }
    }

    #[test]
    fn a_rate_that_is_small_beside_another_is_kept() {
        let rates = mat![[-1e20, 0.0, 0.0], [0.0, -1.0, 0.0], [0.0, 0.0, 0.0]];
        let step = CollisionStep::new(&rates, 1.0, Scheme::Implicit);
        assert_eq!(step.matrix[(1, 1)], 0.5);
        for slow in [-40.0, -1.0, 5.0] {
            let step =
                CollisionStep::new(&mat![[-1e20, 0.0], [0.0, slow]], 1.0, Scheme::Exponential);
            assert!((step.matrix[(1, 1)] / f64::exp(slow) - 1.0).abs() < 1e-13, "{slow}");
        }
    }
}
