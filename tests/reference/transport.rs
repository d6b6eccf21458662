//! The differences that stand for −v · ∇f.

use super::Reference;
use super::boundary::parabola;

impl Reference<'_> {
    /// The value `offset` places downwind of an interior node, which may lie beyond the interior.
    fn along(&self, node: &[usize], component: usize, axis: usize, offset: isize) -> f64 {
        let n = self.spec.intervals[axis] as isize;
        let rising = self.spec.velocities[component][axis] > 0.0;
        // Counted from the face through which the component enters.
        let own = if rising { node[axis] as isize } else { n - node[axis] as isize };
        let there = || self.shifted(node, component, axis, offset);
        let further = |places| self.along(node, component, axis, offset + places);
        match own + offset {
            _ if self.spec.plant.periodic[axis] => self.interior(&there(), component),
            -1 => parabola(further(1), further(2), further(3)),
            0 => self.incoming(&there(), component, axis),
            j if j == n => self.outgoing(&there(), component, axis),
            _ => self.interior(&there(), component),
        }
    }

    /// T f at a node.
    pub(super) fn transport(&self, node: &[usize]) -> Vec<f64> {
        let difference = |k: usize, axis: usize| {
            let f = |offset| self.along(node, k, axis, offset);
            match self.spec.order {
                1 => f(0) - f(-1),
                _ => (2.0 * f(1) + 3.0 * f(0) - 6.0 * f(-1) + f(-2)) / 6.0,
            }
        };
        let component = |k| self.motion(k).map(|(axis, rate)| -rate * difference(k, axis)).sum();
        (0..self.spec.velocities.len()).map(component).collect()
    }
}
