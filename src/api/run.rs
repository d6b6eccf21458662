//! `run`: a case from its initial value to its end, with the results in memory.

use std::time::Instant;

use ndarray::ArrayD;

use super::alone;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::problem::collision::Scheme;
use crate::run::initialise;
use crate::run::summary::{Status, Summary};
use crate::run::time_loop::{Record, TimeLoop};
use crate::solver::{Diagnostics, Solver};
use crate::text::number;

/// What `dvstab run` would write, but for the snapshots before the last.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Run {
    /// The rows of `history.csv`.
    pub history: Vec<Diagnostics>,
    /// Each sensor, state and control, with its value in each row of the history.
    pub signals: Vec<(String, Vec<f64>)>,
    /// The last field, with the axes (component, …, z, y, x).
    pub field: ArrayD<f64>,
    /// The nodes' coordinates along each axis, x first.
    pub coordinates: Vec<Vec<f64>>,
    /// How the run ended, with its warnings.
    pub summary: Summary,
    /// Why it diverged, if it did. The history then ends before that.
    pub divergence: Option<Error>,
}

/// Solves a case, and writes no file.
pub fn run(case: &Case) -> Result<Run, Error> {
    alone(case, |source, team| {
        let (case, started) = (Case::new(source)?, Instant::now());
        case.check_runnable()?;
        let mut solver = initialise(&case, team, None)?;
        let signals = case.problem.controller.names.iter().map(|name| (name.clone(), Vec::new()));
        let mut rows = Rows { history: Vec::new(), signals: signals.collect() };
        let summary = TimeLoop::new(&case, &mut solver, &mut rows)?.run(started)?;
        Ok(Run {
            history: rows.history,
            signals: rows.signals,
            field: solver.block_field(),
            coordinates: solver.block_coordinates(),
            divergence: divergence(&case, &summary, "the result"),
            summary,
        })
    })
}

struct Rows {
    history: Vec<Diagnostics>,
    signals: Vec<(String, Vec<f64>)>,
}

impl Record for Rows {
    fn begin(&mut self, _: &Case, solver: &Solver, first: Diagnostics) -> Result<Vec<Diagnostics>> {
        self.append(&[first], solver).map(|()| vec![first])
    }

    fn append(&mut self, rows: &[Diagnostics], solver: &Solver) -> Result<()> {
        self.history.extend(rows);
        for row in rows {
            for ((_, values), &value) in self.signals.iter_mut().zip(solver.signals_at(row.step)) {
                values.push(value);
            }
        }
        Ok(())
    }
}

/// Why a run diverged, if it did. `kept` says where its history is.
pub fn divergence(case: &Case, summary: &Summary, kept: &str) -> Option<Error> {
    if summary.status != Status::Diverged {
        return None;
    }
    if let Some((name, step)) = &summary.failed_signal {
        return Some(Error::Diverged(format!(
            "the signal `{name}` is no longer finite at step {step} (t = {}); the history before it is in {kept}",
            number(case.time_at(*step))
        )));
    }
    let advice = match (case.problem.scheme, case.problem.model.nonlinear) {
        _ if case.problem.medium.arrays.iter().any(|array| array.changes()) => {
            "Check that medium.source is finite at all times"
        }
        _ if !case.problem.controller.inflows.is_empty() => {
            "Check that each inflow is finite; `dvstab rate` tells how fast the case grows"
        }
        (Scheme::Explicit, _) => "If the collisions are stiff, try time.collision = \"implicit\"",
        (Scheme::Exponential, true) => {
            "The gas's quadratic terms are explicit, and may need a smaller dt"
        }
        (_, true) => "Newton's method may have found no solution, as after a negative density",
        (_, false) => "`dvstab rate` tells how fast the case grows",
    };
    Some(Error::Diverged(format!(
        "the field is no longer finite at step {} (t = {}); the history before it is in {kept}. {advice}",
        summary.steps,
        number(summary.time)
    )))
}
