//! Where a block's values and its incoming values lie in memory.

mod closure;
pub mod copy;
pub mod field;
mod ghosts;
pub mod inflow;
pub mod layout;
mod medium;
pub mod plane_ring;
