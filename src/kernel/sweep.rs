//! The order in which a block's rows take their steps.
//!
//! Several steps go in one pass over memory (time skewing). Step t works t rows and t planes behind
//! step 0, so all that it reads is ready and still in cache. In the skewed coordinates
//! (t, y + t, z + t, w + t) every dependence points backward, so any rectangular tiling is valid.

use std::ops::Range;

use super::field::{Field, Span};
use super::inflow::Inflow;
use super::measure::Meter;
use super::rule::Rule;
use super::tally::Tally;
use crate::problem::grid::Region;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tiling {
    /// The most steps in one sweep.
    pub depth: usize,
    /// The rows in a tile.
    pub rows: usize,
}

impl Tiling {
    pub const DEEPEST: usize = 64;
}

/// Takes one step for each entry of `tallies`, and measures the steps that have one.
pub fn sweep(
    field: &mut Field,
    rule: &mut Rule,
    inflow: &Inflow,
    meter: &Meter,
    tile_rows: usize,
    tallies: &mut [Option<Tally>],
) {
    let [_, ny, nz, nw] = field.extent();
    let steps = tallies.len();
    // An axis with one node has no dependence along it, and needs no skew.
    let [lag_y, lag_z, lag_w] = [ny, nz, nw].map(|nodes| usize::from(nodes > 1));
    let skewed = |nodes: usize, lag: usize| 0..nodes + lag * (steps - 1);
    for top in skewed(ny, lag_y).step_by(tile_rows) {
        for front_w in skewed(nw, lag_w) {
            for front_z in skewed(nz, lag_z) {
                for (level, tally) in tallies.iter_mut().enumerate() {
                    let back = |y: usize| y.saturating_sub(lag_y * level).min(ny);
                    let rows = back(top)..back(top + tile_rows);
                    let z = front_z.wrapping_sub(lag_z * level);
                    let w = front_w.wrapping_sub(lag_w * level);
                    if !rows.is_empty() && z < nz && w < nw {
                        // Only the first step waits for memory, so each later step fetches one
                        // component of its next plane.
                        let next = [0, top, front_z + 1, front_w];
                        let ahead = level > 0 && top < ny && front_w < nw;
                        let upcoming = ahead.then(|| (level - 1, next));
                        let span = Span { rows, z, w, level, inflow_level: level, upcoming };
                        field.update(rule, inflow, &span, tally.as_mut().map(|t| (meter, t)));
                    }
                }
            }
        }
    }
    field.finish(steps);
}

/// Takes one step on some layers of a slab, which are stacked along its storage axis `axis`.
/// The calls for one step must go upward, and end with [`Field::finish`].
pub fn advance_layers(
    slab: &mut Field,
    rule: &mut Rule,
    inflow: &Inflow,
    inflow_level: usize,
    axis: usize,
    layers: Range<usize>,
) {
    let region = Region::of_extent(slab.extent()).with_range(axis, layers);
    if region.count() == 0 {
        return;
    }
    for w in region.range(3) {
        for z in region.range(2) {
            let span = Span { rows: region.range(1), z, w, level: 0, inflow_level, upcoming: None };
            slab.update(rule, inflow, &span, None);
        }
    }
}
