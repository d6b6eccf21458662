//! The addresses and the stencil's weights of one component, for one span of rows.

use super::storage::layout::Upwind;
use crate::problem::grid::MAX_AXES;
use crate::problem::order::Order;

#[derive(Clone, Copy, Default)]
pub struct Neighbour {
    pub address: usize,
    pub weight: f64,
}

/// Where one component of a span is read and written.
#[derive(Clone, Copy)]
pub struct Stream {
    /// What the stencil reads at this stage, and at the next.
    pub source: usize,
    pub target: usize,
    /// The weight of the node itself, and the number of axes along which the component moves.
    pub staying: f64,
    pub terms: usize,
    /// One for each of those axes.
    pub upwind: [Neighbour; MAX_AXES],
    /// Only at order 3: the second neighbour upwind and the one downwind, and the remaining array.
    pub further: [[Neighbour; 2]; MAX_AXES],
    pub spare: usize,
}

impl Stream {
    pub fn new(terms: &[Upwind], order: Order) -> Self {
        let neighbour = |term: usize, divisor: f64| Neighbour {
            address: 0,
            weight: terms.get(term).map_or(0.0, |term| term.courant / divisor),
        };
        let courant: f64 = terms.iter().map(|term| term.courant).sum();
        Self {
            source: 0,
            target: 0,
            staying: if order == Order::First { 1.0 - courant } else { -0.5 * courant },
            terms: terms.len(),
            upwind: std::array::from_fn(|term| neighbour(term, 1.0)),
            further: std::array::from_fn(|term| [neighbour(term, -6.0), neighbour(term, -3.0)]),
            spare: 0,
        }
    }

    pub(super) fn furthest(&self) -> usize {
        let neighbours = self.upwind.iter().chain(self.further[..self.terms].as_flattened());
        neighbours.fold(self.source.max(self.target).max(self.spare), |a, b| a.max(b.address))
    }
}
