//! Where the nodes are, and which are neighbours.

use super::{Reference, Spec};

pub fn interior_nodes(spec: &Spec) -> Vec<Vec<usize>> {
    let mut nodes = vec![vec![]];
    for (&n, periodic) in spec.intervals.iter().zip(spec.plant.periodic) {
        nodes = (usize::from(!periodic)..n)
            .flat_map(|j| nodes.iter().map(move |node| [&node[..], &[j]].concat()))
            .collect();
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

    /// A coefficient at a point. Where a periodic axis closes, it is the mean of both sides.
    pub fn coefficient(spec: &Spec, point: &[f64], value: impl Fn(&[f64]) -> f64) -> f64 {
        let mut sides = vec![point.to_vec()];
        for axis in (0..point.len()).filter(|&axis| spec.plant.periodic[axis] && point[axis] == 0.0)
        {
            let gap = 1e-6 * spec.length[axis] / spec.intervals[axis] as f64;
            let both = |side: Vec<f64>| {
                [gap, spec.length[axis] - gap]
                    .map(|x| [&side[..axis], &[x], &side[axis + 1..]].concat())
            };
            sides = sides.into_iter().flat_map(both).collect();
        }
        sides.iter().map(|side| value(side)).sum::<f64>() / sides.len() as f64
    }

    pub(super) fn is_boundary(&self, node: &[usize], axis: usize) -> bool {
        !self.spec.plant.periodic[axis] && [0, self.spec.intervals[axis]].contains(&node[axis])
    }

    pub fn is_inside(&self, node: &[usize]) -> bool {
        self.spec.plant.inside.as_ref().is_none_or(|inside| inside.at(&self.point(node), 0.0) > 0.0)
    }

    pub fn clear_outside(&mut self) {
        for index in 0..self.nodes.len() {
            if !self.is_inside(&self.nodes[index]) {
                self.values[index].fill(0.0);
            }
        }
    }

    pub(super) fn interior(&self, node: &[usize], component: usize) -> f64 {
        let index = (0..node.len()).rev().fold(0, |index, axis| {
            let first = usize::from(!self.spec.plant.periodic[axis]);
            index * (self.spec.intervals[axis] - first) + node[axis] - first
        });
        self.values[index][component]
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
        let (index, n) = (node[axis] as isize + way * offset, self.spec.intervals[axis] as isize);
        let index = if self.spec.plant.periodic[axis] { index.rem_euclid(n) } else { index };
        node[axis] = index.try_into().unwrap();
        node
    }

    /// Each axis along which a component moves, with |v| / Δx.
    pub fn motion(&self, component: usize) -> impl Iterator<Item = (usize, f64)> {
        let parts = self.spec.velocities[component].iter().enumerate().filter(|(_, v)| **v != 0.0);
        parts.map(|(axis, v)| (axis, v.abs() / self.spacing(axis)))
    }
}
