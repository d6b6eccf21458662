//! A solver at a case's initial value, and what the log says about it.

use crate::case::{Case, Initial};
use crate::error::Error;
use crate::parallel::Team;
use crate::problem::Problem;
use crate::scheme::order::Order;
use crate::solver::{Plan, Solver, Wishes};
use crate::warning::warning;
use crate::{activity, text};

/// A solver that holds the case's initial value. Collective.
pub fn initialise<'a>(
    case: &Case,
    team: &Team,
    wishes: impl Into<Wishes<'a>>,
) -> Result<Solver, Error> {
    let _activity = activity::begin("setting the initial value");
    case.check_holds()?;
    let mut solver = Solver::new(&case.problem, Plan::new(&case.problem, team, wishes)?, team)?;
    match &case.initial {
        Initial::Expressions(values) => solver.set_initial(values)?,
        #[cfg(feature = "cli")]
        Initial::File(path) => crate::output::snapshot::load_initial(&mut solver, path)?,
        #[cfg(not(feature = "cli"))]
        Initial::File(path) => crate::error::refuse!(
            "initial.file: this build has no HDF5 to read {}; give initial.value, and then set the field",
            path.display()
        ),
    }
    Ok(solver)
}

/// Logs what is about to be solved, and what was chosen for the user.
pub fn describe(case: &Case, plan: &Plan) {
    let (problem, ranks) = (&case.problem, &plan.decomposition);
    log::info!(
        "{} intervals, {}, {} of dt = {}, on {} ({})",
        text::join(&problem.grid.intervals, " x "),
        text::count(problem.model.components(), "component"),
        text::count(case.schedule.steps, "step"),
        text::number(problem.dt),
        text::count(ranks.size(), "rank"),
        text::join(ranks.shape(), "x")
    );
    log::debug!(
        "{}, up to {} steps a pass, tiles of {} rows",
        plan.instructions.name(),
        plan.steps_per_pass(problem),
        plan.tiling.rows
    );
    if case.implicit_as_exponential {
        log::info!("at order 3, implicit collisions are the exponential ones");
    }
    if let Some(given) = case.schedule.adjusted_from {
        log::info!(
            "dt changed from {} to {} to land on time.end",
            text::exact(given),
            text::exact(problem.dt)
        );
    }
    if let Some(end) = case.schedule.end.filter(|_| case.schedule.overshoots) {
        log::info!(
            "dt fits the holds, so the run ends at t = {}, the first step past time.end = {}",
            text::number(case.time_at(case.schedule.steps)),
            text::number(end)
        );
    }
    warn_of_inaccuracy(problem);
    for hold in problem.controller.controls.iter().filter_map(|control| control.hold) {
        let steps = hold / problem.dt;
        if (steps - steps.round()).abs() > 1e-9 {
            log::info!(
                "a hold of {} is {} steps, so its samples come up to a step late",
                text::number(hold),
                text::number(steps)
            );
        }
    }
    if case.lowered_beta {
        log::info!(
            "lyapunov.beta lowered to {} to keep the weight within e^10",
            text::number(problem.weight.beta)
        );
    }
}

pub fn warn_of_inaccuracy(problem: &Problem) {
    if problem.order == Order::Third && problem.medium.inside.is_some() {
        warning!(
            Obstacle,
            "at order 3 the field rings before an obstacle, leaks through one that is one node thick, and can grow in a gap of under three nodes; compare with order 1"
        );
    }
    if problem.loses_a_rate() {
        warning!(
            LostRate,
            "a collision rate of up to {} is lost in the rounding of far faster ones",
            text::significant(problem.model.collision.lost_rate(), 2)
        );
    }
}
