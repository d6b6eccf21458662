//! `dvstab run`.

use std::path::{Path, PathBuf};

use super::arguments::Run;
use super::console::{Progress, aligned, print};
use crate::case::{Case, Snapshots};
use crate::error::{Error, Result, refuse};
use crate::output::folder::{Existing, if_present};
use crate::output::history;
use crate::output::provenance::Job;
use crate::output::snapshot;
use crate::parallel::Team;
use crate::parallel::decomposition::Decomposition;
use crate::problem::collision::Scheme;
use crate::problem::resolution;
use crate::run::stored::stop::Stop;
use crate::run::summary::{Status, Summary};
use crate::run::{self, Options};
use crate::solver::{MemoryPart, Plan};
use crate::text::{self, bytes, join, number, optional};

pub fn main(arguments: &Run, team: &Team, stop: &Stop) -> Result<()> {
    if arguments.dry_run {
        return dry_run(arguments, team);
    }
    let source = arguments.case.source(team)?;
    let case = Case::new(&source)?;
    let options = Options {
        folder: arguments.out.clone().unwrap_or_else(|| PathBuf::from("out").join(source.name())),
        existing: match (arguments.overwrite, arguments.restart) {
            (true, _) => Existing::Overwrite,
            (_, true) => Existing::Continue,
            _ => Existing::Refuse("--restart to continue them, --overwrite to replace them"),
        },
        ranks: arguments.ranks.clone().map(|grid| grid.0),
    };
    team.on_root(|| check_case_survives(&source.path, &options.folder))?;
    let job = Job::new(&source, team)?;
    let mut progress = Progress::new("step");
    let summary =
        run::run(&case, job, &options, team, stop, &mut |done, total| progress.update(done, total));
    drop(progress);
    match summary? {
        summary if summary.status == Status::Diverged => {
            Err(divergence(&case, &summary, &options.folder))
        }
        summary => {
            team.on_root(|| print(report(&summary, case.problem.is_driven(), &options.folder)))
        }
    }
}

/// A run writes `case.toml`, which in a folder with no history is the user's own file.
fn check_case_survives(case: &Path, folder: &Path) -> Result<()> {
    let resolve = |path: &Path| {
        if_present(path.canonicalize()).map_err(|cause| match cause.kind() {
            std::io::ErrorKind::NotADirectory => Error::writing(folder, cause),
            _ => Error::inaccessible(path, cause),
        })
    };
    if let Some(written) = resolve(&folder.join("case.toml"))?
        && resolve(case)? == Some(written)
        && resolve(&folder.join(history::FILE))?.is_none()
    {
        refuse!("the run would replace its own case file, {}; give another --out", case.display());
    }
    Ok(())
}

fn divergence(case: &Case, summary: &Summary, folder: &Path) -> Error {
    if let Some((name, step)) = &summary.failed_signal {
        return Error::Diverged(format!(
            "the signal `{name}` is no longer finite at step {step} (t = {}); the history before it is in {}",
            number(case.time_at(*step)),
            folder.display()
        ));
    }
    let advice = match (case.problem.scheme, case.problem.model.nonlinear) {
        _ if case.problem.medium.arrays.iter().any(|array| array.depends_on_time()) => {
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
    Error::Diverged(format!(
        "the field is no longer finite at step {} (t = {}); the history before it is in {}. {advice}",
        summary.steps,
        number(summary.time),
        folder.display()
    ))
}

fn report(summary: &Summary, forced: bool, folder: &Path) -> String {
    let stopped = summary.status == Status::Stopped;
    let slope = summary.slope.0.map_or("-".into(), |slope| {
        let growth = match slope * summary.time {
            change if change.abs() <= 1e-11 + 1e-15 * summary.steps as f64 => {
                "zero to within rounding; "
            }
            // A driven field may rise for a long time, and still be bounded.
            change if forced && (change > -10.0 || summary.slope_settled != Some(true)) => "",
            change if change < 0.0 => "the field grows; ",
            _ => "",
        };
        let meaning = match summary.slope_settled {
            _ if forced => "the case is driven, so not the decay rate",
            Some(true) => "settled, so an estimate of the decay rate",
            Some(false) => "not settled, so not the decay rate",
            None => "too few rows to tell whether it is the decay rate",
        };
        format!("{} ({growth}{meaning})", number(slope))
    });
    let monotone = match summary.lyapunov_monotone {
        Some(true) => " (never grew)",
        Some(false) => " (grew, against the theorem)",
        None => "",
    };
    let seconds = summary.seconds;
    let rows = [
        ("l2 norm", optional(summary.l2_norm)),
        ("Lyapunov value", optional(summary.lyapunov) + monotone),
        ("fitted slope", slope),
        (
            "speed",
            summary.mlups.map_or("-".into(), |mlups| {
                format!("{} million node updates a second", text::significant(mlups, 3))
            }),
        ),
        (
            "seconds",
            format!(
                "{:.2} set-up, {:.2} stepping ({:.2} communicating), {:.2} output",
                seconds.setup, seconds.stepping, seconds.communication, seconds.output
            ),
        ),
        ("results", folder.display().to_string()),
    ];
    let (verb, advice) =
        if stopped { ("stopped", "; continue with --restart") } else { ("finished", "") };
    format!(
        "{verb} at step {}, t = {}{advice}\n{}",
        summary.steps,
        number(summary.time),
        aligned(&rows)
    )
}

pub fn dry_run(arguments: &Run, team: &Team) -> Result<()> {
    let case = Case::new(&arguments.case.source(team)?)?;
    case.check_runnable()?;
    case.check_holds()?;
    team.on_root(|| {
        let (problem, steps) = (&case.problem, case.schedule.steps);
        let ranks = arguments.ranks.as_ref().map(|grid| &grid.0[..]);
        let implied = ranks
            .filter(|_| team.size() == 1)
            .map(|counts| counts.iter().fold(1, |a: usize, &b| a.saturating_mul(b).min(1 << 22)));
        let size = arguments.plan_for.or(implied).unwrap_or(team.size());
        let plan = Plan::for_decomposition(problem, Decomposition::new(problem, size, ranks)?)?;
        resolution::warn(problem);
        let copies = f64::from(case.output.snapshots != Snapshots::None);
        let of_rank =
            |rank| plan.bytes(problem, rank) + copies * plan.snapshot_bytes(problem, rank);
        let memory: Vec<f64> = (0..size).map(of_rank).collect();
        let snapshots = match case.output.snapshots {
            Snapshots::None => 0,
            Snapshots::Final => 1,
            Snapshots::Every(every) => steps.div_ceil(every) + 1,
        };
        // An old snapshot goes only after the new one is safe.
        let stored = snapshots.min(case.output.keep.map_or(u64::MAX, |keep| keep as u64 + 1));
        let parts = MemoryPart::all(problem, problem.grid.region());
        let lines: f64 = parts.iter().map(MemoryPart::bytes).sum();
        let snapshot = lines
            + 8.0 * snapshot::field_names(problem).len() as f64 * problem.grid.node_count() as f64;
        let signals = problem.controller.names.len() as f64;
        let row = 90.0 + if signals > 0.0 { 25.0 + 22.0 * signals } else { 0.0 };
        let history = row * (steps / case.output.history_every + 2) as f64;
        let dimension = problem.grid.dimension();
        print(aligned(&[
            (
                "grid",
                format!(
                    "{} intervals, {} interior nodes, {}",
                    join(&problem.grid.intervals, " x "),
                    problem.grid.node_count(),
                    text::count(problem.model.components(), "component")
                ),
            ),
            (
                "dt",
                format!(
                    "{} (Courant number {})",
                    text::exact(problem.dt),
                    number(problem.courant_number())
                ),
            ),
            ("steps", format!("{steps}, to t = {}", number(case.time_at(steps)))),
            (
                "rank grid",
                format!(
                    "{}, blocks of up to {} nodes",
                    join(plan.decomposition.shape(), "x"),
                    join(&plan.decomposition.largest_block()[..dimension], " x ")
                ),
            ),
            (
                "pass",
                format!(
                    "{}, up to {} at once",
                    plan.instructions.name(),
                    text::count(plan.steps_per_pass(problem), "step")
                ),
            ),
            (
                "memory",
                format!(
                    "{} in all, up to {} a rank{}",
                    bytes(memory.iter().sum()),
                    bytes(memory.iter().copied().fold(0.0, f64::max)),
                    if lines > 0.0 {
                        let copy = if copies > 0.0 {
                            ""
                        } else {
                            ", and the snapshot of a stop takes as much again"
                        };
                        format!("; states and delay lines hold {}{copy}", bytes(lines))
                    } else {
                        String::new()
                    }
                ),
            ),
            (
                "disk",
                format!(
                    "{}, with up to {} of {}",
                    bytes(stored as f64 * snapshot + history),
                    text::count(stored, "snapshot"),
                    bytes(snapshot)
                ),
            ),
        ]))
    })
}
