//! `dvstab run`.

use std::path::{Path, PathBuf};

use super::arguments::Run;
use super::console::{aligned, print};
use crate::api::dry_run::{self, PlannedRun};
use crate::api::run::divergence;
use crate::case::{Case, Snapshots};
use crate::error::Result;
use crate::kernel::InnerLoop;
use crate::output::folder::Existing;
use crate::parallel::Team;
use crate::run::stored::stop::Stop;
use crate::run::stored::{self, Options};
use crate::run::summary::{Status, Summary};
use crate::solver::Wishes;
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
        wishes: wishes(arguments),
        stop,
    };
    let summary = stored::run(&case, &options, team)?;
    divergence(&case, &summary, &options.folder.to_string_lossy()).map_or(Ok(()), Err)?;
    team.on_root(|| print(report(&summary, case.problem.is_driven(), &options.folder)))
}

fn wishes(arguments: &Run) -> Wishes<'_> {
    Wishes { ranks: arguments.ranks.as_ref().map(|grid| &grid.0[..]), depth: arguments.depth }
}

fn report(summary: &Summary, forced: bool, folder: &Path) -> String {
    let stopped = summary.status == Status::Stopped;
    let slope = summary.fitted_slope.map_or("-".into(), |slope| {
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
    let implied = wishes(arguments)
        .ranks
        .filter(|_| team.size() == 1)
        .map(|counts| counts.iter().fold(1, |a: usize, &b| a.saturating_mul(b).min(1 << 22)));
    let size = arguments.plan_for.or(implied).unwrap_or(team.size());
    team.on_root(|| print(plan_report(&case, &dry_run::run(&case, size, wishes(arguments))?)))
}

fn plan_report(case: &Case, planned: &PlannedRun) -> String {
    let (problem, steps, plan) = (&case.problem, case.schedule.steps, &planned.plan);
    let grid = format!(
        "{} intervals, {} interior nodes, {}",
        join(&problem.grid.intervals, " x "),
        problem.grid.node_count(),
        text::count(problem.model.components(), "component")
    );
    let (dt, courant) = (text::exact(problem.dt), number(problem.courant_number()));
    let ranks = join(plan.decomposition.shape(), "x");
    let block = join(&plan.decomposition.largest_block()[..problem.grid.dimension()], " x ");
    let depth = match plan.depth(problem) {
        0 => "1 stage".into(),
        steps => text::count(steps, "step"),
    };
    let mut memory =
        format!("{} in all, up to {} a rank", bytes(planned.memory), bytes(planned.rank_memory));
    if planned.delay_lines > 0.0 {
        memory += &format!("; states and delay lines hold {}", bytes(planned.delay_lines));
        if case.output.snapshots == Snapshots::None {
            memory += ", and the snapshot of a stop takes as much again";
        }
    }
    let [disk, snapshot] = [planned.disk, planned.snapshot].map(bytes);
    let snapshots = text::count(planned.snapshots, "snapshot");
    aligned(&[
        ("grid", grid),
        ("dt", format!("{dt} (Courant number {courant})")),
        ("steps", format!("{steps}, to t = {}", number(case.time_at(steps)))),
        ("rank grid", format!("{ranks}, blocks of up to {block} nodes")),
        ("pass", format!("{}, up to {depth} at once", plan.instructions.name())),
        ("loop", InnerLoop::name(problem)),
        ("memory", memory),
        ("disk", format!("{disk}, with up to {snapshots} of {snapshot}")),
    ])
}
