//! A discrete-velocity model: ∂t f_k + v_k · ∇f_k = (Q f)_k.

use super::grid::{Face, Grid, Point};
use crate::linalg::dense::{self, Matrix};

#[derive(Clone, Debug)]
pub struct Model {
    pub dimension: usize,
    pub velocities: Vec<Point>,
    /// Q, with the factor 1/σ.
    pub matrix: Matrix,
    /// A bound on the part of Q that rounding takes from the collision step.
    pub lost_rate: f64,
    /// The diagonal of Λ₀ in the Lyapunov weight, if one [`symmetrizes`] Q.
    pub symmetrizer: Option<Vec<f64>>,
    /// The collisions of which Q is the linearisation, unless it was given as a matrix.
    pub gas: Option<Gas>,
    /// The gas itself is to be solved.
    pub nonlinear: bool,
}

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

    pub fn symmetrizer(&self) -> Vec<f64> {
        self.steady_state.iter().map(|density| 1.0 / density).collect()
    }
}

impl Model {
    pub fn components(&self) -> usize {
        self.velocities.len()
    }

    /// Λ₀,k, or 1 for a model that has no Λ₀.
    pub fn symmetrizer_entry(&self, component: usize) -> f64 {
        self.symmetrizer.as_ref().map_or(1.0, |diagonal| diagonal[component])
    }

    /// The face through which a component enters along `axis`.
    pub fn inflow_face(&self, component: usize, axis: usize) -> Option<Face> {
        let velocity = self.velocities[component][axis];
        (velocity != 0.0).then_some(Face { axis, upper: velocity < 0.0 })
    }

    pub fn resting_component(&self) -> Option<usize> {
        self.velocities.iter().position(|velocity| velocity.iter().all(|&v| v == 0.0))
    }

    /// The largest Δt that (3.5) allows.
    pub fn transport_limit(&self, grid: &Grid) -> f64 {
        1.0 / self.largest_sum(|axis, speed| speed / grid.spacing(axis))
    }

    /// max over k of Σ_i |v_ki| ℓ_i, the range of the weight's exponent at β = 1.
    pub fn exponent_range(&self, grid: &Grid) -> f64 {
        self.largest_sum(|axis, speed| speed * grid.length[axis])
    }

    /// The time in which the fastest component crosses the box.
    pub fn crossing_time(&self, grid: &Grid) -> f64 {
        1.0 / self.largest_sum(|axis, speed| speed / grid.length[axis])
    }

    fn largest_sum(&self, term: impl Fn(usize, f64) -> f64) -> f64 {
        let sum = |v: &Point| (0..self.dimension).map(|axis| term(axis, v[axis].abs())).sum();
        self.velocities.iter().map(sum).fold(0.0, f64::max)
    }
}

/// Beside the largest entry, and loose enough for a matrix that was typed with ten digits.
const STRUCTURE_TOLERANCE: f64 = 1e-9;

/// −Λ₀^½ Q Λ₀^−½, which is symmetric under the structural condition.
fn dissipation(matrix: &Matrix, symmetrizer: &[f64]) -> Matrix {
    let size = symmetrizer.len();
    Matrix::from_fn(size, size, |i, j| -matrix[(i, j)] * (symmetrizer[i] / symmetrizer[j]).sqrt())
}

/// Whether Λ₀Q is nearly symmetric and negative semi-definite. That makes Λ₀ a useful weight, but
/// proves nothing: the theorem asks [`super::dissipation::Dissipation`].
pub fn symmetrizes(matrix: &Matrix, symmetrizer: &[f64]) -> bool {
    let dissipation = dissipation(matrix, symmetrizer);
    let tolerance = STRUCTURE_TOLERANCE * dissipation.norm_max();
    (&dissipation - dissipation.transpose()).norm_max() <= tolerance
        && dense::symmetric_eigenpairs(&dissipation)
            .is_some_and(|(values, _)| values[0] >= -tolerance)
}

/// Λ₀ for a given Q, with smallest entry 1 in each coupled block.
pub fn find_symmetrizer(matrix: &Matrix) -> Option<Vec<f64>> {
    Some(balancing_weights(matrix)).filter(|diagonal| symmetrizes(matrix, diagonal))
}

/// The diagonal that makes Λ₀Q symmetric to within a `share` of its entries, whatever its sign.
pub fn detailed_balance(matrix: &Matrix, share: f64) -> Option<Vec<f64>> {
    Some(balancing_weights(matrix)).filter(|diagonal| {
        let balanced = dissipation(matrix, diagonal);
        (&balanced - balanced.transpose()).norm_max() <= share * balanced.norm_max()
    })
}

/// The only Λ₀ that could make Λ₀Q symmetric.
fn balancing_weights(matrix: &Matrix) -> Vec<f64> {
    let size = matrix.nrows();
    let mut diagonal = vec![1.0; size];
    let mut reached = vec![false; size];
    for root in 0..size {
        if std::mem::replace(&mut reached[root], true) {
            continue;
        }
        let mut block = vec![root];
        let mut next = 0;
        while let Some(&i) = block.get(next) {
            next += 1;
            for j in 0..size {
                // Λ₀,i Q_ij = Λ₀,j Q_ji
                let ratio = matrix[(i, j)] / matrix[(j, i)];
                if !reached[j] && ratio > 0.0 && ratio.is_finite() {
                    reached[j] = true;
                    diagonal[j] = diagonal[i] * ratio;
                    block.push(j);
                }
            }
        }
        let smallest = block.iter().map(|&k| diagonal[k]).fold(f64::INFINITY, f64::min);
        block.iter().for_each(|&k| diagonal[k] /= smallest);
    }
    diagonal
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::mat;

    #[test]
    fn each_coupled_block_has_smallest_entry_one() {
        let matrix = mat![[-1.0, 2.0, 0.0], [1.0, -2.0, 0.0], [0.0, 0.0, -5.0]];
        assert_eq!(find_symmetrizer(&matrix), Some(vec![1.0, 2.0, 1.0]));
    }

    #[test]
    fn growth_rotation_and_one_way_coupling_have_no_symmetrizer() {
        assert_eq!(find_symmetrizer(&mat![[0.0, 1.0], [0.663, 0.0]]), None);
        assert_eq!(find_symmetrizer(&mat![[-1.0, 1.0], [-1.0, -1.0]]), None);
        assert_eq!(find_symmetrizer(&mat![[-1.0, 1.0], [0.0, -1.0]]), None);
    }
}
