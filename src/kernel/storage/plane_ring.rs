//! A ring buffer for the planes of an intermediate array of a third-order step, in a skewed pass.
//!
//! Their values are needed only until the step's later stages have gone by, so plane z + `slots` can
//! reuse the memory of plane z while that is still in cache. But the last few rows of a tile are
//! read again by the next tile. So each round of the ring lies that many rows lower:
//!
//! ```text
//!   memory →      . . . . - - - - - k k      plane z                 k  kept for the next tile
//!                 . . - - - - - k k . .      plane z + slots         -  the tile's other rows
//!                 - - - - - k k . . . .      plane z + 2 slots
//! ```

use crate::kernel::stream::Upwind;
use crate::problem::grid::Index;
use crate::scheme::order::Order;

/// The stages from the one that first writes an intermediate array to those that read it.
#[derive(Clone, Copy, Debug)]
pub struct Lifetime {
    /// To the stage that takes differences of it.
    pub to_stencil: usize,
    /// To the last stage that uses it at all.
    pub to_last_read: usize,
}

impl Lifetime {
    /// How many layers along y or z a component is still read, behind the one that is being written.
    fn lag(self, upwind: &[Upwind], axis: usize) -> usize {
        let reach = Order::Third.reach();
        let term = upwind.iter().find(|term| term.axis == axis);
        // The stencil reads two layers upwind and one downwind.
        let stencil = term.map_or(0, |term| if term.behind { reach } else { 1 });
        (reach * self.to_stencil + stencil).max(reach * self.to_last_read)
    }
}

#[derive(Clone, Debug)]
pub struct PlaneRing {
    /// The first row of each plane.
    first_rows: Vec<usize>,
    /// Each step of a pass has a ring of its own, of so many rows.
    rows_of_step: usize,
    /// In all, with room for ghost rows after each slot.
    pub rows: usize,
    /// The rows that a tile keeps for the next.
    pub kept: usize,
}

impl PlaneRing {
    /// For one component, in passes of up to `steps` whole steps. `None` if a whole array is needed,
    /// or is no larger. A plane `is_tiled` unless one tile holds all of it.
    pub fn new(
        extent: Index,
        steps: usize,
        is_tiled: bool,
        lifetime: Lifetime,
        upwind: &[Upwind],
        ghost_rows: usize,
    ) -> Option<Self> {
        let [_, ny, nz, nw] = extent;
        let kept = if is_tiled { lifetime.lag(upwind, 1) } else { 0 };
        let slots = lifetime.lag(upwind, 2) + 1;
        let last_round = (nz - 1) / slots;
        // An odd number of rows keeps successive planes out of each other's cache sets.
        let slot = (ny + ghost_rows + last_round * kept) | 1;
        let first_row = |z: usize| z % slots * slot + (last_round - z / slots) * kept;
        let (rows_of_step, rows) = (slots * slot, steps * slots * slot);
        (steps > 0 && nw == 1 && rows < nz * ny).then(|| Self {
            first_rows: (0..nz).map(first_row).collect(),
            rows_of_step,
            rows,
            kept,
        })
    }

    /// Where plane `z` starts, in a step of the pass.
    #[inline]
    pub fn first_row(&self, step: usize, z: usize) -> usize {
        step * self.rows_of_step + self.first_rows[z]
    }
}
