//! The norm, L and B.

use super::{Collisions, Reference};

impl Reference<'_> {
    pub fn weight(&self, component: usize, node: &[usize], alpha: f64) -> f64 {
        let symmetrizer = match &self.spec.collisions {
            Collisions::Matrix(_, diagonal) => {
                diagonal.as_ref().map_or(1.0, |diagonal| diagonal[component])
            }
            Collisions::Gas(steady, _) => 1.0 / steady[component],
        };
        let (velocity, point) = (&self.spec.velocities[component], self.point(node));
        let bounded = (0..node.len()).filter(|&axis| !self.spec.plant.periodic[axis]);
        let along: f64 = bounded.map(|axis| velocity[axis] * point[axis]).sum();
        alpha * symmetrizer + (-self.spec.beta * along).exp()
    }

    /// ‖f‖, L, and the incoming and outgoing parts of B.
    pub fn diagnostics(&self) -> [f64; 4] {
        let mut sums = [0.0; 4];
        for (node, values) in self.nodes.iter().zip(&self.values) {
            let share: f64 = (0..node.len()).map(|axis| self.quadrature(node, axis)).product();
            for (k, f) in values.iter().enumerate() {
                let weight = |node: &[usize]| self.weight(k, node, self.spec.alpha);
                sums[0] += share * f * f;
                sums[1] += share * weight(node) * f * f;
                for (axis, rate) in self.motion(k) {
                    let rate = rate * share / self.quadrature(node, axis);
                    let upwind = self.shifted(node, k, axis, -1);
                    if self.is_boundary(&upwind, axis) {
                        let place = if self.spec.order == 1 { node } else { &upwind };
                        sums[2] += rate * self.incoming(&upwind, k, axis).powi(2) * weight(place);
                    }
                    let downwind = self.shifted(node, k, axis, 1);
                    if self.is_boundary(&downwind, axis) {
                        sums[3] +=
                            rate * self.outgoing(&downwind, k, axis).powi(2) * weight(&downwind);
                    }
                }
            }
        }
        let volume: f64 = (0..self.spec.intervals.len()).map(|axis| self.spacing(axis)).product();
        let [squares, lyapunov, incoming, outgoing] = sums.map(|sum| volume * sum);
        [squares.sqrt(), lyapunov, incoming, outgoing]
    }
}
