//! What a grid hides of the equation: a boundary layer thinner than a cell, and a jump or a thin
//! feature between nodes. The answers depend on the problem alone, and so not on the ranks.

mod boundary_layer;
mod features;
mod patch;

pub use boundary_layer::boundary_layer;
pub use features::between_nodes;

use super::Problem;
use crate::warning::Warning;

/// What the problem's grid hides, as at most one warning of each kind. They are not yet given.
pub fn hidden(problem: &Problem) -> Vec<Warning> {
    hidden_in_levels(&[problem])
}

/// What the grids hide from a limit over these levels, coarse to fine. The finest decides about a
/// boundary layer, but a feature between the nodes of any level spoils the limit.
pub fn hidden_in_levels(levels: &[&Problem]) -> Vec<Warning> {
    let layer = levels.last().and_then(|finest| boundary_layer(finest));
    layer.into_iter().chain(levels.iter().rev().find_map(|level| between_nodes(level))).collect()
}

/// Warns of what the problem's grid hides.
pub fn warn(problem: &Problem) {
    hidden(problem).into_iter().for_each(Warning::give);
}
