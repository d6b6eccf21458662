//! Where the nodes are, and which are neighbours.

use super::{Reference, Spec};

pub fn interior_nodes(spec: &Spec) -> Vec<Vec<usize>> {
    let mut nodes = vec![vec![]];
    for &n in &spec.intervals {
        nodes =
            (1..n).flat_map(|j| nodes.iter().map(move |node| [&node[..], &[j]].concat())).collect();
    }
    nodes
}

impl Reference<'_> {
    pub fn spacing(&self, axis: usize) -> f64 {
        self.spec.length[axis] / self.spec.intervals[axis] as f64
    }

    pub fn point(&self, node: &[usize]) -> Vec<f64> {
        node.iter().enumerate().map(|(axis, &j)| j as f64 * self.spacing(axis)).collect()
    }

    pub(super) fn is_boundary(&self, node: &[usize], axis: usize) -> bool {
        node[axis] == 0 || node[axis] == self.spec.intervals[axis]
    }

    pub(super) fn interior(&self, node: &[usize], component: usize) -> f64 {
        let axes = node.iter().zip(&self.spec.intervals).rev();
        self.values[axes.fold(0, |index, (j, n)| index * (n - 1) + j - 1)][component]
    }

    /// The node `offset` places downwind for this component, or upwind if that is negative.
    pub(super) fn shifted(
        &self,
        node: &[usize],
        component: usize,
        axis: usize,
        offset: isize,
    ) -> Vec<usize> {
        let way = self.spec.velocities[component][axis].signum() as isize;
        let mut node = node.to_vec();
        node[axis] = node[axis].checked_add_signed(way * offset).unwrap();
        node
    }

    /// Each axis along which a component moves, with |v| / Δx.
    pub fn motion(&self, component: usize) -> impl Iterator<Item = (usize, f64)> {
        let parts = self.spec.velocities[component].iter().enumerate().filter(|(_, v)| **v != 0.0);
        parts.map(|(axis, v)| (axis, v.abs() / self.spacing(axis)))
    }
}
