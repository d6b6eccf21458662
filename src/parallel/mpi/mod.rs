//! The only code that calls MPI.

pub mod abort;
pub mod messages;
pub mod session;
pub mod team;
