//! Ghost cells: the values beyond the block, which are written where the stencil looks for them
//! just before a span needs them: along x into the rows' padding, along y into spare rows of the plane, and along
//! z and w into planes of their own.

use super::Field;
use crate::kernel::skewing::Span;
use crate::kernel::storage::faces::CLOSURE_NODES;
use crate::kernel::storage::inflow::{Ghost, GhostLayer, Inflow};

/// The size of a span's part of a layer: `rows` rows of `length` values.
#[derive(Clone, Copy)]
struct Patch {
    rows: usize,
    length: usize,
}

impl Field {
    #[inline]
    fn patch(&self, axis: usize, span: &Span) -> Patch {
        Patch {
            rows: if axis == 1 { 1 } else { span.rows.len() },
            length: if axis == 0 { 1 } else { self.extent()[0] },
        }
    }

    /// Copies a span's part of a ghost layer to `address`. A missing layer is zero.
    #[inline]
    fn copy_ghosts(
        &mut self,
        (component, axis, ghost): (usize, usize, Ghost),
        address: usize,
        inflow: &Inflow,
        span: &Span,
    ) {
        let mut layers = inflow.layers(component, self.layout.frame.axes[axis], ghost);
        let Some((share, layer)) = layers.next() else {
            // Padding and ghost planes stay zero, but a ghost row may lie where values were.
            if axis == 1 {
                let length = self.extent()[0];
                self.values_mut()[address..][..length].fill(0.0);
            }
            return;
        };
        let place = (axis, address, inflow.slot(span.inflow_level));
        self.combine_ghosts(place, layer, span, |ghost, value| *ghost = share * value);
        for (share, layer) in layers {
            self.combine_ghosts(place, layer, span, |ghost, value| *ghost += share * value);
        }
    }

    #[inline]
    fn combine_ghosts(
        &mut self,
        (axis, address, slot): (usize, usize, usize),
        layer: &GhostLayer,
        span: &Span,
        combine: impl Fn(&mut f64, f64),
    ) {
        let (frame, stride) = (&self.layout.frame, self.layout.row_stride);
        let (Patch { rows, length }, incoming) = (self.patch(axis, span), layer.face(slot));
        let (mut start, along, across) = layer.walk(frame, [0, span.rows.start, span.z, span.w]);
        let values: &mut [f64] = &mut bytemuck::cast_slice_mut(&mut self.buffer)[address..];
        for ghosts in values.chunks_mut(stride).take(rows) {
            match (length, along) {
                (1, _) => combine(&mut ghosts[0], incoming[start]),
                (_, 1) => (ghosts[..length].iter_mut().zip(&incoming[start..][..length]))
                    .for_each(|(ghost, &value)| combine(ghost, value)),
                _ => (0..length).for_each(|x| combine(&mut ghosts[x], incoming[start + x * along])),
            }
            start = start.wrapping_add_signed(across);
        }
    }

    /// At order 1, writes the ghost values that one upwind term of a span needs, and returns the
    /// address of the first node's neighbour.
    #[inline]
    pub(super) fn prepare_neighbour(
        &mut self,
        component: usize,
        term: usize,
        source: usize,
        inflow: &Inflow,
        span: &Span,
    ) -> usize {
        let term = &self.layout.components[component].upwind[term];
        let (axis, extent, stride) = (term.axis, self.extent(), self.layout.row_stride);
        let mut node = [0, span.rows.start, span.z, span.w];
        let step =
            |address: usize, by: usize| if term.behind { address - by } else { address + by };
        let edge = if term.behind { 0 } else { extent[axis] - 1 };
        let (neighbour, ghost) = match axis {
            0 => (step(source, 1), step(source + edge, 1)),
            1 if !span.rows.contains(&edge) => return step(source, stride),
            1 => (step(source, stride), step(source + (edge - node[1]) * stride, stride)),
            _ if node[axis] != edge => {
                node[axis] = step(node[axis], 1);
                return self.address(component, node, span.level);
            }
            _ => (term.ghost_planes[0], term.ghost_planes[0]),
        };
        self.copy_ghosts((component, axis, Ghost::Upwind), ghost, inflow, span);
        neighbour
    }

    /// At order 3, writes the ghost values that one upwind term of a span needs, and returns the
    /// addresses of the first node's values at j − 2, j − 1, j and j + 1.
    #[inline]
    pub(super) fn prepare_neighbours(
        &mut self,
        component: usize,
        term: usize,
        source: usize,
        inflow: &Inflow,
        span: &Span,
    ) -> [usize; 4] {
        let stored = &self.layout.components[component];
        let (term, region) = (stored.upwind[term], span.region(self.extent()));
        let (axis, stride) = (term.axis, stored.stride[term.axis] as isize);
        let (count, first) = (self.extent()[axis] as isize, region.start[axis] as isize);
        // A position counts along the velocity: the block's first layer is 0.
        let flip = |index: isize| if term.behind { index } else { count - 1 - index };
        let at = |field: &Self, position: isize| match position {
            -2 | -1 if axis >= 2 => term.ghost_planes[(-1 - position) as usize],
            _ if axis >= 2 && position == count => term.ghost_planes[Ghost::Downwind as usize],
            _ if axis >= 2 => {
                let mut node = region.start;
                node[axis] = flip(position) as usize;
                field.address(component, node, span.level)
            }
            _ => source.wrapping_add_signed((flip(position) - first) * stride),
        };
        let ends = [flip(first), flip(first + region.extent[axis] as isize - 1)];
        let (lowest, highest) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
        let mut fill = |ghost: Ghost, position: isize| {
            self.copy_ghosts((component, axis, ghost), at(self, position), inflow, span);
        };
        if lowest <= 1 {
            fill(Ghost::Upwind, -1);
        }
        if lowest == 0 {
            fill(Ghost::SecondUpwind, -2);
        }
        if highest == count - 1 {
            fill(Ghost::Downwind, count);
        }
        // The closure's last row reads g from beyond its stencil. In a ring, the ghost row may hold
        // another plane's values by then, so along y g has a row of its own.
        let is_missing = axis == 1 || lowest > 1;
        if lowest < CLOSURE_NODES as isize && is_missing && self.closure.faces.is_fed(&term) {
            self.copy_ghosts((component, axis, Ghost::Upwind), term.ghost_planes[0], inflow, span);
        }
        [at(self, ends[0] - 2), at(self, ends[0] - 1), source, at(self, ends[0] + 1)]
    }
}
