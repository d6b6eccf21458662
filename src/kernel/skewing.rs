//! Temporal blocking: the order in which a block's rows take their steps.
//!
//! Several stages, the *levels* of a pass, go in one pass over memory (time skewing). For a stencil
//! of reach r, level t works r t rows and r t planes behind level 0, so all that it reads is ready
//! and still in cache. In the skewed coordinates (t, y + r t, z + r t, w + r t) every dependence
//! points backward, so any rectangular tiling is valid.

use std::ops::Range;

use crate::problem::grid::{Index, Region};

/// Adjacent rows of one plane, about to take a stage of a step.
pub struct Span {
    pub rows: Range<usize>,
    pub z: usize,
    pub w: usize,
    /// The stages that these rows have taken since the last pass ended.
    pub level: usize,
    /// The level of the inflow that goes with this step.
    pub inflow_level: usize,
    pub upcoming: Option<Upcoming>,
}

/// As many rows as a span has, which are to be fetched from memory during its step.
#[derive(Clone, Copy)]
pub struct Upcoming {
    pub node: Index,
    /// The arrays `first`, `first + every`, and so on, of all the components.
    pub first: usize,
    pub every: usize,
}

impl Span {
    /// Its nodes, in a field of this extent.
    pub fn region(&self, extent: Index) -> Region {
        let start = [0, self.rows.start, self.z, self.w];
        Region { start, extent: [extent[0], self.rows.len(), 1, 1] }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tiling {
    /// The most stages in one pass: those of whole steps, or else one.
    pub depth: usize,
    /// The rows in a tile.
    pub rows: usize,
}

impl Tiling {
    /// The greatest depth that a pass may have.
    pub const MOST_LEVELS: usize = 64;

    /// The node updates from a span to the same nodes' next stage.
    pub fn lead(&self, [nx, ny, nz, nw]: Index, levels: usize) -> usize {
        match (levels, nz * nw) {
            (1, planes) => nx * ny * planes,
            (_, 1) => 0,
            _ => nx * ny.min(self.rows) * levels,
        }
    }
}

/// Visits the spans of a pass of so many levels, in order, for a block of a grid of `nodes`.
#[inline]
pub fn skewed_spans(
    extent: Index,
    nodes: Index,
    levels: usize,
    reach: usize,
    tile_rows: usize,
    mut visit: impl FnMut(&Span),
) {
    let [_, ny, nz, nw] = extent;
    // An axis with one node has no dependence along it, and needs no skew. A thin block of a
    // thicker grid does, or it would not keep step with its neighbours.
    let [_, lag_y, lag_z, lag_w] = nodes.map(|nodes| reach * usize::from(nodes > 1));
    let skewed = |nodes: usize, lag: usize| 0..nodes + lag * (levels - 1);
    for top in skewed(ny, lag_y).step_by(tile_rows) {
        for front_w in skewed(nw, lag_w) {
            for front_z in skewed(nz, lag_z) {
                for level in 0..levels {
                    let back = |y: usize| y.saturating_sub(lag_y * level).min(ny);
                    let rows = back(top)..back(top + tile_rows);
                    let z = front_z.wrapping_sub(lag_z * level);
                    let w = front_w.wrapping_sub(lag_w * level);
                    if !rows.is_empty() && z < nz && w < nw {
                        // Only the first level waits for memory, so each later one fetches a
                        // share of the arrays of its next plane.
                        let node = [0, top, front_z + 1, front_w];
                        let ahead = level > 0 && top < ny && front_w < nw;
                        let upcoming =
                            ahead.then(|| Upcoming { node, first: level - 1, every: levels - 1 });
                        visit(&Span { rows, z, w, level, inflow_level: level, upcoming });
                    }
                }
            }
        }
    }
}

/// The spans of a single stage on a region of whole rows, one for each plane.
pub fn plane_spans(region: Region, inflow_level: usize) -> impl Iterator<Item = Span> {
    let corners = region.with_range(1, 0..region.extent[1].min(1)).rows();
    corners.map(move |[_, _, z, w]| Span {
        rows: region.range(1),
        z,
        w,
        level: 0,
        inflow_level,
        upcoming: None,
    })
}
