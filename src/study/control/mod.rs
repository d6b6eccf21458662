//! A loop from some of its controls to some of its signals: its response, a small model, and a
//! controller. All of it comes from runs of the linearised loop, so no transposed step is needed.

pub mod band;
mod closed_loop;
pub mod design;
pub mod identification;
#[cfg(feature = "cli")]
pub mod norms;
pub mod pulse;
pub mod response;
pub mod state_space;
pub mod transfer;
