//! The ranks: how they divide the grid, what they exchange, and how they fail together.

pub mod decomposition;
pub mod exchange;
pub mod links;
pub mod machine;
pub mod messages;
pub mod session;
mod team;

pub use team::Team;
