//! Functions of any A, by dense algebra in each lane. It serves matrices whose entries vary, and
//! those that fail the structural condition.

use pulp::Simd;

use super::segment::{Chunk, Visit};
use crate::kernel::loops::newton::eliminate;
use crate::kernel::simd::lanes::{Lanes, Values};
use crate::program::operation::MatrixFunctions;
use crate::program::series::INVERSE_FACTORIALS;
use crate::scheme::functions::Scheme;

impl<S: Simd> Visit<S> for (&MatrixFunctions, &mut [S::f64s]) {
    #[inline(always)]
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>) {
        let (MatrixFunctions { size, arguments, results, .. }, work) =
            (self.0, self.1.as_chunks_mut().0);
        let (loaded, work) = work.split_at_mut(3 * size);
        for (values, rows) in loaded.chunks_mut(*size).zip(arguments) {
            for (values, &row) in values.iter_mut().zip(rows) {
                *values = chunk.load(row);
            }
        }
        let terms = [0, 1, 2].map(|term| &loaded[term * size..][..arguments[term].len()]);
        let (result, work) = work.split_at_mut(*size);
        self.0.evaluate(chunk, terms, result, work);
        for (&row, &values) in results.iter().zip(&*result) {
            chunk.store(row, values);
        }
    }
}

impl MatrixFunctions {
    pub fn work_size(&self) -> usize {
        self.size * (3 * self.size + 11)
    }

    #[inline(always)]
    fn evaluate<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        terms: [&[Values<S, W>]; 3],
        result: &mut [Values<S, W>],
        work: &mut [Values<S, W>],
    ) {
        let (lanes, size, [state, forcing, _]) = (chunk.lanes, self.size, terms);
        let strength = lanes.mul(lanes.splat(self.time), chunk.weight(self.strength));
        let absorption = lanes.mul(lanes.splat(self.time), chunk.weight(self.absorption));
        let (matrix, work) = work.split_at_mut(size * size);
        for (entry, &rate) in matrix.iter_mut().zip(&self.entries) {
            *entry = lanes.mul(strength, chunk.weight(rate));
        }
        for entry in matrix.iter_mut().step_by(size + 1) {
            *entry = lanes.sub(*entry, absorption);
        }
        if self.scheme == Scheme::Exponential {
            return self.exponential(lanes, matrix, terms, result, work);
        }
        result.fill(lanes.splat(0.0));
        result[..forcing.len()].copy_from_slice(forcing);
        if self.scheme == Scheme::Explicit {
            return add_product(lanes, matrix, state, result);
        }
        for (k, (row, rates)) in
            work.chunks_exact_mut(size + 1).zip(matrix.chunks(size)).enumerate()
        {
            for (column, (entry, &rate)) in row.iter_mut().zip(rates).enumerate() {
                *entry = lanes.sub(lanes.splat(f64::from(column == k)), rate);
            }
            row[size] = lanes.add(state[k], result[k]);
        }
        eliminate(lanes, work, size);
        for (k, result) in result.iter_mut().enumerate() {
            *result = lanes.sub(work[k * (size + 1) + size], state[k]);
        }
    }

    /// The sum is y(1) − x₀, where y′ = A y + x₁ + t x₂ and y(0) = x₀. Over a time τ from t, y gains
    /// E y + p + t q. The columns of E, and p and q, are found for a short τ and then doubled.
    #[inline(always)]
    fn exponential<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        matrix: &[Values<S, W>],
        [state, constant, ramp]: [&[Values<S, W>]; 3],
        result: &mut [Values<S, W>],
        work: &mut [Values<S, W>],
    ) {
        let (size, zero) = (self.size, lanes.splat(0.0));
        let (powers, work) = work.split_at_mut(2 * size);
        if self.series.doublings == 0 {
            return self.taylor(lanes, matrix, [state, constant, ramp], result, powers);
        }
        let (unit, work) = work.split_at_mut(size);
        let (mut columns, work) = work.split_at_mut(size * (size + 2));
        let mut doubled = &mut work[..size * (size + 2)];
        for (index, column) in columns.chunks_exact_mut(size).enumerate() {
            for (k, entry) in unit.iter_mut().enumerate() {
                *entry = lanes.splat(f64::from(k == index));
            }
            let terms: [&[_]; 3] = match index.checked_sub(size) {
                None => [unit, &[], &[]],
                Some(0) => [&[], constant, ramp],
                Some(_) => [&[], ramp, &[]],
            };
            self.taylor(lanes, matrix, terms, column, powers);
        }
        let mut time = self.series.scale;
        for _ in 0..self.series.doublings {
            for (new, old) in doubled.chunks_exact_mut(size).zip(columns.chunks_exact(size)) {
                for (new, &old) in new.iter_mut().zip(old) {
                    *new = lanes.add(old, old);
                }
                add_columns(lanes, columns, old, new);
            }
            for (p, &q) in doubled[size * size..].iter_mut().zip(&columns[size * (size + 1)..]) {
                *p = lanes.add_multiple(*p, time, q);
            }
            std::mem::swap(&mut columns, &mut doubled);
            time *= 2.0;
        }
        result.fill(zero);
        add_columns(lanes, columns, state, result);
        for (result, &p) in result.iter_mut().zip(&columns[size * size..]) {
            *result = lanes.add(*result, p);
        }
    }

    /// y(τ) − x₀ for the shortest τ, from the derivatives of y at 0.
    #[inline(always)]
    fn taylor<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        matrix: &[Values<S, W>],
        terms: [&[Values<S, W>]; 3],
        result: &mut [Values<S, W>],
        powers: &mut [Values<S, W>],
    ) {
        let (zero, time) = (lanes.splat(0.0), self.series.scale);
        // Each derivative, times that power of τ.
        let (mut derivative, mut next) = powers.split_at_mut(self.size);
        derivative.fill(zero);
        derivative[..terms[0].len()].copy_from_slice(terms[0]);
        result.fill(zero);
        for (order, &factor) in INVERSE_FACTORIALS[1..self.series.terms + 3].iter().enumerate() {
            next.fill(zero);
            let forcing = terms.get(order + 1).copied().unwrap_or_default();
            for (next, &value) in next.iter_mut().zip(forcing) {
                *next = lanes.mul(value, lanes.splat(if order == 0 { 1.0 } else { time }));
            }
            add_product(lanes, matrix, derivative, next);
            for (result, next) in result.iter_mut().zip(&mut *next) {
                *next = lanes.mul(*next, lanes.splat(time));
                *result = lanes.add_multiple(*result, factor, *next);
            }
            std::mem::swap(&mut derivative, &mut next);
        }
    }
}

/// sums += matrix × vector, for a matrix that is stored row by row.
#[inline(always)]
fn add_product<S: Simd, const W: usize>(
    lanes: Lanes<S, W>,
    rows: &[Values<S, W>],
    vector: &[Values<S, W>],
    sums: &mut [Values<S, W>],
) {
    for (row, sum) in rows.chunks_exact(sums.len()).zip(sums) {
        for (&entry, &value) in row.iter().zip(vector) {
            *sum = lanes.mul_add(entry, value, *sum);
        }
    }
}

/// sums += matrix × vector, for a matrix that is stored column by column.
#[inline(always)]
fn add_columns<S: Simd, const W: usize>(
    lanes: Lanes<S, W>,
    columns: &[Values<S, W>],
    vector: &[Values<S, W>],
    sums: &mut [Values<S, W>],
) {
    for (column, &value) in columns.chunks_exact(sums.len()).zip(vector) {
        for (sum, &entry) in sums.iter_mut().zip(column) {
            *sum = lanes.mul_add(entry, value, *sum);
        }
    }
}
