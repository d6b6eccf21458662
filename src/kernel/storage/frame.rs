//! The orientation of a field's storage: a permutation of its block's axes, some of them mirrored.

use crate::problem::grid::{Face, Grid, Index, MAX_AXES, Region};

/// How a field's storage axes lie in its rank's block.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    /// The block axis of each storage axis.
    pub axes: Index,
    pub extent: Index,
    /// For each storage axis that counts down, the index of the block that it starts from.
    tops: [Option<usize>; MAX_AXES],
}

impl Frame {
    /// A whole block, backward along the `mirrored` axes, of which x cannot be one.
    pub fn whole(extent: Index, mirrored: [bool; MAX_AXES]) -> Self {
        assert!(!mirrored[0]);
        let tops = std::array::from_fn(|axis| mirrored[axis].then(|| extent[axis] - 1));
        Self { axes: [0, 1, 2, 3], extent, tops }
    }

    /// The layers behind `face`, stored face first, so that even a slab behind an x face has long
    /// rows.
    pub fn slab(block: Index, dimension: usize, face: Face, layers: usize) -> Self {
        let last = dimension - 1;
        let mut axes = [0, 1, 2, 3];
        axes[face.axis..dimension].rotate_left(1);
        let mut extent = axes.map(|axis| block[axis]);
        extent[last] = extent[last].min(layers);
        let mut tops = [None; MAX_AXES];
        tops[last] = face.upper.then(|| block[face.axis] - 1);
        Self { axes, extent, tops }
    }

    #[inline]
    fn mirror(&self, axis: usize, index: usize) -> usize {
        self.tops[axis].map_or(index, |top| top - index)
    }

    #[inline]
    pub fn block_node(&self, node: Index) -> Index {
        let mut block_node = [0; MAX_AXES];
        (0..MAX_AXES).for_each(|axis| block_node[self.axes[axis]] = self.mirror(axis, node[axis]));
        block_node
    }

    #[inline]
    pub fn stored_node(&self, block_node: Index) -> Index {
        std::array::from_fn(|axis| self.mirror(axis, block_node[self.axes[axis]]))
    }

    /// For each storage axis, whether its lower and its upper end lie at a face of the box. A slab
    /// that ends inside its block never advances the layers that a face beyond it would concern.
    pub fn faces(&self, grid: &Grid, block: Region) -> [[bool; 2]; MAX_AXES] {
        std::array::from_fn(|axis| {
            let along = self.axes[axis];
            [false, true].map(|upper| {
                let index = self.mirror(axis, if upper { self.extent[axis] - 1 } else { 0 });
                let rises = upper == self.tops[axis].is_none();
                let end = if rises { grid.nodes()[along] - 1 } else { 0 };
                let is_bounded = along < grid.dimension() && !grid.periodic[along];
                is_bounded && block.start[along] + index == end
            })
        })
    }

    pub fn stored_face(&self, face: Face) -> Face {
        let axis = self.axes.iter().position(|&axis| axis == face.axis).expect("a permutation");
        Face { axis, upper: face.upper != self.tops[axis].is_some() }
    }

    /// The change in the block's index for one step along a storage axis.
    #[inline]
    pub fn direction(&self, axis: usize) -> isize {
        if self.tops[axis].is_some() { -1 } else { 1 }
    }
}
