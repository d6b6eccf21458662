//! A bound on a norm of the implicit or exponential step, over ranges of strength and absorption.
//!
//! Absorption only scales the step: C(s, a) is C(s / (1 + Δt a), 0) / (1 + Δt a) if implicit, and
//! exp(−Δt a) C(s, 0) if exponential. Between two strengths δ apart, C(s) is within δ² max ‖C″‖ / 8
//! of the chord, on which a norm is largest at an end. Intervals are halved until that is small.

use std::collections::VecDeque;

use crate::linalg::dense::{self, Matrix, scaled};
use crate::problem::Problem;
use crate::problem::collision::{CollisionStep, Scheme};

/// The most halvings. The bound holds however few there are.
const BUDGET: usize = 20_000;
/// The share of the distance from the norm to 1 that the remainder may cost.
const SLACK: f64 = 0.02;

/// Norms here are those of Σ Λ₀ f².
pub struct StrengthRange {
    /// Δt Q.
    rates: Matrix,
    scheme: Scheme,
    strengths: [f64; 2],
    /// The largest factor that the absorption puts on the step.
    factor: f64,
    norm: f64,
    /// The largest eigenvalue of the symmetric part of Δt Q, unless the structural condition holds.
    growth: Option<f64>,
}

impl StrengthRange {
    pub fn new(problem: &Problem, [weak, strong]: [f64; 2], absorption: [f64; 2]) -> Self {
        let (model, size) = (&problem.model, problem.model.components());
        let (rates, [least, most]) =
            (scaled(model.collision.dense(), problem.dt), absorption.map(|a| problem.dt * a));
        let (strengths, factor) = match problem.scheme {
            Scheme::Exponential => ([weak, strong], (-least).exp()),
            _ if least <= -1.0 => ([weak, strong], f64::INFINITY),
            _ => ([weak / (1.0 + most), strong / (1.0 + least)], 1.0 / (1.0 + least)),
        };
        let root = |k: usize| model.symmetrizer_entry(k).sqrt();
        let weighted = Matrix::from_fn(size, size, |i, j| root(i) * rates[(i, j)] / root(j));
        let norm = dense::spectral_norm(&weighted) * (1.0 + 1e-12);
        let growth = model.collision.dissipation().is_none().then(|| {
            let symmetric = scaled(&(&weighted + weighted.transpose()), 0.5);
            let largest = dense::symmetric_eigenpairs(&symmetric).map(|pairs| pairs.0[size - 1]);
            largest.map_or(norm, |largest| largest + 1e-12 * norm)
        });
        Self { rates, scheme: problem.scheme, strengths, factor, norm, growth }
    }

    pub fn step(&self, strength: f64) -> Matrix {
        scaled(&CollisionStep::of_matrix(&self.rates, strength, self.scheme).matrix, self.factor)
    }

    /// The ends, and the strengths around which the step turns from free flight to equilibrium.
    pub fn samples(&self) -> Vec<f64> {
        let [weak, strong] = self.strengths;
        let turning = [0.1, 1.0, 10.0].map(|stiffness| stiffness / self.norm);
        turning.into_iter().filter(|&s| weak < s && s < strong).chain(self.strengths).collect()
    }

    /// How far the step can be from the chord between two strengths.
    fn remainder(&self, [weak, strong]: [f64; 2]) -> f64 {
        let growth = self.growth.map_or(0.0, |growth| (growth * weak).max(growth * strong));
        let curvature = if self.scheme == Scheme::Exponential {
            // For a symmetric Q, λ² exp(−s λ) ≤ (2 / (e s))².
            let damped = 2.0 / (std::f64::consts::E * weak);
            let rate = if self.growth.is_none() { self.norm.min(damped) } else { self.norm };
            rate * rate * growth.exp()
        } else if growth < 1.0 {
            // C″ = 2 (C ΔtQ)² C, and s C ΔtQ = C − I.
            let step = 1.0 / (1.0 - growth);
            2.0 * step * (step * self.norm).min((step + 1.0) / weak).powi(2)
        } else {
            f64::INFINITY
        };
        self.factor * curvature * (strong - weak).powi(2) / 8.0
    }

    /// At least the largest `norm` of any step, where `norm` is at most `condition` times ours.
    pub fn bound(&self, norm: impl Fn(&Matrix) -> f64, condition: f64) -> f64 {
        let at = |strength: f64| (strength, norm(&self.step(strength)));
        let mut sampled = self.samples().into_iter().map(|s| at(s).1).fold(0.0, f64::max);
        let (mut open, mut bound, mut halvings) =
            (VecDeque::from([self.strengths.map(at)]), sampled, 0);
        while let Some([weak, strong]) = open.pop_front() {
            let own = weak.1.max(strong.1) + condition * self.remainder([weak.0, strong.0]);
            if own <= sampled + SLACK * (1.0 - sampled) || sampled >= 1.0 || halvings == BUDGET {
                bound = if own.is_nan() { f64::INFINITY } else { bound.max(own) };
                continue;
            }
            let middle = at(weak.0.midpoint(strong.0));
            (sampled, halvings) = (sampled.max(middle.1), halvings + 1);
            open.extend([[weak, middle], [middle, strong]]);
        }
        bound
    }
}
