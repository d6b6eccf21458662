//! A step in time.

use super::Reference;
use super::collisions::{Local, plus};

/// f + h × rate.
fn advanced(f: &[f64], h: f64, rate: &[f64]) -> Vec<f64> {
    f.iter().zip(rate).map(|(f, rate)| f + h * rate).collect()
}

impl Reference<'_> {
    pub fn step(&mut self) {
        let dt = self.spec.dt;
        *self = match self.spec.order {
            1 => self.followed_by(
                self.split_step(),
                advanced(&self.states, dt, &self.derivatives()),
                self.time + dt,
            ),
            _ => self.heun_step(),
        };
    }

    /// The next stage.
    fn followed_by(&self, values: Vec<Vec<f64>>, states: Vec<f64>, time: f64) -> Self {
        let mut next = Self { values, states, time, ..self.clone() };
        next.past.push(Self { past: Vec::new(), ..self.clone() }.into());
        next.clear_outside();
        next.respond();
        next
    }

    fn local(&self, node: &[usize]) -> Local<'_> {
        Local::new(self.spec, self.point(node))
    }

    /// Order 1: transport, and then collisions.
    fn split_step(&self) -> Vec<Vec<f64>> {
        let advance = |(node, f): (&Vec<usize>, &Vec<f64>)| {
            self.local(node).collide(&advanced(f, self.spec.dt, &self.transport(node)), self.time)
        };
        self.nodes.iter().zip(&self.values).map(advance).collect()
    }

    /// Order 3: the exponential Heun method for f′ = Q f + N(f).
    fn heun_step(&self) -> Self {
        // Explicit collisions are part of N, and the method sees Q = 0.
        let share_of_q = if self.spec.scheme == "explicit" { 0.0 } else { 1.0 };
        let remainder = |field: &Self| field.remainder(1.0 - share_of_q);
        let (h, first) = (self.spec.dt, remainder(self));
        // f + τ φ₁(τQ) (Q f + N₀) + weight φ₂(τQ) (N − N₀), where N is that of the stage before.
        let stage = |before: &Self, tau: f64, weight: f64| {
            let latest = remainder(before);
            let at_node = |(index, f): (usize, &Vec<f64>)| {
                let local = self.local(&self.nodes[index]);
                let phi = |p: u32, vector: &[f64]| local.phi(p, share_of_q * tau, vector);
                let slope = advanced(&first[index], share_of_q, &local.linear(f));
                let correction = advanced(&latest[index], -1.0, &first[index]);
                advanced(&advanced(f, tau, &phi(1, &slope)), weight, &phi(2, &correction))
            };
            let values = self.values.iter().enumerate().map(at_node).collect();
            // The states take the same stages, with Q = 0.
            let start = self.derivatives();
            let correction = advanced(&before.derivatives(), -1.0, &start);
            let states = advanced(&advanced(&self.states, tau, &start), weight / 2.0, &correction);
            before.followed_by(values, states, self.time + tau)
        };
        let a = stage(self, h / 3.0, 0.0);
        let b = stage(&a, 2.0 * h / 3.0, 4.0 * h / 3.0);
        stage(&b, h, 3.0 * h / 2.0)
    }

    /// N at each node: transport, the source, the quadratic part of a gas, and this share of Q f.
    fn remainder(&self, share_of_q: f64) -> Vec<Vec<f64>> {
        let at_node = |(node, f): (&Vec<usize>, &Vec<f64>)| {
            let local = self.local(node);
            let rest = plus(&local.source(self.time), &local.quadratic(f));
            advanced(&plus(&self.transport(node), &rest), share_of_q, &local.linear(f))
        };
        self.nodes.iter().zip(&self.values).map(at_node).collect()
    }
}
