//! The differences that stand for −v · ∇f.

use super::Reference;

impl Reference<'_> {
    /// The value `offset` places downwind of an interior node, which may lie beyond the interior.
    fn along(&self, node: &[usize], component: usize, axis: usize, offset: isize) -> f64 {
        let n = self.spec.intervals[axis] as isize;
        let rising = self.spec.velocities[component][axis] > 0.0;
        // Counted from the face through which the component enters.
        let own = if rising { node[axis] as isize } else { n - node[axis] as isize };
        let there = || self.shifted(node, component, axis, offset);
        match own + offset {
            0 => self.incoming(&there(), component, axis),
            _ => self.interior(&there(), component),
        }
    }

    /// T f at a node.
    pub(super) fn transport(&self, node: &[usize]) -> Vec<f64> {
        let difference = |k: usize, axis: usize| {
            let f = |offset| self.along(node, k, axis, offset);
            f(0) - f(-1)
        };
        let component = |k| self.motion(k).map(|(axis, rate)| -rate * difference(k, axis)).sum();
        (0..self.spec.velocities.len()).map(component).collect()
    }
}
