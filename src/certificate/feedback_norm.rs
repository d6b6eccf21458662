//! The feedback norm ‖W_in^½ G W_out^−½‖₂, without forming G.
//!
//! A term pairs each node of one face with one node of another, so G falls apart into small
//! independent blocks, each a few nodes that the terms tie together. Its norm is their largest.

use crate::activity;
use crate::error::{Result, refuse};
use crate::linalg::dense::{self, Matrix};
use crate::problem::Problem;
use crate::problem::feedback::{FeedbackTerm, Pairing, Port};
use crate::problem::grid::{Index, MAX_AXES, Point, Region};

/// The most face nodes that are checked one by one.
const MOST_NODES: usize = 1 << 28;

/// One incoming or outgoing value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terminal {
    pub port: Port,
    pub node: Index,
}

/// The values that the terms tie together.
#[derive(Default)]
pub struct Orbit {
    pub incoming: Vec<Terminal>,
    pub outgoing: Vec<Terminal>,
    /// The row and the column of each term, and its position in the law.
    pub links: Vec<(usize, usize, usize)>,
}

impl Orbit {
    /// Gathers the values around `start`. Returns false if there is an earlier node of the same port
    /// among them, so that they are met elsewhere.
    fn gather(
        &mut self,
        law: &[FeedbackTerm],
        nodes: Index,
        start: Terminal,
        skip_repeats: bool,
    ) -> bool {
        fn position(list: &mut Vec<Terminal>, terminal: Terminal) -> usize {
            list.iter().position(|other| *other == terminal).unwrap_or_else(|| {
                list.push(terminal);
                list.len() - 1
            })
        }
        self.incoming.clear();
        self.outgoing.clear();
        self.links.clear();
        self.incoming.push(start);
        let (mut row, mut column) = (0, 0);
        while let Some(&Terminal { port, node }) = self.incoming.get(row) {
            if skip_repeats && port == start.port && node < start.node {
                return false;
            }
            for (index, term) in law.iter().enumerate().filter(|(_, term)| term.to == port) {
                let node = term.pairing.map_node(node, term.from.face, nodes);
                let source = position(&mut self.outgoing, Terminal { port: term.from, node });
                self.links.push((row, source, index));
            }
            row += 1;
            while let Some(&Terminal { port, node }) = self.outgoing.get(column) {
                for term in law.iter().filter(|term| term.from == port) {
                    let node = term.pairing.inverse().map_node(node, term.to.face, nodes);
                    position(&mut self.incoming, Terminal { port: term.to, node });
                }
                column += 1;
            }
        }
        true
    }

    /// One for each set of ports that the terms tie together. Each starts beside `node`.
    pub fn all(law: &[FeedbackTerm], nodes: Index, node: Index) -> Vec<Self> {
        let (mut orbits, mut reached) = (Vec::new(), Vec::new());
        for term in law {
            if !reached.contains(&term.to) {
                let node = Pairing::IDENTITY.map_node(node, term.to.face, nodes);
                let mut orbit = Self::default();
                orbit.gather(law, nodes, Terminal { port: term.to, node }, false);
                reached.extend(orbit.incoming.iter().map(|terminal| terminal.port));
                orbits.push(orbit);
            }
        }
        orbits
    }
}

/// A value that counts with the weight `rate` × w(`point`) of its component.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct End {
    pub component: usize,
    pub point: Point,
    pub rate: f64,
}

/// A connected block of G.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Block {
    pub incoming: Vec<End>,
    pub outgoing: Vec<End>,
    /// The row, the column and the gain of each term. Terms in one place add up.
    pub entries: Vec<(usize, usize, f64)>,
}

/// ln w_k(x).
pub trait LogWeight: Fn(usize, Point) -> f64 {}
impl<F: Fn(usize, Point) -> f64> LogWeight for F {}

impl Block {
    /// Makes `matrix` this block of W_in^½ G W_out^−½.
    pub fn weigh(&self, log_weight: &impl LogWeight, matrix: &mut Matrix) {
        matrix.resize_with(self.incoming.len(), self.outgoing.len(), |_, _| 0.0);
        matrix.fill(0.0);
        let weight = |end: &End| log_weight(end.component, end.point);
        for &(row, column, gain) in self.entries.iter().filter(|entry| entry.2 != 0.0) {
            let (to, from) = (&self.incoming[row], &self.outgoing[column]);
            matrix[(row, column)] +=
                gain * (to.rate / from.rate).sqrt() * (0.5 * (weight(to) - weight(from))).exp();
        }
    }

    /// Makes this the scheme's block. B weights a value at the first interior node, or at the
    /// boundary node that it leaves through.
    fn place_on_grid(&mut self, problem: &Problem, orbit: &Orbit) -> Result<()> {
        let grid = &problem.grid;
        let end = |Port { face, component }, point| End {
            component,
            point,
            rate: problem.crossing_rate(component, face.axis),
        };
        self.incoming.clear();
        self.incoming.extend(orbit.incoming.iter().map(|to| end(to.port, grid.point(to.node))));
        self.outgoing.clear();
        for &Terminal { port, node } in &orbit.outgoing {
            self.outgoing.push(end(port, grid.boundary_point(port.face, node)));
        }
        self.entries.clear();
        for &(row, column, term) in &orbit.links {
            let node = Region { start: orbit.incoming[row].node, extent: [1; MAX_AXES] };
            self.entries.push((row, column, problem.feedback[term].gains(grid, node)?.at(0)));
        }
        Ok(())
    }
}

/// The block of largest norm, with that norm, for each set of ports. At most `samples` nodes are
/// visited along each axis of a face, the two ends among them.
pub fn worst_blocks(
    problem: &Problem,
    log_weight: &impl LogWeight,
    samples: usize,
) -> Result<Vec<(f64, Block)>> {
    let (law, nodes) = (&problem.feedback, problem.grid.nodes());
    let worst_of = |mut orbit: Orbit| {
        let port = orbit.incoming[0].port;
        let face = problem.grid.region().layer(port.face);
        let lattice = Region::of_extent(face.extent.map(|extent| extent.min(samples)));
        if lattice.count() > MOST_NODES {
            refuse!(
                "grid.n: face {} has {} nodes; the feedback norm is checked on at most {MOST_NODES}",
                port.face,
                face.count()
            );
        }
        let (mut worst, mut block) = ((0.0, Block::default()), Block::default());
        let (mut matrix, mut known, mut known_norm) = (Matrix::new(), Matrix::new(), 0.0);
        for sample in lattice.nodes() {
            activity::checkpoint()?;
            let node = std::array::from_fn(|axis| {
                face.start[axis]
                    + sample[axis] * (face.extent[axis] - 1) / (lattice.extent[axis] - 1).max(1)
            });
            if !orbit.gather(law, nodes, Terminal { port, node }, lattice.extent == face.extent) {
                continue;
            }
            block.place_on_grid(problem, &orbit)?;
            block.weigh(log_weight, &mut matrix);
            let mut norm = if matrix.is_all_finite() { matrix.norm_l2() } else { f64::INFINITY };
            // The Frobenius norm is exact for one row or column, and otherwise a bound. So is the
            // norm of a block nearby plus the distance to it.
            if norm > worst.0 && matrix.nrows().min(matrix.ncols()) > 1 {
                if known.shape() == matrix.shape()
                    && known_norm + (&matrix - &known).norm_l2() <= worst.0
                {
                    continue;
                }
                norm = dense::spectral_norm(&matrix);
                (known, known_norm) = (matrix.clone(), norm);
            }
            if norm > worst.0 {
                worst.0 = norm;
                worst.1.clone_from(&block);
            }
        }
        Ok(worst)
    };
    Orbit::all(law, nodes, [0; MAX_AXES]).into_iter().map(worst_of).collect()
}

pub fn largest(blocks: &[(f64, Block)]) -> f64 {
    blocks.iter().map(|block| block.0).fold(0.0, f64::max)
}

/// The feedback norm, from every node of every face.
pub fn feedback_norm(problem: &Problem, log_weight: &impl LogWeight) -> Result<f64> {
    Ok(largest(&worst_blocks(problem, log_weight, usize::MAX)?))
}
