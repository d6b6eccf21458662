//! The addresses and the stencil's weights of one component, for one span of rows.

use super::closure::Closure;
use super::storage::layout::Upwind;
use crate::problem::grid::MAX_AXES;
use crate::problem::order::Order;
use crate::scheme::transport::INTERIOR;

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
    /// The start and the end of its entries in the span's list of closures.
    pub closures: [usize; 2],
}

impl Stream {
    pub fn new(terms: &[Upwind], order: Order) -> Self {
        let neighbour = |term: usize, weight: f64| Neighbour {
            address: 0,
            weight: terms.get(term).map_or(0.0, |term| weight * term.courant),
        };
        let [second, upwind, own, downwind] = match order {
            Order::First => [0.0, 1.0, -1.0, 0.0],
            Order::Third => INTERIOR.weights(),
        };
        let courant: f64 = terms.iter().map(|term| term.courant).sum();
        Self {
            source: 0,
            target: 0,
            staying: f64::from(order == Order::First) + own * courant,
            terms: terms.len(),
            upwind: std::array::from_fn(|term| neighbour(term, upwind)),
            further: std::array::from_fn(|term| {
                [neighbour(term, second), neighbour(term, downwind)]
            }),
            spare: 0,
            closures: [0; 2],
        }
    }

    #[inline(always)]
    pub(super) fn closures<'a>(&self, of_span: &'a [Closure]) -> &'a [Closure] {
        of_span.get(self.closures[0]..self.closures[1]).unwrap_or_default()
    }

    pub(super) fn furthest(&self) -> usize {
        let neighbours = self.upwind.iter().chain(self.further[..self.terms].as_flattened());
        neighbours.fold(self.source.max(self.target).max(self.spare), |a, b| a.max(b.address))
    }
}
