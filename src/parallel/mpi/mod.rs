//! The only code that calls MPI.

pub mod messages;
pub mod session;
pub mod team;
