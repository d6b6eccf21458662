//! The coefficients of the numerical methods, as data.

pub mod functions;
pub mod lagrange;
pub mod order;
pub mod stages;
pub mod transport;
