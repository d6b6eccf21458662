//! Where the planes of the two intermediate arrays of a third-order step lie, in a skewed pass.
//!
//! Their values are needed only until the pass's last level has gone by, so plane z + `slots` can
//! reuse the memory of plane z while that is still in cache. But the last few rows of a tile are
//! read again by the next tile. So each round of the ring lies that many rows lower:
//!
//! ```text
//!   memory →      . . . . - - - - - k k      plane z                 k  kept for the next tile
//!                 . . - - - - - k k . .      plane z + slots         -  the tile's other rows
//!                 - - - - - k k . . . .      plane z + 2 slots
//! ```

use crate::problem::grid::Index;
use crate::problem::order::Order;

#[derive(Clone, Debug)]
pub struct PlaneRing {
    /// The first row of each plane.
    pub first_rows: Vec<usize>,
    /// In all, with room for `ghost_rows` after each slot.
    pub rows: usize,
}

impl PlaneRing {
    /// For passes of up to `depth` stages. `None` if whole arrays are needed, or are no larger.
    pub fn new(order: Order, extent: Index, depth: usize, ghost_rows: usize) -> Option<Self> {
        let [_, ny, nz, nw] = extent;
        if order == Order::First || depth < order.stages() || nw > 1 {
            return None;
        }
        // The last level reads this many rows and planes behind those that the first one writes.
        let lag = order.reach() * depth;
        let slots = lag + 1;
        let last_round = (nz - 1) / slots;
        // An odd number of rows keeps successive planes out of each other's cache sets.
        let slot = (ny + ghost_rows + last_round * lag) | 1;
        let first_row = |z: usize| z % slots * slot + (last_round - z / slots) * lag;
        (slots * slot < nz * ny)
            .then(|| Self { first_rows: (0..nz).map(first_row).collect(), rows: slots * slot })
    }
}
