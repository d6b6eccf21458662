//! Which nodes of a field lie beside a face of the box, where order 3 has its closure.

use std::ops::RangeInclusive;

use crate::kernel::stream::Upwind;
use crate::problem::grid::{Index, MAX_AXES};
use crate::scheme::transport::ENTRY;

/// The nodes at each face that count as beside it.
pub const CLOSURE_NODES: usize = ENTRY.len();

pub struct Faces {
    pub extent: Index,
    /// For each storage axis, whether its lower and its upper end lie at a face.
    pub ends: [[bool; 2]; MAX_AXES],
}

impl Faces {
    /// Whether a term enters through a face.
    #[inline]
    pub fn is_fed(&self, term: &Upwind) -> bool {
        self.ends[term.axis][usize::from(!term.behind)]
    }

    /// Whether all these indices along a term's axis are away from both ends.
    #[inline]
    pub fn is_interior(&self, term: &Upwind, indices: RangeInclusive<usize>) -> bool {
        *indices.start() >= CLOSURE_NODES && indices.end() + CLOSURE_NODES < self.extent[term.axis]
    }

    /// If the node with this index along a term's axis is beside a face, its place among those at the
    /// entry and then at the exit, in their order along the velocity.
    #[inline]
    pub fn node(&self, term: &Upwind, index: usize) -> Option<usize> {
        let count = self.extent[term.axis];
        let position = if term.behind { index } else { count - 1 - index };
        if position < CLOSURE_NODES && self.is_fed(term) {
            return Some(position);
        }
        let leaves = self.ends[term.axis][usize::from(term.behind)];
        (leaves && position + CLOSURE_NODES >= count).then(|| position + 2 * CLOSURE_NODES - count)
    }
}
