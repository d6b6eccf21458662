//! Values on the boundary.

use super::Reference;
use super::spec::affine;

/// The next value of the parabola through three evenly spaced ones.
pub fn parabola(nearest: f64, middle: f64, farthest: f64) -> f64 {
    3.0 * nearest - 3.0 * middle + farthest
}

impl Reference<'_> {
    /// The value at a boundary node through which the component leaves along `axis`.
    pub(super) fn outgoing(&self, node: &[usize], component: usize, axis: usize) -> f64 {
        let f = |offset| self.interior(&self.shifted(node, component, axis, offset), component);
        match self.spec.order {
            1 => f(-1),
            _ => parabola(f(-1), f(-2), f(-3)),
        }
    }

    /// The value at a boundary node through which the component enters along `axis`.
    pub(super) fn incoming(&self, node: &[usize], component: usize, axis: usize) -> f64 {
        let (n, end) = (&self.spec.intervals, (axis, node[axis] > 0, component));
        let mut incoming = 0.0;
        for term in self.spec.terms.iter().filter(|term| term.to == end) {
            let (from_axis, from_upper, from_component) = term.from;
            let mut source = vec![0; n.len()];
            source[from_axis] = if from_upper { n[from_axis] } else { 0 };
            let tangential = (0..n.len()).filter(|&own| own != axis);
            for (own, &(other, reversed)) in tangential.zip(&term.axes) {
                source[other] = if reversed { n[own] - node[own] } else { node[own] };
            }
            let gain = affine(&term.gain, &self.point(node));
            incoming += gain * self.outgoing(&source, from_component, from_axis);
        }
        incoming
    }
}
