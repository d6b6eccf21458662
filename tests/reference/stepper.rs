//! A step in time.

use super::Reference;

/// f + h × rate.
fn advanced(f: &[f64], h: f64, rate: &[f64]) -> Vec<f64> {
    f.iter().zip(rate).map(|(f, rate)| f + h * rate).collect()
}

impl Reference<'_> {
    pub fn step(&mut self) {
        self.values = self.split_step();
    }

    /// Transport, and then collisions.
    fn split_step(&self) -> Vec<Vec<f64>> {
        let advance = |(node, f): (&Vec<usize>, &Vec<f64>)| {
            self.collide(&advanced(f, self.spec.dt, &self.transport(node)))
        };
        self.nodes.iter().zip(&self.values).map(advance).collect()
    }
}
