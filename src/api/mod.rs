//! What the library offers: typed options, findings and warnings for every command.

pub mod certify;
#[cfg(test)]
mod fuzz;
pub mod simulation;
