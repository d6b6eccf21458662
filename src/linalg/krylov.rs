//! Krylov methods for a matrix-free operator, on vectors that are spread over ranks.
//!
//! The implicitly restarted Arnoldi method (Sorensen, 1992) is written out because every inner
//! product must be a reduction over the ranks.

use num_complex::Complex64;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::dense::{self, Matrix};

/// The processes that each hold a part of every vector. Both methods are collective.
pub trait Ranks {
    /// Replaces each value by its sum over the ranks.
    fn sum(&self, values: &mut [f64]);

    /// Gives all ranks the result of one, since a dense solver's last bits depend on the processor.
    fn once<T: Serialize + DeserializeOwned>(&self, work: impl FnOnce() -> Option<T>) -> Option<T>;
}

/// A linear operator A.
pub trait Operator {
    fn ranks(&self) -> &impl Ranks;

    /// Takes this rank's part of x to its part of A x. Collective.
    fn apply(&mut self, vector: &mut [f64]);
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (groups, rest) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in groups.0.iter().zip(rest.0) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + groups.1.iter().zip(rest.1).map(|(a, b)| a * b).sum::<f64>()
}

pub fn norm(ranks: &impl Ranks, vector: &[f64]) -> f64 {
    let mut square = [dot(vector, vector)];
    ranks.sum(&mut square);
    square[0].sqrt()
}

/// Returns the length that the vector had.
pub fn normalise(ranks: &impl Ranks, vector: &mut [f64]) -> f64 {
    let length = norm(ranks, vector);
    if length.is_normal() {
        vector.iter_mut().for_each(|value| *value /= length);
    }
    length
}

pub fn add_multiple(sum: &mut [f64], factor: f64, vector: &[f64]) {
    sum.iter_mut().zip(vector).for_each(|(sum, value)| *sum += factor * value);
}

/// An estimate of an eigenvalue.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct RitzPair {
    value: (f64, f64),
    /// The eigenvector in the basis.
    coefficients: Vec<(f64, f64)>,
    /// ‖A x − θ x‖ / |θ|, by the Arnoldi relation.
    pub residual: f64,
}

impl RitzPair {
    pub fn value(&self) -> Complex64 {
        Complex64::new(self.value.0, self.value.1)
    }
}

/// A V = V H + β v eᵀ, with `size` columns in V, and v the next basis vector.
pub struct Arnoldi {
    basis: Vec<Vec<f64>>,
    /// H, with β in the row below it.
    hessenberg: Matrix,
    size: usize,
}

impl Arnoldi {
    /// Room for `capacity` columns, and so one vector more.
    pub fn new(length: usize, capacity: usize) -> Self {
        let basis = vec![vec![0.0; length]; capacity + 1];
        Self { basis, hessenberg: Matrix::zeros(capacity + 1, capacity), size: 0 }
    }

    pub fn start(&mut self, ranks: &impl Ranks, vector: &[f64]) {
        self.basis[0].copy_from_slice(vector);
        normalise(ranks, &mut self.basis[0]);
        self.hessenberg.fill(0.0);
        self.size = 0;
    }

    pub fn is_full(&self) -> bool {
        self.size + 1 == self.basis.len()
    }

    /// Adds a column. Returns false if the space has stopped growing.
    pub fn extend(&mut self, operator: &mut impl Operator) -> bool {
        let column = self.size;
        self.size += 1;
        let (known, next) = self.basis.split_at_mut(self.size);
        next[0].copy_from_slice(&known[column]);
        operator.apply(&mut next[0]);
        self.orthogonalise(operator.ranks(), column)
    }

    /// The newest column of H, down to β.
    pub fn last_column(&self) -> &[f64] {
        &self.hessenberg.col_as_slice(self.size - 1)[..=self.size]
    }

    /// Sets `vector` to V times the coefficients.
    pub fn combine(&self, coefficients: &[f64], vector: &mut [f64]) {
        vector.fill(0.0);
        for (basis, &factor) in self.basis.iter().zip(coefficients) {
            add_multiple(vector, factor, basis);
        }
    }

    /// Gram–Schmidt, twice, which is enough for orthogonality to rounding.
    fn orthogonalise(&mut self, ranks: &impl Ranks, column: usize) -> bool {
        let (known, next) = self.basis.split_at_mut(column + 1);
        for _ in 0..2 {
            let mut overlaps: Vec<f64> = known.iter().map(|vector| dot(vector, &next[0])).collect();
            ranks.sum(&mut overlaps);
            for (row, (vector, overlap)) in known.iter().zip(overlaps).enumerate() {
                add_multiple(&mut next[0], -overlap, vector);
                self.hessenberg[(row, column)] += overlap;
            }
        }
        let length = normalise(ranks, &mut next[0]);
        self.hessenberg[(column + 1, column)] = length;
        length.is_normal() && length > 1e-15 * self.hessenberg.col(column).norm_l2()
    }

    /// By falling modulus, and the same on all ranks. Empty if H is not finite.
    pub fn ritz_pairs(&self, ranks: &impl Ranks) -> Vec<RitzPair> {
        let (size, tail) = (self.size, self.hessenberg[(self.size, self.size - 1)]);
        let pair = |(value, vector): (Complex64, Vec<Complex64>)| RitzPair {
            value: (value.re, value.im),
            residual: tail * vector[size - 1].norm() / value.norm(),
            coefficients: vector.iter().map(|entry| (entry.re, entry.im)).collect(),
        };
        let solve = || dense::eigenpairs(&self.hessenberg.submatrix(0, 0, size, size).to_owned());
        ranks.once(|| Some(solve()?.into_iter().map(pair).collect())).unwrap_or_default()
    }

    /// The condition number 1 / |yᵀ x| of a pair's value in H, with unit left and right eigenvectors.
    /// A's own can be larger, since the space need not hold its left eigenvector.
    pub fn sensitivity(&self, ranks: &impl Ranks, pair: &RitzPair) -> f64 {
        let solve = || {
            let square = self.hessenberg.submatrix(0, 0, self.size, self.size);
            let distance = |value: Complex64| (value - pair.value()).norm();
            let (_, left) = dense::eigenpairs(&square.transpose().to_owned())?
                .into_iter()
                .min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)))?;
            let right = pair.coefficients.iter().map(|&(re, im)| Complex64::new(re, im));
            Some(1.0 / right.zip(left).map(|(x, y)| x * y).sum::<Complex64>().norm())
        };
        ranks.once(solve).unwrap_or(f64::INFINITY)
    }

    /// Sets `vector` to the real part of `factor` times a pair's eigenvector.
    pub fn ritz_vector(&self, pair: &RitzPair, factor: Complex64, vector: &mut [f64]) {
        let real_part = |&(re, im): &(f64, f64)| (factor * Complex64::new(re, im)).re;
        self.combine(&pair.coefficients.iter().map(real_part).collect::<Vec<_>>(), vector);
    }

    /// Shrinks the space to about the leading half of `pairs`, by QR steps with the rest as shifts.
    /// Returns false if the space has stopped growing.
    pub fn restart(&mut self, ranks: &impl Ranks, pairs: &[RitzPair]) -> bool {
        let size = self.size;
        let mut rotation = dense::identity(size);
        let mut kept = size;
        for shift in
            pairs[size / 2..].iter().rev().map(RitzPair::value).filter(|shift| shift.im >= 0.0)
        {
            let width = if shift.im > 0.0 { 2 } else { 1 };
            if kept >= width + size / 2 {
                self.chase_bulge(shift, width, &mut rotation);
                kept -= width;
            }
        }
        if kept == size {
            return false;
        }
        let inner = self.hessenberg[(kept, kept - 1)];
        let outer = self.hessenberg[(size, size - 1)] * rotation[(size - 1, kept - 1)];
        self.rotate_basis(&rotation, kept + 1);
        let (known, last) = self.basis.split_at_mut(size);
        known[kept]
            .iter_mut()
            .zip(&last[0])
            .for_each(|(value, last)| *value = inner * *value + outer * last);
        self.hessenberg.subcols_mut(kept, size - kept).fill(0.0);
        self.size = kept;
        self.orthogonalise(ranks, kept - 1)
    }

    /// One implicit QR step on H: with a real shift (`width` 1), or a conjugate pair (`width` 2).
    fn chase_bulge(&mut self, shift: Complex64, width: usize, rotation: &mut Matrix) {
        let (size, h) = (self.size, &mut self.hessenberg);
        let mut head = if width == 1 {
            vec![h[(0, 0)] - shift.re, h[(1, 0)]]
        } else {
            let first = (h[(0, 0)] - shift).norm_sqr() + h[(0, 1)] * h[(1, 0)];
            vec![first, h[(1, 0)] * (h[(0, 0)] + h[(1, 1)] - 2.0 * shift.re), h[(1, 0)] * h[(2, 1)]]
        };
        for top in 0..size - 1 {
            if top > 0 {
                head = (top..size.min(top + width + 1)).map(|row| h[(row, top - 1)]).collect();
            }
            // Givens rotations from the bottom up leave only the first entry of `head`.
            for lower in (1..head.len()).rev() {
                let length = head[lower - 1].hypot(head[lower]);
                if length == 0.0 {
                    continue;
                }
                let (cosine, sine) = (head[lower - 1] / length, head[lower] / length);
                head[lower - 1] = length;
                let turn = |matrix: &mut Matrix, a: (usize, usize), b: (usize, usize)| {
                    (matrix[a], matrix[b]) = (
                        cosine * matrix[a] + sine * matrix[b],
                        cosine * matrix[b] - sine * matrix[a],
                    );
                };
                let (a, b) = (top + lower - 1, top + lower);
                (0..size).for_each(|column| turn(h, (a, column), (b, column)));
                for row in 0..size {
                    turn(h, (row, a), (row, b));
                    turn(rotation, (row, a), (row, b));
                }
                if top > 0 {
                    h[(b, top - 1)] = 0.0;
                }
            }
        }
    }

    /// Replaces the first `count` basis vectors by V times the rotation's columns, in place.
    fn rotate_basis(&mut self, rotation: &Matrix, count: usize) {
        const STRIP: usize = 256;
        let length = self.basis[0].len();
        let mut rotated = vec![[0.0; STRIP]; count];
        for first in (0..length).step_by(STRIP) {
            let strip = first..length.min(first + STRIP);
            for (column, sum) in rotated.iter_mut().enumerate() {
                sum.fill(0.0);
                for (vector, &factor) in self.basis.iter().zip(rotation.col_as_slice(column)) {
                    add_multiple(sum, factor, &vector[strip.clone()]);
                }
            }
            for (vector, sum) in self.basis.iter_mut().zip(&rotated) {
                vector[strip.clone()].copy_from_slice(&sum[..strip.len()]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rotations by different angles, with moduli 1, 0.99, 0.98, …, on one rank.
    struct Rotations;

    impl Ranks for Rotations {
        fn sum(&self, _: &mut [f64]) {}

        fn once<T>(&self, work: impl FnOnce() -> Option<T>) -> Option<T> {
            work()
        }
    }

    impl Operator for Rotations {
        fn ranks(&self) -> &impl Ranks {
            self
        }

        fn apply(&mut self, vector: &mut [f64]) {
            for (block, pair) in vector.chunks_mut(2).enumerate() {
                let factor =
                    Complex64::from_polar(1.0 - 0.01 * block as f64, 0.3 + 0.02 * block as f64);
                let turned = factor * Complex64::new(pair[0], pair[1]);
                pair.copy_from_slice(&[turned.re, turned.im]);
            }
        }
    }

    #[test]
    fn restarts_find_a_leading_complex_pair_among_close_ones() {
        let mut arnoldi = Arnoldi::new(160, 20);
        arnoldi.start(&Rotations, &[1.0; 160]);
        for restarts in 0..100 {
            while !arnoldi.is_full() {
                assert!(arnoldi.extend(&mut Rotations));
            }
            let pairs = arnoldi.ritz_pairs(&Rotations);
            if pairs[0].residual < 1e-12 {
                assert!(restarts > 2);
                assert!((pairs[0].value().norm() - 1.0).abs() < 1e-11);
                assert!((pairs[0].value().arg().abs() - 0.3).abs() < 1e-11);
                return;
            }
            assert!(arnoldi.restart(&Rotations, &pairs));
        }
        panic!("no convergence");
    }
}
