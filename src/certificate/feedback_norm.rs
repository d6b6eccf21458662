//! The feedback norm ‖W_in^½ G W_out^−½‖₂, without forming G.
//!
//! A term pairs each node of one face with one node of another, so G falls apart into small
//! independent blocks, each a few nodes that the terms tie together. Its norm is their largest.

use crate::error::{Result, refuse};
use crate::problem::Problem;
use crate::problem::algebra::{self, Matrix};
use crate::problem::feedback::Port;
use crate::problem::grid::{Index, MAX_AXES, Point, Region};

/// The most face nodes that are checked one by one.
const MOST_NODES: usize = 1 << 28;

/// One incoming or outgoing value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terminal {
    pub port: Port,
    pub node: Index,
    pub incoming: bool,
}

impl Terminal {
    /// Where B weights the value: the first interior node, or the boundary node it leaves through.
    pub fn point(&self, problem: &Problem) -> Point {
        if self.incoming {
            problem.grid.point(self.node)
        } else {
            problem.grid.boundary_point(self.port.face, self.node)
        }
    }
}

/// A connected block of G.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Block {
    pub incoming: Vec<Terminal>,
    pub outgoing: Vec<Terminal>,
    /// The row, the column and the gain of each term. Terms in one place add up.
    entries: Vec<(usize, usize, f64)>,
}

/// ln w_k(x).
pub trait LogWeight: Fn(usize, Point) -> f64 {}
impl<F: Fn(usize, Point) -> f64> LogWeight for F {}

impl Block {
    /// Makes `matrix` this block of W_in^½ G W_out^−½.
    pub fn weigh(&self, problem: &Problem, log_weight: &impl LogWeight, matrix: &mut Matrix) {
        matrix.resize_with(self.incoming.len(), self.outgoing.len(), |_, _| 0.0);
        matrix.fill(0.0);
        let rate = |end: &Terminal| problem.crossing_rate(end.port.component, end.port.face.axis);
        let weight = |end: &Terminal| log_weight(end.port.component, end.point(problem));
        for &(row, column, gain) in self.entries.iter().filter(|entry| entry.2 != 0.0) {
            let (to, from) = (&self.incoming[row], &self.outgoing[column]);
            matrix[(row, column)] +=
                gain * (rate(to) / rate(from)).sqrt() * (0.5 * (weight(to) - weight(from))).exp();
        }
    }

    /// Gathers the block around `start`. Returns false if the block has an earlier node of the same
    /// port, and so is met elsewhere.
    fn gather(&mut self, problem: &Problem, start: Terminal, skip_repeats: bool) -> Result<bool> {
        fn position(list: &mut Vec<Terminal>, terminal: Terminal) -> usize {
            list.iter().position(|other| *other == terminal).unwrap_or_else(|| {
                list.push(terminal);
                list.len() - 1
            })
        }
        let nodes = problem.grid.nodes();
        self.incoming.clear();
        self.outgoing.clear();
        self.entries.clear();
        self.incoming.push(start);
        let (mut row, mut column) = (0, 0);
        while let Some(&Terminal { port, node, .. }) = self.incoming.get(row) {
            if skip_repeats && port == start.port && node < start.node {
                return Ok(false);
            }
            for term in problem.feedback.iter().filter(|term| term.to == port) {
                let gain =
                    term.gains(&problem.grid, Region { start: node, extent: [1; MAX_AXES] })?.at(0);
                let node = term.pairing.map_node(node, term.from.face, nodes);
                let source = position(
                    &mut self.outgoing,
                    Terminal { port: term.from, node, incoming: false },
                );
                self.entries.push((row, source, gain));
            }
            row += 1;
            while let Some(&Terminal { port, node, .. }) = self.outgoing.get(column) {
                for term in problem.feedback.iter().filter(|term| term.from == port) {
                    let node = term.pairing.inverse().map_node(node, term.to.face, nodes);
                    position(&mut self.incoming, Terminal { port: term.to, node, incoming: true });
                }
                column += 1;
            }
        }
        Ok(true)
    }
}

/// One incoming port from each set of ports that the terms tie together.
fn root_ports(problem: &Problem) -> Result<Vec<Port>> {
    let (mut roots, mut reached) = (Vec::new(), Vec::new());
    let mut block = Block::default();
    for term in &problem.feedback {
        if !reached.contains(&term.to) {
            let node = problem.grid.region().layer(term.to.face).start;
            block.gather(problem, Terminal { port: term.to, node, incoming: true }, false)?;
            reached.extend(block.incoming.iter().map(|terminal| terminal.port));
            roots.push(term.to);
        }
    }
    Ok(roots)
}

/// The block of largest norm, with that norm, for each set of ports. At most `samples` nodes are
/// visited along each axis of a face, the two ends among them.
pub fn worst_blocks(
    problem: &Problem,
    log_weight: &impl LogWeight,
    samples: usize,
) -> Result<Vec<(f64, Block)>> {
    let worst_of = |port: Port| {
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
            let node = std::array::from_fn(|axis| {
                face.start[axis]
                    + sample[axis] * (face.extent[axis] - 1) / (lattice.extent[axis] - 1).max(1)
            });
            if !block.gather(
                problem,
                Terminal { port, node, incoming: true },
                lattice.extent == face.extent,
            )? {
                continue;
            }
            block.weigh(problem, log_weight, &mut matrix);
            let mut norm = if matrix.is_all_finite() { matrix.norm_l2() } else { f64::INFINITY };
            // The Frobenius norm is exact for one row or column, and otherwise a bound. So is the
            // norm of a block nearby plus the distance to it.
            if norm > worst.0 && matrix.nrows().min(matrix.ncols()) > 1 {
                if known.shape() == matrix.shape()
                    && known_norm + (&matrix - &known).norm_l2() <= worst.0
                {
                    continue;
                }
                norm = algebra::spectral_norm(&matrix);
                (known, known_norm) = (matrix.clone(), norm);
            }
            if norm > worst.0 {
                worst.0 = norm;
                worst.1.clone_from(&block);
            }
        }
        Ok(worst)
    };
    root_ports(problem)?.into_iter().map(worst_of).collect()
}

pub fn largest(blocks: &[(f64, Block)]) -> f64 {
    blocks.iter().map(|block| block.0).fold(0.0, f64::max)
}

/// The feedback norm, from every node of every face.
pub fn feedback_norm(problem: &Problem, log_weight: &impl LogWeight) -> Result<f64> {
    Ok(largest(&worst_blocks(problem, log_weight, usize::MAX)?))
}
