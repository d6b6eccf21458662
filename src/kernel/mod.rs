//! The sweep over one block. Nothing here knows about MPI.
//!
//! Every node gets the same fused operations in the same order, whatever its lane, tile, block or
//! instruction set, so all of those give the same bits.

mod collide;
mod copy;
mod field;
mod gas;
mod gauge;
mod inflow;
mod instruction_set;
mod lanes;
mod layout;
mod linear;
mod measure;
mod newton;
mod paired;
mod prefetch;
mod reversible;
mod rows;
mod rule;
mod squares;
mod sweep;
mod tally;
mod underflow;
mod weights;

pub use field::Field;
pub use gas::raised_density;
pub use inflow::Inflow;
pub use instruction_set::InstructionSet;
pub use layout::{Frame, Layout};
pub use measure::Meter;
pub use rule::Rule;
pub use sweep::{Tiling, plane_spans, skewed_spans};
pub use tally::Tally;
pub use underflow::Underflow;
