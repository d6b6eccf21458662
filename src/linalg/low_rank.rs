//! A low-rank update of a multiple of the identity, γ I + U V: the form of relaxation and scattering.

use super::dense::{Matrix, product};

/// How many roundings of its own terms an entry may be from that form.
const ROUNDINGS: f64 = 32.0 * f64::EPSILON;

/// `shift` · I + `spread` · `moments`.
#[derive(Clone, Debug)]
pub struct Factors {
    pub shift: f64,
    /// U, which is K × r.
    pub spread: Matrix,
    /// V, which is r × K.
    pub moments: Matrix,
}

impl Factors {
    pub fn unshifted((spread, moments): (Matrix, Matrix)) -> Self {
        Self { shift: 0.0, spread, moments }
    }

    pub fn rank(&self) -> usize {
        self.spread.ncols()
    }

    pub fn scaled(&self, factor: f64) -> Self {
        let moments = super::dense::scaled(&self.moments, factor);
        Self { shift: factor * self.shift, spread: self.spread.clone(), moments }
    }

    /// The matrix times a vector.
    pub fn apply(&self, vector: &[f64]) -> Vec<f64> {
        let column = Matrix::from_fn(vector.len(), 1, |k, _| vector[k]);
        let image = product(&self.spread, &product(&self.moments, &column));
        vector
            .iter()
            .zip(image.col_as_slice(0))
            .map(|(own, rest)| self.shift * own + rest)
            .collect()
    }

    /// The form with the least rank, if one up to `most` holds in every entry.
    ///
    /// The diagonal hides γ, so the pivots come from rows and columns that share no index. What they
    /// leave of any other diagonal entry is γ.
    pub fn shifted(matrix: &Matrix, most: usize) -> Option<Self> {
        let largest = matrix.norm_max();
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
                rest[(i, j)].abs() <= tolerance * size && size <= 8.0 * largest
            };
            if (0..matrix.nrows()).all(|i| (0..matrix.nrows()).all(|j| holds(i, j))) {
                return Some(factors);
            }
        }
        None
    }
}

/// The factors that these pivots take from `matrix` − `shift` I, and what is left.
fn eliminate(matrix: &Matrix, shift: f64, pivots: &[(usize, usize)]) -> (Factors, Matrix) {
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
    (Factors { shift, spread, moments }, rest)
}
