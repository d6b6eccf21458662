//! The memory layout: where each component of a block lies in its field's buffer.
//!
//! The pass runs upward and in place, so a component whose upwind neighbour lies *behind* it
//! would find that neighbour overwritten. Such a component *slides*: each new value is stored
//! where its neighbour's old value was, one row or plane back, and nothing has to be saved. Planes
//! slide round a ring. Rows slide into some slack, and are moved back when it runs out. A component
//! that only looks back along x slides by a row too, which keeps its stores aligned.
//!
//! At order 3 nothing slides. Each component has three arrays, which the stages read in turn.
//! The first holds the field. The other two may be a [`PlaneRing`] each.

use super::faces::CLOSURE_NODES;
use super::frame::Frame;
use super::inflow::Ghost;
use super::plane_ring::{Lifetime, PlaneRing};
use crate::kernel::simd::instruction_set::WIDEST;
use crate::kernel::skewing::Tiling;
use crate::kernel::stream::Upwind;
use crate::problem::Problem;
use crate::problem::grid::{Index, MAX_AXES};
use crate::problem::medium::Array;
use crate::scheme::order::Order;

#[derive(Clone, Debug)]
pub struct Component {
    /// In the order of the problem's axes, whatever the frame.
    pub upwind: Vec<Upwind>,
    pub slides: [bool; MAX_AXES],
    /// The first node's address before any sliding.
    pub origin: usize,
    pub stride: Index,
    /// From `origin` to the end of the last plane.
    pub length: usize,
    /// From `origin` to the array that each stage reads.
    pub stage_offsets: [usize; 3],
    /// For each of those arrays that is not whole.
    pub(in crate::kernel) rings: [Option<PlaneRing>; 3],
}

/// One of the medium's arrays. One that changes with time has a single plane.
#[derive(Clone, Copy, Debug)]
pub struct CoefficientArray {
    origin: usize,
    stride: Index,
}

impl CoefficientArray {
    #[inline]
    pub fn address(&self, node: Index) -> usize {
        self.origin + node.iter().zip(self.stride).map(|(index, by)| index * by).sum::<usize>()
    }
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub frame: Frame,
    pub order: Order,
    pub components: Vec<Component>,
    pub coefficients: Vec<CoefficientArray>,
    /// More than the row's length: the padding holds the ghost values along x.
    pub row_stride: usize,
    /// The most stages in one pass.
    pub depth: usize,
    /// The rows that a component can slide before it is moved back.
    pub slack: usize,
    /// The address from which on the field's buffer holds the closure's substitutes.
    pub substitutes: usize,
    /// The number of values in all.
    pub length: usize,
}

/// What an inner loop needs at order 3.
#[derive(Clone, Copy)]
pub struct Needs {
    /// Of the two intermediate arrays.
    pub lifetimes: [Lifetime; 2],
    /// Room for the closure's substitutes.
    pub substitutes: bool,
}

/// Values in 4 KiB, the period of the first-level cache's sets.
const SET_PERIOD: usize = 512;

/// The most rows that take a stage of order 3 together, which bounds the room for substitutes.
pub const MOST_ROWS: usize = 256;
/// The most nodes in a chunk of the inner loop.
pub const WIDEST_CHUNK: usize = 4 * WIDEST;

impl Layout {
    pub fn new(problem: &Problem, frame: Frame, tiling: Tiling, needs: Needs) -> Self {
        let ([nx, ny, nz, nw], depth) = (frame.extent, tiling.depth);
        let (order, ghosts) = (problem.order, Ghost::all(problem.order).len());
        let count = problem.model.components();
        let row_stride = row_stride(nx, ghosts, problem.model.has_many_components());
        let is_tiled = tiling.rows < ny + order.reach() * (depth - 1);
        // With many components the blocks are small, and each can spare only a few rows.
        let most = ((1 << 15) / count).clamp(32, 512);
        let slack = (ny * nz * nw / 8).max(8 * SET_PERIOD / row_stride).min(most).max(2 * depth);
        let ringed_steps = if order.is_single_stage() { 0 } else { depth / order.stages() };
        let mut end = WIDEST;
        let mut components = Vec::new();
        for component in 0..count {
            let mut upwind = upwind_terms(problem, &frame, component);
            let mut slides = [false; MAX_AXES];
            upwind
                .iter()
                .for_each(|term| slides[term.axis] = term.behind && order.is_single_stage());
            if slides == [true, false, false, false] {
                slides[1] = true;
            }
            let spare = |axis: usize| if slides[axis] { depth } else { 0 };
            let ghost_rows = ghosts * usize::from(upwind.iter().any(|term| term.axis == 1));
            // An odd number of rows keeps successive planes out of each other's cache sets.
            let odd = usize::from(nz > 1 && row_stride.is_multiple_of(WIDEST));
            let plane = ((ny + spare(1) + ghost_rows) | odd) * row_stride;
            let stride = [1, row_stride, plane, plane * (nz + spare(2))];
            let length = stride[3] * (nw + spare(3));
            let stagger = component * (SET_PERIOD / WIDEST) / count * WIDEST;
            let lead = row_stride * if slides[1] { slack } else { ghost_rows.saturating_sub(1) };
            let origin = (end + lead).next_multiple_of(SET_PERIOD) + stagger;
            let [a, b] = needs.lifetimes.map(|lifetime| {
                PlaneRing::new(frame.extent, ringed_steps, is_tiled, lifetime, &upwind, ghost_rows)
            });
            let rings = [None, a, b];
            let lengths = rings
                .each_ref()
                .map(|ring| ring.as_ref().map_or(length, |ring| ring.rows * row_stride));
            let spaced = |length: usize| {
                (length + lead + WIDEST).next_multiple_of(SET_PERIOD)
                    + (SET_PERIOD / WIDEST).div_ceil(3 * count) * WIDEST
            };
            let stage_offsets = [0, spaced(length), spaced(length) + spaced(lengths[1])];
            let last = order.stages() - 1;
            end = origin + stage_offsets[last] + lengths[last] + WIDEST;
            for term in upwind.iter_mut().filter(|term| term.axis >= 2) {
                for plane in &mut term.ghost_planes[..ghosts] {
                    *plane = end;
                    end += ny * row_stride + WIDEST;
                }
            }
            for term in upwind.iter_mut().filter(|term| term.axis == 1 && order.has_closure()) {
                term.ghost_planes[0] = end;
                end += row_stride;
            }
            components.push(Component {
                upwind,
                slides,
                origin,
                stride,
                length,
                stage_offsets,
                rings,
            });
        }
        let coefficient = |array: &Array| {
            let plane = if array.changes() { 0 } else { ny * row_stride };
            let origin = end.next_multiple_of(WIDEST);
            end = origin + (plane * nz * nw).max(ny * row_stride) + WIDEST;
            CoefficientArray { origin, stride: [1, row_stride, plane, plane * nz] }
        };
        let coefficients = problem.medium.arrays.iter().map(coefficient).collect();
        let substitutes = end;
        if order.has_closure() {
            end = end.next_multiple_of(WIDEST);
            if needs.substitutes {
                let terms = components.iter_mut().flat_map(|component| &mut component.upwind);
                reserve_substitutes(terms, frame.extent, row_stride, &mut end);
            } else {
                // A chunk may reach past the last ghost row.
                end += WIDEST_CHUNK;
            }
        }
        Self {
            frame,
            order,
            components,
            coefficients,
            row_stride,
            depth,
            slack,
            substitutes,
            length: end,
        }
    }

    pub fn bytes(&self) -> usize {
        self.length * size_of::<f64>()
    }
}

/// A row starts on a cache line, unless it is one of many short ones, whose padding would add over a
/// tenth to the memory. Its last vector must still end within it.
fn row_stride(nodes: usize, ghosts: usize, is_one_of_many: bool) -> usize {
    let aligned = (nodes + ghosts).next_multiple_of(WIDEST);
    let tight = (nodes + ghosts).max(nodes.next_multiple_of(WIDEST));
    if is_one_of_many && 10 * aligned > 11 * tight { tight } else { aligned }
}

/// Gives each upwind term its room for substitutes, from the address `end` on, and moves that on.
fn reserve_substitutes<'a>(
    terms: impl Iterator<Item = &'a mut Upwind>,
    [_, ny, ..]: Index,
    stride: usize,
    end: &mut usize,
) {
    // Along x, a term needs a chunk at each end of a row, and a vector more. Terms share long rows.
    let (width, rows) = (stride.min(2 * WIDEST_CHUNK + WIDEST), ny.min(MOST_ROWS));
    let mut free = 0..0;
    for term in terms {
        let mut take = |rows: usize| std::mem::replace(end, *end + rows * stride);
        term.substitutes = match term.axis {
            0 => {
                if free.len() < width {
                    let start = take(rows);
                    free = start..start + stride;
                }
                free.start += width;
                free.start - width
            }
            1 => take(2 * CLOSURE_NODES),
            _ => take(rows),
        };
    }
}

fn upwind_terms(problem: &Problem, frame: &Frame, component: usize) -> Vec<Upwind> {
    let term = |block_axis: usize| {
        let face = frame.stored_face(problem.model.inflow_face(component, block_axis)?);
        Some(Upwind {
            axis: face.axis,
            behind: !face.upper,
            courant: problem.courant(component, block_axis),
            ghost_planes: [0; 3],
            substitutes: 0,
        })
    };
    (0..problem.grid.dimension()).filter_map(term).collect()
}
