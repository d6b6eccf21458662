//! One component's weight in L and B, over a block.
//!
//! exp(−β v · x) is a product of one table an axis, so no exponential is evaluated in a pass. A
//! periodic axis has no faces, and no part in the weight.

use std::ops::Range;

use crate::kernel::simd::instruction_set::{Line, WIDEST};
use crate::kernel::storage::frame::Frame;
use crate::problem::Problem;
use crate::problem::grid::{Index, MAX_AXES, Region};
use crate::scheme::order::Order;

/// A face of the box that a component crosses within this block.
#[derive(Clone, Copy)]
pub struct Crossing {
    /// The block's layer next to the face.
    pub layer: usize,
    /// |v| / Δx.
    pub rate: f64,
    /// From the exponential at that layer to the one that B takes. That is on the face, except for
    /// the incoming values of order 1.
    pub to_face: f64,
}

/// The quadrature's weights h along one axis of a block, which are 1 but beside a face.
#[derive(Clone, Default)]
pub struct Quadrature {
    /// Each other weight with its node, in the order of the nodes.
    pub exceptions: Vec<(usize, f64)>,
    /// Nodes among which there is none.
    plain: Range<usize>,
}

impl Quadrature {
    fn new(weights: impl Iterator<Item = f64>) -> Self {
        let exceptions: Vec<_> = weights.enumerate().filter(|node| node.1 != 1.0).collect();
        let start = exceptions.iter().zip(0..).take_while(|(node, index)| node.0 == *index).count();
        let end = exceptions.get(start).map_or(usize::MAX, |node| node.0);
        Self { exceptions, plain: start..end }
    }

    #[inline(always)]
    pub fn at(&self, index: usize) -> f64 {
        if self.plain.contains(&index) {
            return 1.0;
        }
        self.exceptions.iter().find(|node| node.0 == index).map_or(1.0, |node| node.1)
    }

    /// The weight at the start of some nodes, and how many from there on have it.
    #[inline(always)]
    pub fn run(&self, nodes: Range<usize>) -> (f64, usize) {
        match self.plain.contains(&nodes.start) {
            true => (1.0, nodes.end.min(self.plain.end) - nodes.start),
            false => (self.at(nodes.start), 1),
        }
    }
}

pub struct Weights {
    /// w_k, the weight in the norm.
    pub in_norm: f64,
    /// α Λ₀.
    pub constant: f64,
    /// exp(−β v_i x_i) along each axis of the block.
    pub tables: [Vec<f64>; MAX_AXES],
    pub quadrature: [Quadrature; MAX_AXES],
    /// The x table in whole vectors, unless it is all ones.
    pub along_x: Option<Vec<Line>>,
    pub entries: [Option<Crossing>; MAX_AXES],
    pub exits: [Option<Crossing>; MAX_AXES],
}

impl Weights {
    pub fn new(problem: &Problem, block: Region, component: usize) -> Self {
        let (grid, beta) = (&problem.grid, problem.weight.beta);
        let velocity = problem.model.velocities[component];
        let tables: [Vec<f64>; MAX_AXES] = std::array::from_fn(|axis| {
            let slope = if grid.periodic[axis] { 0.0 } else { -beta * velocity[axis] };
            // Every sum takes the last table once, so it carries the norm's weight.
            let share = if axis == MAX_AXES - 1 { problem.model.weight(component) } else { 1.0 };
            let factor = |j| share * (slope * grid.coordinate(axis, j)).exp();
            block.range(axis).map(factor).collect()
        });
        let along_x = (velocity[0] != 0.0).then(|| {
            let mut lines = vec![Line::default(); block.extent[0].div_ceil(WIDEST)];
            bytemuck::cast_slice_mut(&mut lines)[..block.extent[0]].copy_from_slice(&tables[0]);
            lines
        });
        let crossing = |axis: usize, exit: bool| {
            let entry =
                problem.model.inflow_face(component, axis).filter(|_| !grid.periodic[axis])?;
            let face = if exit { entry.opposite() } else { entry };
            let layer = block.intersection(&grid.region().layer(face))?.within(&block).start[axis];
            let cell = beta * velocity[axis].abs() * grid.spacing(axis);
            let to_face = match (exit, problem.order) {
                (true, _) => (-cell).exp(),
                (false, Order::First) => 1.0,
                (false, Order::Third) => cell.exp(),
            };
            Some(Crossing { layer, rate: problem.crossing_rate(component, axis), to_face })
        };
        Self {
            in_norm: problem.model.weight(component),
            constant: problem.weight.alpha * problem.model.symmetrizer_entry(component),
            tables,
            quadrature: std::array::from_fn(|axis| {
                Quadrature::new(block.range(axis).map(|index| problem.quadrature(axis, index)))
            }),
            along_x,
            entries: std::array::from_fn(|axis| crossing(axis, false)),
            exits: std::array::from_fn(|axis| crossing(axis, true)),
        }
    }

    /// The factor along z and w.
    #[inline(always)]
    pub fn of_plane(&self, [_, _, z, w]: Index) -> f64 {
        self.tables[2][z] * self.tables[3][w]
    }

    /// These weights, for rows in the order in which a block's frame stores them.
    pub fn stored(mut self, frame: &Frame) -> Self {
        for axis in (0..MAX_AXES).filter(|&axis| frame.direction(axis) < 0) {
            self.tables[axis].reverse();
            let unmirrored = &self.quadrature[axis];
            self.quadrature[axis] =
                Quadrature::new((0..frame.extent[axis]).rev().map(|index| unmirrored.at(index)));
            if let Some(exit) = &mut self.exits[axis] {
                exit.layer = frame.extent[axis] - 1 - exit.layer;
            }
        }
        self
    }
}
