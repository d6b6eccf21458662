//! The values at t = 0.

use super::Reference;
use super::spec::affine;

impl Reference<'_> {
    pub(super) fn initial(&self, node: &[usize]) -> Vec<f64> {
        let component = |phase: &Vec<f64>| {
            let function = |point: &[f64]| 0.2 * affine(phase, point).sin();
            match self.spec.order {
                1 => self.cell_average(node, function),
                _ => function(&self.point(node)),
            }
        };
        self.spec.initial.iter().map(component).collect()
    }

    /// By the 2-point Gauss rule along each axis.
    fn cell_average(&self, node: &[usize], function: impl Fn(&[f64]) -> f64) -> f64 {
        let value = |corner: usize| {
            let side = |i: usize| if corner >> i & 1 == 1 { 0.5 } else { -0.5 };
            let x = |i: usize| {
                ((node[i] as f64 + side(i) / 3f64.sqrt()) * self.spacing(i))
                    .rem_euclid(self.spec.length[i])
            };
            function(&(0..node.len()).map(x).collect::<Vec<_>>())
        };
        (0..1 << node.len()).map(value).sum::<f64>() / f64::from(1 << node.len())
    }
}
