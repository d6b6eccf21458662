//! The limit of the scheme's rate on finer and finer grids.

use serde::Serialize;

use super::damping::Damping;
use super::rate::Rate;
use super::sweep::rate_of;
use crate::activity::Counter;
use crate::case::Case;
use crate::error::Result;
use crate::linalg::dense;
use crate::parallel::Team;
use crate::problem::collision::{Collision, Form};
use crate::problem::{Problem, resolution};
use crate::warning::{Kind, Warning};

/// The scheme's rate on one grid of a convergence study.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RateLevel {
    /// Intervals along x.
    pub n: usize,
    /// The rate on this grid.
    #[serde(flatten)]
    pub rate: Rate,
    /// The observed order, from this level and the two before.
    pub order: Option<f64>,
    /// The leading mode turns so fast that it belongs to the grid, and not to the equation.
    pub unresolved: bool,
    /// Richardson's limit, at the scheme's order, from this level and the one before.
    pub extrapolated_rate: Option<f64>,
}

/// The limit of the rate of the slowest mode that the grids resolve.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Limit {
    /// Negative for growth.
    pub decay_rate: f64,
    /// An estimate of its error.
    pub error: f64,
}

impl Limit {
    pub(crate) fn at_least(self) -> f64 {
        self.decay_rate - self.error
    }

    pub(crate) fn at_most(self) -> f64 {
        self.decay_rate + self.error
    }
}

impl RateLevel {
    fn trusted(&self) -> Option<f64> {
        self.rate.decay_rate.filter(|_| self.rate.converged && !self.unresolved)
    }

    fn distance(&self, other: &Self) -> Option<f64> {
        Some((self.trusted()? - other.trusted()?).abs())
    }

    /// Whether their leading modes have about the same frequency, as far as those are known.
    fn shares_mode(&self, other: &Self, problem: &Problem) -> bool {
        self.rate.frequency.zip(other.rate.frequency).is_none_or(|(own, other)| {
            (own - other).abs() <= 0.05 * own + 0.5 / problem.time_scale()
        })
    }
}

/// The limit if errors fall like n^(−order).
fn extrapolate(coarse: &RateLevel, fine: &RateLevel, order: f64) -> Option<f64> {
    let (first, second) = (coarse.trusted()?, fine.trusted()?);
    Some(second + (second - first) / ((fine.n as f64 / coarse.n as f64).powf(order) - 1.0))
}

/// `report` gets the levels so far after each. Collective.
pub fn study(
    cases: &[Case],
    team: &Team,
    mut report: impl FnMut(&[RateLevel]) -> Result<()>,
) -> Result<Vec<RateLevel>> {
    let mut levels: Vec<RateLevel> = Vec::new();
    let counter = Counter("level");
    for case in cases {
        counter.set(levels.len() as u64, cases.len() as u64);
        let rate = rate_of(case, team)?;
        let crosses_a_cell = case.problem.model.transport_limit(&case.problem.grid);
        let unresolved = rate.frequency.is_some_and(|frequency| frequency * crosses_a_cell > 1.0);
        let mut level = RateLevel {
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

/// The limit of the slowest mode that the grids resolve, or why its error cannot be trusted. It
/// takes the last three levels, with their linearised `problems`, and warns of what those hide.
pub fn limit(problems: &[&Problem], levels: &[RateLevel]) -> Result<Limit, String> {
    let (problems, levels) = (last_three(problems), last_three(levels));
    let hidden = resolution::hidden_in_levels(problems);
    hidden.iter().cloned().for_each(Warning::give);
    let (finest, hides) =
        (problems[problems.len() - 1], |kind| hidden.iter().any(|warning| warning.kind == kind));
    let thin_layer = hides(Kind::BoundaryLayer);
    if hides(Kind::BetweenNodes) {
        return Err("a jump or a thin feature lies between nodes".into());
    } else if thin_layer && !(levels.len() == 3 && conservation_settles(finest)) {
        return Err("a boundary layer is thinner than a cell".into());
    }
    if let [coarse, fine] = levels
        && !coarse.shares_mode(fine, finest)
    {
        return Err("the two grids lead with different modes, so a third is needed".into());
    }
    let limit = if thin_layer || resolution::boundary_layer(problems[0]).is_some() {
        across_layers(levels)
    } else {
        match levels {
            [.., coarse, fine] if !coarse.shares_mode(fine, finest) => {
                of_new_mode(coarse, fine, finest).or_else(|| richardson(levels))
            }
            [first, rest @ ..] if !first.shares_mode(&rest[0], finest) => richardson(rest),
            _ => richardson(levels),
        }
    };
    limit.ok_or("the finest rates cannot be trusted, or do not come closer together".into())
}

fn last_three<T>(list: &[T]) -> &[T] {
    &list[list.len().saturating_sub(3)..]
}

/// With two velocities on a line, the flux of what collisions conserve is the same on both sides of
/// a thin layer, and that fixes the outgoing values whatever its shape.
fn conservation_settles(problem: &Problem) -> bool {
    let Problem { model, medium, .. } = problem;
    if model.dimension > 1 || model.components() != 2 || !medium.entries.is_empty() {
        return false;
    }
    // The layer must be gone once the fast eigenvalue is, which leaves det Q / tr Q.
    let q = |i: usize, j: usize| model.collision.dense()[(i, j)];
    let (determinant, trace) = (q(0, 0) * q(1, 1) - q(0, 1) * q(1, 0), q(0, 0) + q(1, 1));
    let mut slow = problem.clone();
    let rates = dense::scaled(&dense::identity(2), determinant / trace);
    slow.model.collision =
        Collision::new(Form::Dense(rates), model.collision.symmetrizer().map(<[_]>::to_vec));
    trace < 0.0 && resolution::boundary_layer(&slow).is_none()
}

/// `None` if the finest rates cannot be trusted, or do not come closer together.
///
/// The error is twice the larger of how far the extrapolation has moved since the level before, and
/// how far the observed order would move it. Without an observed order it is the last difference.
fn richardson(levels: &[RateLevel]) -> Option<Limit> {
    let [earlier @ .., coarse, fine] = levels else { return None };
    let (decay_rate, difference) = (fine.extrapolated_rate?, coarse.distance(fine)?);
    let noise = 2.0 * (coarse.rate.error? + fine.rate.error?);
    let error = match earlier.last().and_then(|first| first.distance(coarse)) {
        _ if difference <= noise => difference,
        None => 2.0 * difference,
        Some(before) => {
            let moved = (decay_rate - coarse.extrapolated_rate?).abs();
            2.0 * moved.max(match fine.order {
                None if difference < before => difference,
                None | Some(..0.3) => return None,
                Some(order) => (extrapolate(coarse, fine, order)? - decay_rate).abs(),
            })
        }
    };
    Some(Limit { decay_rate, error: error + noise })
}

/// Until a boundary layer is resolved, the error follows no power of n. So it is at least twice all
/// that the rate has moved.
fn across_layers(levels: &[RateLevel]) -> Option<Limit> {
    let Limit { decay_rate, error } = richardson(levels)?;
    let moved: Option<f64> = levels.windows(2).map(|pair| pair[0].distance(&pair[1])).sum();
    Some(Limit { decay_rate, error: error.max(2.0 * moved?) })
}

/// A mode that leads only on the finest grid cannot be extrapolated. But on a line, if the scheme's
/// damping explains why it did not lead before, its limit lies up to that damping below its rate.
fn of_new_mode(coarse: &RateLevel, fine: &RateLevel, problem: &Problem) -> Option<Limit> {
    let (damping, frequency) = (Damping::of(problem), fine.rate.frequency?);
    let (rate, added) = (fine.trusted()?, damping.at(frequency));
    let fall = coarse.trusted()? - rate;
    let order = problem.order.number() as i32;
    let added_before = added * (fine.n as f64 / coarse.n as f64).powi(order);
    let is_resolved = problem.model.dimension == 1 && frequency * damping.cell_time <= 1.0;
    // The nodes beside the faces change s by up to 1.5 (s Δx / v)ᵖ in a crossing, either way.
    let angle = rate.hypot(frequency) * damping.cell_time;
    let at_faces = 1.5 * angle.powi(order) / (fine.n as f64 * damping.cell_time);
    (is_resolved && (0.0..added_before).contains(&fall)).then_some(Limit {
        decay_rate: rate - 0.5 * added,
        error: (0.75 * added + at_faces).max(2.0 * fall) + 2.0 * fine.rate.error?,
    })
}
