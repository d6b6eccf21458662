//! The small dense algebra that the crate needs, on top of `faer`.
//!
//! A decomposition of a matrix that is not finite gives `None`. What goes into the step is written
//! out in plain loops, since `faer`'s last bits depend on the processor.

use faer::{Mat, Side};
use num_complex::Complex64;

pub type Matrix = Mat<f64>;

pub fn identity(size: usize) -> Matrix {
    Mat::identity(size, size)
}

/// A plain product, whose bits do not depend on the processor.
pub fn product(left: &Matrix, right: &Matrix) -> Matrix {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    for column in 0..right.ncols() {
        let sums = result.col_as_slice_mut(column);
        for (inner, factor) in right.col_as_slice(column).iter().enumerate() {
            for (sum, entry) in sums.iter_mut().zip(left.col_as_slice(inner)) {
                *sum += entry * factor;
            }
        }
    }
    result
}

pub fn scaled(matrix: &Matrix, factor: f64) -> Matrix {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| factor * matrix[(i, j)])
}

/// left⁻¹ right, by elimination with partial pivoting. It is not finite if `left` is singular.
pub fn solve(left: &Matrix, right: &Matrix) -> Matrix {
    let size = left.nrows();
    let row = |i: usize| left.row(i).iter().chain(right.row(i).iter()).copied().collect();
    let mut rows: Vec<Vec<f64>> = (0..size).map(row).collect();
    let subtract = |row: &mut [f64], factor: f64, other: &[f64]| {
        row.iter_mut().zip(other).for_each(|(entry, other)| *entry -= factor * other);
    };
    for k in 0..size {
        let largest = (k..size).max_by(|&a, &b| rows[a][k].abs().total_cmp(&rows[b][k].abs()));
        rows.swap(k, largest.unwrap_or(k));
        let (done, below) = rows.split_at_mut(k + 1);
        for row in below {
            let factor = row[k] / done[k][k];
            subtract(&mut row[k..], factor, &done[k][k..]);
        }
    }
    for k in (0..size).rev() {
        let (above, rest) = rows.split_at_mut(k);
        let (coefficients, solution) = rest[0].split_at_mut(size);
        solution.iter_mut().for_each(|entry| *entry /= coefficients[k]);
        for row in above {
            let factor = row[k];
            subtract(&mut row[size..], factor, solution);
        }
    }
    Mat::from_fn(size, right.ncols(), |i, j| rows[i][size + j])
}

/// ‖matrix‖₂, which is infinite for a matrix that is not finite.
pub fn spectral_norm(matrix: &Matrix) -> f64 {
    if !matrix.is_all_finite() {
        return f64::INFINITY;
    }
    let scale = matrix.norm_max();
    if scale < f64::MIN_POSITIVE {
        return matrix.norm_l1();
    }
    let values = scaled(matrix, 1.0 / scale).singular_values();
    values.map_or(f64::INFINITY, |values| scale * values[0])
}

/// U, the singular values, and V.
pub fn singular_triplets(matrix: &Matrix) -> Option<(Matrix, Vec<f64>, Matrix)> {
    let scale = matrix.norm_max().max(f64::MIN_POSITIVE);
    let svd = matrix.is_all_finite().then(|| scaled(matrix, 1.0 / scale).thin_svd())?.ok()?;
    let values = svd.S().column_vector().iter().map(|value| scale * value).collect();
    Some((svd.U().to_owned(), values, svd.V().to_owned()))
}

/// The shortest x that minimises ‖left x − right‖, as far as rounding lets `left` tell.
pub fn least_squares(left: &Matrix, right: &Matrix) -> Option<Matrix> {
    let (u, values, v) = singular_triplets(left)?;
    let rank = values.iter().filter(|&&value| value > 1e-13 * values[0]).count();
    let parts = product(&u.subcols(0, rank).transpose().to_owned(), right);
    let parts = Mat::from_fn(rank, right.ncols(), |i, j| parts[(i, j)] / values[i]);
    Some(product(&v.subcols(0, rank).to_owned(), &parts))
}

pub fn eigenvalues(matrix: &Matrix) -> Option<Vec<Complex64>> {
    (matrix.nrows() > 0 && matrix.is_all_finite()).then(|| matrix.eigenvalues())?.ok()
}

/// The eigenvalues of a symmetric matrix in rising order, with the eigenvectors as columns.
pub fn symmetric_eigenpairs(matrix: &Matrix) -> Option<(Vec<f64>, Matrix)> {
    let scale = matrix.norm_max().max(f64::MIN_POSITIVE);
    let unit = matrix.is_all_finite().then(|| scaled(matrix, 1.0 / scale))?;
    let eigen = unit.self_adjoint_eigen(Side::Lower).ok()?;
    let values = eigen.S().column_vector().iter().map(|value| scale * value).collect();
    Some((values, eigen.U().to_owned()))
}

fn normalised(vector: Vec<Complex64>) -> Vec<Complex64> {
    let length = vector.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
    vector.iter().map(|entry| entry / length).collect()
}

/// ‖A x − λ x‖.
fn eigen_residual(matrix: &Matrix, value: Complex64, vector: &[Complex64]) -> f64 {
    let misfit = |i: usize| {
        let image: Complex64 = matrix.row(i).iter().zip(vector).map(|(a, x)| a * x).sum();
        (image - value * vector[i]).norm_sqr()
    };
    (0..vector.len()).map(misfit).sum::<f64>().sqrt()
}

/// `faer` can give a wrong vector for a repeated complex eigenvalue, as waves in a periodic box
/// have. A step of inverse iteration mends it.
fn refined(matrix: &Matrix, value: Complex64, vector: Vec<Complex64>) -> Vec<Complex64> {
    let (size, scale) = (vector.len(), matrix.norm_max());
    let residual = eigen_residual(matrix, value, &vector);
    if value.im == 0.0 || residual <= 1e-13 * scale {
        return vector;
    }
    // A − λ I, acting on the real parts and then the imaginary ones.
    let shifted = Mat::from_fn(2 * size, 2 * size, |i, j| {
        match (i / size == j / size, i % size == j % size) {
            (true, true) => matrix[(i % size, j % size)] - value.re - 1e-14 * scale,
            (true, false) => matrix[(i % size, j % size)],
            (false, true) if i < j => value.im,
            (false, true) => -value.im,
            (false, false) => 0.0,
        }
    });
    let parts =
        Mat::from_fn(2 * size, 1, |i, _| if i < size { vector[i].re } else { vector[i - size].im });
    let parts = solve(&shifted, &parts);
    let better = normalised(
        (0..size).map(|i| Complex64::new(parts[(i, 0)], parts[(size + i, 0)])).collect(),
    );
    if eigen_residual(matrix, value, &better) < residual { better } else { vector }
}

/// The eigenvalues with their unit eigenvectors, by falling modulus.
pub fn eigenpairs(matrix: &Matrix) -> Option<Vec<(Complex64, Vec<Complex64>)>> {
    let eigen = matrix.is_all_finite().then(|| matrix.eigen())?.ok()?;
    let pair = |index: usize| {
        let value = eigen.S()[index];
        (value, refined(matrix, value, normalised(eigen.U().col(index).iter().copied().collect())))
    };
    let mut pairs: Vec<(Complex64, Vec<Complex64>)> = (0..matrix.nrows()).map(pair).collect();
    pairs.sort_by(|a, b| b.0.norm().total_cmp(&a.0.norm()));
    Some(pairs)
}

/// exp(A), and φ_k(A) = Σ Aʲ / (j + k)! for k = 1, 2, 3, by scaling, a Taylor series and doubling.
pub fn exponential(matrix: &Matrix) -> (Matrix, [Matrix; 3]) {
    let unit = identity(matrix.nrows());
    let size: f64 = matrix.col_iter().flat_map(|column| column.iter()).map(|a| a.abs()).sum();
    let doublings = (0..1030).take_while(|&count| size * 0.5f64.powi(count) > 0.5).count();
    let small = scaled(matrix, 0.5f64.powi(doublings as i32));
    let horner =
        |sum: &Matrix, order: u32| &unit + scaled(&product(&small, sum), 1.0 / f64::from(order));
    let third = (4..=18).rev().fold(unit.clone(), |sum, order| horner(&sum, order));
    let second = horner(&third, 3);
    let mut phi = [horner(&second, 2), scaled(&second, 0.5), scaled(&third, 1.0 / 6.0)];
    // Beside a stiff rate, a slow one is scaled to far below the rounding of 1. So exp(A) − I is
    // doubled too, and each diagonal entry comes from whichever of the two holds its digits.
    let mut change = product(&small, &phi[0]);
    let mut exp = &unit + &change;
    for _ in 0..doublings {
        // 2ᵏ φ_k(2A) = φ_k(A) (exp(A) + I) + Σ φ_j(A) / (k − j)!, over 0 < j < k
        let sum = &exp + &unit;
        phi = [
            scaled(&product(&phi[0], &sum), 0.5),
            scaled(&(product(&phi[1], &sum) + &phi[0]), 0.25),
            scaled(&(product(&phi[2], &sum) + &phi[1] + scaled(&phi[0], 0.5)), 0.125),
        ];
        let doubled = product(&change, &sum);
        exp = product(&exp, &exp);
        change = &exp - &unit;
        for k in (0..unit.nrows()).filter(|&k| doubled[(k, k)].abs() < 0.25) {
            (change[(k, k)], exp[(k, k)]) = (doubled[(k, k)], 1.0 + doubled[(k, k)]);
        }
    }
    (exp, phi)
}

/// Factors a square matrix as U V, with as few columns in U as its rank.
pub fn rank_factors(matrix: &Matrix) -> (Matrix, Matrix) {
    eliminate(matrix).factors
}

/// An entry counts as zero if it is this small beside the sizes of its terms.
pub const CANCELLED: f64 = 8.0 * f64::EPSILON;

pub struct Elimination {
    pub factors: (Matrix, Matrix),
    /// The row and the column of each.
    pub pivots: Vec<(usize, usize)>,
    /// For each entry, the sum of the sizes of its terms.
    pub magnitude: Matrix,
}

/// With full pivoting. An entry that cancels to rounding counts as zero; one that is merely small
/// does not.
pub fn eliminate(matrix: &Matrix) -> Elimination {
    let mut pivots = Vec::new();
    let size = matrix.nrows();
    let mut rest = matrix.clone();
    let mut magnitude = Mat::from_fn(size, size, |i, j| matrix[(i, j)].abs());
    let (mut columns, mut rows) = (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new());
    let entries = || (0..size).flat_map(|i| (0..size).map(move |j| (i, j)));
    while let Some(pivot) = entries()
        .filter(|&entry| rest[entry].abs() > 0.0)
        .max_by(|&a, &b| rest[a].abs().total_cmp(&rest[b].abs()))
        .filter(|_| columns.len() < size)
    {
        let column: Vec<f64> = (0..size).map(|i| rest[(i, pivot.1)] / rest[pivot]).collect();
        let row: Vec<f64> = (0..size).map(|j| rest[(pivot.0, j)]).collect();
        for (i, j) in entries() {
            rest[(i, j)] -= column[i] * row[j];
            magnitude[(i, j)] += (column[i] * row[j]).abs();
            if rest[(i, j)].abs() <= CANCELLED * magnitude[(i, j)] {
                rest[(i, j)] = 0.0;
            }
        }
        columns.push(column);
        rows.push(row);
        pivots.push(pivot);
    }
    let rank = columns.len();
    let spread = Mat::from_fn(size, rank, |i, r| columns[r][i]);
    Elimination {
        factors: (spread, Mat::from_fn(rank, size, |r, j| rows[r][j])),
        pivots,
        magnitude,
    }
}
