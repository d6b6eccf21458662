//! The sums behind ‖f‖, L and B.

pub mod binned_sum;
mod faces;
pub mod lane_sums;
pub mod measure;
pub mod scaled_sums;
pub mod squares;
pub mod weights;
