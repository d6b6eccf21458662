//! The coefficients of the numerical methods, as data.

pub mod order;
pub mod quadrature;
pub mod stages;
pub mod transport;
