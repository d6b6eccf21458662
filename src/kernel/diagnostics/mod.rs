//! The sums behind ‖f‖, L and B.

pub mod gauge;
pub mod measure;
pub mod squares;
pub mod tally;
pub mod weights;
