//! The memory layout of a block's values, and of its incoming values.

pub mod faces;
pub mod frame;
pub mod inflow;
pub mod layout;
pub mod plane_ring;
