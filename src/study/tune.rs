//! The parameters with the fastest decay, within bounds.
//!
//! The rate has kinks and several peaks. So an even spread of points is tried first, and the
//! Nelder–Mead method, which needs no gradient, starts from the best few.

use std::cell::{Cell, RefCell};

use argmin::core::{CostFunction, Executor};
use argmin::solver::neldermead::NelderMead;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::sweep::{Family, Variation, check_rate_fits, is_small, rate_of, rate_past_neutral};
use super::verdict::Verdict;
use crate::activity::{self, Counter};
use crate::case::Case;
use crate::error::{Result, refuse};
use crate::parallel::Team;

/// For each parameter: the points that are tried first, and the most iterations of a start.
const POINTS: usize = 12;
const ITERATIONS: u64 = 40;

/// The decay at some values of the parameters.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trial {
    pub values: Vec<f64>,
    pub decay_rate: f64,
    /// The rate is that of the slowest mode which is not neutral.
    pub past_neutral: bool,
    /// No eigenvalue could be trusted, and the rate is the randomised lower bound.
    pub at_least: bool,
}

pub struct Outcome {
    /// Where each start ended, best first.
    pub ends: Vec<Trial>,
    /// For each parameter, the lower of the rates when it is 1% too small or too large.
    pub detuned: Vec<Option<f64>>,
    pub evaluations: usize,
}

/// Each variation of the family has its two bounds as its values.
pub struct Search<'a> {
    family: Family<'a>,
    /// Each rank takes trials of its own.
    apart: bool,
    /// Rates are compared in units of one over this.
    time_scale: f64,
    /// No point decays, so neutral modes are taken to be conserved quantities, and not borders.
    past_neutral: Cell<bool>,
    evaluations: Cell<usize>,
}

impl<'a> Search<'a> {
    /// `case` is any valid one of the family.
    pub fn new(family: Family<'a>, case: &Case) -> Result<Self> {
        check_continuous(family)?;
        Ok(Self {
            family,
            apart: is_small(case),
            time_scale: case.problem.time_scale(),
            past_neutral: Cell::new(false),
            evaluations: Cell::new(0),
        })
    }

    fn trial(&self, values: Vec<f64>) -> Option<Trial> {
        let team = if self.apart { &Team::alone() } else { self.family.team };
        self.evaluations.set(self.evaluations.get() + 1);
        let case = self.family.case_at(&values).ok()?;
        let rate = rate_of(&case, team).ok()?;
        let neutral = rate.verdict == Verdict::Neutral;
        let behind = rate
            .error
            .filter(|_| neutral && self.past_neutral.get())
            .and_then(|error| rate_past_neutral(&case, team, error));
        let decay_rate = match behind {
            Some((rate, _)) => rate,
            None if neutral => 0.0,
            None => rate.decay_rate.filter(|_| rate.converged).or(rate.at_least)?,
        };
        Some(Trial {
            values,
            decay_rate,
            past_neutral: behind.is_some(),
            at_least: !rate.converged,
        })
    }

    /// The values at a point of the unit cube. Beyond the cube, the bounds act as mirrors.
    fn values(&self, point: &[f64]) -> Vec<f64> {
        let value = |(variation, &share): (&Variation, &f64)| {
            let (low, high) = (variation.values[0], variation.values[1]);
            (low + (high - low) * (1.0 - (share.rem_euclid(2.0) - 1.0).abs())).clamp(low, high)
        };
        self.family.variations.iter().zip(point).map(value).collect()
    }

    /// The results of all tasks, in order, on all ranks.
    fn share<T, R: Serialize + DeserializeOwned>(
        &self,
        tasks: &[T],
        work: impl Fn(&T) -> R,
    ) -> Vec<R> {
        let team = if self.apart { self.family.team } else { &Team::alone() };
        let own = tasks.iter().enumerate().skip(team.rank()).step_by(team.size());
        let own: Vec<(usize, R)> = own.map(|(index, task)| (index, work(task))).collect();
        team.sleeping_barrier();
        let mut all: Vec<_> = team.gather(own).into_iter().flatten().collect();
        all.sort_by_key(|result| result.0);
        all.into_iter().map(|result| result.1).collect()
    }

    fn climb(&self, start: &[f64]) -> Option<Trial> {
        let vertex = |axis: usize| {
            let step = |(own, &share): (usize, &f64)| share + if own == axis { 0.1 } else { 0.0 };
            start.iter().enumerate().map(step).collect::<Vec<f64>>()
        };
        let simplex = NelderMead::new((0..=start.len()).map(vertex).collect());
        let best = RefCell::new(None);
        let iterations = ITERATIONS * start.len() as u64;
        let executor = Executor::new(
            Objective { search: self, best: &best },
            simplex.with_sd_tolerance(1e-7).ok()?,
        );
        executor.configure(|state| state.max_iters(iterations)).run().ok()?;
        // The simplex only comes close to an optimum on a bound.
        let best: Trial = best.into_inner()?;
        let snap = |(&value, variation): (&f64, &Variation)| {
            let near = 1e-4 * (variation.values[1] - variation.values[0]);
            variation
                .values
                .iter()
                .copied()
                .find(|bound| (bound - value).abs() <= near)
                .unwrap_or(value)
        };
        let snapped: Vec<f64> = best.values.iter().zip(self.family.variations).map(snap).collect();
        let on_bound = (snapped != best.values).then(|| self.trial(snapped)).flatten();
        on_bound.filter(|trial| trial.decay_rate >= best.decay_rate).or(Some(best))
    }

    /// Collective.
    pub fn run(&self, starts: usize) -> Result<Outcome> {
        let (team, count) = (self.family.team, self.family.variations.len());
        let points = spread(count, (POINTS * count).max(starts));
        let screen = || self.share(&points, |point| self.trial(self.values(point)));
        let mut trials = screen();
        let rates = || trials.iter().flatten().map(|trial| trial.decay_rate);
        if rates().all(|rate| rate <= 0.0) && rates().filter(|&rate| rate == 0.0).count() > 1 {
            self.past_neutral.set(true);
            trials = screen();
        }
        if trials.iter().all(Option::is_none) {
            check_rate_fits(&self.family.case_at(&self.values(&points[1]))?, team)?;
        }
        let mut ranked: Vec<_> = points
            .into_iter()
            .zip(trials)
            .filter_map(|(point, trial)| Some((point, trial?)))
            .collect();
        ranked.sort_by(|a, b| b.1.decay_rate.total_cmp(&a.1.decay_rate));
        ranked.truncate(starts);
        let mut ends: Vec<Trial> = Vec::new();
        let counter = Counter("start");
        for round in ranked.chunks(team.size()) {
            counter.set(ends.len() as u64, starts as u64);
            ends.extend(
                self.share(round, |(point, trial)| self.climb(point).unwrap_or(trial.clone())),
            );
        }
        activity::checkpoint()?;
        ends.sort_by(|a, b| b.decay_rate.total_cmp(&a.decay_rate));
        let Some(best) = ends.first() else {
            refuse!("no point within these bounds has a rate that can be trusted")
        };
        let hidden = |end: &Trial| (end.values.clone(), self.family.hidden_at(&end.values));
        self.family.warn_of_hidden(ends.iter().map(hidden));
        let off = |index: usize| {
            let mut values = best.values.clone();
            values[index / 2] *= [0.99, 1.01][index % 2];
            values
        };
        let rates = self.share(&(0..2 * count).map(off).collect::<Vec<_>>(), |values| {
            self.trial(values.clone())
        });
        let lower = |pair: &[Option<Trial>]| {
            pair.iter().flatten().map(|trial| trial.decay_rate).reduce(f64::min)
        };
        let counts = team.gather(self.evaluations.get());
        let evaluations = if self.apart { counts.iter().sum() } else { counts[0] };
        Ok(Outcome { detuned: rates.chunks(2).map(lower).collect(), ends, evaluations })
    }
}

/// Refuses a key that is valid at a bound, but neither beside it nor further in, as one of whole
/// numbers is. The search would see that bound alone.
fn check_continuous(family: Family) -> Result<()> {
    let Some((corner, _)) = family.valid_cases().next() else { return Ok(()) };
    for (index, Variation { key, values: bounds }) in family.variations.iter().enumerate() {
        let refusal = |share: f64| {
            let mut values = corner.clone();
            values[index] = bounds[0] + share / std::f64::consts::PI * (bounds[1] - bounds[0]);
            family.case_at(&values).err()
        };
        let shares = [1.0, 2.0, 1e-4, std::f64::consts::PI - 1e-4];
        if let Some(causes) = shares.into_iter().map(refusal).collect::<Option<Vec<_>>>() {
            refuse!(
                "--vary {key}: `tune` needs a key that takes the values between its bounds. For whole numbers, use `dvstab sweep --best`. {}",
                causes[0]
            );
        }
    }
    Ok(())
}

/// Evenly spread points of the unit cube, from its centre on: Roberts' additive sequence.
fn spread(dimension: usize, count: usize) -> Vec<Vec<f64>> {
    let root = (0..60).fold(2.0f64, |root, _| libm::pow(1.0 + root, 1.0 / (dimension + 1) as f64));
    let point = |index: usize| {
        (1..=dimension)
            .map(|axis| (0.5 + index as f64 / libm::pow(root, axis as f64)).fract())
            .collect()
    };
    (0..count).map(point).collect()
}

/// Minus the rate. It keeps the best trial.
struct Objective<'a> {
    search: &'a Search<'a>,
    best: &'a RefCell<Option<Trial>>,
}

impl CostFunction for Objective<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        let Some(trial) = self.search.trial(self.search.values(point)) else { return Ok(1e100) };
        let (mut best, rate) = (self.best.borrow_mut(), trial.decay_rate);
        if best.as_ref().is_none_or(|best| rate > best.decay_rate) {
            *best = Some(trial);
        }
        Ok(-rate * self.search.time_scale)
    }
}
