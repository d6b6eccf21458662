//! The truncation error of the rank factorisation of Q: the rate that is lost in it.
//!
//! The factors keep the invariants of a stiff Q by taking for zero what cancels to a few roundings.
//! A slow rate beside a far faster one may be among that. Verdicts and certificates allow for it.

use super::gas::Gas;
use crate::linalg::dense::{self, Elimination, Matrix};

/// A bound on the norm of what the factors of `typed` / σ leave out. What lies within the rounding
/// of the typed numbers cannot be told from zero by any program, and does not count.
pub fn of_matrix(typed: &Matrix, sigma: f64, elimination: &Elimination) -> f64 {
    let size = typed.nrows();
    // The same elimination, with each entry as the sum of two numbers.
    let mut rest: Vec<Vec<[f64; 2]>> =
        (0..size).map(|i| (0..size).map(|j| [typed[(i, j)], 0.0]).collect()).collect();
    let mut rows: Vec<usize> = (0..size).collect();
    for &(row, column) in &elimination.pivots {
        rows.retain(|&other| other != row);
        let pivot_row = rest[row].clone();
        // The multiplier is rounded, so a second round removes what the first one left.
        for &other in rows.iter().chain(&rows) {
            let factor = rest[other][column][0] / pivot_row[column][0];
            for (entry, &subtracted) in rest[other].iter_mut().zip(&pivot_row) {
                *entry = subtract_multiple(*entry, factor, subtracted);
            }
        }
    }
    let entries = rows.iter().flat_map(|&i| (0..size).map(move |j| (i, j)));
    let residue = |(i, j): (usize, usize)| {
        let is_pivot = elimination.pivots.iter().any(|pivot| pivot.1 == j);
        let rate = rest[i][j][0].abs() / sigma;
        if !is_pivot && rate > f64::EPSILON * elimination.magnitude[(i, j)] { rate } else { 0.0 }
    };
    entries.map(residue).sum()
}

/// A bound on the norm of what the factors of a gas's Q leave out. Its rank is that of its
/// collisions' vectors, whatever their rates.
pub fn of_gas(gas: &Gas, elimination: &Elimination) -> f64 {
    let mut acting = gas.clone();
    acting.collisions.retain(|collision| collision.rate > 0.0);
    let (size, rank) = acting.reactions().shape();
    let lost = rank.saturating_sub(elimination.pivots.len());
    (lost * size) as f64 * dense::CANCELLED * elimination.magnitude.norm_max()
}

/// a − factor × b, to twice the usual digits.
fn subtract_multiple(a: [f64; 2], factor: f64, b: [f64; 2]) -> [f64; 2] {
    let exact_sum = |a: f64, b: f64| {
        let (sum, part) = (a + b, (a + b) - a);
        [sum, (a - (sum - part)) + (b - part)]
    };
    let product = factor * b[0];
    let [sum, error] = exact_sum(a[0], -product);
    exact_sum(sum, error + a[1] - factor.mul_add(b[0], -product) - factor * b[1])
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::mat;

    fn of_matrix(typed: &Matrix, sigma: f64) -> f64 {
        super::of_matrix(typed, sigma, &dense::eliminate(&dense::scaled(typed, 1.0 / sigma)))
    }

    #[test]
    fn a_rate_that_the_numbers_hold_is_lost_and_their_own_rounding_is_not() {
        assert_eq!(of_matrix(&mat![[0.25 - 1e14, 1e14], [1e14, -1e14]], 1.0), 0.25);
        assert_eq!(of_matrix(&mat![[5.0 - 1e10, 1e10], [1e10, -1e10]], 1.0), 0.0);
        let exchange = |production: f64| {
            let mut matrix = Matrix::from_fn(14, 14, |i, j| if i == j { -13e14 } else { 1e14 });
            matrix[(0, 0)] += production;
            matrix
        };
        assert!((of_matrix(&exchange(5.0), 1.0) - 5.0).abs() < 1e-12);
        assert_eq!(of_matrix(&exchange(0.0), 0.7), 0.0);
        assert_eq!(
            of_matrix(&mat![[-0.3, 0.1, 0.2], [0.1, -0.3, 0.2], [0.2, 0.2, -0.4]], 1e-9),
            0.0
        );
    }
}
