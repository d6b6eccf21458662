//! The medium of a block or a slab: its coefficients, which lie in the field's buffer, and the nodes
//! outside the domain.

use std::ops::Range;

use super::Field;
use crate::error::Result;
use crate::kernel::skewing::Span;
use crate::kernel::storage::inflow::Inflow;
use crate::problem::Problem;
use crate::problem::grid::{Grid, Index, Region};
use crate::problem::medium::{Extremes, MediumRows};
use crate::problem::sampling::{RowSampler, Sampling};

/// The runs of nodes in each row that lie outside the domain.
#[derive(Default)]
pub struct Outside {
    runs: Vec<Range<usize>>,
    /// For each row and one more, the position of its first run. Empty if the domain is the box.
    first_runs: Vec<usize>,
    rows: Index,
}

impl Outside {
    fn add_row(&mut self, inside: &[f64]) {
        let mut start = 0;
        for run in inside.chunk_by(|a, b| (*a > 0.0) == (*b > 0.0)) {
            self.runs.extend((run[0] <= 0.0).then_some(start..start + run.len()));
            start += run.len();
        }
        self.first_runs.push(self.runs.len());
    }

    /// The runs in so many rows from `node` on.
    #[inline]
    pub fn runs(&self, [_, y, z, w]: Index, rows: usize) -> &[Range<usize>] {
        if self.runs.is_empty() {
            return &[];
        }
        let row = y + self.rows[1] * (z + self.rows[2] * w);
        &self.runs[self.first_runs[row]..self.first_runs[row + rows]]
    }
}

/// The coefficients that depend on time or on signals.
pub struct Sources {
    grid: Grid,
    /// The block's first node in the grid.
    start: Index,
    /// With each one's position among the arrays.
    samplers: Vec<(usize, RowSampler)>,
}

fn in_grid(start: Index, block_node: Index) -> Index {
    std::array::from_fn(|axis| start[axis] + block_node[axis])
}

impl Field {
    pub(super) fn store_medium(&mut self, problem: &Problem, block: Region) -> Result<Extremes> {
        let (frame, medium, grid) = (*self.frame(), &problem.medium, &problem.grid);
        let (axis, range) = (frame.axes[0], block.range(frame.axes[0]));
        let mut rows = MediumRows::new(problem, axis, range.clone());
        if medium.inside.is_some() {
            self.outside = Outside { runs: Vec::new(), first_runs: vec![0], rows: frame.extent };
        }
        let uniform = medium.arrays.is_empty() && medium.inside.is_none();
        for node in
            Region::of_extent(frame.extent).rows().take(if uniform { 1 } else { usize::MAX })
        {
            rows.evaluate(in_grid(block.start, frame.block_node(node)))?;
            for (position, values) in rows.values.iter().enumerate() {
                let address = self.layout.coefficients[position].address(node);
                self.values_mut()[address..][..values.len()].copy_from_slice(values);
            }
            if medium.inside.is_some() {
                self.outside.add_row(&rows.inside);
            }
        }
        let changing = medium.arrays.iter().enumerate().filter(|(_, array)| array.changes());
        let samplers: Vec<_> = changing
            .map(|(position, array)| {
                let (expression, range) = (&array.expression, range.clone());
                (position, RowSampler::new(expression, grid, axis, range, Sampling::Coefficient))
            })
            .collect();
        self.sources = (!samplers.is_empty()).then(|| Sources {
            grid: grid.clone(),
            start: block.start,
            samplers,
        });
        Ok(rows.extremes)
    }

    /// Evaluates on a span the coefficients that depend on time or on signals.
    #[inline]
    pub(super) fn refresh_sources(&mut self, span: &Span, inflow: &Inflow) {
        let Some(Sources { grid, start, samplers }) = &mut self.sources else { return };
        let (time, slot) = (inflow.source_times[span.inflow_level], inflow.slot(span.inflow_level));
        let signal =
            |tap| inflow.source_taps.iter().find(|own| own.0 == tap).map_or(0.0, |own| own.1[slot]);
        samplers.iter_mut().for_each(|(_, sampler)| sampler.set_signals(signal));
        let (frame, values) = (&self.layout.frame, bytemuck::cast_slice_mut(&mut self.buffer));
        for node in span.region(frame.extent).rows() {
            let centre = grid.point(in_grid(*start, frame.block_node(node)));
            for (position, sampler) in samplers.iter_mut() {
                let address = self.layout.coefficients[*position].address(node);
                sampler.fill(centre, time, &mut values[address..][..frame.extent[0]]);
            }
        }
    }

    /// Zeroes those of the values, of a row from `node` on, that lie outside the domain.
    pub fn clear_outside(&self, node: Index, values: &mut [f64]) {
        clear(self.outside.runs(node, 1), node[0], values);
    }

    /// Sets a row from `node` on, but for the nodes outside the domain.
    pub fn set_row(&mut self, component: usize, node: Index, values: &[f64]) {
        let start = self.address(component, node, 0);
        let row = &mut bytemuck::cast_slice_mut(&mut self.buffer)[start..][..values.len()];
        row.copy_from_slice(values);
        clear(self.outside.runs(node, 1), node[0], row);
    }
}

/// Zeroes the runs in a part of their row, which starts at the node `first`.
#[inline]
pub fn clear(runs: &[Range<usize>], first: usize, values: &mut [f64]) {
    for run in runs {
        let [start, end] = [run.start, run.end].map(|x| x.saturating_sub(first).min(values.len()));
        values[start..end].fill(0.0);
    }
}
