//! The values that cross the faces between ranks.

pub mod borders;
pub mod channel;
pub mod halos;
