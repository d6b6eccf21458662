//! The files of a run. The first rank writes the small ones, and all write the snapshots.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::stop::Stop;
use crate::case::{Case, Snapshots};
use crate::error::Result;
use crate::output::folder::{Existing, Folder};
use crate::output::growing_file::GrowingFile;
use crate::output::history::History;
use crate::output::results::{CASE_FILE, PROVENANCE_FILE, Results, SUMMARY_FILE};
use crate::output::xdmf::GrowingSeries;
use crate::output::{signals, snapshot, xdmf};
use crate::parallel::Team;
use crate::run::summary::Summary;
use crate::run::time_loop::{Record, has_row};
use crate::solver::{Diagnostics, Solver};
use crate::text;

/// The rows of the run that this one continues.
#[derive(Default)]
pub struct EarlierRows {
    /// Up to the first step.
    pub history: Vec<Diagnostics>,
    /// The lines of `signals.csv` before that step.
    pub signals: String,
}

/// Every method is collective.
pub struct Recorder<'a> {
    team: Team,
    stop: &'a Stop,
    path: PathBuf,
    /// On the first rank.
    folder: Option<Folder>,
    history: Option<History>,
    series: Option<GrowingSeries>,
    /// On the first rank.
    pub earlier_rows: EarlierRows,
    /// The step of the newest snapshot.
    pub newest: Option<u64>,
    /// The text of `provenance.json`, with this job.
    pub provenance: String,
    elapsed: Duration,
    /// What the last snapshot took.
    snapshot_seconds: f64,
}

impl<'a> Recorder<'a> {
    pub fn claim(
        path: &std::path::Path,
        existing: Existing,
        stop: &'a Stop,
        team: &Team,
    ) -> Result<Self> {
        let folder = Folder::claim(path, existing, Results::Run, team)?;
        Ok(Self {
            team: team.clone(),
            stop,
            path: path.into(),
            folder,
            history: None,
            series: None,
            earlier_rows: EarlierRows::default(),
            newest: None,
            provenance: String::new(),
            elapsed: Duration::ZERO,
            snapshot_seconds: 0.0,
        })
    }

    /// Does `work` on the first rank, which holds the folder and the history.
    fn on_root(
        &mut self,
        work: impl FnOnce(&Folder, &mut Option<History>) -> Result<()>,
    ) -> Result<()> {
        let started = Instant::now();
        let outcome = self.folder.as_ref().map_or(Ok(()), |folder| work(folder, &mut self.history));
        let outcome = self.team.agree(outcome);
        self.elapsed += started.elapsed();
        outcome
    }

    /// Writes the summary.
    pub fn finish(&mut self, case: &Case, summary: &Summary) -> Result<()> {
        let has_spare_room = self.series.take().is_some();
        self.on_root(|folder, history| {
            if has_spare_room {
                write_series(folder, case)?;
            }
            history.iter().try_for_each(History::sync)?;
            folder.write(SUMMARY_FILE, text::json(summary))
        })
    }
}

impl Record for Recorder<'_> {
    fn begin(
        &mut self,
        case: &Case,
        solver: &Solver,
        first: Diagnostics,
    ) -> Result<Vec<Diagnostics>> {
        self.stop.end_set_up();
        let provenance = std::mem::take(&mut self.provenance);
        let EarlierRows { history: mut rows, signals: stored_signals } =
            std::mem::take(&mut self.earlier_rows);
        let stored = rows.pop_if(|row| row.step == first.step);
        let (names, earlier) = (&case.problem.controller.names, rows.len());
        if has_row(case, first.step) {
            rows.push(stored.map_or(first, |stored| Diagnostics { time: first.time, ..stored }));
        }
        self.on_root(|folder, history| {
            folder.write(PROVENANCE_FILE, provenance)?;
            // A summary speaks for a run that has ended.
            folder.remove(SUMMARY_FILE)?;
            folder.write(CASE_FILE, case.resolved_text())?;
            let history = history.insert(History::create(folder, &rows)?);
            if !names.is_empty() {
                let content = signals::header(names)
                    + &stored_signals
                    + &signals::lines(&rows[earlier..], solver);
                history.signals = Some(GrowingFile::create(folder, signals::FILE, &content)?);
            }
            write_series(folder, case)
        })?;
        match case.output.snapshots {
            Snapshots::Every(_) => self.snapshot(case, solver),
            Snapshots::Final if first.step == case.schedule.steps => self.snapshot(case, solver),
            _ => Ok(()),
        }?;
        Ok(if self.team.is_root() { rows } else { Vec::new() })
    }

    fn must_stop(&self, seconds: Option<f64>) -> bool {
        let is_due = |seconds| self.stop.is_due(seconds + self.snapshot_seconds);
        seconds.map_or(self.stop.is_signalled(), is_due)
    }

    fn elapsed(&self) -> Duration {
        self.elapsed
    }

    fn append(&mut self, rows: &[Diagnostics], solver: &Solver) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        self.on_root(|_, history| {
            let Some(history) = history else { return Ok(()) };
            history
                .signals
                .iter_mut()
                .try_for_each(|file| file.append(&signals::lines(rows, solver)))?;
            history.append(rows)
        })
    }

    /// Writes a snapshot of this step, unless there is one, and only then removes old ones.
    fn snapshot(&mut self, case: &Case, solver: &Solver) -> Result<()> {
        let (step, started) = (solver.step(), Instant::now());
        if self.newest.replace(step) == Some(step) {
            return Ok(());
        }
        let before = self.elapsed;
        self.on_root(|_, history| history.iter().try_for_each(History::sync))?;
        let path = self.path.join(snapshot::file_name(step));
        self.stop.during_snapshot(snapshot::bytes(case), self.snapshot_seconds, || {
            snapshot::write(solver, &path, case.time_at(step), case)
        })?;
        let mut series = self.series.take();
        self.on_root(|folder, _| match case.output.keep {
            Some(keep) => keep_newest(folder, case, keep),
            None => extend_series(&mut series, folder, case, step),
        })?;
        self.series = series;
        self.elapsed = before + started.elapsed();
        self.snapshot_seconds = started.elapsed().as_secs_f64();
        Ok(())
    }
}

fn grids(case: &Case, steps: &[u64]) -> Option<String> {
    xdmf::grids(
        case,
        steps.iter().map(|&step| (snapshot::file_name(step), step, case.time_at(step))),
    )
}

fn write_series(folder: &Folder, case: &Case) -> Result<()> {
    let steps = snapshot::steps_in(folder.path())?;
    grids(case, &steps).map_or(Ok(()), |grids| xdmf::write(folder, &grids))
}

/// The series drops a snapshot before it is removed, and so never names one that is gone.
fn keep_newest(folder: &Folder, case: &Case, keep: usize) -> Result<()> {
    let steps = snapshot::steps_in(folder.path())?;
    let (old, kept) = steps.split_at(steps.len().saturating_sub(keep));
    grids(case, kept).map_or(Ok(()), |grids| xdmf::write(folder, &grids))?;
    old.iter().try_for_each(|&step| folder.remove(&snapshot::file_name(step)))
}

fn extend_series(
    series: &mut Option<GrowingSeries>,
    folder: &Folder,
    case: &Case,
    step: u64,
) -> Result<()> {
    let Some(newest) = grids(case, &[step]) else { return Ok(()) };
    if !series.as_mut().map_or(Ok(false), |series| series.append(folder, &newest))? {
        let all = grids(case, &snapshot::steps_in(folder.path())?);
        *series = all.map(|grids| GrowingSeries::create(folder, &grids)).transpose()?;
    }
    Ok(())
}
