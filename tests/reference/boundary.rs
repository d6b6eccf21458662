//! Values on the boundary.

use super::spec::affine;
use super::{Collisions, Reference};

impl Reference<'_> {
    /// The value at a boundary node through which the component leaves along `axis`.
    pub(super) fn outgoing(&self, node: &[usize], component: usize, axis: usize) -> f64 {
        let f = |offset| self.interior(&self.shifted(node, component, axis, offset), component);
        match self.spec.order {
            1 => f(-1),
            _ => (7.0 * f(-1) - 2.0 * f(-2) - f(-3)) / 4.0,
        }
    }

    /// The value at a boundary node through which the component enters along `axis`.
    pub(super) fn incoming(&self, node: &[usize], component: usize, axis: usize) -> f64 {
        let (n, end) = (&self.spec.intervals, (axis, node[axis] > 0, component));
        let mut incoming = 0.0;
        for (index, term) in self.spec.terms.iter().enumerate().filter(|term| term.1.to == end) {
            let (from_axis, from_upper, from_component) = term.from;
            let mut source = vec![0; n.len()];
            source[from_axis] = if from_upper { n[from_axis] } else { 0 };
            let tangential = (0..n.len()).filter(|&own| own != axis);
            for (own, &(other, reversed)) in tangential.zip(&term.axes) {
                source[other] = if reversed { n[own] - node[own] } else { node[own] };
            }
            let gain = affine(&term.gain, &self.point(node));
            let (delay, limit) = self.spec.controller.terms.get(index).copied().unwrap_or_default();
            let value = gain
                * self
                    .delayed(delay, 0, |stage| stage.outgoing(&source, from_component, from_axis));
            incoming += limit.map_or(value, |limit| value.clamp(-limit, limit));
        }
        for (_, law, factor) in self.spec.controller.inflows.iter().filter(|inflow| inflow.0 == end)
        {
            incoming += self.apply(law) * affine(factor, &self.point(node));
        }
        for wall in
            self.spec.plant.walls.iter().filter(|wall| (wall.axis, wall.upper) == (axis, end.1))
        {
            incoming += wall.gain * self.reflected(wall.kind, node, component, axis);
        }
        incoming
    }

    /// What a wall sends back. The random cases list each velocity beside its image.
    fn reflected(&self, kind: &str, node: &[usize], component: usize, axis: usize) -> f64 {
        let (Collisions::Gas(steady, _), "diffuse") = (&self.spec.collisions, kind) else {
            return self.outgoing(node, component ^ 1, axis);
        };
        let speed = |k: usize| self.spec.velocities[k][axis].abs();
        let entering = || {
            let way = |k: usize| self.spec.velocities[k][axis];
            (0..steady.len()).filter(move |&k| way(k) * way(component) > 0.0)
        };
        let flux: f64 = entering().map(|k| speed(k) * self.outgoing(node, k ^ 1, axis)).sum();
        steady[component] * flux / entering().map(|k| speed(k) * steady[k]).sum::<f64>()
    }
}
