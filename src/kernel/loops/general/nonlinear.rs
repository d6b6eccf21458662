//! What the nonlinear gas needs beyond sums of rows: its implicit step, and a watch on its densities.

use pulp::Simd;

use super::segment::{Chunk, Visit};
use crate::kernel::loops::gas::note_density;
use crate::kernel::loops::newton::ImplicitGas;
use crate::program::operation::Implicit;
use crate::program::row::Row;

impl<S: Simd> Visit<S> for (&Implicit, &ImplicitGas, &mut [S::f64s]) {
    #[inline(always)]
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>) {
        let (step, gas, lanes) = (self.0, self.1, chunk.lanes);
        let (f, work) = self.2.as_chunks_mut().0.split_at_mut(step.rows.len());
        for (values, &row) in f.iter_mut().zip(&step.rows) {
            *values = chunk.load(row);
        }
        let divisor = lanes.add_multiple(lanes.splat(1.0), step.dt, chunk.weight(step.absorption));
        gas.solve(lanes, lanes.div(chunk.weight(step.strength), divisor), f, work);
        for (&values, &row) in f.iter().zip(&step.rows) {
            chunk.store(row, values);
        }
    }
}

/// Lowers `lowest` to the densities of some rows, each with its fᵉ.
pub struct Densities<'a, S: Simd> {
    pub rows: &'a [(Row, f64)],
    pub lowest: &'a mut S::f64s,
}

impl<S: Simd> Visit<S> for Densities<'_, S> {
    #[inline(always)]
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>) {
        for &(row, steady) in self.rows {
            note_density(chunk.lanes, self.lowest, steady, chunk.load(row));
        }
    }
}
