//! A convergence study: nested grids, to the same end time at the same Courant number.

use serde::{Deserialize, Serialize};

use super::restriction::Solution;
use crate::case::{Case, Initial, Source, steps_to_reach};
use crate::error::{Error, Result, refuse};
use crate::parallel::Team;
use crate::parallel::decomposition::Decomposition;
use crate::problem::resolution;
use crate::run::slope::{DecayFit, both_names};
use crate::solver::{Plan, check_memory};
use crate::warning::{Warning, warning};
use crate::{activity, run, text};

/// The run on one grid of a convergence study.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Level {
    /// Intervals along x.
    pub n: usize,
    /// The steps to the end time.
    pub steps: u64,
    /// The ranks that solved it.
    pub ranks: usize,
    /// ‖f‖ at the end.
    pub l2_norm: f64,
    /// The distance to the exact solution, or else to the next finer level.
    pub l2_error: Option<f64>,
    /// The largest difference at a node.
    pub linf_error: Option<f64>,
    /// The order at which `l2_error` fell from the level before.
    pub order: Option<f64>,
    /// The order at which `linf_error` fell.
    pub linf_order: Option<f64>,
    /// Minus the slope of ln ‖f‖, which is the decay rate only once it has settled.
    #[serde(flatten, with = "both_names")]
    pub fitted_slope: Option<f64>,
    /// Richardson's limit of that slope, at the scheme's order, from this level and the one before.
    pub extrapolated_rate: Option<f64>,
    /// `None` if the history is too short to tell.
    pub slope_settled: Option<bool>,
    /// An estimate of the distance to the true solution, where `l2_error` is that to the next level.
    pub l2_error_estimate: Option<f64>,
}

/// The case of each level. `counts` are intervals along x; the other axes keep their proportion.
pub fn cases(source: &Source, counts: &[usize]) -> Result<Vec<Case>> {
    let base = Case::for_other_grids(source).or_else(|error| match Case::with_any_step(source) {
        Ok(case) if !case.problem.satisfies_courant_condition() => {
            refuse!("{error}. Every level keeps the Courant number that dt has on the case's own grid.n")
        }
        _ => Err(error),
    })?;
    let mut counts = counts.to_vec();
    counts.sort_unstable();
    counts.dedup();
    let nested = |first: usize| {
        text::join((0..counts.len().max(3)).map(|level| (first as u128) << level.min(64)), ",")
    };
    if counts.len() < 2 {
        refuse!(
            "--n needs at least two different grids, such as --n {}",
            nested(counts.first().copied().unwrap_or(16))
        );
    }
    if let Some(pair) = counts.windows(2).find(|pair| !pair[1].is_multiple_of(pair[0])) {
        refuse!(
            "--n: the grids do not nest, since {} is not a multiple of {}. These would: --n {}",
            pair[1],
            pair[0],
            nested(counts[0])
        );
    }
    let shape = &base.problem.grid.intervals;
    let fits = |n: usize| {
        shape.iter().all(|&other| (other * n).is_multiple_of(shape[0]) && other * n >= 2 * shape[0])
    };
    if !fits(counts[0]) {
        let next = (counts[0]..).find(|&n| fits(n)).unwrap_or(shape[0]);
        refuse!(
            "--n: {} along x cannot keep the proportions {} of grid.n. These would: --n {}",
            counts[0],
            text::join(shape, " : "),
            nested(next)
        );
    }
    let end = base.schedule.end.unwrap_or(base.time_at(base.schedule.steps));
    let scaled = |dt: f64, n: usize| dt * shape[0] as f64 / n as f64;
    // A Δt that fits the holds on the coarsest grid fits them on all, since the grids nest.
    let fit = |dt: f64| base.problem.controller.fitted_step(scaled(dt, counts[0]));
    let fitted = base.courant_step.map(fit).transpose()?.flatten();
    let coarse_steps = steps_to_reach(end, fitted.unwrap_or(scaled(base.problem.dt, counts[0])));
    if let Some(last) = fitted.map(|dt| coarse_steps * dt)
        && end > 0.0
        && last > end * (1.0 + 1e-9)
    {
        log::info!(
            "dt fits the holds, so every level ends at t = {}, the coarsest one's first step past {}",
            text::number(last),
            text::number(end)
        );
    }
    let level = |&n: &usize| {
        let (mut source, steps) = (source.clone(), coarse_steps * (n / counts[0]) as f64);
        source
            .set_intervals(&shape.iter().map(|other| other * n / shape[0]).collect::<Vec<_>>())?;
        // A study of rates needs no end.
        if end > 0.0 {
            source.set_number("time.steps", steps)?;
        }
        let dt = match fitted {
            Some(coarse) => coarse / (n / counts[0]) as f64,
            None if end > 0.0 => end / steps,
            None => scaled(base.problem.dt, n),
        };
        source.set_number("time.dt", dt)?;
        Case::new(&source)
    };
    counts.iter().map(level).collect()
}

/// Refuses a case that cannot be run on each grid.
pub fn check_runnable(case: &Case) -> Result<()> {
    case.check_runnable()?;
    if let Initial::File(_) = case.initial {
        refuse!("initial.file fits one grid only; a convergence study needs initial.value");
    }
    if case.schedule.steps == 0 {
        refuse!("time.steps: a convergence study needs at least one step");
    }
    Ok(())
}

/// The bytes that each of `size` ranks needs to solve the last of these levels. Without an exact
/// solution, it still holds the one before.
pub fn memory(cases: &[Case], size: usize) -> Result<impl Fn(usize) -> f64> {
    let held = cases.iter().rev().take(if cases[0].exact.is_some() { 1 } else { 2 });
    let plans = held
        .map(|Case { problem, .. }| {
            Ok((problem, Plan::for_decomposition(problem, Decomposition::at_most(problem, size))?))
        })
        .collect::<Result<Vec<_>>>()?;
    Ok(move |rank| {
        let shares = plans.iter().filter(|(_, plan)| rank < plan.decomposition.size());
        let compared = plans.get(1).filter(|(_, coarse)| rank < coarse.decomposition.size());
        // One component on the coarser grid's nodes is sent and received at a time.
        let messages = compared.map_or(0, |(_, coarse)| coarse.decomposition.block(rank).count());
        shares.map(|(problem, plan)| plan.bytes(problem, rank)).sum::<f64>()
            + 16.0 * messages as f64
    })
}

/// Warns of what the levels' grids hide.
pub fn warn_of_hidden(cases: &[Case]) {
    let problems: Vec<_> = cases.iter().map(|case| &case.problem).collect();
    resolution::hidden_in_levels(&problems).into_iter().for_each(Warning::give);
}

/// Refuses at once a study that cannot be run, or whose finest level will not fit in memory.
/// Collective.
pub fn check(cases: &[Case], team: &Team) -> Result<()> {
    check_runnable(&cases[0])?;
    let bytes = team.agree(memory(cases, team.size()))?;
    check_memory(&cases[cases.len() - 1].problem, team, bytes(team.rank()))
}

/// Runs the levels that follow the finished ones in `levels`, coarse to fine. `report` gets all
/// that are finished after each. Collective.
pub fn study(
    cases: &[Case],
    mut levels: Vec<Level>,
    team: &Team,
    mut report: impl FnMut(&[Level]) -> Result<()>,
) -> Result<Vec<Level>> {
    warn_of_hidden(cases);
    withhold_extrapolations(&mut levels, cases);
    let (finished, remaining) = cases.split_at(levels.len());
    let mut coarser: Option<Solution> = None;
    let order = cases[0].problem.order.number() as i32;
    if let Some(last) = finished.last() {
        log::info!("keeping n = {}", text::join(levels.iter().map(|level| level.n), ", "));
        // That takes at most 2^-(d+1) of the next level's work, and no disk space.
        if last.exact.is_none() && !remaining.is_empty() {
            log::info!("solving the last of those again, to compare the next with its field");
            coarser = Some(solve(last, team)?.0);
        }
    }
    let counter = activity::Counter("level");
    for case in remaining {
        counter.set(levels.len() as u64, cases.len() as u64);
        let (solution, level) = solve(case, team)?;
        levels.push(level);
        let (errors, back) = match &case.exact {
            Some(exact) => (
                Some(solution.distance_to_exact(exact, case.time_at(case.schedule.steps), team)?),
                1,
            ),
            None => (coarser.as_ref().map(|coarser| coarser.distance_to_finer(&solution, team)), 2),
        };
        if let Some([l2, linf]) = errors {
            let index = levels.len() - back;
            (levels[index].l2_error, levels[index].linf_error) = (Some(l2), Some(linf));
        }
        coarser = case.exact.is_none().then_some(solution);
        derive_orders(&mut levels, order, case.exact.is_some());
        if case.exact.is_none() {
            estimate_errors(&mut levels, order);
        }
        withhold_extrapolations(&mut levels, cases);
        report(&levels)?;
    }
    Ok(levels)
}

fn solve(case: &Case, team: &Team) -> Result<(Solution, Level)> {
    let _activity = activity::begin(format!("solving n = {}", case.problem.grid.intervals[0]));
    let (problem, steps) = (&case.problem, case.schedule.steps);
    let (n, decomposition) =
        (problem.grid.intervals[0], Decomposition::at_most(problem, team.size()));
    let mut kept = None;
    let (l2_norm, slope, slope_settled) = team.on_first(decomposition.size(), |team| {
        let solver = kept.insert(run::initialise(case, &team, Some(decomposition.shape()))?);
        run::describe(case, solver.plan());
        let (every, mut rows) = (steps.div_ceil(1000), vec![solver.diagnostics()]);
        let wanted = |step: u64| {
            step == steps || (step.is_multiple_of(every) && 2 * (step + every) >= steps)
        };
        rows.extend(solver.advance_measuring(steps, wanted));
        activity::checkpoint()?;
        if team.any(solver.saw_negative_density()) {
            warning!(
                NegativeDensity,
                "a density turned negative at n = {n}, so the gas is no longer physical"
            );
        }
        let mut fit = DecayFit::default();
        fit.extend(&rows);
        match rows.iter().find(|row| !row.l2_norm.is_finite()) {
            Some(row) => Err(Error::Diverged(format!(
                "at n = {n} the field is no longer finite by step {}",
                row.step
            ))),
            None => Ok((rows[rows.len() - 1].l2_norm, fit.rate(), fit.has_settled())),
        }
    })?;
    let level = Level {
        n,
        steps,
        ranks: decomposition.size(),
        l2_norm,
        l2_error: None,
        linf_error: None,
        order: None,
        linf_order: None,
        fitted_slope: slope,
        extrapolated_rate: None,
        slope_settled,
        l2_error_estimate: None,
    };
    Ok((
        Solution {
            grid: problem.grid.clone(),
            components: problem.model.components(),
            decomposition,
            solver: kept,
        },
        level,
    ))
}

fn derive_orders(levels: &mut [Level], scheme_order: i32, exact: bool) {
    for index in 1..levels.len() {
        let (before, level) = (levels[index - 1].clone(), &levels[index]);
        let ratio = level.n as f64 / before.n as f64;
        let next_ratio =
            levels.get(index + 1).filter(|_| !exact).map(|next| next.n as f64 / level.n as f64);
        let order = |coarse: Option<f64>, fine: Option<f64>| {
            observed_order(coarse? / fine?, ratio, next_ratio)
        };
        let level = &mut levels[index];
        level.order = order(before.l2_error, level.l2_error);
        level.linf_order = order(before.linf_error, level.linf_error);
        level.extrapolated_rate = before
            .fitted_slope
            .zip(level.fitted_slope)
            .map(|(coarse, fine)| fine + (fine - coarse) / (ratio.powi(scheme_order) - 1.0));
    }
}

/// Richardson's method needs errors that are smooth in n, and levels that tend to the right limit.
/// So a level loses its estimates if one of the pair behind them has a feature between nodes, and
/// all do if the finest has a boundary layer thinner than a cell.
fn withhold_extrapolations(levels: &mut [Level], cases: &[Case]) {
    let Some(finest) = levels.len().checked_sub(1) else { return };
    let layer = resolution::boundary_layer(&cases[finest].problem).is_some();
    let is_spoilt = |case: &Case| layer || resolution::between_nodes(&case.problem).is_some();
    let spoilt: Vec<bool> = cases[..=finest].iter().map(is_spoilt).collect();
    for (index, level) in levels.iter_mut().enumerate() {
        let with_coarser = spoilt[index] || spoilt[index.saturating_sub(1)];
        let with_finer =
            if index == finest { with_coarser } else { spoilt[index] || spoilt[index + 1] };
        level.extrapolated_rate.take_if(|_| with_coarser);
        level.l2_error_estimate.take_if(|_| with_finer);
    }
}

/// If errors are C Δxᵖ, two levels a ratio r apart differ by 1 − r⁻ᵖ of the coarser one's error,
/// which is rᵖ − 1 times the finer one's. Rough data converges below the scheme's order, so p is the
/// nearest observed order where that is lower. Differences that do not fall give no estimate.
fn estimate_errors(levels: &mut [Level], scheme_order: i32) {
    let Some(last_pair) = levels.len().checked_sub(2) else {
        return;
    };
    for index in 0..levels.len() {
        let pair = index.min(last_pair);
        let observed = levels[pair.max(1)].order.unwrap_or(f64::INFINITY);
        let order = observed.min(scheme_order.into());
        let reduction = (levels[pair + 1].n as f64 / levels[pair].n as f64).powf(order);
        let share = if index == pair { 1.0 - 1.0 / reduction } else { reduction - 1.0 };
        levels[index].l2_error_estimate =
            levels[pair].l2_error.filter(|_| order > 0.0).map(|difference| difference / share);
    }
}

/// The p at which errors C Δxᵖ fall by `reduction` when the grid is refined by `ratio`. Errors that
/// are differences from the next level, refined by `next_ratio` in turn, fall by
/// (ratioᵖ − 1) / (1 − next_ratio⁻ᵖ).
pub(super) fn observed_order(reduction: f64, ratio: f64, next_ratio: Option<f64>) -> Option<f64> {
    let plain = Some(reduction.ln() / ratio.ln()).filter(|order| order.is_finite())?;
    let Some(next) = next_ratio.filter(|&next| next != ratio) else {
        return Some(plain);
    };
    let miss =
        |p: f64| Some(((p * ratio.ln()).exp_m1() / -(-p * next.ln()).exp_m1() / reduction).ln());
    let ends = ((-20.0, miss(-20.0)?), (21.0, miss(21.0)?));
    (ends.0.1 < 0.0 && ends.1.1 > 0.0).then(|| super::refine::root(miss, ends.0, ends.1).ok())?
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_order_is_right_when_the_refinement_ratio_changes() {
        let error = |n: f64| n.powf(-1.3);
        let reduction = (error(10.0) - error(30.0)) / (error(30.0) - error(60.0));
        assert!((super::observed_order(reduction, 3.0, Some(2.0)).unwrap() - 1.3).abs() < 1e-6);
    }
}
