//! Linear collisions: f = C f̃.

use pulp::Simd;

use super::collide::Collide;
use crate::kernel::chunk::{Chunk, ComponentChunk};
use crate::kernel::simd::instruction_set::has_spare_registers;
use crate::kernel::simd::lanes::Values;
use crate::linalg::low_rank::Factors;
use crate::problem::collision::CollisionStep;

/// f = γ f̃ + U (V f̃), with the moments V f̃, of which there are at most `RANK`, held in registers.
pub struct LowRank<const RANK: usize> {
    shift: f64,
    /// The columns of V.
    moments: Vec<[f64; RANK]>,
    /// The rows of U.
    spread: Vec<[f64; RANK]>,
}

impl<const RANK: usize> LowRank<RANK> {
    pub fn new(Factors { shift, spread, moments }: &Factors) -> Self {
        let (components, rank) = (0..spread.nrows(), spread.ncols());
        let column = |k| std::array::from_fn(|r| if r < rank { moments[(r, k)] } else { 0.0 });
        let row = |k| std::array::from_fn(|r| if r < rank { spread[(k, r)] } else { 0.0 });
        Self {
            shift: *shift,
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
        for ((component, moved), column) in chunk.components().zip(&mut *work).zip(&self.moments) {
            let values = component.transport();
            *moved = values;
            for r in 0..RANK {
                moments[r] = lanes.add_multiple(moments[r], column[r], values);
            }
        }
        let mut prefetches = chunk.prefetches();
        for ((component, moved), row) in chunk.components().zip(&*work).zip(&self.spread) {
            prefetches.next();
            prefetches.next();
            let mut values = lanes.mul(lanes.splat(self.shift), *moved);
            for r in 0..RANK {
                values = lanes.add_multiple(values, row[r], moments[r]);
            }
            component.store(values);
        }
    }
}

/// The rows of C that are applied together: with 16 vector registers, and with 32.
const NARROW_BAND: usize = 3;
const BAND: usize = 5;

/// f = C f̃ as a matrix product, a band of rows at a time.
pub struct Dense {
    /// For each row, the columns of the band that starts there.
    bands: Vec<Vec<[f64; BAND]>>,
}

impl Dense {
    pub fn new(step: &CollisionStep) -> Self {
        let size = step.matrix.nrows();
        let entry = |row: usize, k: usize| if row < size { step.matrix[(row, k)] } else { 0.0 };
        let band = |first: usize| {
            (0..size).map(|k| std::array::from_fn(|row| entry(first + row, k))).collect()
        };
        Self { bands: (0..size).map(band).collect() }
    }

    /// Stores the new values of the next `ROWS` components.
    #[inline(always)]
    fn apply_band<'a, S: Simd, const W: usize, const ROWS: usize>(
        &self,
        chunk: Chunk<'a, S, W>,
        moved: &mut [Values<S, W>],
        components: &mut impl ExactSizeIterator<Item = ComponentChunk<'a, S, W>>,
        prefetches: &mut impl Iterator,
    ) {
        let (simd, first) = (chunk.lanes.0, self.bands.len() - components.len());
        let mut sums = [chunk.lanes.splat(0.0); ROWS];
        if first == 0 && has_spare_registers::<S>() {
            // The first band goes with transport, whose loads leave the multipliers idle.
            for ((component, moved), column) in chunk.components().zip(moved).zip(&self.bands[0]) {
                let values = component.transport();
                *moved = values;
                for row in 0..ROWS {
                    sums[row] = chunk.lanes.add_multiple(sums[row], column[row], values);
                }
            }
        } else {
            for (column, values) in self.bands[first].iter().zip(moved) {
                // Here the memory is idle.
                prefetches.next();
                // One vector at a time, which leaves a register for each row's factor.
                for (vector, &value) in values.iter().enumerate() {
                    for row in 0..ROWS {
                        let factor = simd.splat_f64s(column[row]);
                        sums[row][vector] = simd.mul_add_f64s(factor, value, sums[row][vector]);
                    }
                }
            }
        }
        for sum in sums {
            if let Some(component) = components.next() {
                component.store(sum);
            }
        }
    }
}

impl Collide for Dense {
    fn work_size(&self) -> usize {
        self.bands.len()
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        _: &mut S::f64s,
    ) {
        if !has_spare_registers::<S>() {
            for (component, moved) in chunk.components().zip(&mut *work) {
                *moved = component.transport();
            }
        }
        let band = if has_spare_registers::<S>() { BAND } else { NARROW_BAND };
        let (components, prefetches) = (&mut chunk.components(), &mut chunk.prefetches());
        loop {
            match components.len().min(band) {
                0 => return prefetches.for_each(drop),
                1 => self.apply_band::<S, W, 1>(chunk, work, components, prefetches),
                2 => self.apply_band::<S, W, 2>(chunk, work, components, prefetches),
                3 => self.apply_band::<S, W, 3>(chunk, work, components, prefetches),
                4 => self.apply_band::<S, W, 4>(chunk, work, components, prefetches),
                _ => self.apply_band::<S, W, BAND>(chunk, work, components, prefetches),
            }
        }
    }
}
