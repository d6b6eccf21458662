//! What a paired loop asks of a collision step.

use pulp::Simd;

use super::chunk::Chunk;
use super::traversal::Visit;
use crate::kernel::rows::Rows;
use crate::kernel::simd::instruction_set::Line;
use crate::kernel::simd::lanes::Values;

/// A collision step on one chunk.
pub trait Collide: Sized {
    /// Transports every component, and only then stores any. A nonlinear step also lowers `lowest`
    /// to any density below it.
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        lowest: &mut S::f64s,
    );

    /// How many chunks of values it needs as `work`.
    fn work_size(&self) -> usize {
        0
    }

    /// Whether `update` feeds the fused sums of its rows.
    fn measures(&self) -> bool {
        false
    }

    /// Applies the step to all the chunks of some rows, and returns the lowest density noted.
    fn update<S: Simd>(&self, simd: S, rows: &mut Rows, work: &mut [Line]) -> S::f64s;
}

pub struct Colliding<'a, S: Simd, C> {
    collision: &'a C,
    work: &'a mut [S::f64s],
    pub lowest: S::f64s,
}

impl<'a, S: Simd, C> Colliding<'a, S, C> {
    #[inline(always)]
    pub fn new(simd: S, collision: &'a C, work: &'a mut [Line]) -> Self {
        Self { collision, work: bytemuck::cast_slice_mut(work), lowest: simd.splat_f64s(0.0) }
    }
}

impl<S: Simd, C: Collide> Visit<S> for Colliding<'_, S, C> {
    #[inline(always)]
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>, _: usize) {
        self.collision.collide(chunk, self.work.as_chunks_mut().0, &mut self.lowest);
    }
}
