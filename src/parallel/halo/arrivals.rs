//! Which part of a face has arrived.
//!
//! The neighbour makes a face's patches tile by tile along y, and within a tile by w and then z.
//! They arrive in that order, so the latest one tells all:
//!
//! ```text
//!   y ↑   . . . . . .    a later tile
//!         # # # L . .    the tile of the latest patch, L
//!         # # # # # #    earlier tiles                         # has arrived
//!         ————————————→ z
//! ```

use crate::problem::grid::Region;

#[derive(Clone, Copy, Default)]
pub struct Arrivals {
    latest: Option<Region>,
}

impl Arrivals {
    pub fn note(&mut self, patch: Region) {
        self.latest = Some(patch);
    }

    /// Whether all of `patch` has arrived. Its last row does so last.
    pub fn cover(&self, patch: Region) -> bool {
        let (last_row, plane) =
            (patch.range(1).end - 1, |patch: Region| (patch.start[3], patch.start[2]));
        self.latest.is_some_and(|latest| {
            let tile = latest.range(1);
            last_row < tile.start || (last_row < tile.end && plane(patch) <= plane(latest))
        })
    }
}
