//! `--dry-run`: what a run or a convergence study would need, for a job of any size.

use serde::Serialize;

use crate::case::{Case, Snapshots};
use crate::error::Result;
use crate::output::snapshot;
use crate::parallel::decomposition::Decomposition;
use crate::problem::resolution;
use crate::solver::{AuxiliaryPart, Plan, Wishes};
use crate::study::converge::{check_runnable, memory, warn_of_hidden};

/// All sizes are in bytes.
pub struct PlannedRun {
    pub plan: Plan,
    /// In all, and the most on one rank.
    pub memory: f64,
    pub rank_memory: f64,
    /// The part of that which a controller's states and the delay lines hold.
    pub delay_lines: f64,
    /// The most snapshots that are on the disk at once, and the size of each.
    pub snapshots: u64,
    pub snapshot: f64,
    pub disk: f64,
}

pub fn run(case: &Case, size: usize, Wishes { ranks, depth }: Wishes) -> Result<PlannedRun> {
    case.check_runnable()?;
    case.check_holds()?;
    let (problem, steps) = (&case.problem, case.schedule.steps);
    let plan = Plan::with_depth(problem, Decomposition::new(problem, size, ranks)?, depth)?;
    resolution::warn(problem);
    let copies = f64::from(case.output.snapshots != Snapshots::None);
    let of_rank = |rank| plan.bytes(problem, rank) + copies * plan.snapshot_bytes(problem, rank);
    let memory: Vec<f64> = (0..size).map(of_rank).collect();
    let written = match case.output.snapshots {
        Snapshots::None => 0,
        Snapshots::Final => 1,
        Snapshots::Every(every) => steps.div_ceil(every) + 1,
    };
    // An old snapshot goes only after the new one is safe.
    let snapshots = written.min(case.output.keep.map_or(u64::MAX, |keep| keep as u64 + 1));
    let parts = AuxiliaryPart::all(problem, problem.grid.region());
    let delay_lines: f64 = parts.iter().map(AuxiliaryPart::bytes).sum();
    let snapshot = snapshot::bytes(case);
    let signals = problem.controller.names.len() as f64;
    let row = 90.0 + if signals > 0.0 { 25.0 + 22.0 * signals } else { 0.0 };
    let history = row * (steps / case.output.history_every + 2) as f64;
    Ok(PlannedRun {
        plan,
        memory: memory.iter().sum(),
        rank_memory: memory.into_iter().fold(0.0, f64::max),
        delay_lines,
        snapshots,
        snapshot,
        disk: snapshots as f64 * snapshot + history,
    })
}

#[derive(Serialize)]
pub struct PlannedLevel {
    pub n: usize,
    pub steps: u64,
    pub ranks: usize,
    /// While this level is solved: in all, and the most on one rank.
    pub memory_bytes: f64,
    pub rank_memory_bytes: f64,
}

/// What each level would take in a job of `size` ranks.
pub fn levels(cases: &[Case], size: usize) -> Result<Vec<PlannedLevel>> {
    check_runnable(&cases[0])?;
    warn_of_hidden(cases);
    let level = |(index, case): (usize, &Case)| {
        let bytes: Vec<f64> = (0..size).map(memory(&cases[..=index], size)?).collect();
        Ok(PlannedLevel {
            n: case.problem.grid.intervals[0],
            steps: case.schedule.steps,
            ranks: Decomposition::at_most(&case.problem, size).size(),
            memory_bytes: bytes.iter().sum(),
            rank_memory_bytes: bytes.into_iter().fold(0.0, f64::max),
        })
    };
    cases.iter().enumerate().map(level).collect()
}
