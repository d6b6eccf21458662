//! The true decay rate: −ln(spectral radius of the step S) / Δt.
//!
//! The eigenvalues of S crowd near 1, so Arnoldi works on Sᵐ, with m steps about half a crossing of
//! the box. S is far from normal, and a small residual alone does not prove an eigenvalue. So the
//! answer is trusted only if a second search, from another vector and with another m, agrees.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::krylov::{Arnoldi, RitzPair, add_multiple, norm, normalise};
use super::operator::StepOperator;
use super::rounding;
use super::verdict::Verdict;
use crate::error::Result;
use crate::parallel::Team;
use crate::problem::Problem;
use crate::solver::Plan;
use crate::text;

pub const DEFAULT_BASIS: usize = 24;
/// The residual that Arnoldi aims for, and the recomputed one that is accepted.
const TARGET: f64 = 1e-12;
const ACCEPTED: f64 = 1e-8;
/// How well two searches must agree, relative to the rate or to one over the crossing time.
const AGREEMENT: f64 = 1e-6;
/// The factor between the first-order estimate of the rate's error and the one that is reported.
const SAFETY: f64 = 10.0;
const RESTARTS: usize = 8;
const ATTEMPTS: usize = 4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rate {
    pub decay_rate: Option<f64>,
    /// Angular.
    pub frequency: Option<f64>,
    /// ‖Sᵐ x − θ x‖ / (|θ| ‖x‖).
    pub residual: Option<f64>,
    pub converged: bool,
    /// Why the rate cannot be trusted.
    pub doubt: Option<String>,
    pub steps: u64,
    /// An estimate of the error in `decay_rate`, if two searches agree on it.
    pub error: Option<f64>,
    pub verdict: Verdict,
}

/// The memory that a rank needs: its solver, the basis, and two more vectors.
pub fn bytes(problem: &Problem, plan: &Plan, rank: usize, basis: usize) -> f64 {
    StepOperator::bytes(problem, plan, rank, basis + 3)
}

/// The m that a search starts with, if S goes forward by `dt`.
pub fn steps_per_vector(problem: &Problem, dt: f64) -> u64 {
    ((0.5 * time_scale(problem) / dt).ceil() as u64).max(1)
}

/// The rate of the linear, or linearised, problem. Collective.
pub fn find(problem: &Problem, plan: Plan, team: &Team, basis: usize) -> Result<Rate> {
    let step = StepOperator::new(problem, plan, team, basis + 3)?;
    let (problem, dt, unknowns) = (&step.problem().clone(), step.dt(), step.unknowns());
    // A medium's step is formed anew at each node, from rates that carry their rounding.
    let medium_rounding = 4.0 * f64::EPSILON * step.solver().medium_stiffness();
    let (arnoldi, vector) = (Arnoldi::new(team, step.length(), basis), vec![0.0; step.length()]);
    let mut search = Search { step, arnoldi, vector, team: team.clone() };
    let rounding =
        (team.on_root(|| Ok(rounding::per_step(problem)))? + medium_rounding) / problem.dt;
    let first = search.leading(steps_per_vector(problem, dt), 1);
    let frequency = first.as_ref().and_then(|first| search.frequency(first));
    let checked: Result<(f64, f64), String> = match &first {
        _ if is_pure_transport(problem) => {
            Err("pure transport with zero inflow is, or is near, one Jordan block, where Krylov values mislead"
                .into())
        }
        None => Err("the step takes the field to zero or to infinity at once".into()),
        Some(first) if first.rate * dt > -ACCEPTED.ln() => {
            Err("the leading eigenvalue is zero but for rounding".into())
        }
        Some(first) if first.residual > ACCEPTED => {
            Err("the residual stayed large, so many eigenvalues may share the largest modulus"
                .into())
        }
        Some(first) => {
            let tolerance = AGREEMENT * first.rate.abs().max(1.0 / time_scale(problem));
            match search.leading(first.steps + first.steps / 3 + 1, 2) {
                Some(second) if (second.rate - first.rate).abs() <= tolerance => {
                    Ok((first.rate, first.error(&second, (dt, unknowns), rounding, tolerance)))
                }
                second => Err(format!(
                    "a second search gave {}, so the eigenvalue is too sensitive to rounding",
                    text::optional(second.map(|second| second.rate))
                )),
            }
        }
    };
    let (verdict, doubt) = match &checked {
        Err(doubt) => (Verdict::Unknown, Some(doubt.clone())),
        &Ok((rate, error)) => {
            let verdict = Verdict::new(rate, error, time_scale(problem));
            let doubt = || format!("the rate's error, {error:.1e}, is too large to tell its sign");
            (verdict, (verdict == Verdict::Unknown).then(doubt))
        }
    };
    Ok(Rate {
        decay_rate: first.as_ref().map(|first| first.rate),
        frequency,
        residual: first.map(|first| first.residual),
        converged: doubt.is_none(),
        doubt,
        steps: search.step.steps,
        error: checked.ok().map(|(_, error)| error),
        verdict,
    })
}

/// Whether each component only leaves the box, with nothing to turn it into another.
fn is_pure_transport(problem: &Problem) -> bool {
    let uncoupled = problem.model.matrix.norm_max() == 0.0 && problem.medium.entries.is_empty();
    let open = problem.feedback.is_empty() && problem.controller.is_empty();
    uncoupled && open && !problem.grid.has_periodic_axis()
}

/// The crossing time, or Δt if nothing moves, plus the longest delay.
pub fn time_scale(problem: &Problem) -> f64 {
    let crossing = problem.model.crossing_time(&problem.grid);
    let taps = problem.controller.expressions().flat_map(|expression| expression.taps());
    let delays = taps.map(|tap| tap.delay).chain(problem.feedback.iter().map(|term| term.delay));
    delays.fold(0.0, f64::max) + if crossing.is_finite() { crossing } else { problem.dt }
}

struct Estimate {
    rate: f64,
    residual: f64,
    /// m.
    steps: u64,
    /// The eigenvalue's condition number, as far as the search saw it.
    sensitivity: f64,
}

impl Estimate {
    /// The rate's error, given a second search that agrees to `tolerance`, and the steps' relative
    /// `rounding` per unit of time.
    fn error(
        &self,
        second: &Self,
        (dt, unknowns): (f64, usize),
        rounding: f64,
        tolerance: f64,
    ) -> f64 {
        let residual = self.residual / (self.steps as f64 * dt);
        // One mode's share of the starting noise is about 1 / √unknowns. A slower mode that the
        // search has not told from this one adds only that share of their distance to the residual.
        let hidden = (unknowns as f64).sqrt() * residual;
        // The condition number is for the worst perturbation. The searches' agreement limits it.
        let sensitivity = self.sensitivity.max(second.sensitivity);
        let magnified = (sensitivity * (residual + rounding)).min(SAFETY * tolerance).max(rounding);
        SAFETY * (magnified + hidden + (second.rate - self.rate).abs())
    }
}

struct Search {
    step: StepOperator,
    arnoldi: Arnoldi,
    /// The starting vector, and afterwards the real part of the eigenvector.
    vector: Vec<f64>,
    team: Team,
}

impl Search {
    fn randomise(&mut self, seed: u64) {
        self.vector
            .iter_mut()
            .zip(self.step.noise(seed))
            .for_each(|(value, noise)| *value = noise - 0.3);
        normalise(&self.team, &mut self.vector);
    }

    /// Starts from noise, and shortens m until Sᵐ changes a vector's length by a moderate factor.
    fn warm_up(&mut self, mut steps: u64, seed: u64) -> Option<u64> {
        loop {
            self.randomise(seed);
            let mut growth = || {
                self.step.apply(steps, &mut self.vector);
                normalise(&self.team, &mut self.vector)
            };
            let limits = if steps == 1 { 1e-150..1e150 } else { 1e-6..1e6 };
            if (0..4).all(|_| limits.contains(&growth())) {
                return Some(steps);
            }
            steps = (steps > 1).then_some(steps.div_ceil(4))?;
        }
    }

    fn leading(&mut self, steps: u64, seed: u64) -> Option<Estimate> {
        let mut steps = self.warm_up(steps, seed)?;
        let mut attempts = 1;
        loop {
            let pair = self.iterate(steps)?;
            let log_modulus = pair.value().norm().ln();
            // Slow modes that lie close together come apart under a higher power.
            let retry = pair.residual > TARGET && attempts < ATTEMPTS && log_modulus.abs() < 2.0;
            let residual = self.true_residual(&pair, steps);
            if !retry {
                let rate = -log_modulus / (steps as f64 * self.step.dt());
                return (rate.is_finite() && residual.is_finite()).then_some(Estimate {
                    rate,
                    residual,
                    steps,
                    sensitivity: self.arnoldi.sensitivity(&pair),
                });
            }
            (steps, attempts) = (4 * steps + 1, attempts + 1);
        }
    }

    fn iterate(&mut self, steps: u64) -> Option<RitzPair> {
        self.arnoldi.start(&self.vector);
        let mut restarts = 0;
        loop {
            let grew = self.arnoldi.extend(|vector| self.step.apply(steps, vector));
            let pairs = self.arnoldi.ritz_pairs();
            let leading = pairs.first()?.clone();
            if !grew
                || leading.residual <= TARGET
                || (self.arnoldi.is_full() && restarts == RESTARTS)
            {
                return Some(leading);
            }
            if self.arnoldi.is_full() {
                restarts += 1;
                if !self.arnoldi.restart(&pairs) {
                    return self.arnoldi.ritz_pairs().into_iter().next();
                }
            }
        }
    }

    /// Leaves the larger of the eigenvector's real and imaginary parts in `self.vector`.
    fn true_residual(&mut self, pair: &RitzPair, steps: u64) -> f64 {
        let mut image = vec![0.0; self.vector.len()];
        let mut parts = [Complex64::new(1.0, 0.0), Complex64::new(0.0, -1.0)].map(|part| {
            self.arnoldi.ritz_vector(pair, part, &mut image);
            let size = norm(&self.team, &image);
            if size > 0.0 {
                self.step.apply(steps, &mut image);
            }
            self.arnoldi.ritz_vector(pair, part * pair.value(), &mut self.vector);
            add_multiple(&mut image, -1.0, &self.vector);
            (size, norm(&self.team, &image), part)
        });
        parts.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.arnoldi.ritz_vector(pair, parts[0].2, &mut self.vector);
        parts[0].1.hypot(parts[1].1) / (parts[0].0.hypot(parts[1].0) * pair.value().norm())
    }

    /// The phase of Sᵐ fixes the frequency only up to a multiple of 2π / mΔt. So it comes from a few
    /// Arnoldi steps with S itself, starting from the eigenvector.
    fn frequency(&mut self, estimate: &Estimate) -> Option<f64> {
        let dt = self.step.dt();
        self.arnoldi.start(&self.vector);
        let mut best: Option<(f64, f64)> = None;
        for _ in 0..6 {
            let grew = self.arnoldi.extend(|vector| self.step.apply(1, vector));
            for pair in self.arnoldi.ritz_pairs() {
                let error = pair.residual + (pair.value().norm().ln() + estimate.rate * dt).abs();
                if best.is_none_or(|best| error < 0.1 * best.0) {
                    best = Some((error, pair.value().arg().abs() / dt));
                }
            }
            if !grew || best.is_some_and(|best| best.0 < 1e-9 / estimate.steps as f64) {
                break;
            }
        }
        best.map(|best| best.1)
    }
}
