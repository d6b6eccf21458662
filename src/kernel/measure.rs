//! The sums behind ‖f‖, L and B, taken while the rows are in cache.
//!
//! exp(−β v · x) is a product of one table an axis, so no exponential is evaluated in a sweep.

use pulp::{Simd, WithSimd};

use super::inflow::Inflow;
use super::instruction_set::{InstructionSet, Line, WIDEST};
use super::layout::Frame;
use super::squares::Squares;
use super::tally::{Sums, Tally};
use crate::problem::Problem;
use crate::problem::grid::{Index, MAX_AXES, Region};

/// A face of the box that a component crosses within this block.
#[derive(Clone, Copy)]
struct Crossing {
    /// The block's layer next to the face.
    layer: usize,
    /// |v| / Δx.
    rate: f64,
    /// exp(−β |v| Δx), from the last interior node to the boundary node.
    decay: f64,
}

struct Weights {
    /// α Λ₀.
    constant: f64,
    /// exp(−β v_i x_i) along each axis of the block.
    tables: [Vec<f64>; MAX_AXES],
    /// The x table in whole vectors, unless it is all ones.
    along_x: Option<Vec<Line>>,
    entries: [Option<Crossing>; MAX_AXES],
    exits: [Option<Crossing>; MAX_AXES],
}

impl Weights {
    fn new(problem: &Problem, block: Region, component: usize) -> Self {
        let (grid, beta) = (&problem.grid, problem.weight.beta);
        let velocity = problem.model.velocities[component];
        let tables: [Vec<f64>; MAX_AXES] = std::array::from_fn(|axis| {
            let factor = |j| (-beta * velocity[axis] * grid.coordinate(axis, j)).exp();
            block.range(axis).map(factor).collect()
        });
        let along_x = (velocity[0] != 0.0).then(|| {
            let mut lines = vec![Line::default(); block.extent[0].div_ceil(WIDEST)];
            bytemuck::cast_slice_mut(&mut lines)[..block.extent[0]].copy_from_slice(&tables[0]);
            lines
        });
        let crossing = |axis: usize, exit: bool| {
            let entry = problem.model.inflow_face(component, axis)?;
            let face = if exit { entry.opposite() } else { entry };
            let layer = block.intersection(&grid.region().layer(face))?.within(&block).start[axis];
            let decay = (-beta * velocity[axis].abs() * grid.spacing(axis)).exp();
            Some(Crossing { layer, rate: problem.crossing_rate(component, axis), decay })
        };
        Self {
            constant: problem.weight.alpha * problem.model.symmetrizer_entry(component),
            tables,
            along_x,
            entries: std::array::from_fn(|axis| crossing(axis, false)),
            exits: std::array::from_fn(|axis| crossing(axis, true)),
        }
    }

    /// The same, for rows in the order in which a block's frame stores them.
    fn stored(mut self, frame: &Frame) -> Self {
        for axis in (0..MAX_AXES).filter(|&axis| frame.direction(axis) < 0) {
            self.tables[axis].reverse();
            if let Some(exit) = &mut self.exits[axis] {
                exit.layer = frame.extent[axis] - 1 - exit.layer;
            }
        }
        self
    }
}

pub struct Meter {
    /// In the block's order, as the inflow is, and in the order of the stored rows.
    weights: Vec<Weights>,
    stored: Vec<Weights>,
    extent: Index,
    instructions: InstructionSet,
}

impl Meter {
    pub fn new(problem: &Problem, block: Region, frame: &Frame, set: InstructionSet) -> Self {
        let weights = || (0..problem.model.components()).map(|k| Weights::new(problem, block, k));
        let stored = weights().map(|weights| weights.stored(frame)).collect();
        Self { weights: weights().collect(), stored, extent: block.extent, instructions: set }
    }

    /// Adds `rows` rows from `node` on, with their outgoing part of B. `start` gives the place of
    /// each component's first row in `values`.
    #[inline]
    pub(super) fn add_rows(
        &self,
        values: &[f64],
        start: impl Fn(usize) -> usize,
        stride: usize,
        node: Index,
        rows: usize,
        tally: &mut Tally,
    ) {
        tally.add(|scale| {
            let start = &start;
            let work = RowSums { meter: self, values, start, stride, node, rows, scale };
            self.instructions.dispatch(work)
        });
    }

    /// Adds the incoming part of B.
    pub fn add_inflow(&self, inflow: &Inflow, level: usize, tally: &mut Tally) {
        for (component, weights) in self.weights.iter().enumerate() {
            for (axis, entry) in weights.entries.iter().enumerate() {
                let (Some(entry), Some(record)) = (entry, inflow.record(component, axis)) else {
                    continue;
                };
                let face =
                    Region::of_extent(self.extent).with_range(axis, entry.layer..entry.layer + 1);
                let along = usize::from(axis == 0);
                let rows = record.face(inflow.slot(level)).chunks_exact(self.extent[along]);
                let mut part = Tally::default();
                for (node, row) in face.with_range(along, 0..1).nodes().zip(rows) {
                    let others = (0..MAX_AXES).filter(|&other| other != along);
                    let across: f64 = others.map(|a| weights.tables[a][node[a]]).product();
                    part.add(|scale| {
                        let (mut plain, mut weighted) = (0.0, 0.0);
                        for (value, factor) in row.iter().zip(&weights.tables[along]) {
                            let square = (scale * value) * (scale * value);
                            plain += square;
                            weighted += square * factor;
                        }
                        [plain, 0.0, entry.rate * (weights.constant * plain + across * weighted)]
                    });
                }
                tally.sums.iter_mut().zip(part.sums).for_each(|(total, sums)| total[2] += sums[2]);
            }
        }
    }
}

struct RowSums<'a, Start> {
    meter: &'a Meter,
    values: &'a [f64],
    start: &'a Start,
    stride: usize,
    node: Index,
    rows: usize,
    scale: f64,
}

impl<Start: Fn(usize) -> usize> WithSimd for RowSums<'_, Start> {
    type Output = Sums;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Sums {
        if self.scale == 1.0 { self.sums::<S, false>(simd) } else { self.sums::<S, true>(simd) }
    }
}

impl<Start: Fn(usize) -> usize> RowSums<'_, Start> {
    #[inline(always)]
    fn sums<S: Simd, const SCALED: bool>(self, simd: S) -> Sums {
        let [_, first, z, w] = self.node;
        let squares = Squares::<S, SCALED> {
            simd,
            length: self.meter.extent[0],
            stride: self.stride,
            scale: self.scale,
        };
        let [mut norm, mut lyapunov, mut outflow] = [0.0; 3];
        for (component, weights) in self.meter.stored.iter().enumerate() {
            let values = &self.values[(self.start)(component)..][..self.rows * self.stride];
            let along_y = &weights.tables[1][first..][..self.rows];
            let plane = weights.tables[2][z] * weights.tables[3][w];
            let leaving = |exit: &Crossing, [plain, weighted]: [f64; 2]| {
                exit.rate * (weights.constant * plain + exit.decay * plane * weighted)
            };
            let sums = squares.of_rows(values, weights.along_x.as_deref(), along_y);
            norm += sums[0];
            lyapunov += weights.constant * sums[0] + plane * sums[1];
            if let Some(exit) = &weights.exits[0] {
                let mut column = [0.0; 2];
                for (row, factor) in along_y.iter().enumerate() {
                    let value = self.scale * values[row * self.stride + exit.layer];
                    column = [column[0] + value * value, column[1] + value * value * factor];
                }
                outflow += leaving(exit, [column[0], column[1] * weights.tables[0][exit.layer]]);
            }
            if let Some(exit) = &weights.exits[1]
                && let row = exit.layer.wrapping_sub(first)
                && row < self.rows
            {
                let values = &values[row * self.stride..];
                outflow += leaving(
                    exit,
                    squares.of_rows(values, weights.along_x.as_deref(), &along_y[row..=row]),
                );
            }
            for (exit, layer) in weights.exits[2..].iter().zip([z, w]) {
                if let Some(exit) = exit.filter(|exit| exit.layer == layer) {
                    outflow += leaving(&exit, sums);
                }
            }
        }
        [norm, lyapunov, -outflow]
    }
}
