//! The feedback norm of the equation, with the weights on the faces themselves.
//!
//! The terms tie each point of a face to a few points of other faces, which makes a block of G. For
//! fixed gains its norm is log-convex in that point, so the corners of a cell bound it.

use super::NORM_SLACK;
use super::cells::{self, Axes, Cell, Function};
use super::piecewise::{Coordinate, Piecewise};
use crate::certificate::feedback_norm::{Block, End, LogWeight, Orbit, Terminal, Terms};
use crate::certificate::weights::{FEEDBACK_MARGIN, Weights};
use crate::linalg::dense::{self, Matrix};
use crate::problem::Problem;
use crate::problem::feedback::Port;
use crate::problem::grid::{Grid, MAX_AXES, Point};
use crate::problem::interval::Interval;

/// The terms are followed on a grid with so many nodes an axis, from the node (0, 1, 2, 3). An index
/// then tells which axis of the first face it runs along, and in which direction.
const NODES: usize = 2 * MAX_AXES;

/// A set of ports that the terms tie together. The unit box stands for the face of the first.
pub struct Loop<'a> {
    problem: &'a Problem,
    weights: &'a Weights<'a>,
    orbit: Orbit,
    /// One for each link.
    gains: Piecewise,
}

fn coordinates(grid: &Grid, Terminal { port, node }: Terminal) -> [Coordinate; MAX_AXES] {
    std::array::from_fn(|axis| match (grid.length.get(axis), node[axis]) {
        (None, _) => Coordinate::Fixed(0.0),
        (Some(&length), _) if axis == port.face.axis => {
            Coordinate::Fixed(if port.face.upper { length } else { 0.0 })
        }
        (Some(&length), index) => Coordinate::Along {
            axis: index.min(NODES - 1 - index),
            reversed: index >= MAX_AXES,
            length,
        },
    })
}

fn weighted(block: &Block, log_weight: &impl LogWeight) -> Matrix {
    let mut matrix = Matrix::new();
    block.weigh(log_weight, &mut matrix);
    matrix
}

pub fn norm(block: &Block, log_weight: &impl LogWeight) -> f64 {
    dense::spectral_norm(&weighted(block, log_weight))
}

impl<'a> Loop<'a> {
    pub fn all(problem: &'a Problem, weights: &'a Weights<'a>) -> Vec<Self> {
        let law = problem.feedback.expanded();
        let new = |orbit: Orbit| {
            let mut gains = Piecewise::default();
            for &(row, _, term) in &orbit.links {
                let coordinates = coordinates(&problem.grid, orbit.incoming[row]);
                gains.push(&law[term].gain, &coordinates);
            }
            Self { problem, weights, orbit, gains }
        };
        let orbits = Orbit::all(&Terms::new(&law), [NODES; MAX_AXES], [0, 1, 2, 3]);
        orbits.into_iter().map(new).collect()
    }

    pub fn is_bounded(&self) -> bool {
        let passes =
            |cell| self.gains.enclosures(cell).iter().flatten().all(|own| own.is_bounded());
        cells::all_pass(self.varying(), passes)
    }

    /// The block at a point of the unit box, with `part` of each enclosure as the gain.
    fn block(&self, share: Point, gains: &[Interval], part: impl Fn(Interval) -> f64) -> Block {
        let Problem { model, grid, .. } = self.problem;
        let end = |terminal: &Terminal| {
            let Port { face, component } = terminal.port;
            let point = coordinates(grid, *terminal).map(|coordinate| coordinate.at(share));
            // The flux counts with the face's area, which is the box's volume over this length.
            let rate = model.velocities[component][face.axis].abs() / grid.length[face.axis];
            End { component, point, rate }
        };
        let entries = self.orbit.links.iter().zip(gains);
        Block {
            incoming: self.orbit.incoming.iter().map(end).collect(),
            outgoing: self.orbit.outgoing.iter().map(end).collect(),
            entries: entries.map(|(&(row, column, _), &gain)| (row, column, part(gain))).collect(),
        }
    }
}

impl Function for Loop<'_> {
    type Sample = Block;

    fn varying(&self) -> Axes {
        self.gains.axes()
    }

    fn sloping(&self) -> Axes {
        let (grid, face) = (&self.problem.grid, self.orbit.incoming[0].port.face);
        cells::axes(face.tangential_axes(grid.dimension()).filter(|&axis| !grid.periodic[axis]))
    }

    fn cost(&self) -> usize {
        (1 + self.orbit.links.len() / 4) << self.sloping().count_ones()
    }

    fn bounds(&self, unknowns: &[f64], cell: Cell) -> Vec<(f64, Point)> {
        let (log_weight, mut bounds) = (self.weights.log_weight(unknowns), Vec::new());
        // Terms that cancel leave their rounding behind.
        let doubt = |gain: Interval| gain.radius() + 1e-13 * gain.abs().high;
        for gains in self.gains.enclosures(cell) {
            for corner in cell.corners(self.sloping()) {
                let bound = norm(&self.block(corner, &gains, Interval::middle), &log_weight)
                    + weighted(&self.block(corner, &gains, doubt), &log_weight).norm_l2();
                bounds.push((bound, corner));
            }
        }
        bounds
    }

    fn samples(&self, speck: Cell, corner: Point) -> Vec<Block> {
        let lists = self.gains.enclosures(speck);
        lists.iter().map(|gains| self.block(corner, gains, Interval::middle)).collect()
    }

    fn value(&self, unknowns: &[f64], block: &Block) -> f64 {
        norm(block, &self.weights.log_weight(unknowns))
    }

    fn settles(&self, bound: f64, value: f64) -> bool {
        bound <= (1.0 - FEEDBACK_MARGIN).max(value * (1.0 + NORM_SLACK))
    }
}
