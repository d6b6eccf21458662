//! What the library offers: typed options, findings and warnings for every command.

pub mod analysis;
#[cfg(test)]
mod fuzz;
pub mod simulation;
