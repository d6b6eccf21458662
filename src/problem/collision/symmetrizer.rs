//! The diagonal Λ₀ that makes Λ₀Q symmetric (detailed balance), for a Q that is given as a matrix.

use crate::linalg::dense::{self, Matrix};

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
