//! The delay line of one feedback term, on the rank that receives it.

use crate::problem::Problem;
use crate::problem::delay::{DelayLine, Lag};
use crate::problem::grid::{Face, Index, Region};

/// It holds the outgoing values in the order of the nodes that they feed.
pub struct DelayedTerm {
    lag: Lag,
    line: DelayLine,
    face: Face,
    layer: Region,
    /// The delayed values of the latest stage.
    pub delayed: Vec<f64>,
}

impl DelayedTerm {
    /// `None` if the term has no delay, or feeds none of the block.
    pub fn new(problem: &Problem, term: usize, block: Region) -> Option<Self> {
        let (lag, face) = (problem.term_lag(term)?, problem.feedback.terms[term].to.face);
        let layer = block.intersection(&problem.grid.region().layer(face))?;
        let line = DelayLine::new(layer.count(), lag.reach());
        Some(Self { lag, line, face, layer, delayed: vec![0.0; layer.count()] })
    }

    /// The line's past over a block, with the stages back, from 1, along the face's normal.
    pub fn past(problem: &Problem, term: usize, block: Region) -> Option<Region> {
        let (lag, face) = (problem.term_lag(term)?, problem.feedback.terms[term].to.face);
        let layer = block.intersection(&problem.grid.region().layer(face))?;
        Some(layer.with_range(face.axis, 0..lag.reach()))
    }

    /// The line, and the stages back that it is read.
    pub fn line(&self) -> (&DelayLine, usize) {
        (&self.line, self.lag.reach())
    }

    pub fn present(&mut self, clock: u64) -> &mut [f64] {
        self.line.at_mut(clock, 0)
    }

    pub fn interpolate(&mut self, clock: u64) {
        self.line.interpolate(clock, &self.lag, &mut self.delayed);
    }

    /// The stages back and the offset of a node of [`Self::past`].
    fn locate(&self, mut node: Index) -> (usize, usize) {
        let axis = self.face.axis;
        let back = std::mem::replace(&mut node[axis], self.layer.start[axis]) + 1;
        (back, self.layer.offset(node))
    }

    pub fn read(&self, clock: u64, region: Region, dense: &mut [f64]) {
        for (node, value) in region.nodes().zip(dense) {
            let (back, offset) = self.locate(node);
            *value = self.line.at(clock, back)[offset];
        }
    }

    pub fn write(&mut self, clock: u64, region: Region, dense: &[f64]) {
        for (node, &value) in region.nodes().zip(dense) {
            let (back, offset) = self.locate(node);
            self.line.at_mut(clock, back)[offset] = value;
        }
    }
}
