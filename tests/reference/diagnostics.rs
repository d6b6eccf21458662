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

    /// ‖f‖, L, and the incoming and outgoing parts of B. At either order, the outgoing part takes
    /// the value at the last interior node.
    pub fn diagnostics(&self) -> [f64; 4] {
        let mut sums = [0.0; 4];
        for (node, values) in self.nodes.iter().zip(&self.values) {
            for (k, f) in values.iter().enumerate() {
                let weight = |node: &[usize]| self.weight(k, node, self.spec.alpha);
                sums[0] += f * f;
                sums[1] += weight(node) * f * f;
                for (axis, rate) in self.motion(k) {
                    let upwind = self.shifted(node, k, axis, -1);
                    if self.is_boundary(&upwind, axis) {
                        sums[2] += rate * self.incoming(&upwind, k, axis).powi(2) * weight(node);
                    }
                    let downwind = self.shifted(node, k, axis, 1);
                    if self.is_boundary(&downwind, axis) {
                        sums[3] += rate * f * f * weight(&downwind);
                    }
                }
            }
        }
        let volume: f64 = (0..self.spec.intervals.len()).map(|axis| self.spacing(axis)).product();
        let [squares, lyapunov, incoming, outgoing] = sums.map(|sum| volume * sum);
        [squares.sqrt(), lyapunov, incoming, outgoing]
    }
}
