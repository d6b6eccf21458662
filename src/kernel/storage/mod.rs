//! Where a block's values and its incoming values lie in memory.

pub mod copy;
pub mod field;
pub mod inflow;
pub mod layout;
