//! What can be proved about a problem without running it.

pub mod beta;
mod bfgs;
pub mod coverage;
mod feedback_norm;
pub mod scope;
pub mod sharp;
pub mod theorem;
