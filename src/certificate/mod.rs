//! Stability certificates: what can be proved about a problem without running it.

#[cfg(feature = "cli")]
pub mod beta;
pub mod bfgs;
pub mod coverage;
pub mod equation;
mod feedback_norm;
mod materials;
pub mod scope;
pub mod sharp;
mod strength_range;
pub mod theorem;
mod weights;
