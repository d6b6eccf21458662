//! A matrix as γ I + U V with few columns in U, which is the form of relaxation and scattering.

use crate::linalg::dense::Matrix;

/// How many roundings of its own terms an entry may be from that form.
const ROUNDINGS: f64 = 32.0 * f64::EPSILON;

pub struct ShiftedFactors {
    /// γ.
    pub shift: f64,
    pub spread: Matrix,
    pub moments: Matrix,
}

/// The form with the least rank, if one up to `most` holds in every entry.
///
/// The diagonal hides γ, so the pivots come from rows and columns that share no index. What they
/// leave of any other diagonal entry is γ.
pub fn shifted_factors(matrix: &Matrix, most: usize) -> Option<ShiftedFactors> {
    let (mut free, mut pivots): (Vec<usize>, _) = ((0..matrix.nrows()).collect(), Vec::new());
    while pivots.len() < most && free.len() > 2 {
        let rest = eliminate(matrix, 0.0, &pivots).1;
        let entries = free.iter().flat_map(|&i| free.iter().map(move |&j| (i, j)));
        let off_diagonal = entries.filter(|(i, j)| i != j);
        let pivot = off_diagonal.max_by(|&a, &b| rest[a].abs().total_cmp(&rest[b].abs()))?;
        free.retain(|&index| index != pivot.0 && index != pivot.1);
        pivots.push(pivot);
        let shift = eliminate(matrix, 0.0, &pivots).1[(free[0], free[0])];
        let (factors, rest) = eliminate(matrix, shift, &pivots);
        // An entry in a pivot's row or column also carries the rounding of the diagonal.
        let tolerance = ROUNDINGS * (1.0 + (shift / matrix[pivots[0]]).abs() / 8.0);
        let holds = |i: usize, j: usize| {
            let term = |r: usize| (factors.spread[(i, r)] * factors.moments[(r, j)]).abs();
            let size = matrix[(i, j)].abs() + (0..pivots.len()).map(term).sum::<f64>();
            rest[(i, j)].abs() <= tolerance * size && size <= 8.0 * matrix.norm_max()
        };
        if (0..matrix.nrows()).all(|i| (0..matrix.nrows()).all(|j| holds(i, j))) {
            return Some(factors);
        }
    }
    None
}

/// The factors that these pivots take from `matrix` − `shift` I, and what is left.
fn eliminate(matrix: &Matrix, shift: f64, pivots: &[(usize, usize)]) -> (ShiftedFactors, Matrix) {
    let (size, mut rest) = (matrix.nrows(), matrix.clone());
    (0..size).for_each(|k| rest[(k, k)] -= shift);
    let mut spread = Matrix::zeros(size, pivots.len());
    let mut moments = Matrix::zeros(pivots.len(), size);
    for (r, &(row, column)) in pivots.iter().enumerate() {
        for k in 0..size {
            spread[(k, r)] = rest[(k, column)] / rest[(row, column)];
            moments[(r, k)] = rest[(row, k)];
        }
        rest = Matrix::from_fn(size, size, |i, j| rest[(i, j)] - spread[(i, r)] * moments[(r, j)]);
    }
    (ShiftedFactors { shift, spread, moments }, rest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::collision::{CollisionStep, Scheme};

    #[test]
    fn scattering_has_the_form_and_a_disturbed_one_has_not() {
        let cosine = |k: usize| (k as f64 - 11.5) / 12.0;
        for (anisotropy, rank) in [(0.0, 1), (0.6, 2)] {
            let rate = |i, j| (1.0 + anisotropy * cosine(i) * cosine(j)) / 24.0 - f64::from(i == j);
            for (scheme, dt) in [(Scheme::Implicit, 0.005), (Scheme::Exponential, 0.3)] {
                let step = CollisionStep::new(&Matrix::from_fn(24, 24, rate), dt, scheme);
                let mut step = crate::linalg::dense::product(&step.spread, &step.moments);
                assert_eq!(shifted_factors(&step, 5).unwrap().spread.ncols(), rank);
                step[(5, 5)] += 1e-12;
                assert!(shifted_factors(&step, rank).is_none());
            }
        }
    }
}
