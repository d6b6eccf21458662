//! The ranks: how they divide the grid, what they exchange, and how they fail together.

pub mod borders;
mod channel;
pub mod decomposition;
pub mod exchange;
pub mod halos;
pub mod links;
pub mod machine;
pub mod messages;
pub mod session;
mod team;

pub use team::Team;
