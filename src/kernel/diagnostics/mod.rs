//! The sums behind the norm ‖f‖, the Lyapunov functional L and its boundary term B.

pub mod binned_sum;
mod faces;
pub mod lane_sums;
pub mod measure;
pub mod scaled_sums;
pub mod squares;
pub mod weights;
