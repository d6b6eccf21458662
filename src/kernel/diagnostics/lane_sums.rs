//! Sums that are still spread over the lanes of a vector.

use super::weights::Weights;
use crate::kernel::simd::instruction_set::Line;
use crate::problem::grid::Index;

/// Σ f² and Σ w f² of values times `scale`, lane by lane.
#[derive(Clone, Copy)]
pub struct LaneSums {
    pub(super) scale: f64,
    pub(in crate::kernel) lanes: [Line; 2],
}

impl LaneSums {
    pub fn new(scale: f64) -> Self {
        Self { scale, lanes: Default::default() }
    }
}

/// What measures the rows from `node` on. It takes unscaled values only.
pub struct FusedSums<'a> {
    pub weights: &'a [Weights],
    pub node: Index,
    pub sums: &'a mut LaneSums,
}
