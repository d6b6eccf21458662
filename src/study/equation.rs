//! What is known of the equation's rate: from the limit of the scheme's, the bound on fine modes,
//! and the equation's certificate.

use serde::Serialize;

use super::fine_modes::FineModes;
use super::rate_limit::{self, Limit, RateLevel};
use super::verdict::Verdict;
use crate::case::Case;
use crate::certificate;
use crate::error::Result;
use crate::problem::Problem;
use crate::warning::{self, Warning, warning};

/// The scheme's rates on finer and finer grids, and what they say of the equation. The fields are the
/// keys of `dvstab converge --rate --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RateConvergence {
    /// Coarse to fine.
    pub levels: Vec<RateLevel>,
    /// `None` where its error cannot be trusted.
    pub limit: Option<Limit>,
    /// The only part that is about the equation.
    pub equation: EquationRate,
    /// What the user should know about them.
    pub warnings: Vec<Warning>,
}

/// Bounds on the equation's decay rate.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct EquationRate {
    /// What the bounds say about stability.
    pub verdict: Verdict,
    /// A proof only if its `basis` is the certificate.
    pub at_least: Option<f64>,
    /// The limit plus its error.
    pub at_most: Option<f64>,
    /// What `at_least` is.
    pub basis: Option<Basis>,
    /// The certificate's rate.
    pub proved: Option<f64>,
    /// Why there is no limit, or else why the bound on fine modes may not be used.
    pub doubt: Option<String>,
}

/// Where a lower bound on the equation's rate comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum Basis {
    /// The certificate's rate, which alone is a proof.
    Certificate,
    /// The bound on fine modes.
    FineModes,
    /// The limit minus its error.
    Limit,
}

impl RateConvergence {
    /// From a case and a level for each grid, coarse to fine. Warns of what the grids may hide.
    pub(crate) fn new(cases: &[Case], levels: Vec<RateLevel>) -> Result<Self> {
        if levels.iter().any(|level| level.unresolved && level.rate.converged) {
            warning!(
                UnresolvedMode,
                "on some grid the slowest mode turns too fast for it, so it may belong to the scheme alone; try a lower time.cfl, or finer grids"
            );
        }
        let linearised = |case: &Case| Ok(case.problem.linearised()?.0);
        let problems = cases.iter().map(linearised).collect::<Result<Vec<_>>>()?;
        let problem = &problems[problems.len() - 1];
        let proved = certificate::equation::find(problem).ok().flatten().map(|found| found.nu);
        let limit =
            rate_limit::limit(&Vec::from_iter(&problems), &levels).and_then(|limit| match proved {
                Some(nu) if nu > limit.at_most() => {
                    Err("the rates tend to less than the certificate proves".into())
                }
                _ => Ok(limit),
            });
        let fine = FineModes::of(problem);
        let estimate = limit.clone().and_then(|limit| {
            let least = fine.as_ref().map_err(String::clone)?.joined_with(limit.at_least())?;
            Ok((least, if least == limit.at_least() { Basis::Limit } else { Basis::FineModes }))
        });
        let lower = [proved.map(|nu| (nu, Basis::Certificate)), estimate.clone().ok()];
        let (at_least, basis) =
            lower.into_iter().flatten().max_by(|a, b| a.0.total_cmp(&b.0)).unzip();
        let limit = limit.ok();
        let verdict = verdict(at_least, limit, problem);

        if let Some(warning) = fine.ok().and_then(|fine| fine.warning(0.0)) {
            warning.give();
        } else if let (Some(_), Verdict::Unknown, Err(doubt)) = (limit, verdict, &estimate) {
            warning!(FineModes, "modes finer than the grid are not bounded, and may grow: {doubt}");
        }
        let (at_most, doubt) = (limit.map(Limit::at_most), estimate.err());
        let equation = EquationRate { verdict, at_least, at_most, basis, proved, doubt };
        Ok(Self { levels, limit, equation, warnings: warning::given() })
    }
}

fn verdict(at_least: Option<f64>, limit: Option<Limit>, problem: &Problem) -> Verdict {
    if at_least.is_some_and(|rate| rate > 0.0) {
        return Verdict::Decays;
    }
    let Some(limit) = limit else { return Verdict::Unknown };
    let no_mode_grows = at_least.is_some_and(|rate| rate >= limit.at_least().min(-limit.error));
    match Verdict::new(limit.decay_rate, limit.error, problem.time_scale()) {
        Verdict::Grows => Verdict::Grows,
        Verdict::Neutral if no_mode_grows => Verdict::Neutral,
        _ => Verdict::Unknown,
    }
}
