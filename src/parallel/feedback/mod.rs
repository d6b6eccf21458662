//! The values that feedback takes from one face of the box to another.

pub mod delayed_term;
pub mod exchange;
mod faces;
pub mod links;
