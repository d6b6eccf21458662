//! `converge`: errors, orders and rates on nested grids.

use serde::Serialize;

use super::{alone, caveats, check_range};
use crate::case::{Case, Source};
use crate::error::{Error, Result};
use crate::parallel::Team;
use crate::study::converge::{self, Level};
use crate::study::equation::RateConvergence;
use crate::study::rate_limit::{self, RateLevel};
use crate::study::sweep::check_rate_fits;
use crate::text;
use crate::warning::{self, Warning, warning};

pub const MOST_INTERVALS: usize = 1 << 31;

/// Runs on finer and finer grids. The fields are the keys of `dvstab converge --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Convergence {
    /// What the errors are taken against: `exact`, or `next finer level`.
    pub reference: &'static str,
    /// Coarse to fine.
    pub levels: Vec<Level>,
    /// That of the finest level.
    pub extrapolated_rate: Option<f64>,
    /// What the user should know about them.
    pub warnings: Vec<Warning>,
}

/// Runs the case with each of these `intervals` along x, to one end time and at one Courant number.
pub fn converge(case: &Case, intervals: &[usize]) -> Result<Convergence, Error> {
    alone(case, |source, team| {
        Runs::new(&cases(source, intervals)?, team)?.run(Vec::new(), |_| Ok(()))
    })
}

/// The scheme's rate with each of these `intervals` along x, and what is known of the equation's.
pub fn converge_rate(case: &Case, intervals: &[usize]) -> Result<RateConvergence, Error> {
    alone(case, |source, team| Rates::new(&cases(source, intervals)?, team)?.run(|_| Ok(())))
}

/// The case of each level.
pub fn cases(source: &Source, intervals: &[usize]) -> Result<Vec<Case>> {
    intervals.iter().try_for_each(|&n| check_range("each n", n, 2..=MOST_INTERVALS))?;
    converge::cases(source, intervals)
}

/// A study of errors. Its methods are collective.
pub struct Runs<'a> {
    cases: &'a [Case],
    team: &'a Team,
}

impl<'a> Runs<'a> {
    pub fn new(cases: &'a [Case], team: &'a Team) -> Result<Self> {
        converge::check(cases, team).map(|()| Self { cases, team })
    }

    /// Goes on after the `finished` levels. `save` gets all so far, after each.
    pub fn run(
        self,
        finished: Vec<Level>,
        save: impl FnMut(&[Level]) -> Result<()>,
    ) -> Result<Convergence> {
        let levels = converge::study(self.cases, finished, self.team, save)?;
        warn_of_transients(&levels);
        Ok(Convergence {
            reference: if self.cases[0].exact.is_some() { "exact" } else { "next finer level" },
            extrapolated_rate: levels.last().and_then(|level| level.extrapolated_rate),
            levels,
            warnings: warning::given(),
        })
    }
}

fn warn_of_transients(levels: &[Level]) {
    let unsettled = levels.iter().filter(|level| level.slope_settled != Some(true));
    let grids = text::join(unsettled.map(|level| level.n), ", ");
    if !grids.is_empty() {
        warning!(
            UnsettledSlope,
            "the fitted slope has not settled at n = {grids}, so neither it nor its extrapolation is the decay rate. Raise time.end, or use `dvstab rate`"
        );
    }
}

/// A study of rates. Its methods are collective.
pub struct Rates<'a> {
    cases: &'a [Case],
    team: &'a Team,
}

impl<'a> Rates<'a> {
    pub fn new(cases: &'a [Case], team: &'a Team) -> Result<Self> {
        caveats::of_plant(&cases[0].problem);
        caveats::of_law(&cases[0].problem)?;
        check_rate_fits(&cases[cases.len() - 1], team).map(|()| Self { cases, team })
    }

    /// `save` gets the levels so far, after each.
    pub fn run(self, save: impl FnMut(&[RateLevel]) -> Result<()>) -> Result<RateConvergence> {
        RateConvergence::new(self.cases, rate_limit::study(self.cases, self.team, save)?)
    }
}
