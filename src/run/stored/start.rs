//! Getting to the first step: from the initial value, or from the newest whole snapshot.

use std::fmt::Display;
use std::path::Path;
use std::{fs, io};

use super::Options;
use super::recorder::{EarlierRows, Recorder};
use crate::case::{Case, Initial, Source};
use crate::error::{Error, Result, refuse};
use crate::output::folder::{Existing, if_present};
use crate::output::results::{CASE_FILE, SUMMARY_FILE};
use crate::output::snapshot::{self, Fault};
use crate::output::{history, signals};
use crate::parallel::Team;
use crate::run::initialise;
use crate::run::summary::{Status, Summary};
use crate::solver::{Plan, Solver};
use crate::warning::warning;

pub struct Start<'a> {
    /// With the snapshot's Δt, on a restart.
    pub case: Case,
    pub solver: Solver,
    pub recorder: Recorder<'a>,
    /// The summary of the run, if it needs no more steps.
    pub earlier: Option<Summary>,
}

/// Bad input is found, and all that a restart needs is read, before the folder is changed.
pub fn start<'a>(case: &Case, options: &Options<'a>, team: &Team) -> Result<Start<'a>> {
    team.agree(snapshot::time_limit())?;
    let mut claimed = None;
    let exists =
        || options.folder.try_exists().map_err(|cause| Error::writing(&options.folder, cause));
    if options.existing == Existing::Continue && team.on_root(exists)? {
        let mut recorder = Recorder::claim(&options.folder, options.existing, options.stop, team)?;
        let (resumed, damaged) = resume(case, options, team, &mut recorder)?;
        if let Some((case, solver)) = resumed {
            let earlier =
                team.on_root(|| finished_summary(&options.folder, &case, solver.step()))?;
            team.on_root(|| set_aside(&options.folder, &damaged))?;
            return Ok(Start { case, solver, recorder, earlier });
        }
        team.on_root(|| check_folder_case(case, &options.folder))?;
        let folder = options.folder.display();
        if team.on_root(|| check_rows_are_redone(case, &options.folder))? {
            warning!(
                MissingFile,
                "{folder} holds no whole snapshot; starting afresh, which replaces its history"
            );
        } else {
            log::info!("{folder} holds no whole snapshot; starting afresh");
        }
        claimed = Some((recorder, damaged));
    }
    let solver = initialise(case, team, options.wishes)?;
    let (recorder, damaged) = match claimed {
        Some(claimed) => claimed,
        None => {
            team.on_root(|| check_initial_survives(case, options))?;
            (Recorder::claim(&options.folder, options.existing, options.stop, team)?, Vec::new())
        }
    };
    team.on_root(|| set_aside(&options.folder, &damaged))?;
    Ok(Start { case: case.clone(), solver, recorder, earlier: None })
}

/// The state at the newest whole snapshot, and the steps of the damaged ones after it.
type Resumed = (Option<(Case, Solver)>, Vec<u64>);

fn resume(case: &Case, options: &Options, team: &Team, recorder: &mut Recorder) -> Result<Resumed> {
    let mut damaged = Vec::new();
    for step in team.on_root(|| snapshot::steps_in(&options.folder))?.into_iter().rev() {
        let path = options.folder.join(snapshot::file_name(step));
        let cause = match read_snapshot(case, options, team, step)? {
            Reading::Whole(state) => {
                let (case, earlier, solver) = *state;
                let rows =
                    team.is_root().then(|| earlier_rows(&options.folder, &case, &earlier, step));
                recorder.earlier_rows = team.agree(rows.transpose())?.unwrap_or_default();
                recorder.newest = Some(step);
                log::info!("continuing from {}", path.display());
                return Ok((Some((case, solver)), damaged));
            }
            Reading::Wrong(cause) => cause,
        };
        // HDF5 can hide an error of the system, and a read can bring wrong bytes without one.
        snapshot::check_readable(&path, team).map_err(|fault| unreadable(&path, fault))?;
        if let Reading::Whole(_) = read_snapshot(case, options, team, step)? {
            return Err(unreadable(&path, format!("one of two readings went wrong ({cause})")));
        }
        warning!(DamagedFile, "passing over {}, which is damaged: {cause}", path.display());
        damaged.push(step);
    }
    Ok((None, damaged))
}

enum Reading {
    /// The case to go on with, the snapshot's own case, and the solver at its step.
    Whole(Box<(Case, Case, Solver)>),
    Wrong(String),
}

fn read_snapshot(case: &Case, options: &Options, team: &Team, step: u64) -> Result<Reading> {
    let path = options.folder.join(snapshot::file_name(step));
    let judge = |fault| match fault {
        Fault::Damaged(cause) => Ok(Reading::Wrong(cause)),
        Fault::Newer(_) => refuse!("--restart: cannot use {}: {fault}", path.display()),
        Fault::WrongPath(cause) | Fault::Inaccessible(cause) => Err(unreadable(&path, cause)),
    };
    let header = match team.on_root(|| Ok(snapshot::read_header(&path)))? {
        Ok(header) if header.step == step => header,
        Ok(header) => return Ok(Reading::Wrong(format!("it holds step {}", header.step))),
        Err(fault) => return judge(fault),
    };
    let earlier = Case::of_snapshot(Source::from_bytes(&path, header.case.as_bytes())?, header.dt)?;
    refuse_change(case, &earlier, &options.folder)?;
    let case = case.continuing(&earlier, header.dt);
    if step > case.schedule.steps {
        refuse!(
            "--restart: {} is past this case's last step, {}; raise time.end or time.steps",
            path.display(),
            case.schedule.steps
        );
    }
    let plan = Plan::new(&case.problem, team, options.wishes)?;
    let mut solver = Solver::new(&case.problem, plan, team)?;
    match snapshot::load_checkpoint(&mut solver, &path, &header) {
        Ok(()) => {
            if header.is_outdated(case.problem.order) {
                warning!(
                    CorrectedScheme,
                    "{} is from dvstab 0.1, and order 3 has been corrected since: it did not conserve at the faces. \
                     The run goes on under the corrected scheme and its norm, but steps up to {step} keep their errors",
                    path.display()
                );
            }
            Ok(Reading::Whole(Box::new((case, earlier, solver))))
        }
        Err(fault) => judge(fault),
    }
}

fn unreadable(snapshot: &Path, cause: impl Display) -> Error {
    Error::inaccessible(snapshot, format!("{cause}. It may well be whole, so nothing was changed"))
}

/// Calls `read` on a file that need not be there.
fn optional<'a, T>(path: &'a Path, read: fn(&'a Path) -> io::Result<T>) -> Result<Option<T>> {
    if_present(read(path)).map_err(|cause| Error::inaccessible(path, cause))
}

fn refuse_change(case: &Case, earlier: &Case, folder: &Path) -> Result<()> {
    match case.first_difference(earlier) {
        Some(key) => refuse!(
            "--restart: the run in {} cannot go on with a change of {key}. To start a new run from its state, use initial.file",
            folder.display()
        ),
        None => Ok(()),
    }
}

/// Starting afresh must not replace the results of another problem.
fn check_folder_case(case: &Case, folder: &Path) -> Result<()> {
    let path = folder.join(CASE_FILE);
    let Some(bytes) = optional(&path, fs::read)? else {
        // A run writes its case before these.
        for name in [history::FILE, signals::FILE] {
            if optional(&folder.join(name), fs::metadata)?.is_some() {
                refuse!(
                    "--restart: {} holds {name}, but no snapshot to go on from and no {CASE_FILE}; give --overwrite, or another --out",
                    folder.display()
                );
            }
        }
        return Ok(());
    };
    refuse_change(case, &Case::new(&Source::from_bytes(&path, &bytes)?)?, folder)
}

fn check_initial_survives(case: &Case, options: &Options) -> Result<()> {
    if let (Initial::File(path), Existing::Overwrite) = (&case.initial, options.existing)
        && let Some(path) = optional(path, fs::canonicalize)?
        && let Some(folder) = optional(&options.folder, fs::canonicalize)?
        && snapshot::steps_in(&folder)?
            .into_iter()
            .any(|step| folder.join(snapshot::file_name(step)) == path)
    {
        refuse!("--overwrite would remove initial.file, {}; give another --out", path.display());
    }
    Ok(())
}

/// Renames damaged snapshots, so that `keep` does not count them as safe.
fn set_aside(folder: &Path, steps: &[u64]) -> Result<()> {
    steps.iter().try_for_each(|&step| {
        let path = folder.join(snapshot::file_name(step));
        fs::rename(&path, path.with_extension("h5.damaged"))
            .map_err(|cause| Error::writing(&path, cause))
    })
}

fn earlier_rows(folder: &Path, case: &Case, earlier: &Case, step: u64) -> Result<EarlierRows> {
    let (names, dt) = (&case.problem.controller.names, case.problem.dt);
    let (history_path, signals_path) = (folder.join(history::FILE), folder.join(signals::FILE));
    let history = history::read_until(&history_path, step, dt)?;
    let signals = match names[..] {
        [] => Some(Vec::new()),
        _ => signals::read_until(&signals_path, names, step, dt)?,
    };
    for (path, content, is_missing) in
        [(history_path, "history", history.is_none()), (signals_path, "signals", signals.is_none())]
    {
        if is_missing {
            warning!(
                MissingFile,
                "{} is missing; the {content} will start at step {step}",
                path.display()
            );
        }
    }
    // A longer run has a sparser default history. Where the rows allow, it is that of one run.
    let every = case.output.history_every;
    let thins = case.output.default_history && every.is_multiple_of(earlier.output.history_every);
    let is_kept = |row: u64| row < step && (!thins || row.is_multiple_of(every));
    let (history, signals) = (history.into_iter().flatten(), signals.into_iter().flatten());
    Ok(EarlierRows {
        history: history.filter(|row| is_kept(row.step) || row.step == step).collect(),
        signals: signals.filter(|row| is_kept(row.0)).map(|row| row.1).collect(),
    })
}

fn stored_summary(folder: &Path) -> Result<Option<Summary>> {
    let bytes = optional(&folder.join(SUMMARY_FILE), fs::read)?;
    Ok(bytes.and_then(|bytes| serde_json::from_slice(&bytes).ok()))
}

/// Starting afresh must not replace a run by a shorter one. Returns whether it replaces any history.
fn check_rows_are_redone(case: &Case, folder: &Path) -> Result<bool> {
    if let Some(summary) = stored_summary(folder)?.filter(|run| run.steps > case.schedule.steps) {
        refuse!(
            "--restart: the run in {} reached step {}, past this case's last, and has no snapshot; give --overwrite, or another --out",
            folder.display(),
            summary.steps
        );
    }
    Ok(optional(&folder.join(history::FILE), fs::metadata)?.is_some())
}

fn finished_summary(folder: &Path, case: &Case, step: u64) -> Result<Option<Summary>> {
    Ok(stored_summary(folder)?.filter(|summary| {
        summary.status == Status::Finished && summary.steps == step && step == case.schedule.steps
    }))
}
