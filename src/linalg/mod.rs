//! Linear algebra: small dense matrices, and Krylov methods for large operators.

pub mod dense;
pub mod gmres;
pub mod krylov;
pub mod low_rank;
pub mod modal;
pub mod prediction;
pub mod realisation;
pub mod underflow;
