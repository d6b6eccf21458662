//! A run whose results go into a folder, and which can be stopped and continued.

mod recorder;
mod start;
pub mod stop;

use std::path::{Path, PathBuf};
use std::time::Instant;

use stop::Stop;

use super::summary::Summary;
use super::time_loop::{TimeLoop, warn_of_transient};
use crate::case::Case;
use crate::error::{Error, Result, refuse};
use crate::output::folder::{Existing, if_present};
use crate::output::history;
use crate::output::provenance::{Job, Provenance};
use crate::output::results::PROVENANCE_FILE;
use crate::parallel::Team;
use crate::solver::{Plan, Wishes, check_memory};
use crate::warning::warning;

pub struct Options<'a> {
    pub folder: PathBuf,
    pub existing: Existing,
    pub wishes: Wishes<'a>,
    pub stop: &'a Stop,
}

/// Solves a case and writes its results. Collective.
pub fn run(case: &Case, options: &Options, team: &Team) -> Result<Summary> {
    team.on_root(|| check_case_survives(&case.source.path, &options.folder))?;
    let mut job = Job::new(&case.source, team)?;
    case.check_runnable()?;
    let started = Instant::now();
    // Any run may be stopped, and must then have room for its snapshot.
    let (problem, rank) = (&case.problem, team.rank());
    let plan = Plan::new(problem, team, options.wishes)?;
    let depth = plan.depth(problem);
    if let Some(wish) = options.wishes.depth.filter(|&wish| wish > depth) {
        warning!(
            LowerDepth,
            "--depth {wish} is more than this case and rank grid allow, so the run takes --depth {depth}"
        );
    }
    check_memory(problem, team, plan.bytes(problem, rank) + plan.snapshot_bytes(problem, rank))?;
    // Read before the start, which may change the folder.
    let provenance = match options.existing {
        Existing::Continue => Provenance::read(&options.folder.join(PROVENANCE_FILE), team)?,
        _ => Provenance::default(),
    };
    let start::Start { case, mut solver, mut recorder, earlier } =
        start::start(case, options, team)?;
    job.first_step = Some(solver.step());
    recorder.provenance = provenance.followed_by(&job);
    let time_loop = TimeLoop::new(&case, &mut solver, &mut recorder)?;
    if let Some(summary) = earlier {
        log::info!("the run is already finished");
        warn_of_transient(&case, summary.status, summary.slope_settled);
        return Ok(summary);
    }
    let summary = time_loop.run(started)?;
    recorder.finish(&case, &summary).map(|()| summary)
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
