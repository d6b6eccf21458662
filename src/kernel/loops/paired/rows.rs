//! The loop over rows for a gas of fixed pairs. Its collision is so cheap that the loop matters: it
//! keeps the streams in registers, prefetches only for a large field, and can sum the history.

use pulp::Simd;

use super::chunk::Chunk;
use super::collide::{Collide, Colliding};
use super::step::Paired;
use super::sums::{PairSums, Sum};
use super::traversal::Visit;
use crate::kernel::rows::Rows;
use crate::kernel::simd::instruction_set::Line;
use crate::kernel::simd::lanes::Values;
use crate::kernel::stream::Stream;

/// Vectors in a chunk. With two, six components no longer fit in the registers of AVX2.
const VECTORS: usize = 1;
/// The bytes of a field up to which prefetching costs more than it saves.
const STAYS_IN_CACHE: usize = 8 << 20;

impl<const PAIRS: usize, const KIND: u8> Collide for Paired<PAIRS, KIND> {
    fn measures(&self) -> bool {
        self.can_fuse_sums
    }

    #[inline(always)]
    fn update<S: Simd>(&self, simd: S, rows: &mut Rows, work: &mut [Line]) -> S::f64s {
        let (step, streams) = (*self, rows.streams_in_pairs(self.pairs));
        let (streams, lowest) = (streams.as_flattened(), simd.splat_f64s(0.0));
        if let Some(fused_sums) = rows.fused_sums.take() {
            let sums = PairSums::new(simd, fused_sums, self.pairs, rows);
            return Prefetching { step, sums, lowest }.run(simd, rows, streams);
        }
        if size_of_val(rows.values) > STAYS_IN_CACHE {
            return Prefetching { step, sums: (), lowest }.run(simd, rows, streams);
        }
        let mut visitor = Colliding::new(simd, &step, work);
        rows.for_each_chunk::<S, VECTORS>(simd, streams, &mut visitor);
        visitor.lowest
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        _: &mut [Values<S, W>],
        lowest: &mut S::f64s,
    ) {
        self.step(chunk, lowest);
    }
}

/// The step for a large field, or one that is being measured.
struct Prefetching<S: Simd, Sums, const PAIRS: usize, const KIND: u8> {
    step: Paired<PAIRS, KIND>,
    sums: Sums,
    lowest: S::f64s,
}

impl<S: Simd, Sums: Sum<S, PAIRS>, const PAIRS: usize, const KIND: u8>
    Prefetching<S, Sums, PAIRS, KIND>
{
    #[inline(always)]
    fn run(mut self, simd: S, rows: &mut Rows, streams: &[Stream]) -> S::f64s {
        rows.for_each_chunk::<S, VECTORS>(simd, streams, &mut self);
        self.lowest
    }
}

impl<S: Simd, Sums: Sum<S, PAIRS>, const PAIRS: usize, const KIND: u8> Visit<S>
    for Prefetching<S, Sums, PAIRS, KIND>
{
    #[inline(always)]
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>, first: usize) {
        for component in 0..2 * PAIRS {
            // The first pair moves along x, so its neighbours are in the same row.
            chunk.component(component).prefetch(component >= 2);
        }
        self.sums.add(self.step.step(chunk, &mut self.lowest), first);
    }

    #[inline(always)]
    fn end_row(&mut self, row: usize) {
        self.sums.end_row(row);
    }
}
