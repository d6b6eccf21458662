//! Quadrature and interpolation on the grid, at the order of the scheme.

use super::Problem;
use super::grid::{Grid, Index};
use crate::scheme::lagrange::lagrange;
use crate::scheme::order::Order;
use crate::scheme::transport;

impl Problem {
    /// h, a node's weight in an integral along `axis`, over Δx. Every integral takes these.
    pub fn quadrature(&self, axis: usize, index: usize) -> f64 {
        let grid = &self.grid;
        if !self.order.has_closure() || axis >= grid.dimension() || grid.periodic[axis] {
            return 1.0;
        }
        transport::quadrature(index, grid.nodes()[axis])
    }

    /// A node's weight in an integral over the box, over a cell's volume.
    pub fn node_weight(&self, node: Index) -> f64 {
        (0..self.grid.dimension()).map(|axis| self.quadrature(axis, node[axis])).product()
    }
}

/// The nodes along `axis` from which a value at `coordinate` is interpolated, with their weights.
pub fn interpolation(grid: &Grid, order: Order, axis: usize, coordinate: f64) -> Vec<(usize, f64)> {
    if axis >= grid.dimension() {
        return vec![(0, 1.0)];
    }
    let nodes = grid.nodes()[axis] as isize;
    let count = (order.number() as isize + 1).min(nodes);
    let position = coordinate / grid.spacing(axis) - grid.first_node(axis) as f64;
    let mut first = position.floor() as isize + 1 - count / 2;
    if !grid.periodic[axis] {
        first = first.clamp(0, nodes - count);
    }
    let term = |node: isize| {
        let weight = lagrange(position - first as f64, node as usize, count as usize);
        ((first + node).rem_euclid(nodes) as usize, weight)
    };
    (0..count).map(term).collect()
}
