//! The ranks: how they divide the grid, what they exchange, and how they fail together.

pub mod decomposition;
pub mod feedback;
pub mod halo;
pub mod machine;
pub mod messages;
pub mod mpi;

pub use self::mpi::{
    request::{Request, Route},
    team::Team,
};
