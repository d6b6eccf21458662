//! Relaxation, Q = (P − I) / σ, where P projects orthogonally under the velocities' weights.
//!
//! Q is zero on what P keeps and −1/σ on the rest, so all that is asked of it has a closed form.

use super::Dissipation;
use super::modes::{Eigenspace, Mode};
use crate::linalg::dense::Matrix;
use crate::linalg::low_rank::Factors;

#[derive(Clone, Debug, PartialEq)]
pub struct Relaxation {
    /// 1/σ, which is also the norm of Q under the weights.
    pub rate: f64,
    pub weights: Vec<f64>,
    /// Functions e of the velocity that span what is conserved, with Σ w e_i e_j = δ_ij.
    pub conserved: Vec<Vec<f64>>,
}

/// A function adds nothing to others if it leaves their span by less than this share of its length.
/// That allows for tables of seven digits.
const DEPENDENT: f64 = 1e-6;

impl Relaxation {
    /// With nothing conserved yet.
    pub fn new(weights: Vec<f64>, sigma: f64) -> Self {
        Self { rate: 1.0 / sigma, weights, conserved: Vec::new() }
    }

    /// Makes P keep a function too. Returns whether that is new.
    pub fn conserve(&mut self, mut values: Vec<f64>) -> bool {
        let inner = |a: &[f64], b: &[f64]| -> f64 {
            self.weights.iter().zip(a).zip(b).map(|((w, a), b)| w * a * b).sum()
        };
        let largest = values.iter().fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most));
        values.iter_mut().for_each(|value| *value /= largest);
        let whole = inner(&values, &values).sqrt();
        // The second round removes the rounding of the first.
        for known in self.conserved.iter().chain(&self.conserved) {
            let share = inner(known, &values);
            values.iter_mut().zip(known).for_each(|(value, known)| *value -= share * known);
        }
        let rest = inner(&values, &values).sqrt();
        let is_new = rest > DEPENDENT * whole;
        if is_new {
            self.conserved.push(values.iter().map(|value| value / rest).collect());
        }
        is_new
    }

    /// The rank of P.
    pub fn rank(&self) -> usize {
        self.conserved.len()
    }

    /// Orthonormal columns H, with Λ₀^½ P Λ₀^−½ = H Hᵀ.
    pub fn invariants(&self) -> Matrix {
        let entry = |k: usize, r: usize| self.weights[k].sqrt() * self.conserved[r][k];
        Matrix::from_fn(self.weights.len(), self.rank(), entry)
    }

    pub(super) fn factors(&self) -> Factors {
        let (size, rank) = (self.weights.len(), self.rank());
        let moment = |r: usize, k: usize| self.rate * (self.weights[k] * self.conserved[r][k]);
        Factors {
            shift: -self.rate,
            spread: Matrix::from_fn(size, rank, |k, r| self.conserved[r][k]),
            moments: Matrix::from_fn(rank, size, moment),
        }
    }

    pub(super) fn eigenspaces(&self) -> Vec<Eigenspace> {
        let mode = |function: &Vec<f64>| Mode {
            left: function.iter().zip(&self.weights).map(|(e, w)| w * e).collect(),
            right: function.clone(),
        };
        vec![
            Eigenspace { eigenvalue: -self.rate, modes: Vec::new() },
            Eigenspace { eigenvalue: 0.0, modes: self.conserved.iter().map(mode).collect() },
        ]
    }

    /// A bound on the sum of the magnitudes in each row of Q.
    pub(super) fn row_sums(&self) -> Vec<f64> {
        let mut sums = vec![self.rate; self.weights.len()];
        for function in &self.conserved {
            let mean: f64 = function.iter().zip(&self.weights).map(|(e, w)| w * e.abs()).sum();
            sums.iter_mut().zip(function).for_each(|(sum, e)| *sum += self.rate * mean * e.abs());
        }
        sums
    }

    /// Its matrices hold K² numbers.
    pub(super) fn dissipation(&self) -> Dissipation {
        let (invariants, size, rank) = (self.invariants(), self.weights.len(), self.rank());
        let entry = |i: usize, j: usize| {
            let kept: f64 = (0..rank).map(|r| invariants[(i, r)] * invariants[(j, r)]).sum();
            self.rate * (f64::from(i == j) - kept)
        };
        Dissipation {
            matrix: Matrix::from_fn(size, size, entry),
            range: invariants.qr().compute_Q().subcols(rank, size - rank).to_owned(),
            slowest_rate: Some(self.rate),
            invariants,
        }
    }
}
