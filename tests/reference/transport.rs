//! The differences that stand for −v · ∇f.

use super::Reference;

impl Reference<'_> {
    /// A node's place along an axis, counted from the face through which the component enters.
    fn place(&self, node: &[usize], component: usize, axis: usize) -> usize {
        let rising = self.spec.velocities[component][axis] > 0.0;
        if rising { node[axis] } else { self.spec.intervals[axis] - node[axis] }
    }

    /// A node's weight in an integral along an axis, over Δx.
    pub fn quadrature(&self, node: &[usize], axis: usize) -> f64 {
        match node[axis].min(self.spec.intervals[axis] - node[axis]) {
            _ if self.spec.order == 1 || self.spec.plant.periodic[axis] => 1.0,
            1 => 23.0 / 12.0,
            2 => 7.0 / 12.0,
            _ => 1.0,
        }
    }

    /// T f at a node.
    pub(super) fn transport(&self, node: &[usize]) -> Vec<f64> {
        let difference = |k: usize, axis: usize| {
            let f = |offset| {
                let there = self.shifted(node, k, axis, offset);
                match self.is_boundary(&there, axis) {
                    true => self.incoming(&there, k, axis),
                    false => self.interior(&there, k),
                }
            };
            let (j, n) = (self.place(node, k, axis), self.spec.intervals[axis]);
            let bounded = !self.spec.plant.periodic[axis];
            let row = match (j, n - j) {
                _ if self.spec.order == 1 => return f(0) - f(-1),
                (1, _) if bounded => 19.0 * f(0) + 2.0 * f(1) - 21.0 * f(-1),
                (2, _) if bounded => -15.0 * f(-1) + 5.0 * f(0) + 4.0 * f(1) + 6.0 * f(-2),
                (3, _) if bounded => {
                    -4.0 * f(-2) - 9.0 * f(-1) + 6.0 * f(0) + 4.0 * f(1) + 3.0 * f(-3)
                }
                (_, 2) if bounded => 2.0 * f(-2) - 9.0 * f(-1) + 5.0 * f(0) + 2.0 * f(1),
                (_, 1) if bounded => -4.0 * f(-2) - 15.0 * f(-1) + 19.0 * f(0),
                _ => 2.0 * f(-2) - 12.0 * f(-1) + 6.0 * f(0) + 4.0 * f(1),
            };
            row / (12.0 * self.quadrature(node, axis))
        };
        let component = |k| self.motion(k).map(|(axis, rate)| -rate * difference(k, axis)).sum();
        (0..self.spec.velocities.len()).map(component).collect()
    }
}
