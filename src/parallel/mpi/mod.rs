//! The only code that calls MPI.

pub mod abort;
pub mod session;
mod world;

/// For HDF5, which takes MPI's own handles.
pub use mpi::ffi::{MPI_Comm, MPI_Info, RSMPI_INFO_NULL};
mod reductions;
