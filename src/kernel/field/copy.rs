//! Copies out of a field: into dense arrays, and into slabs.

use super::Field;
use crate::kernel::simd::instruction_set::WIDEST;
use crate::kernel::simd::prefetch::{SECOND_LEVEL, prefetch};
use crate::kernel::skewing::Tiling;
use crate::problem::grid::Region;
use crate::scheme::order::Order;

impl Field {
    /// Copies part of one plane, which has taken `level` stages of the pass under way, into a dense
    /// array.
    #[inline]
    pub fn read_patch(&self, component: usize, patch: Region, level: usize, dense: &mut [f64]) {
        let (first, stride) = (self.address(component, patch.start, level), self.row_stride());
        self.read_rows(first, stride as isize, patch, dense);
    }

    /// Copies a region of the block into a dense array, in the block's order.
    pub fn read(&self, component: usize, region: Region, dense: &mut [f64]) {
        let [nx, ny, ..] = region.extent;
        let across = self.row_stride() as isize * self.frame().direction(1);
        let planes = region.with_range(1, region.start[1]..region.start[1] + 1).rows();
        for (node, plane) in planes.zip(dense.chunks_exact_mut(nx * ny)) {
            let first = self.address(component, self.frame().stored_node(node), 0);
            self.read_rows(first, across, region, plane);
        }
    }

    /// The first plane of a region, whose rows lie `across` apart from the address `first` on.
    #[inline]
    fn read_rows(&self, first: usize, across: isize, region: Region, dense: &mut [f64]) {
        let ([nx, ny, ..], values) = (region.extent, self.values());
        let address = |y: usize| first.wrapping_add_signed(y as isize * across);
        if nx == 1 {
            dense[..ny].iter_mut().enumerate().for_each(|(y, value)| *value = values[address(y)]);
        } else {
            (0..ny)
                .for_each(|y| dense[y * nx..][..nx].copy_from_slice(&values[address(y)..][..nx]));
        }
    }

    /// Fills the first `layers` layers of this slab, which are stacked along its storage axis
    /// `normal`, from the block that it lies in.
    pub fn load(&mut self, block: &Self, normal: usize, layers: usize) {
        let frame = *self.frame();
        self.stage = 0;
        let slab =
            Region::of_extent(frame.extent).with_range(normal, 0..layers.min(frame.extent[normal]));
        for component in 0..self.components() {
            if frame.axes[normal] == 0 {
                self.load_columns(block, component, slab, normal);
                continue;
            }
            for node in slab.rows() {
                let source =
                    block.row(component, block.frame().stored_node(frame.block_node(node)));
                self.row_mut(component, node).copy_from_slice(source);
            }
        }
    }

    /// Behind an x face, each row of the slab is a column of the block.
    fn load_columns(&mut self, block: &Self, component: usize, slab: Region, normal: usize) {
        let (frame, layers) = (*self.frame(), slab.extent[normal]);
        let down = block.row_stride() as isize * block.frame().direction(1);
        let inward = frame.direction(normal);
        let mut rows = [0; Order::Third.layers_behind_face(Tiling::MOST_LEVELS)];
        for mut node in slab.with_range(normal, 0..1).rows() {
            let first =
                block.address(component, block.frame().stored_node(frame.block_node(node)), 0);
            for (layer, row) in rows[..layers].iter_mut().enumerate() {
                node[normal] = layer;
                *row = self.address(component, node, 0);
            }
            let (source, target) = (block.values(), self.values_mut());
            let address = |x: usize, layer: usize| {
                first.wrapping_add_signed(x as isize * down + layer as isize * inward)
            };
            // A cache line of each layer at a time, since the layers share the block's lines.
            for start in (0..slab.extent[0]).step_by(WIDEST) {
                let group = start..slab.extent[0].min(start + WIDEST);
                for x in group.clone() {
                    for layer in [0, layers - 1] {
                        let ahead = source.as_ptr().wrapping_add(address(x + 3 * WIDEST, layer));
                        prefetch::<SECOND_LEVEL, _>(ahead);
                    }
                }
                for (layer, &row) in rows[..layers].iter().enumerate() {
                    for (x, value) in group.clone().zip(&mut target[row + start..]) {
                        *value = source[address(x, layer)];
                    }
                }
            }
        }
    }
}
