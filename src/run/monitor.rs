//! What a run says about the theorem and about the gas as it goes.

use crate::case::Case;
use crate::certificate::coverage::Coverage;
use crate::certificate::scope;
use crate::error::Result;
use crate::solver::{Diagnostics, Solver};
use crate::text;
use crate::warning::warning;

pub struct Monitor {
    /// Whether L has never grown, where the theorem says that it cannot.
    monotone: Option<bool>,
    previous: Option<Diagnostics>,
    warned_of_density: bool,
}

/// The relative rounding of L.
const ROUNDING: f64 = 1e-12;

impl Monitor {
    /// Logs whether the theorem covers the case. Collective.
    pub fn new(case: &Case, solver: &Solver) -> Result<Self> {
        let checked = solver.team().on_root(|| Ok(announce_coverage(case)))?;
        let mut monitor =
            Self { monotone: checked.then_some(true), previous: None, warned_of_density: false };
        monitor.observe_density(solver.team().any(solver.has_negative_density()), solver.step());
        Ok(monitor)
    }

    pub fn observe(&mut self, rows: &[Diagnostics]) {
        for row in rows {
            if let (Some(true), Some(before)) = (self.monotone, self.previous.replace(*row))
                && row.lyapunov > before.lyapunov * (1.0 + ROUNDING) + f64::MIN_POSITIVE
            {
                let (from, to) = (text::exact(before.lyapunov), text::exact(row.lyapunov));
                warning!(
                    LyapunovGrew,
                    "L grew from {from} at step {} to {to} at step {}, against the theorem",
                    before.step,
                    row.step
                );
                self.monotone = Some(false);
            }
        }
    }

    pub fn observe_density(&mut self, negative: bool, step: u64) {
        if negative && !std::mem::replace(&mut self.warned_of_density, true) {
            warning!(
                NegativeDensity,
                "a density is negative by step {step}, so the gas is no longer physical"
            );
        }
    }

    pub fn lyapunov_monotone(&self) -> Option<bool> {
        self.monotone
    }
}

/// Returns whether this run's L is one that the theorem keeps from growing.
fn announce_coverage(case: &Case) -> bool {
    if let Some(feature) = scope::beyond_both(&case.problem) {
        log::info!("L is not checked: {}", feature.reason);
        return false;
    }
    let (nonlinear, forced) = (case.problem.model.nonlinear, case.problem.medium.is_forced());
    let subject = match (nonlinear, forced) {
        (true, _) => "the linearisation of this case",
        (_, true) => "the difference of two solutions of this case",
        _ => "this case",
    };
    match (Coverage::new(&case.problem, case.theorem()), case.theorem()) {
        (Ok(coverage), Some(theorem)) if coverage.applies() => {
            let own_weight =
                (case.problem.weight.alpha - theorem.alpha).abs() <= 1e-9 * theorem.alpha;
            let check = match (nonlinear || forced, own_weight) {
                (true, _) => "",
                (_, true) => "; checking that L never grows",
                (_, false) => "; L is not checked, since lyapunov.alpha is not the theorem's",
            };
            log::info!(
                "the theorem covers {subject}, with nu = {}{check}",
                text::limit(theorem.nu)
            );
            return own_weight && !nonlinear && !forced;
        }
        (Ok(coverage), _) => {
            let failures = text::join(coverage.failures().map(|condition| condition.name), ", ");
            log::info!(
                "the theorem does not cover {subject} (not met: {failures}); see `dvstab certify`"
            );
        }
        (Err(cause), _) => log::info!("the theorem was not checked: {cause}"),
    }
    false
}
