//! What an inner loop is given: some rows of a field, with the addresses of their stencils.

use std::ops::Range;

use super::diagnostics::lane_sums::FusedSums;
use super::simd::instruction_set::{InstructionSet, WIDEST};
use super::storage::faces::Faces;
use super::storage::layout::Component;
use super::stream::{Stream, Zones};
use crate::problem::grid::Region;

/// Adjacent rows of a field, which are about to take a step.
pub struct Rows<'a> {
    pub values: &'a mut [f64],
    pub streams: &'a [Stream],
    pub components: &'a [Component],
    pub faces: &'a Faces,
    /// The nodes from the row at which the streams start.
    pub span: Region,
    /// Counted from the row at which the streams start.
    pub rows: Range<usize>,
    pub length: usize,
    pub stride: usize,
    /// Along x, where no chunk may lie in two, and along y.
    pub zones: [Zones; 2],
    /// The address of each of the medium's arrays.
    pub coefficients: &'a [usize],
    /// The addresses of as many rows that a later span will need from memory.
    pub upcoming: &'a [usize],
    /// The addresses of single rows that a later span will need from memory, and how many of them
    /// to fetch during each row.
    pub lagging: (&'a [usize], usize),
    /// Only for a collision step that measures.
    pub fused_sums: Option<FusedSums<'a>>,
}

impl Rows<'_> {
    /// The checks that make every access of a chunk safe, for chunks of so many nodes. They are on
    /// the rows' own streams, which the loops may copy.
    pub fn check_bounds(&self, chunk: usize) {
        let (streams, reach) = (self.streams, self.rows.end * self.stride);
        assert!(self.length > 0);
        assert!(self.length.next_multiple_of(WIDEST) <= self.stride && reach <= self.values.len());
        assert!(streams.iter().all(|stream| stream.furthest() <= self.values.len() - reach));
        assert!(self.coefficients.iter().all(|&address| address <= self.values.len() - reach));
        let [along_x, along_y] = self.zones;
        assert!(along_x.lower.is_multiple_of(chunk) && along_x.upper.is_multiple_of(chunk));
        // How far each zone reads from its address. A substitute has no room beyond that.
        let (padded, rows) = (self.length.next_multiple_of(WIDEST), self.rows.end);
        let reach = |rows: usize, nodes: usize| rows.saturating_sub(1) * self.stride + nodes;
        let lower =
            [reach(rows, along_x.lower.min(padded)), reach(along_y.lower.min(rows), padded)];
        let whole = reach(rows, padded);
        for second in streams.iter().flat_map(|stream| &stream.second[..stream.terms]) {
            let reaches = [whole, lower[usize::from(!second.along_row)], whole];
            let mut ends = second.addresses.iter().zip(reaches);
            assert!(ends.all(|(&address, reach)| address <= self.values.len() - reach));
        }
    }
}

/// An inner loop.
pub trait Apply: Send + Sync {
    /// Whether it feeds the fused sums of its rows.
    fn measures(&self) -> bool {
        false
    }

    /// If it needs the closure's substitutes, a number of nodes that its chunks divide.
    fn substitutes(&self, _: InstructionSet) -> Option<usize> {
        None
    }

    /// Takes some rows through a stage, and returns the lowest density that was noted, or 0.
    fn apply(&mut self, instructions: InstructionSet, stage: usize, rows: &mut Rows) -> f64;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "self.length > 0")]
    fn an_empty_row_is_not_visited() {
        let rows = Rows {
            values: &mut [0.0; WIDEST],
            streams: &[],
            components: &[],
            faces: &Faces { extent: [0; 4], ends: Default::default() },
            span: Region::of_extent([0; 4]),
            rows: 0..1,
            length: 0,
            stride: WIDEST,
            zones: [Zones::NONE; 2],
            coefficients: &[],
            upcoming: &[],
            lagging: (&[], 0),
            fused_sums: None,
        };
        rows.check_bounds(1);
    }
}
