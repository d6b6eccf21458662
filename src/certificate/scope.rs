//! What the proofs behind the Lyapunov certificates leave out.

use super::materials::Materials;
use crate::error::Result;
use crate::problem::Problem;
use crate::problem::collision::DENSE_COMPONENTS;
use crate::problem::controller::Controller;
use crate::problem::feedback::Law;
use crate::problem::grid::Grid;
use crate::problem::medium::Medium;
use crate::scheme::order::Order;

/// A feature of a problem about which a proof says nothing.
#[derive(Clone, Copy, Debug)]
pub struct Uncovered {
    pub name: &'static str,
    pub reason: &'static str,
}

const MANY_COMPONENTS: Uncovered = Uncovered {
    name: "few velocities",
    reason: "the search for weights takes at most 64 velocities",
};
const THIRD_ORDER: Uncovered = Uncovered {
    name: "order 1",
    reason: "the Lyapunov certificates are about order 1, and scheme.order is 3",
};
const PERIODIC: Uncovered = Uncovered {
    name: "no periodic axis",
    reason: "the theorem's weight must fall along every axis, and grid.periodic rules that out",
};
const MEDIUM: Uncovered = Uncovered {
    name: "uniform medium",
    reason: "the theorem does not cover medium.strength, medium.absorption, or entries of model.matrix that vary",
};
const CONTROLLER: Uncovered = Uncovered {
    name: "no controller",
    reason: "the Lyapunov certificates do not cover a controller's [[inflow]] or [[state]]",
};
const CONTROLLED_SOURCE: Uncovered = Uncovered {
    name: "no controller",
    reason: "the Lyapunov certificates do not cover signals in medium.source",
};
const DELAY: Uncovered =
    Uncovered { name: "no delay", reason: "the Lyapunov certificates do not cover feedback.delay" };
const LIMIT: Uncovered =
    Uncovered { name: "no limit", reason: "the Lyapunov certificates do not cover feedback.limit" };
const MANY_MATRICES: Uncovered = Uncovered {
    name: "few materials",
    reason: "the entries of model.matrix vary over more than 32 distinct matrices, which it does not cover",
};
pub const UNBOUNDED_MEDIUM: Uncovered = Uncovered {
    name: "bounded medium",
    reason: "no bound between the nodes was found for medium.strength, medium.absorption or an entry of model.matrix, as at a pole",
};
pub const UNBOUNDED_GAIN: Uncovered = Uncovered {
    name: "bounded gains",
    reason: "no bound between the nodes was found for a gain, as at a pole",
};

/// The first feature that neither the theorem nor the sharp certificate covers.
pub fn beyond_both(problem: &Problem) -> Option<Uncovered> {
    (problem.order != Order::First)
        .then_some(THIRD_ORDER)
        .or(of_law(&problem.feedback, &problem.controller))
}

/// Sensors and controls that act on nothing leave the proofs whole.
pub fn of_law(feedback: &Law, controller: &Controller) -> Option<Uncovered> {
    let features = [
        (!controller.inflows.is_empty() || !controller.states.is_empty(), CONTROLLER),
        (!controller.sources.is_empty(), CONTROLLED_SOURCE),
        (feedback.terms.iter().any(|term| term.delay > 0.0), DELAY),
        (feedback.terms.iter().any(|term| term.limit.is_some()), LIMIT),
    ];
    features.into_iter().find_map(|(present, feature)| present.then_some(feature))
}

pub fn beyond_theorem(order: Order, grid: &Grid, medium: &Medium) -> Option<Uncovered> {
    let features = [
        (order != Order::First, THIRD_ORDER),
        (grid.has_periodic_axis(), PERIODIC),
        (medium.changes_collisions(), MEDIUM),
    ];
    features.into_iter().find_map(|(present, feature)| present.then_some(feature))
}

/// What puts a problem out of reach of the search for weights.
pub fn beyond_search(problem: &Problem) -> Option<Uncovered> {
    (problem.model.components() > DENSE_COMPONENTS).then_some(MANY_COMPONENTS)
}

/// This may visit every node.
pub fn beyond_sharp(problem: &Problem) -> Result<Option<Uncovered>> {
    let feature = beyond_both(problem).or(beyond_search(problem));
    if feature.is_some() || problem.medium.entries.is_empty() {
        return Ok(feature);
    }
    Ok(Materials::survey(problem)?.is_none().then_some(MANY_MATRICES))
}
