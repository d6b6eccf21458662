//! Reading and setting a rank's values. Nodes are given by their index in the whole grid.

use ndarray::ArrayD;

use super::{Solver, UpToDate};
use crate::error::{Error, Result};
use crate::kernel::{Underflow, raised_density};
use crate::problem::expression::Expression;
use crate::problem::grid::{Index, Region};
use crate::problem::sampling::{Sampling, sample};
use crate::scheme::order::Order;

impl Solver {
    fn stored(&self, node: Index) -> Index {
        let node = std::array::from_fn(|axis| node[axis] - self.block.start[axis]);
        self.field.frame().stored_node(node)
    }

    /// The values from `node` to the end of the block's row.
    pub fn row(&self, component: usize, node: Index) -> &[f64] {
        self.field.row(component, self.stored(node))
    }

    /// Copies part of the block into a dense array.
    pub fn read(&self, component: usize, region: Region, dense: &mut [f64]) {
        self.field.read(component, region.within(&self.block), dense);
    }

    /// A copy of the block, with the axes (component, …, z, y, x).
    pub fn block_field(&self) -> ArrayD<f64> {
        let nodes = self.block.extent.into_iter().take(self.problem.grid.dimension()).rev();
        let shape: Vec<_> = std::iter::once(self.problem.model.components()).chain(nodes).collect();
        let mut field = ArrayD::zeros(shape);
        let values = field.as_slice_mut().expect("a new array is dense");
        for (component, values) in values.chunks_mut(self.block.count()).enumerate() {
            self.read(component, self.block, values);
        }
        field
    }

    /// The coordinates of the block's nodes along each axis, x first.
    pub fn block_coordinates(&self) -> Vec<Vec<f64>> {
        let (grid, Region { start, extent }) = (&self.problem.grid, self.block);
        let along = |axis: usize| {
            (0..extent[axis]).map(|index| grid.coordinate(axis, start[axis] + index)).collect()
        };
        (0..grid.dimension()).map(along).collect()
    }

    /// Sets part of the block from a dense array. If one rank writes between steps, all must.
    pub fn write(&mut self, component: usize, region: Region, dense: &[f64]) {
        self.up_to_date = UpToDate::default();
        for (node, values) in region.rows().zip(dense.chunks_exact(region.extent[0])) {
            let node = self.stored(node);
            self.field.set_row(component, node, values);
        }
    }

    /// Zeroes those of the values, of a row from `node` on, that lie outside the domain.
    pub fn clear_outside(&self, node: Index, values: &mut [f64]) {
        self.field.clear_outside(self.stored(node), values);
    }

    /// Sets a dense array over part of the block to 1 in the domain, and 0 elsewhere.
    pub fn read_domain(&self, region: Region, dense: &mut [f64]) {
        dense.fill(1.0);
        for (node, row) in region.rows().zip(dense.chunks_exact_mut(region.extent[0])) {
            self.clear_outside(node, row);
        }
    }

    /// A bound on ‖Δt (strength · Q − absorption)‖ at any node, or 0 without such coefficients.
    pub fn medium_stiffness(&self) -> f64 {
        if self.problem.medium.changes_collisions() {
            self.extremes.norm(&self.problem)
        } else {
            0.0
        }
    }

    /// Sets the field from one expression a component. Collective.
    pub fn set_initial(&mut self, expressions: &[Expression]) -> Result<()> {
        let grid = self.problem.grid.clone();
        let sampling = match self.problem.order {
            Order::First => Sampling::CellAverage,
            Order::Third => Sampling::Node,
        };
        for (component, expression) in expressions.iter().enumerate() {
            sample(expression, &grid, self.block, (sampling, 0.0), |start, values| {
                self.write(component, Region { start, extent: [values.len(), 1, 1, 1] }, values);
            });
        }
        self.check_finite(|component| format!("initial.value of component {component}"))
    }

    /// Refuses a field with a value that is not finite. `source` names where a component, counted
    /// from 1, came from. Collective.
    pub fn check_finite(&self, source: impl Fn(usize) -> String) -> Result<()> {
        let grid = &self.problem.grid;
        let outcome =
            self.find(|_, value| !value.is_finite()).map_or(Ok(()), |(component, node)| {
                let place = grid.describe(grid.point(node));
                Err(Error::Input(format!("{} is not finite near {place}", source(component + 1))))
            });
        self.team.agree(outcome)
    }

    fn find(&self, test: impl Fn(usize, f64) -> bool) -> Option<(usize, Index)> {
        (0..self.problem.model.components()).find_map(|component| {
            self.block.rows().find_map(|mut node| {
                node[0] += self.row(component, node).iter().position(|&f| test(component, f))?;
                Some((component, node))
            })
        })
    }

    /// Whether a density of the nonlinear gas is negative on this rank.
    pub fn has_negative_density(&self) -> bool {
        self.problem.model.nonlinear_gas().is_some_and(|gas| {
            self.find(|k, value| raised_density(gas.steady_state[k], value) < 0.0).is_some()
        })
    }

    /// Whether any step has made a density negative on this rank.
    pub fn saw_negative_density(&self) -> bool {
        self.inner_loop.saw_negative_density()
    }

    #[cfg(feature = "cli")]
    pub fn underflow(&self) -> Underflow {
        self.underflow
    }

    /// Goes on from a stored state.
    pub fn resume(&mut self, step: u64, underflow: Underflow) {
        (self.step, self.underflow, self.up_to_date.feedback) = (step, underflow, false);
        self.up_to_date.domain_sums = false;
        self.inflow.clock = step * self.problem.order.stages() as u64;
    }
}
