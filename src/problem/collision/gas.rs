//! A gas of binary collisions (a discrete Boltzmann model), and its linearisation.

use crate::linalg::dense::{self, Matrix, product};

/// (i, j) ↔ (k, l) at the rate A.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BinaryCollision {
    pub before: [usize; 2],
    pub after: [usize; 2],
    pub rate: f64,
}

impl BinaryCollision {
    /// An entry of s = e_i + e_j − e_k − e_l.
    pub fn stoichiometry(&self, component: usize) -> f64 {
        let count = |pair: [usize; 2]| pair.iter().filter(|&&k| k == component).count() as f64;
        count(self.before) - count(self.after)
    }
}

/// Binary collisions about a steady state fᵉ (4.1).
#[derive(Clone, Debug, PartialEq)]
pub struct Gas {
    pub steady_state: Vec<f64>,
    pub collisions: Vec<BinaryCollision>,
    pub sigma: f64,
}

impl Gas {
    /// Q = −Σ A fᵉ_i fᵉ_j s sᵀ Λ₀ / σ (4.2).
    pub fn linearisation(&self) -> Matrix {
        let steady = &self.steady_state;
        let mut matrix = Matrix::zeros(steady.len(), steady.len());
        for collision in &self.collisions {
            let ([i, j], [k, l]) = (collision.before, collision.after);
            let strength = collision.rate * steady[i] * steady[j] / self.sigma;
            let signed = [(i, 1.0), (j, 1.0), (k, -1.0), (l, -1.0)];
            for (row, row_sign) in signed {
                for (column, column_sign) in signed {
                    matrix[(row, column)] -= row_sign * column_sign * strength / steady[column];
                }
            }
        }
        matrix
    }

    /// The vector s of each collision, as a column.
    pub fn stoichiometry(&self) -> Matrix {
        let (size, collisions) = (self.steady_state.len(), &self.collisions);
        Matrix::from_fn(size, collisions.len(), |k, c| collisions[c].stoichiometry(k))
    }

    /// Columns that span the changes which the collisions can make, whatever their rates.
    pub fn reactions(&self) -> Matrix {
        let vectors = self.stoichiometry();
        dense::rank_factors(&product(&vectors, &vectors.transpose().to_owned())).0
    }

    pub fn symmetrizer(&self) -> Vec<f64> {
        self.steady_state.iter().map(|density| 1.0 / density).collect()
    }
}
