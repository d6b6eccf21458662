//! The structural condition, judged at the scale of rounding: A = −Λ₀^½ Q Λ₀^−½ must be symmetric
//! and positive semi-definite.
//!
//! Eigenvalues would not do, since their error is that of the largest rate, under which a slow
//! production can hide. Elimination keeps each entry at its own scale, and never mixes components
//! that no collision couples.

use super::{Collision, Gas};
use crate::linalg::dense::{self, Matrix, identity};

/// A sum counts as zero if it is this small beside the sizes of its terms.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// A, with the subspaces on which it is positive and zero.
#[derive(Clone, Debug)]
pub struct Dissipation {
    pub matrix: Matrix,
    /// Orthonormal columns.
    pub range: Matrix,
    pub invariants: Matrix,
    /// A lower bound on the least eigenvalue that is not zero, if there is one.
    pub slowest_rate: Option<f64>,
}

impl Dissipation {
    /// `None` if the condition fails, or rounding leaves it open.
    pub(super) fn of(collision: &Collision) -> Option<Self> {
        if let Some(relaxation) = collision.relaxation() {
            return Some(relaxation.dissipation());
        }
        let [matrix, sizes] = match collision.gas() {
            Some(gas) => of_collisions(gas),
            None => of_matrix(collision.dense(), collision.symmetrizer()?)?,
        };
        let (size, scale) = (matrix.nrows(), matrix.norm_max().max(f64::MIN_POSITIVE));
        let unit = |matrix: &Matrix| dense::scaled(matrix, 1.0 / scale);
        let (columns, pivots) = Elimination::new(unit(&matrix), unit(&sizes)).factors()?;
        let rank = pivots.len();
        let factor = Matrix::from_fn(size, rank, |i, r| columns[r][i]);
        let basis = if rank == 0 { identity(size) } else { factor.qr().compute_Q() };
        Some(Self {
            matrix,
            range: basis.subcols(0, rank).to_owned(),
            invariants: basis.subcols(rank, size - rank).to_owned(),
            slowest_rate: (rank > 0).then(|| scale * least_eigenvalue(&factor, &pivots)),
        })
    }
}

/// A = Σ A fᵉ_i fᵉ_j Λ₀^½ s sᵀ Λ₀^½ / σ, and the sum of its terms' sizes.
fn of_collisions(gas: &Gas) -> [Matrix; 2] {
    let steady = &gas.steady_state;
    let [mut matrix, mut sizes] = [0; 2].map(|_| Matrix::zeros(steady.len(), steady.len()));
    for collision in &gas.collisions {
        let [i, j] = collision.before;
        let strength = collision.rate * steady[i] * steady[j] / gas.sigma;
        let mut partners = [collision.before, collision.after].concat();
        partners.sort_unstable();
        partners.dedup();
        let entry = |k: usize| collision.stoichiometry(k) / steady[k].sqrt();
        for (&row, &column) in partners.iter().flat_map(|a| partners.iter().map(move |b| (a, b))) {
            let term = strength * (entry(row) * entry(column));
            matrix[(row, column)] += term;
            sizes[(row, column)] += term.abs();
        }
    }
    [matrix, sizes]
}

/// A and its entries' sizes, if Λ₀,i Q_ij = Λ₀,j Q_ji in every entry.
fn of_matrix(rates: &Matrix, symmetrizer: &[f64]) -> Option<[Matrix; 2]> {
    let size = symmetrizer.len();
    // A symmetrizer that was found is a product of up to K ratios.
    let tolerance = ROUNDING + 2.0 * size as f64 * f64::EPSILON;
    let is_symmetric = |i: usize, j: usize| {
        let (entry, image) = (rates[(i, j)] * (symmetrizer[i] / symmetrizer[j]), rates[(j, i)]);
        (entry - image).abs() <= tolerance * image.abs()
    };
    // The geometric mean does not inherit the symmetrizer's rounding.
    let magnitude = |i, j| match rates[(i, j)].abs() {
        entry if i == j => entry,
        entry => entry.sqrt() * rates[(j, i)].abs().sqrt(),
    };
    (0..size).all(|i| (0..size).all(|j| is_symmetric(i, j))).then(|| {
        let entry = |i, j| magnitude(i, j).copysign(-rates[(i, j)]);
        [Matrix::from_fn(size, size, entry), Matrix::from_fn(size, size, magnitude)]
    })
}

/// A = L D Lᵀ, with the largest diagonal entry as each pivot.
struct Elimination {
    /// X A Xᵀ, for the rows and columns that are left.
    rest: Matrix,
    /// X: what each row has become, as a combination of the first ones.
    combinations: Matrix,
    /// The sizes of all that was added to each entry.
    sizes: Matrix,
    left: Vec<usize>,
}

impl Elimination {
    fn new(rest: Matrix, sizes: Matrix) -> Self {
        let size = rest.nrows();
        Self { rest, combinations: identity(size), sizes, left: (0..size).collect() }
    }

    /// The most that rounding, in the data or since, has changed an entry of the rest.
    fn error(&self, i: usize, j: usize) -> f64 {
        let share = |row: usize| {
            let entries =
                (0..self.rest.nrows()).map(move |k| (k, self.combinations[(row, k)].abs()));
            entries.filter(|entry| entry.1 > 0.0)
        };
        let of_row = |(a, x): (usize, f64)| -> f64 {
            share(j).map(|(b, y)| x * self.sizes[(a, b)] * y).sum()
        };
        ROUNDING * share(i).map(of_row).sum::<f64>()
    }

    /// The columns of L, and the entries of D less their errors. `None` if the positive pivots
    /// leave more than rounding.
    fn factors(mut self) -> Option<(Vec<Vec<f64>>, Vec<f64>)> {
        let (mut columns, mut pivots) = (Vec::new(), Vec::new());
        while let Some((pivot, least)) = (self.left.iter())
            .map(|&k| (k, self.rest[(k, k)] - self.error(k, k)))
            .filter(|candidate| candidate.1 > 0.0)
            .max_by(|a, b| a.1.total_cmp(&b.1))
        {
            columns.push(self.eliminate(pivot));
            pivots.push(least);
        }
        let is_zero = |i: usize, j: usize| self.rest[(i, j)].abs() <= self.error(i, j);
        let vanishes = self.left.iter().all(|&i| self.left.iter().all(|&j| is_zero(i, j)));
        (vanishes && self.sizes.is_all_finite()).then_some((columns, pivots))
    }

    /// Returns the column of L.
    fn eliminate(&mut self, pivot: usize) -> Vec<f64> {
        let mut column = vec![0.0; self.rest.nrows()];
        column[pivot] = 1.0;
        self.left.retain(|&k| k != pivot);
        for &i in &self.left {
            column[i] = self.rest[(i, pivot)] / self.rest[(pivot, pivot)];
            for &j in &self.left {
                let change = column[i] * self.rest[(pivot, j)];
                self.rest[(i, j)] -= change;
                self.sizes[(i, j)] += change.abs();
            }
            for k in 0..column.len() {
                self.combinations[(i, k)] -= column[i] * self.combinations[(pivot, k)];
            }
        }
        column
    }
}

/// A lower bound on the least eigenvalue of L D Lᵀ that is not zero.
fn least_eigenvalue(factor: &Matrix, pivots: &[f64]) -> f64 {
    let least_singular_value = |matrix: &Matrix| {
        dense::singular_triplets(matrix).map_or(0.0, |(_, values, _)| {
            (values[values.len() - 1] - ROUNDING * matrix.nrows() as f64 * values[0]).max(0.0)
        })
    };
    let root =
        Matrix::from_fn(factor.nrows(), pivots.len(), |i, r| factor[(i, r)] * pivots[r].sqrt());
    // The first is sharp, until the rates are so far apart that its error swallows it.
    let least_pivot = pivots.iter().copied().fold(f64::INFINITY, f64::min);
    least_singular_value(&root).powi(2).max(least_singular_value(factor).powi(2) * least_pivot)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::collision::symmetrizer::find_symmetrizer;
    use faer::mat;

    fn dissipation(matrix: &Matrix) -> Option<Dissipation> {
        Dissipation::of(&Collision::of_matrix(matrix, 1.0, find_symmetrizer(matrix)))
    }

    #[test]
    fn no_stiff_rate_hides_production_or_asymmetry() {
        for matrix in [
            mat![[-1e10, 0.0], [0.0, 5.0]],
            mat![[-1e200, 0.0], [0.0, 1e-100]],
            mat![[5.0 - 1e10, 1e10], [1e10, 5.0 - 1e10]],
            mat![[5.0 - 1e14, 1e14], [1e14, -1e14]],
            mat![[-1e12, 0.0, 0.0], [0.0, -1.0, 30.0], [0.0, 0.0, -1.0]],
            mat![[-1e12, 0.0, 0.0], [0.0, -1.0, 1.0], [0.0, -1.0, -1.0]],
            mat![[-1e12, 0.0, 0.0], [0.0, -1.0, 2.0], [0.0, 2.0, -1.0]],
            mat![[-1e12, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, 1.0, 0.0]],
            mat![[-1e14, 1e14, 0.0], [1e14, -1e14, 0.0], [0.0, 0.0, 1e-9]],
        ] {
            assert!(dissipation(&matrix).is_none(), "{matrix:?}");
        }
    }

    #[test]
    fn a_slow_rate_beside_a_stiff_one_is_no_invariant() {
        for (matrix, invariants, slowest) in [
            (mat![[-1e10, 1e10], [1e10, -1e10]], 1, 2e10),
            (mat![[-1e14, 0.0, 0.0], [0.0, -1.0, 2.0], [0.0, 1.0, -2.0]], 1, 3.0),
            (mat![[-1e80, 0.0], [0.0, -1e-3]], 0, 1e-3),
        ] {
            let found = dissipation(&matrix).unwrap();
            assert_eq!(found.invariants.ncols(), invariants, "{matrix:?}");
            let share = found.slowest_rate.unwrap() / slowest;
            assert!((1.0 - 1e-6..=1.0).contains(&share), "{matrix:?}: {share}");
        }
    }
}
