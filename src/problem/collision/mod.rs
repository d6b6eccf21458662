//! The collision operator Q with its structure: a gas, a dense matrix, or a shift plus a low rank.
//!
//! The structure is found once, when a case is read. What takes K² numbers or K³ operations is made
//! on first use and kept, so a model that gives its factors pays for none of it until it is asked.

mod dissipation;
mod gas;
mod lost_rate;
pub mod modes;
mod relaxation;
mod step;
pub mod symmetrizer;

use std::fmt;
use std::sync::OnceLock;

pub use dissipation::Dissipation;
pub use gas::{BinaryCollision, Gas};
use modes::Eigenspace;
pub use relaxation::Relaxation;
pub use step::CollisionStep;

use crate::linalg::dense::{self, Matrix};
use crate::linalg::low_rank::Factors;
use crate::linalg::underflow::Underflow;
pub use crate::scheme::functions::Scheme;

/// The most components for work that costs K² or K³.
pub const DENSE_COMPONENTS: usize = 64;
/// The highest rank that is looked for beside a shift. A rank r costs r² K² operations to find.
const HIGHEST_RANK: usize = 8;

/// The structure of Q, which includes the factor 1/σ.
#[derive(Clone, Debug)]
pub enum Form {
    /// Q is the linearisation of these collisions.
    Gas(Gas),
    Dense(Matrix),
    /// Q = shift · I + U V, as in relaxation and scattering.
    LowRank(Factors),
}

#[derive(Clone)]
pub struct Collision {
    form: Form,
    symmetrizer: Option<Vec<f64>>,
    lost_rate: f64,
    relaxation: Option<Relaxation>,
    dense: OnceLock<Matrix>,
    range: OnceLock<Factors>,
    dissipation: OnceLock<Option<Dissipation>>,
    eigenspaces: OnceLock<Option<Vec<Eigenspace>>>,
}

/// Leaves out what is kept, so that equal operators print alike whatever was asked of them.
impl fmt::Debug for Collision {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        (&self.form, &self.symmetrizer, self.lost_rate).fmt(out)
    }
}

/// What is kept must not depend on the floating-point mode of whoever asks for it first.
fn kept<T>(cell: &OnceLock<T>, make: impl FnOnce() -> T) -> &T {
    cell.get_or_init(|| Underflow::Gradual.apply(make))
}

impl Collision {
    /// Takes the structure as given, and computes nothing.
    pub fn new(form: Form, symmetrizer: Option<Vec<f64>>) -> Self {
        Self {
            form,
            symmetrizer,
            lost_rate: 0.0,
            relaxation: None,
            dense: OnceLock::new(),
            range: OnceLock::new(),
            dissipation: OnceLock::new(),
            eigenspaces: OnceLock::new(),
        }
    }

    pub fn of_relaxation(relaxation: Relaxation) -> Self {
        let (form, weights) = (Form::LowRank(relaxation.factors()), relaxation.weights.clone());
        Self {
            eigenspaces: Some(relaxation.eigenspaces()).into(),
            relaxation: Some(relaxation),
            ..Self::new(form, Some(weights))
        }
    }

    pub fn of_gas(gas: Gas) -> Self {
        let (matrix, symmetrizer) = (gas.linearisation(), gas.symmetrizer());
        let elimination = dense::eliminate(&matrix);
        Self {
            lost_rate: lost_rate::of_gas(&gas, &elimination),
            dense: matrix.into(),
            range: Factors::unshifted(elimination.factors).into(),
            ..Self::new(Form::Gas(gas), Some(symmetrizer))
        }
    }

    /// Q = `typed` / σ. It has the form of a low rank if a shift lowers its rank.
    pub fn of_matrix(typed: &Matrix, sigma: f64, symmetrizer: Option<Vec<f64>>) -> Self {
        let matrix = dense::scaled(typed, 1.0 / sigma);
        let elimination = dense::eliminate(&matrix);
        let lower = elimination.pivots.len().saturating_sub(1).min(HIGHEST_RANK);
        let (form, dense) = match Factors::shifted(&matrix, lower) {
            // The factors hold only to rounding, so the entries are kept as they were typed.
            Some(factors) => (Form::LowRank(factors), matrix.into()),
            None => (Form::Dense(matrix), OnceLock::new()),
        };
        Self {
            lost_rate: lost_rate::of_matrix(typed, sigma, &elimination),
            dense,
            range: Factors::unshifted(elimination.factors).into(),
            ..Self::new(form, symmetrizer)
        }
    }

    /// The collisions of which Q is the linearisation, if it has that form.
    pub fn gas(&self) -> Option<&Gas> {
        if let Form::Gas(gas) = &self.form { Some(gas) } else { None }
    }

    /// Its closed form, if it was given as (P − I) / σ. It then meets the structural condition, and
    /// may have over [`DENSE_COMPONENTS`] components.
    pub fn relaxation(&self) -> Option<&Relaxation> {
        self.relaxation.as_ref()
    }

    /// The largest magnitude of an entry or, for relaxation, 1/σ. It is zero only if Q is.
    pub fn largest_rate(&self) -> f64 {
        self.relaxation().map_or_else(|| self.dense().norm_max(), |relaxation| relaxation.rate)
    }

    /// A bound on the sum of the magnitudes in each row.
    pub fn row_sums(&self) -> Vec<f64> {
        let of_entries =
            || self.dense().row_iter().map(|row| row.iter().map(|q| q.abs()).sum()).collect();
        self.relaxation().map_or_else(of_entries, Relaxation::row_sums)
    }

    pub fn is_finite(&self) -> bool {
        match self.relaxation() {
            Some(relaxation) => relaxation.row_sums().iter().all(|sum| sum.is_finite()),
            None => self.dense().is_all_finite(),
        }
    }

    /// Whether the collision step over `dt` is neither singular nor overflows.
    pub fn has_finite_step(&self, dt: f64, scheme: Scheme) -> bool {
        match self.relaxation() {
            Some(relaxation) => (dt * relaxation.rate).is_finite(),
            None => self.step(dt, scheme).matrix.is_all_finite(),
        }
    }

    /// The diagonal of Λ₀ in the Lyapunov weight, if one [`symmetrizer::symmetrizes`] Q.
    pub fn symmetrizer(&self) -> Option<&[f64]> {
        self.symmetrizer.as_deref()
    }

    /// A bound on the part of Q that rounding takes from the collision step.
    pub fn lost_rate(&self) -> f64 {
        self.lost_rate
    }

    /// Q = shift · I + U V, with the least rank that is known.
    pub fn factors(&self) -> &Factors {
        if let Form::LowRank(factors) = &self.form { factors } else { self.range() }
    }

    /// Q f, in 2 K r multiplications for factors of rank r.
    pub fn apply(&self, values: &[f64]) -> Vec<f64> {
        self.factors().apply(values)
    }

    /// Q = U V with no shift, where the columns of U span the range of Q. A step that works in that
    /// range keeps the invariants to rounding, however stiff the collisions. It needs [`Self::dense`].
    pub fn range(&self) -> &Factors {
        kept(&self.range, || Factors::unshifted(dense::rank_factors(self.dense())))
    }

    /// All K² entries of Q.
    pub fn dense(&self) -> &Matrix {
        match &self.form {
            Form::Dense(matrix) => matrix,
            Form::Gas(gas) => kept(&self.dense, || gas.linearisation()),
            Form::LowRank(factors) => kept(&self.dense, || {
                let mut matrix = dense::identity(factors.spread.nrows());
                for k in 0..matrix.ncols() {
                    let column = matrix.col_as_slice_mut(k);
                    column.copy_from_slice(&self.apply(column));
                }
                matrix
            }),
        }
    }

    /// The collision step over `dt`. It needs [`Self::dense`].
    pub fn step(&self, dt: f64, scheme: Scheme) -> CollisionStep {
        CollisionStep::new(self.dense(), self.range(), dt, scheme)
    }

    /// `None` if the structural condition fails, or rounding leaves it open. It holds K² numbers.
    pub fn dissipation(&self) -> Option<&Dissipation> {
        kept(&self.dissipation, || Dissipation::of(self)).as_ref()
    }

    /// The eigenspaces of Q, the largest first, if the structural condition holds.
    pub fn eigenspaces(&self) -> Option<&[Eigenspace]> {
        let find = || Some(modes::eigenspaces(self.dissipation()?, self.symmetrizer()?));
        kept(&self.eigenspaces, find).as_deref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Q = 2 (P − I), where P takes the mean.
    fn relaxation(size: usize) -> Collision {
        let spread = Matrix::full(size, 1, 1.0);
        let moments = Matrix::full(1, size, 2.0 / size as f64);
        Collision::new(Form::LowRank(Factors { shift: -2.0, spread, moments }), None)
    }

    #[test]
    fn given_factors_are_applied_without_a_matrix() {
        let collision = relaxation(4096);
        let values: Vec<f64> = (0..4096).map(f64::from).collect();
        let expected: Vec<f64> = values.iter().map(|value| 2.0 * (2047.5 - value)).collect();
        assert_eq!(collision.apply(&values), expected);
        assert!(collision.dense.get().is_none() && collision.range.get().is_none());
    }

    #[test]
    fn the_form_of_a_typed_matrix_is_found() {
        let mut typed = Matrix::from_fn(8, 8, |i, j| 0.25 - 2.0 * f64::from(i == j));
        assert_eq!(relaxation(8).dense(), &typed);
        let found = Collision::of_matrix(&typed, 0.5, None);
        assert_eq!((found.factors().shift, found.factors().rank()), (-4.0, 1));
        assert_eq!(found.range().rank(), 7);
        (0..8).for_each(|k| typed[(k, k)] -= k as f64);
        assert!(matches!(Collision::of_matrix(&typed, 0.5, None).form, Form::Dense(_)));
    }
}
