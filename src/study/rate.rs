//! The true decay rate: −ln(spectral radius of the step S) / Δt.
//!
//! The eigenvalues of S crowd near 1, so Arnoldi works on Sᵐ, with m steps about half a crossing of
//! the box. S is far from normal, and a small residual alone does not prove an eigenvalue. So the
//! answer is trusted only if a second search, from another vector and with another m, agrees.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::mode::Mode;
use super::operator::StepOperator;
use super::power::Power;
use super::verdict::Verdict;
use super::{dense, randomised, rounding};
use crate::activity;
use crate::linalg::krylov::{Arnoldi, RitzPair, add_multiple, dot, norm, normalise};
use crate::parallel::Team;
use crate::problem::Problem;
use crate::scheme::order::Order;
use crate::text;
use crate::warning::Warning;

pub const DEFAULT_BASIS: usize = 24;
/// The residual that Arnoldi aims for, and the recomputed one that is accepted.
const TARGET: f64 = 1e-12;
pub(super) const ACCEPTED: f64 = 1e-8;
/// How well two searches must agree, relative to the rate or to one over the crossing time.
const AGREEMENT: f64 = 1e-6;
/// The factor between the first-order estimate of the rate's error and the one that is reported.
pub(super) const SAFETY: f64 = 10.0;
const RESTARTS: usize = 8;
pub(super) const ATTEMPTS: usize = 4;
/// The crossing times for which a bound is sought.
const BOUND_CROSSINGS: f64 = 512.0;

/// The true decay rate of a case's step. Its fields are the keys of `dvstab rate --json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rate {
    /// Negative for growth. It must not be used unless `converged` is true.
    pub decay_rate: Option<f64>,
    /// The slowest mode's angular frequency.
    pub frequency: Option<f64>,
    /// ‖Sᵐ x − θ x‖ / (|θ| ‖x‖), for the eigenpair that Arnoldi's method found.
    pub residual: Option<f64>,
    /// Whether the eigenvalue can be trusted.
    pub converged: bool,
    /// Why it cannot.
    pub doubt: Option<String>,
    /// The steps that the search took.
    pub steps: u64,
    /// An estimate of the error in `decay_rate`, if two searches agree on it.
    pub error: Option<f64>,
    /// What the rate and its error, or else `at_least`, say about stability.
    pub verdict: Verdict,
    /// Where no eigenvalue can be trusted, the randomised certificate's bound on the rate.
    pub at_least: Option<f64>,
    /// What the search needed, on all ranks together.
    pub memory_bytes: f64,
    /// The case is not linear, and this is the rate of its linearisation: at zero, or at the steady
    /// state if that was asked for.
    pub linearised: bool,
    /// The time step that it is about. That is below a given `time.dt` that does not fit the holds.
    #[serde(default)]
    pub dt: f64,
    /// The slowest modes, if they were asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub modes: Option<Vec<Mode>>,
    /// What the user should know about it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

/// The m that a search starts with, if S goes forward by `dt`.
pub fn steps_per_vector(problem: &Problem, dt: f64) -> u64 {
    ((0.5 * problem.time_scale() / dt).ceil() as u64).max(1)
}

/// The vectors that a search with this basis holds.
pub const fn vectors(basis: usize) -> usize {
    basis + 3
}

/// The leading eigenvalue's rate, or else a bound on it. Collective.
pub fn find(step: &mut StepOperator, basis: usize) -> Rate {
    let mut rate = eigenvalue(step, basis);
    if rate.error.is_none() {
        let budget = (BOUND_CROSSINGS * step.problem().time_scale() / step.problem().dt) as u64;
        let search = randomised::Search {
            seed: 0,
            budget: budget.min(randomised::DEFAULT_BUDGET),
            known: &[],
        };
        rate.at_least = search.run(step).map(|bound| bound.nu);
        if rate.at_least.is_some_and(|nu| nu > 0.0) {
            rate.verdict = Verdict::Decays;
        }
    }
    Rate { steps: step.steps, ..rate }
}

pub(super) fn eigenvalue(step: &mut StepOperator, basis: usize) -> Rate {
    let _activity = activity::begin("seeking the leading eigenvalue");
    let (problem, team, dt) = (&step.problem().clone(), step.team().clone(), step.dt());
    // A medium's step is formed anew at each node, from rates that carry their rounding.
    let medium_rounding = 4.0 * f64::EPSILON * step.solver().medium_stiffness();
    let per_step = team.on_root(|| Ok(rounding::per_step(problem))).unwrap_or(f64::INFINITY);
    let rounding = (per_step + medium_rounding) / problem.dt;
    let (arnoldi, vector) = (Arnoldi::new(step.length(), basis), vec![0.0; step.length()]);
    let mut search = Search { step, arnoldi, vector, team, rounding };

    let power = search.return_time();
    let first = search.leading(power.unwrap_or(steps_per_vector(problem, dt)), 1);
    // Where the state returns, modes of every frequency share the rate.
    let mut frequency =
        first.as_ref().filter(|_| power.is_none()).and_then(|first| search.frequency(first));
    let mut checked = search.confirm(first.as_ref(), power.is_some());
    let (mut decay_rate, mut residual) = first.map(|first| (first.rate, first.residual)).unzip();
    if checked.is_err()
        && !is_pure_transport(problem)
        && search.step.unknowns() <= dense::MOST_UNKNOWNS
        && let Some([(rate, angular), (disturbed, _)]) = dense::leading(search.step)
        && (rate - disturbed).abs() <= tolerance(problem, rate)
        && rate * dt < -ACCEPTED.ln()
    {
        let solver_rounding = search.step.unknowns() as f64 * f64::EPSILON / dt;
        checked = Ok(SAFETY * ((rate - disturbed).abs() + rounding + solver_rounding));
        (decay_rate, frequency, residual) = (Some(rate), Some(angular), None);
    }
    let (verdict, doubt) = judge(decay_rate, &checked, problem);
    let (converged, error) = (doubt.is_none(), checked.ok());
    Rate {
        decay_rate,
        frequency,
        residual,
        converged,
        doubt,
        steps: 0,
        error,
        verdict,
        at_least: None,
        memory_bytes: search.step.memory_bytes,
        linearised: search.step.linearised,
        dt: problem.dt,
        modes: None,
        warnings: Vec::new(),
    }
}

/// The verdict and any doubt, given the rate's error or the reason why it has none.
pub(super) fn judge(
    decay_rate: Option<f64>,
    checked: &Result<f64, String>,
    problem: &Problem,
) -> (Verdict, Option<String>) {
    match (checked, decay_rate) {
        (&Ok(error), Some(rate)) => {
            let verdict = Verdict::new(rate, error, problem.time_scale());
            let doubt = || format!("the rate's error, {error:.1e}, is too large to tell its sign");
            (verdict, (verdict == Verdict::Unknown).then(doubt))
        }
        _ => (Verdict::Unknown, checked.clone().err()),
    }
}

/// How well two findings of a rate must agree.
pub fn tolerance(problem: &Problem, rate: f64) -> f64 {
    AGREEMENT * rate.abs().max(1.0 / problem.time_scale())
}

/// Whether each component only leaves the box, with nothing to turn it into another.
fn is_pure_transport(problem: &Problem) -> bool {
    let uncoupled =
        problem.model.collision.largest_rate() == 0.0 && problem.medium.entries.is_empty();
    let open = problem.feedback.is_empty() && problem.controller.is_empty();
    uncoupled && open && !problem.grid.has_periodic_axis()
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

struct Search<'a> {
    step: &'a mut StepOperator,
    arnoldi: Arnoldi,
    /// The starting vector, and afterwards the real part of the eigenvector.
    vector: Vec<f64>,
    team: Team,
    /// The steps' relative rounding per unit of time.
    rounding: f64,
}

impl Search<'_> {
    /// The error of the first search's rate, if a second one agrees, or else the doubt.
    fn confirm(&mut self, first: Option<&Estimate>, returns: bool) -> Result<f64, String> {
        let first = match first {
            _ if is_pure_transport(self.step.problem()) => Err(
                "pure transport with zero inflow is, or is near, one Jordan block, where Krylov values mislead",
            ),
            None => Err("the step takes the field to zero or to infinity at once"),
            Some(first) if first.rate * self.step.dt() > -ACCEPTED.ln() => {
                Err("the leading eigenvalue is zero but for rounding")
            }
            Some(first) if first.residual > ACCEPTED => {
                Err("the residual stayed large, so many eigenvalues may share the largest modulus")
            }
            Some(first) => Ok(first),
        }?;
        let tolerance = tolerance(self.step.problem(), first.rate);
        let power = if returns { first.steps } else { first.steps + first.steps / 3 + 1 };
        match self.leading(power, 2) {
            Some(second) if (second.rate - first.rate).abs() <= tolerance => Ok(first.error(
                &second,
                (self.step.dt(), self.step.unknowns()),
                self.rounding,
                tolerance,
            )),
            second => Err(format!(
                "a second search gave {}, so the eigenvalue is too sensitive to rounding",
                text::optional(second.map(|second| second.rate))
            )),
        }
    }

    /// At a Courant number of 1, transport only moves values round loops, so many eigenvalues share
    /// one modulus. They become one under the power of S after which a state has its shape again.
    fn return_time(&mut self) -> Option<u64> {
        let problem = self.step.problem();
        if (problem.courant_number() - 1.0).abs() > 1e-9 || problem.order != Order::First {
            return None;
        }
        let crossing = 2 * steps_per_vector(problem, self.step.dt());
        self.randomise(3);
        let mut advance = |steps: u64, vector: &mut [f64]| {
            self.step.apply(steps, vector);
            normalise(&self.team, vector).is_normal()
        };
        (0..16).all(|_| advance(crossing, &mut self.vector)).then_some(())?;
        let mut later = self.vector.clone();
        let power = (1..=8 * crossing).find(|_| {
            let mut cosine = [if advance(1, &mut later) { dot(&later, &self.vector) } else { 0.0 }];
            self.team.sum(&mut cosine);
            cosine[0].abs() > 1.0 - 1e-12
        });
        // A single mode returns at once, or after half of its own period.
        power.filter(|&power| power > 2)
    }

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
                let rate = -log_modulus / (steps as f64 * self.step.dt()) + 0.0;
                return (rate.is_finite() && residual.is_finite()).then_some(Estimate {
                    rate,
                    residual,
                    steps,
                    sensitivity: self.arnoldi.sensitivity(&self.team, &pair),
                });
            }
            (steps, attempts) = (4 * steps + 1, attempts + 1);
        }
    }

    fn iterate(&mut self, steps: u64) -> Option<RitzPair> {
        self.arnoldi.start(&self.team, &self.vector);
        let mut restarts = 0;
        loop {
            let grew = self.arnoldi.extend(&mut Power(self.step, steps));
            let pairs = self.arnoldi.ritz_pairs(&self.team);
            let leading = pairs.first()?.clone();
            if !grew
                || leading.residual <= TARGET
                || (self.arnoldi.is_full() && restarts == RESTARTS)
            {
                return Some(leading);
            }
            if self.arnoldi.is_full() {
                restarts += 1;
                if !self.arnoldi.restart(&self.team, &pairs) {
                    return self.arnoldi.ritz_pairs(&self.team).into_iter().next();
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
        self.arnoldi.start(&self.team, &self.vector);
        let mut best: Option<(f64, f64)> = None;
        for _ in 0..6 {
            let grew = self.arnoldi.extend(&mut Power(self.step, 1));
            for pair in self.arnoldi.ritz_pairs(&self.team) {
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
