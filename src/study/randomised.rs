//! The randomised certificate.
//!
//! For r independent Gaussian states ω, Σ ‖Sᵐ ω‖² ≥ ‖Sᵐ‖² χ²_r. So that sum, over a low quantile of
//! χ²_r, bounds ‖Sᵐ‖² but for a chance δ. A bound below 1 at some m gives a rate, and the bounds
//! before m give the constant. The states are stepped one at a time, to a horizon that doubles.

use serde::{Deserialize, Serialize};

use super::operator::StepOperator;
use crate::activity;
use crate::linalg::krylov::normalise;

/// r.
const STATES: u64 = 16;
/// Shared among all the m up to the budget.
pub const FAILURE_PROBABILITY: f64 = 1e-12;
pub const DEFAULT_BUDGET: u64 = 1 << 20;
/// ν has settled when doubling the horizon raises it by no more than this share. What it still
/// lacks of the true rate is then about as much.
const SETTLED: f64 = 0.05;
/// A length below this, of a state that was just scaled to 1, may have lost values to underflow.
const FLOOR: f64 = 1e-140;

/// ‖Sⁿ‖ ≤ `constant` · exp(−`nu` t), for all n.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bound {
    /// It may be negative.
    pub nu: f64,
    pub constant: f64,
    /// The m of that rate.
    pub steps: u64,
    pub settled: bool,
}

pub struct Search<'a> {
    pub seed: u64,
    /// The most steps of each state.
    pub budget: u64,
    /// The constant and the rate of each bound that is already proved.
    pub known: &'a [(f64, f64)],
}

impl Search<'_> {
    /// `None` if the step overflows, or has lost a rate to rounding. Collective.
    pub fn run(&self, operator: &mut StepOperator) -> Option<Bound> {
        let _activity = activity::begin("seeking the randomised certificate");
        let (problem, period) = (operator.problem(), operator.period());
        if problem.loses_a_rate() {
            return None;
        }
        let (dt, budget) = (problem.dt, self.budget.max(period) / period * period);
        let crossing = (problem.time_scale() / dt).ceil() as u64;
        let mut horizon = crossing.saturating_mul(8).min(budget).next_multiple_of(period);
        loop {
            let (logs, vanished) = self.log_bounds(operator, horizon, budget);
            let rate = |m: usize| -logs[m] / (m as f64 * dt);
            let best = |last: usize| {
                let powers = (period as usize..=last).step_by(period as usize);
                powers.max_by(|&a, &b| rate(a).total_cmp(&rate(b)))
            };
            let (last, half) = (horizon as usize, horizon as usize / 2);
            let m = best(last).filter(|&m| rate(m).is_finite())?;
            let (nu, earlier) = (rate(m), best(half).map_or(f64::NEG_INFINITY, rate));
            let settled = vanished || nu - earlier <= SETTLED * nu.abs();
            // Even at four times its present slope, the bound would not fall to 1 within the budget.
            let reach = 4.0 * (logs[half] - logs[last]) * budget as f64 / half as f64;
            let hopeless = nu < 0.0 && horizon / 64 >= crossing && reach < logs[last];
            if (settled && nu > 0.0) || hopeless || horizon == budget {
                let excess = |n: usize| {
                    let time = n as f64 * dt;
                    let known =
                        self.known.iter().map(|(constant, rate)| constant.ln() - rate * time);
                    known.fold(logs[n], f64::min) + nu * time
                };
                let constant = (0..m).map(excess).fold(0.0, f64::max).exp();
                return Some(Bound { nu, constant, steps: m as u64, settled });
            }
            horizon = (2 * horizon).min(budget);
        }
    }

    /// The log of a bound on ‖Sⁿ‖ for each n up to `horizon`, and whether all states became zero.
    fn log_bounds(
        &self,
        operator: &mut StepOperator,
        horizon: u64,
        budget: u64,
    ) -> (Vec<f64>, bool) {
        let mut log_sums = vec![f64::NEG_INFINITY; horizon as usize + 1];
        let mut vanished = true;
        for state in 0..STATES {
            let (logs, zero) = log_lengths(operator, self.gaussian(operator, state), horizon);
            vanished &= zero;
            for (sum, log) in log_sums.iter_mut().zip(logs) {
                let (low, high) = (sum.min(2.0 * log), sum.max(2.0 * log));
                *sum = if high.is_finite() { high + (low - high).exp().ln_1p() } else { high };
            }
        }
        // P(χ²_r ≤ q) ≤ (q/2)^(r/2) / (r/2)!
        let (half, chance) = (STATES / 2, FAILURE_PROBABILITY / budget as f64);
        let quantile = 2.0 * (chance * (1..=half).product::<u64>() as f64).powf(1.0 / half as f64);
        log_sums.iter_mut().for_each(|sum| *sum = 0.5 * (*sum - quantile.ln()));
        log_sums[0] = 0.0;
        (log_sums, vanished)
    }

    /// By the method of Box and Muller, and isotropic in the norm that is bounded.
    fn gaussian(&self, operator: &StepOperator, state: u64) -> Vec<f64> {
        let [radii, angles] = [0, 1].map(|part| {
            operator.noise(self.seed.wrapping_mul(2 * STATES).wrapping_add(2 * state + part))
        });
        let normal = |(u, v): (f64, f64)| {
            (-2.0 * libm::log(u)).sqrt() * libm::cos(std::f64::consts::TAU * v)
        };
        let entries = radii.zip(angles).map(normal);
        let mut vector = Vec::with_capacity(operator.length());
        vector.extend(entries.zip(operator.weights()).map(|(entry, weight)| entry / weight.sqrt()));
        vector
    }
}

/// ln ‖Sⁿ x‖ for each n up to `horizon`, and whether x became zero. It is scaled back to length 1
/// often enough that nothing underflows.
fn log_lengths(
    operator: &mut StepOperator,
    mut vector: Vec<f64>,
    horizon: u64,
) -> (Vec<f64>, bool) {
    let team = operator.team().clone();
    // The first entry is only the scale of the others, since ‖S⁰‖ is known.
    let (mut logs, mut stretch) = (vec![normalise(&team, &mut vector).ln()], 1);
    operator.restart_from(&vector);
    // Each stretch copies the state, so it must be able to last as long as a delay.
    let stages = operator.solver().own_lines().map(|line| line.1).max().unwrap_or(0);
    let longest = team.max([stages as f64])[0].clamp(1024.0, 65536.0) as u64;
    while logs.len() as u64 <= horizon {
        let start = logs[logs.len() - 1];
        let lengths = operator.lengths(stretch.min(horizon + 1 - logs.len() as u64), &mut vector);
        let log = |length: &f64| {
            if length.is_nan() { f64::INFINITY } else { start + length.max(FLOOR).ln() }
        };
        logs.extend(lengths.iter().map(log));
        let (last, length) = (logs[logs.len() - 1], lengths[lengths.len() - 1]);
        if length == 0.0 || !length.is_finite() {
            logs.resize(horizon as usize + 1, last);
            return (logs, length == 0.0);
        }
        // Below the floor, the state goes on as if it were that long.
        vector.iter_mut().for_each(|value| *value /= length);
        stretch = match (last - start).abs() {
            ..20.0 => (2 * stretch).min(longest),
            _ => stretch.div_ceil(2),
        };
    }
    (logs, false)
}
