//! The norm of a linearised loop through time, for the figure of a design.

use crate::activity;
use crate::case::{Case, Initial};
use crate::error::Result;
use crate::parallel::Team;
use crate::solver::{Plan, Solver};

const ROWS: u64 = 500;

/// Rows of the time, and of the norms without and with the controller. Both start from the closed loop's
/// initial value, unless that is zero or a file. Collective.
pub fn compared(open: &Case, closed: &Case, time: f64, team: &Team) -> Result<Vec<[f64; 3]>> {
    let _activity = activity::begin("running the loop without and with the controller");
    let (mut without, with) = (open.problem.linearised()?.0, closed.problem.linearised()?.0);
    without.dt = with.dt;
    let (steps, fallback) = ((time / with.dt).ceil() as u64, closed.with_default_start()?);
    let run = |problem| {
        let mut solver = Solver::new(problem, Plan::new(problem, team, None)?, team)?;
        for start in [&closed.initial, &fallback.initial] {
            if let Initial::Expressions(values) = start
                && solver.diagnostics().l2_norm == 0.0
            {
                solver.set_initial(values)?;
            }
        }
        let mut rows = vec![solver.diagnostics()];
        rows.extend(
            solver.advance_measuring(steps, |step| step.is_multiple_of(steps.div_ceil(ROWS))),
        );
        activity::checkpoint().map(|()| rows)
    };
    let rows = run(&without)?.into_iter().zip(run(&with)?);
    Ok(rows.map(|(open, closed)| [closed.time, open.l2_norm, closed.l2_norm]).collect())
}
