//! What the proofs behind the two Lyapunov certificates leave out.

use crate::problem::Problem;
use crate::problem::order::Order;

/// A feature of a problem about which a proof says nothing.
#[derive(Clone, Copy, Debug)]
pub struct Uncovered {
    pub name: &'static str,
    pub reason: &'static str,
}

/// The first feature that neither certificate covers.
pub fn beyond_both(problem: &Problem) -> Option<Uncovered> {
    (problem.order != Order::First).then_some(Uncovered {
        name: "order 1",
        reason: "the Lyapunov certificates are about order 1, and scheme.order is 3",
    })
}
