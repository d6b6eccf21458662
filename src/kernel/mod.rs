//! The stencil kernel: the pass over one block. Nothing here knows about MPI.
//!
//! Every node gets the same fused operations in the same order, whatever its lane, tile, block or
//! instruction set, so all of those give the same bits.

mod diagnostics;
mod field;
mod loops;
mod rows;
mod simd;
mod skewing;
mod storage;
mod stream;

pub use crate::linalg::underflow::Underflow;
pub use diagnostics::binned_sum::BinnedSum;
pub use diagnostics::measure::Meter;
pub use diagnostics::scaled_sums::ScaledSums;
pub use field::Field;
pub use loops::{InnerLoop, raised_density};
pub use simd::instruction_set::InstructionSet;
pub use skewing::{Tiling, plane_spans, skewed_spans};
pub use storage::frame::Frame;
pub use storage::inflow::{Ghost, Inflow};
pub use storage::layout::Layout;
