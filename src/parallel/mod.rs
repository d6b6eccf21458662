//! The ranks: how they divide the grid, what they exchange, and how they fail together.

mod communicator;
pub mod decomposition;
pub mod feedback;
pub mod halo;
pub mod machine;
pub mod messages;
#[cfg(feature = "cli")]
pub mod mpi;
mod route;
mod team;

pub use route::{Request, Route};
pub use team::Team;
pub mod stall;
