//! The rate of the equation: the limit of the scheme's rate on finer and finer grids.

use serde::Serialize;

use super::rate::Rate;
use super::sweep::rate_of;
use crate::case::Case;
use crate::error::Result;
use crate::output::table::{Table, cell};
use crate::parallel::Team;

#[derive(Clone, Debug, Serialize)]
pub struct Level {
    pub n: usize,
    #[serde(flatten)]
    pub rate: Rate,
    /// Observed, from this level and the two before.
    pub order: Option<f64>,
    /// The leading mode turns so fast that it belongs to the grid, and not to the equation.
    pub unresolved: bool,
    /// Richardson's, at the scheme's order, from this level and the one before.
    pub extrapolated_rate: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Limit {
    pub decay_rate: f64,
    /// An estimate.
    pub error: f64,
}

impl Level {
    fn trusted(&self) -> Option<f64> {
        self.rate.decay_rate.filter(|_| self.rate.converged && !self.unresolved)
    }
}

/// The limit if errors fall like n^(−order).
fn extrapolate(coarse: &Level, fine: &Level, order: f64) -> Option<f64> {
    let (first, second) = (coarse.trusted()?, fine.trusted()?);
    Some(second + (second - first) / ((fine.n as f64 / coarse.n as f64).powf(order) - 1.0))
}

/// `report` gets the levels so far after each. Collective.
pub fn study(
    cases: &[Case],
    team: &Team,
    mut report: impl FnMut(&[Level]) -> Result<()>,
) -> Result<Vec<Level>> {
    let mut levels: Vec<Level> = Vec::new();
    for case in cases {
        let rate = rate_of(case, team)?;
        let crosses_a_cell = case.problem.model.transport_limit(&case.problem.grid);
        let unresolved = rate.frequency.is_some_and(|frequency| frequency * crosses_a_cell > 1.0);
        let mut level = Level {
            n: case.problem.grid.intervals[0],
            rate,
            order: None,
            unresolved,
            extrapolated_rate: None,
        };
        let order = case.problem.order.number() as f64;
        level.extrapolated_rate =
            levels.last().and_then(|coarse| extrapolate(coarse, &level, order));
        if let [.., first, second] = &levels[..] {
            let reduction = || {
                Some(
                    (first.trusted()? - second.trusted()?)
                        / (second.trusted()? - level.trusted()?),
                )
            };
            let (ratio, next) =
                (second.n as f64 / first.n as f64, level.n as f64 / second.n as f64);
            level.order =
                reduction().and_then(|by| super::converge::observed_order(by, ratio, Some(next)));
        }
        levels.push(level);
        report(&levels)?;
    }
    Ok(levels)
}

/// `None` if the finest rates cannot be trusted, or do not come closer together.
///
/// The error is twice the larger of how far the extrapolation has moved since the level before, and
/// how far the observed order would move it. Without an observed order it is the last difference.
pub fn limit(levels: &[Level]) -> Option<Limit> {
    let [.., coarse, fine] = levels else { return None };
    let (decay_rate, difference) =
        (fine.extrapolated_rate?, (fine.trusted()? - coarse.trusted()?).abs());
    let noise = 2.0 * (coarse.rate.error? + fine.rate.error?);
    let moved = coarse.extrapolated_rate.map_or(0.0, |earlier| (decay_rate - earlier).abs());
    let error = match fine.order {
        _ if difference <= noise => difference,
        None => 2.0 * difference.max(moved),
        Some(..0.3) => return None,
        Some(order) => 2.0 * moved.max((extrapolate(coarse, fine, order)? - decay_rate).abs()),
    };
    Some(Limit { decay_rate, error: error + noise })
}

pub fn table(levels: &[Level]) -> Table {
    let header =
        ["n", "decay_rate", "frequency", "order", "extrapolated_rate", "at_least", "verdict"];
    let row = |level: &Level| {
        let numbers = {
            let [rate, frequency] = [level.rate.decay_rate, level.rate.frequency]
                .map(|value| value.filter(|_| level.rate.converged));
            [rate, frequency, level.order, level.extrapolated_rate, level.rate.at_least]
        };
        let verdict = level.rate.verdict.name().into();
        [level.n.to_string()].into_iter().chain(numbers.map(cell)).chain([verdict]).collect()
    };
    Table::new(&header, levels.iter().map(row))
}
