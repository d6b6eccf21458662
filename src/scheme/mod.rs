//! The coefficients of the numerical methods, as data.

pub mod transport;
