//! The matrix functions of a collision step, and the stages as sums of them.
//!
//! With A = ΔtQ, every result of a stage is a sum over its *terms* x of
//! (w₀ I + w₁ C(c A) + w₂ g₁(c A) + w₃ g₂(c A)) x. The method gives the functions, and the stage the weights.

use super::order::{EXPONENTIAL_HEUN, ExponentialSum};
use crate::linalg::dense::{self, Matrix, identity, product, scaled};
use crate::linalg::low_rank::Factors;

/// How collisions are integrated in time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// C = I + A (3.2), g₁ = I.
    Explicit,
    /// C = g₁ = (I − A)⁻¹ (3.8).
    Implicit,
    /// C = exp(A), g₁ = φ₁(A), g₂ = φ₂(A).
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

    /// C, g₁ and g₂ of a matrix.
    pub fn functions(self, matrix: &Matrix) -> [Matrix; 3] {
        let (unit, none) = (identity(matrix.nrows()), scaled(matrix, 0.0));
        match self {
            Self::Explicit => [&unit + matrix, unit, none],
            Self::Implicit => {
                let inverse = dense::solve(&(&unit - matrix), &unit);
                [inverse.clone(), inverse, none]
            }
            Self::Exponential => {
                let (exponential, [first, second, _]) = dense::exponential(matrix);
                [exponential, first, second]
            }
        }
    }

    /// C, g₁ and g₂ of a number.
    pub fn values(self, z: f64) -> [f64; 3] {
        self.functions(&Matrix::full(1, 1, z)).map(|value| value[(0, 0)])
    }

    /// For A = z I + U V, each function is g(z) I + U M. Returns M = h(V U) V for each, where h is
    /// the divided difference h(W) = (g(z + W) − g(z)) / W.
    pub fn moments(self, Factors { shift, spread, moments }: &Factors) -> [Matrix; 3] {
        let (reduced, rank) = (product(moments, spread), spread.ncols());
        let (unit, none) = (identity(rank), Matrix::zeros(rank, rank));
        let shifted = scaled(&unit, *shift) + &reduced;
        let differences = match self {
            Self::Explicit => [unit, none.clone(), none],
            Self::Implicit => self.functions(&shifted).map(|g| scaled(&g, 1.0 / (1.0 - shift))),
            Self::Exponential if *shift == 0.0 => dense::exponential(&reduced).1,
            // The upper right block of g([z + W, I; 0, z]) is h(W).
            Self::Exponential => {
                let blocks = faer::concat![[shifted, unit], [none, scaled(&unit, *shift)]];
                self.functions(&blocks).map(|g| g.submatrix(0, rank, rank, rank).to_owned())
            }
        };
        differences.map(|difference| product(&difference, moments))
    }
}

/// One result of a stage.
pub struct Outcome {
    /// c, in steps.
    pub time: f64,
    /// For each term, the weights of I, C, g₁ and g₂.
    pub weights: Vec<[f64; 4]>,
}

const PROPAGATED: [f64; 4] = [0.0, 1.0, 0.0, 0.0];
const KEPT: [f64; 4] = [1.0, 0.0, 0.0, 0.0];

impl Outcome {
    /// At order 1, fⁿ⁺¹ from the transported field and Δt times what forces it.
    pub fn of_single_stage() -> Self {
        Self { time: 1.0, weights: vec![PROPAGATED, [0.0, 0.0, 1.0, 0.0]] }
    }

    /// A f + n from f and n, for the explicit scheme.
    pub fn of_explicit_change() -> Self {
        Self { time: 1.0, weights: vec![[-1.0, 1.0, 0.0, 0.0], KEPT] }
    }

    /// At order 3, where n is Δt times all terms but Q f at this stage, and n₀ that at the first:
    ///
    /// | stage | terms | results |
    /// | --- | --- | --- |
    /// | 1 | f, n | a |
    /// | 2 | f, n₀, n | b, and p: all of fⁿ⁺¹ that is known by then |
    /// | 3 | p, n | fⁿ⁺¹ |
    ///
    /// Forming p early lets three arrays hold all that a step needs.
    pub fn of_heun_stage(stage: usize) -> Vec<Self> {
        let [early, late, end] = EXPONENTIAL_HEUN;
        let first = |sum: ExponentialSum| [0.0, 0.0, sum.constant, -sum.slope];
        let own = |sum: ExponentialSum| [0.0, 0.0, 0.0, sum.slope];
        let outcome = |sum: ExponentialSum, weights| Self { time: sum.time, weights };
        match stage {
            0 => vec![outcome(early, vec![PROPAGATED, first(early)])],
            1 => vec![
                outcome(late, vec![PROPAGATED, first(late), own(late)]),
                outcome(end, vec![PROPAGATED, first(end), [0.0; 4]]),
            ],
            _ => vec![outcome(end, vec![KEPT, own(end)])],
        }
    }
}

/// A term's weighted sum of 1 and the three functions' values.
pub fn weighted([unit, weights @ ..]: [f64; 4], values: [f64; 3]) -> f64 {
    weights.iter().zip(values).fold(unit, |sum, (weight, value)| sum + weight * value)
}

/// A term's weighted sum of the three functions' matrices, without its multiple of I.
pub fn weighted_matrices([_, a, b, c]: [f64; 4], matrices: &[Matrix; 3]) -> Matrix {
    scaled(&matrices[0], a) + scaled(&matrices[1], b) + scaled(&matrices[2], c)
}
