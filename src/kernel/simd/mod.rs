//! The processor: vectors, prefetching and the floating-point mode.

pub mod instruction_set;
pub mod lanes;
pub mod prefetch;
pub mod underflow;
