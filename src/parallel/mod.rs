//! The ranks: how they divide the grid, what they exchange, and how they fail together.

pub mod decomposition;
pub mod feedback;
pub mod halo;
pub mod machine;
pub mod messages;
#[cfg(feature = "mpi")]
pub mod mpi;
#[cfg(not(feature = "mpi"))]
mod serial;

#[cfg(not(feature = "mpi"))]
pub use serial::{Request, Route, Team};

#[cfg(feature = "mpi")]
pub use self::mpi::{
    request::{Request, Route},
    team::Team,
};
