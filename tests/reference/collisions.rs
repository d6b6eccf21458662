//! Collisions at one node.

use super::plant::Profile;
use super::{Collisions, Spec};

pub fn plus(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}

fn size(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |size, value| size.max(value.abs()))
}

pub struct Local<'a> {
    spec: &'a Spec,
    point: Vec<f64>,
    strength: f64,
    absorption: f64,
}

impl<'a> Local<'a> {
    pub fn new(spec: &'a Spec, point: Vec<f64>) -> Self {
        let value =
            |profile: &Option<Profile>| profile.as_ref().map(|own| own.around(spec, &point, 0.0));
        let strength = value(&spec.plant.strength).unwrap_or(1.0);
        let absorption = value(&spec.plant.absorption).unwrap_or(0.0);
        Self { spec, point, strength, absorption }
    }

    pub fn source(&self, time: f64) -> Vec<f64> {
        let source = |k| {
            self.spec
                .plant
                .source
                .get(k)
                .map_or(0.0, |own: &Profile| own.around(self.spec, &self.point, time))
        };
        (0..self.spec.velocities.len()).map(source).collect()
    }

    /// A gas's collision term, with `product(a, b)` in place of F_a F_b.
    fn gas_term(&self, product: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let mut term = vec![0.0; self.spec.velocities.len()];
        if let Collisions::Gas(_, collisions) = &self.spec.collisions {
            for &([i, j, k, l], rate) in collisions {
                for (partner, sign) in [(i, 1.0), (j, 1.0), (k, -1.0), (l, -1.0)] {
                    term[partner] +=
                        sign * rate * (product(k, l) - product(i, j)) / self.spec.sigma;
                }
            }
        }
        term
    }

    /// strength · Q f − absorption · f.
    pub(super) fn linear(&self, f: &[f64]) -> Vec<f64> {
        let mut term: Vec<f64> = match &self.spec.collisions {
            Collisions::Matrix(matrix, _) => matrix
                .iter()
                .map(|row| row.iter().zip(f).map(|(q, f)| q * f).sum::<f64>() / self.spec.sigma)
                .collect(),
            Collisions::Gas(steady, _) => self.gas_term(|a, b| steady[a] * f[b] + f[a] * steady[b]),
        };
        if let (Some((i, j, entry)), Collisions::Matrix(matrix, _)) =
            (&self.spec.plant.entry, &self.spec.collisions)
        {
            term[*i] += (entry.around(self.spec, &self.point, 0.0) - matrix[*i][*j]) * f[*j]
                / self.spec.sigma;
        }
        term.iter().zip(f).map(|(term, f)| self.strength * term - self.absorption * f).collect()
    }

    /// What a nonlinear gas adds to Q f.
    pub(super) fn quadratic(&self, f: &[f64]) -> Vec<f64> {
        self.gas_term(|a, b| if self.spec.nonlinear { self.strength * f[a] * f[b] } else { 0.0 })
    }

    /// Δt times the whole collision term.
    fn change(&self, f: &[f64]) -> Vec<f64> {
        plus(&self.linear(f), &self.quadratic(f)).iter().map(|rate| self.spec.dt * rate).collect()
    }

    /// φ_p(hQ) f = Σ (hQ)ᵐ f / (m + p)!, so φ₀ is the exponential. The random cases are far from
    /// stiff, so the plain series converges.
    pub(super) fn phi(&self, p: u32, h: f64, f: &[f64]) -> Vec<f64> {
        let factorial = f64::from((1..=p).product::<u32>());
        let mut term: Vec<f64> = f.iter().map(|f| f / factorial).collect();
        let mut sum = term.clone();
        for m in 1..5000 {
            term = self.linear(&term).iter().map(|term| h * term / f64::from(m + p)).collect();
            sum = plus(&sum, &term);
            if size(&term) <= 1e-16 * size(&sum) {
                return sum;
            }
        }
        panic!("the reference's series did not converge");
    }

    /// Solves f = `moved` + Δt × (the collision term at f), by plain iteration.
    fn implicit(&self, moved: &[f64]) -> Vec<f64> {
        let mut f = moved.to_vec();
        for _ in 0..5000 {
            // Damped, so that a rate somewhat above 1 / Δt converges too.
            let target = plus(moved, &self.change(&f));
            let update: Vec<f64> =
                target.iter().zip(&f).map(|(new, old)| 0.7 * (new - old)).collect();
            f = plus(&f, &update);
            if size(&update) <= 1e-15 * size(&f) {
                return f;
            }
        }
        panic!("the reference's iteration did not converge");
    }

    /// The collision step of order 1.
    pub(super) fn collide(&self, moved: &[f64], time: f64) -> Vec<f64> {
        let dt = self.spec.dt;
        let added = |share: f64| -> Vec<f64> {
            self.source(time + share * dt).iter().map(|source| dt * source).collect()
        };
        match self.spec.scheme {
            "explicit" => plus(&plus(moved, &self.change(moved)), &added(0.0)),
            "implicit" => self.implicit(&plus(moved, &added(1.0))),
            _ => plus(&self.phi(0, dt, moved), &self.phi(1, dt, &added(0.5))),
        }
    }
}
