//! Linear collisions: f = C f̃.

use pulp::Simd;

use super::lanes::Values;
use super::rows::{Chunk, Collide, Strand};
use crate::problem::collision::CollisionStep;

/// f = f̃ + U (V f̃), with the `RANK` moments V f̃ held in registers.
pub struct LowRank<const RANK: usize> {
    /// The columns of V.
    moments: Vec<[f64; RANK]>,
    /// The rows of U.
    spread: Vec<[f64; RANK]>,
}

impl<const RANK: usize> LowRank<RANK> {
    pub fn new(step: &CollisionStep) -> Self {
        let components = 0..step.matrix.nrows();
        let column = |k| std::array::from_fn(|r| step.moments[(r, k)]);
        let row = |k| std::array::from_fn(|r| step.spread[(k, r)]);
        Self {
            moments: components.clone().map(column).collect(),
            spread: components.map(row).collect(),
        }
    }
}

impl<const RANK: usize> Collide for LowRank<RANK> {
    fn work_size(&self) -> usize {
        self.moments.len()
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        _: &mut S::f64s,
    ) {
        let lanes = chunk.lanes;
        let mut moments = [lanes.splat(0.0); RANK];
        for ((strand, moved), column) in chunk.components().zip(&mut *work).zip(&self.moments) {
            let values = strand.transport();
            *moved = values;
            for r in 0..RANK {
                moments[r] = lanes.add_multiple(moments[r], column[r], values);
            }
        }
        for ((strand, moved), row) in chunk.components().zip(&*work).zip(&self.spread) {
            let mut values = *moved;
            for r in 0..RANK {
                values = lanes.add_multiple(values, row[r], moments[r]);
            }
            strand.store(values);
        }
    }
}

/// Rows of C that are applied together: their twelve sums fill the registers of AVX2.
const BAND: usize = 3;

/// f = C f̃ as a matrix product.
pub struct Dense {
    /// For each band of rows, its columns.
    bands: Vec<Vec<[f64; BAND]>>,
}

impl Dense {
    pub fn new(step: &CollisionStep) -> Self {
        let size = step.matrix.nrows();
        let entry = |row: usize, k: usize| if row < size { step.matrix[(row, k)] } else { 0.0 };
        let band = |first: usize| {
            (0..size).map(|k| std::array::from_fn(|row| entry(first + row, k))).collect()
        };
        Self { bands: (0..size).step_by(BAND).map(band).collect() }
    }

    #[inline(always)]
    fn apply_band<'a, S: Simd, const W: usize, const ROWS: usize>(
        simd: S,
        band: &[[f64; BAND]],
        moved: &[Values<S, W>],
        strands: &mut impl Iterator<Item = Strand<'a, S, W>>,
    ) {
        let mut sums = [[simd.splat_f64s(0.0); W]; ROWS];
        for (column, values) in band.iter().zip(moved) {
            // One vector at a time, which leaves a register for each row's factor.
            for (vector, &value) in values.iter().enumerate() {
                for row in 0..ROWS {
                    sums[row][vector] =
                        simd.mul_add_f64s(simd.splat_f64s(column[row]), value, sums[row][vector]);
                }
            }
        }
        for sum in sums {
            if let Some(strand) = strands.next() {
                strand.store(sum);
                // Here the memory is idle, while the next band is computed.
                strand.prefetch();
            }
        }
    }
}

impl Collide for Dense {
    fn work_size(&self) -> usize {
        self.bands[0].len()
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        _: &mut S::f64s,
    ) {
        for (strand, moved) in chunk.components().zip(&mut *work) {
            *moved = strand.transport();
        }
        let mut strands = chunk.components();
        for band in &self.bands {
            match strands.len() {
                1 => Self::apply_band::<S, W, 1>(chunk.lanes.0, band, work, &mut strands),
                2 => Self::apply_band::<S, W, 2>(chunk.lanes.0, band, work, &mut strands),
                _ => Self::apply_band::<S, W, BAND>(chunk.lanes.0, band, work, &mut strands),
            }
        }
    }
}
