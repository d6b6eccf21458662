//! The feedback norm ‖W_in^½ G W_out^−½‖₂, without forming G.
//!
//! A term pairs each node of one face with one node of another, so G falls apart into small
//! independent blocks, each a few nodes that the terms tie together. Its norm is their largest.
//! A diffuse wall's block has rank one, and its norm is the product of two lengths.

use std::collections::{BTreeMap, BTreeSet};

use crate::activity;
use crate::error::{Result, refuse};
use crate::linalg::dense::{self, Matrix};
use crate::problem::Problem;
use crate::problem::collision::DENSE_COMPONENTS;
use crate::problem::feedback::{DiffuseWall, FeedbackTerm, Law, Pairing, Port};
use crate::problem::grid::{Face, Index, MAX_AXES, Point, Region};

/// The most face nodes that are checked one by one.
const MOST_NODES: usize = 1 << 28;

/// One incoming or outgoing value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terminal {
    pub port: Port,
    pub node: Index,
}

/// Plain terms, which can be looked up by either port.
pub struct Terms<'a> {
    all: &'a [FeedbackTerm],
    /// The positions of those that feed or read a port. No port is both incoming and outgoing.
    at: BTreeMap<Port, Vec<usize>>,
}

impl<'a> Terms<'a> {
    pub fn new(all: &'a [FeedbackTerm]) -> Self {
        let mut at = BTreeMap::<_, Vec<_>>::new();
        for (position, term) in all.iter().enumerate() {
            at.entry(term.to).or_default().push(position);
            at.entry(term.from).or_default().push(position);
        }
        Self { all, at }
    }

    fn at(&self, port: Port) -> impl Iterator<Item = (usize, &'a FeedbackTerm)> {
        self.at[&port].iter().map(|&position| (position, &self.all[position]))
    }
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
    fn gather(&mut self, law: &Terms, nodes: Index, start: Terminal, skip_repeats: bool) -> bool {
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
            for (index, term) in law.at(port) {
                let node = term.pairing.map_node(node, term.from.face, nodes);
                let source = position(&mut self.outgoing, Terminal { port: term.from, node });
                self.links.push((row, source, index));
            }
            row += 1;
            while let Some(&Terminal { port, node }) = self.outgoing.get(column) {
                for (_, term) in law.at(port) {
                    let node = term.pairing.inverse().map_node(node, term.to.face, nodes);
                    position(&mut self.incoming, Terminal { port: term.to, node });
                }
                column += 1;
            }
        }
        true
    }

    /// One for each set of ports that the terms tie together. Each starts beside `node`.
    pub fn all(law: &Terms, nodes: Index, node: Index) -> Vec<Self> {
        let (mut orbits, mut reached) = (Vec::new(), BTreeSet::new());
        for term in law.all {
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
    fn place_on_grid(&mut self, problem: &Problem, law: &Terms, orbit: &Orbit) -> Result<()> {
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
            self.entries.push((row, column, law.all[term].gains(grid, node)?.at(0)));
        }
        Ok(())
    }
}

/// The block of largest norm, with that norm, for each set of ports. At most `samples` nodes are
/// visited along each axis of a face, the two ends among them.
pub fn worst_blocks(
    problem: &Problem,
    law: &Terms,
    log_weight: &impl LogWeight,
    samples: usize,
) -> Result<Vec<(f64, Block)>> {
    let nodes = problem.grid.nodes();
    let worst_of = |mut orbit: Orbit| {
        let port = orbit.incoming[0].port;
        let face = problem.grid.region().layer(port.face);
        let lattice = Region::of_extent(face.extent.map(|extent| extent.min(samples)));
        check_size(problem, port.face, lattice)?;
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
            block.place_on_grid(problem, law, &orbit)?;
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

/// Refuses to visit too many nodes of a face.
fn check_size(problem: &Problem, face: Face, visited: Region) -> Result<()> {
    if visited.count() > MOST_NODES {
        refuse!(
            "grid.n: face {face} has {} nodes; the feedback norm is checked on at most {MOST_NODES}",
            problem.grid.region().layer(face).count()
        );
    }
    Ok(())
}

/// The norm of the diffuse walls on one face, which differ only in their gains.
fn diffuse_norm(problem: &Problem, face: Face, log_weight: &impl LogWeight) -> Result<f64> {
    let (grid, layer) = (&problem.grid, problem.grid.region().layer(face));
    let walls: Vec<&DiffuseWall> =
        problem.feedback.diffuse.iter().filter(|wall| wall.face == face).collect();
    check_size(problem, face, layer)?;
    // ln √(Σ share² (rate × w)^power), which is summed at the scale of its largest term.
    let mut logs = Vec::new();
    let mut log_length = |shares: &[(usize, f64)], point: Point, power: f64| {
        logs.clear();
        logs.extend(shares.iter().map(|&(k, share)| {
            let weight = problem.crossing_rate(k, face.axis).ln() + log_weight(k, point);
            2.0 * share.ln() + power * weight
        }));
        let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        0.5 * (top + logs.iter().map(|log| (log - top).exp()).sum::<f64>().ln())
    };
    let mut largest = 0.0f64;
    for node in layer.nodes() {
        activity::checkpoint()?;
        let alone = Region { start: node, extent: [1; MAX_AXES] };
        let gains = walls.iter().map(|wall| Ok(wall.gains(grid, alone)?.at(0)));
        let gain = gains.sum::<Result<f64>>()?.abs();
        if gain > 0.0 {
            let log = log_length(&walls[0].spread, grid.point(node), 1.0)
                + log_length(&walls[0].gather, grid.boundary_point(face, node), -1.0);
            largest = largest.max(if log.is_nan() { f64::INFINITY } else { gain * log.exp() });
        }
    }
    Ok(largest)
}

/// The feedback norm, from every node of every face. Where other terms share a face with a diffuse
/// wall of many components, it is bounded from above by the sum of the two norms.
pub fn feedback_norm(problem: &Problem, log_weight: &impl LogWeight) -> Result<f64> {
    let of_terms = |terms: &[FeedbackTerm]| -> Result<f64> {
        Ok(largest(&worst_blocks(problem, &Terms::new(terms), log_weight, usize::MAX)?))
    };
    let Law { terms, diffuse } = &problem.feedback;
    let faces: BTreeSet<Face> = diffuse.iter().map(|wall| wall.face).collect();
    let is_shared =
        |face: Face| terms.iter().any(|term| term.to.face == face || term.from.face == face);
    if problem.model.components() <= DENSE_COMPONENTS && faces.iter().copied().any(is_shared) {
        return of_terms(&problem.feedback.expanded());
    }
    let plain = of_terms(terms)?;
    faces.into_iter().try_fold(plain, |norm, face| {
        let beside = if is_shared(face) { plain } else { 0.0 };
        Ok(norm.max(beside + diffuse_norm(problem, face, log_weight)?))
    })
}
