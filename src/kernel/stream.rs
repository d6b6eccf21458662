//! The addresses that the stencil reads and writes in one component, for one span of rows.

use crate::problem::grid::MAX_AXES;

/// One term of (3.1).
#[derive(Clone, Copy, Debug)]
pub struct Upwind {
    /// A storage axis.
    pub axis: usize,
    /// The neighbour has the lower index.
    pub behind: bool,
    pub courant: f64,
    /// For z and w, the start of a plane for each kind of ghost value. For y at order 3, the first
    /// is the start of a row for the incoming values.
    pub ghost_planes: [usize; 3],
    /// At order 3, the start of the closure's substitutes.
    pub substitutes: usize,
}

/// A part of a span along x or y. Beside a face, the stencil reads the closure's substitutes.
#[derive(Clone, Copy)]
pub enum Zone {
    Interior,
    Lower,
    Upper,
}

/// Along one axis of a span: where its lower zone ends, and where its upper one starts.
#[derive(Clone, Copy, PartialEq)]
pub struct Zones {
    pub lower: usize,
    pub upper: usize,
}

impl Zones {
    pub const NONE: Self = Self { lower: 0, upper: 1 << (usize::BITS - 1) };

    #[inline(always)]
    pub fn of(self, index: usize) -> Zone {
        if index < self.lower {
            Zone::Lower
        } else if index < self.upper {
            Zone::Interior
        } else {
            Zone::Upper
        }
    }
}

/// The second neighbour upwind, which has an address for each zone.
#[derive(Clone, Copy)]
pub struct SecondNeighbour {
    pub addresses: [usize; 3],
    /// Whether those are the zones along x, and not along y.
    pub along_row: bool,
}

impl SecondNeighbour {
    #[inline(always)]
    pub fn address(&self, [along_x, along_y]: [Zone; 2]) -> usize {
        self.addresses[if self.along_row { along_x as usize } else { along_y as usize }]
    }
}

/// Where one component of a span is read and written.
#[derive(Clone, Copy)]
pub struct Stream {
    /// What the stencil reads at this stage, and at the next.
    pub source: usize,
    pub target: usize,
    /// The number of axes along which the component moves, and the Courant number of the first.
    pub terms: usize,
    pub courant: f64,
    /// One for each of those axes.
    pub upwind: [usize; MAX_AXES],
    /// Only at order 3: the second neighbour upwind and the one downwind, and the remaining array.
    pub second: [SecondNeighbour; MAX_AXES],
    pub downwind: [usize; MAX_AXES],
    pub spare: usize,
}

impl Stream {
    pub fn new(terms: &[Upwind]) -> Self {
        Self {
            source: 0,
            target: 0,
            terms: terms.len(),
            courant: terms.first().map_or(0.0, |term| term.courant),
            upwind: [0; MAX_AXES],
            second: std::array::from_fn(|term| SecondNeighbour {
                addresses: [0; 3],
                along_row: terms.get(term).is_some_and(|term| term.axis == 0),
            }),
            downwind: [0; MAX_AXES],
            spare: 0,
        }
    }

    /// The highest of its addresses, but for those of the second neighbours.
    pub(super) fn furthest(&self) -> usize {
        let neighbours = self.upwind.iter().chain(&self.downwind[..self.terms]);
        neighbours.fold(self.source.max(self.target).max(self.spare), |a, b| a.max(*b))
    }
}
