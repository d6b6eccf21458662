//! The processor: its vectors (SIMD) and prefetching.

pub mod instruction_set;
pub mod lanes;
pub mod prefetch;
