//! The values that cross the faces between ranks.

mod arrivals;
pub mod borders;
pub mod channel;
pub mod halos;
