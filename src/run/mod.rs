//! One run: its start or restart, the time loop, and its schedule of output.

mod monitor;
pub mod sampling;
mod signal_watch;
pub mod stored;
pub mod summary;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use monitor::Monitor;
use signal_watch::SignalWatch;
pub use start::{describe, warn_of_inaccuracy};
use stop::Stop;
use stored::recorder::{self, Recorder};
use stored::{start, stop};

use crate::case::{Case, Snapshots};
use crate::error::Result;
use crate::output::folder::Existing;
use crate::output::provenance::{Job, Provenance};
use crate::output::results::PROVENANCE_FILE;
use crate::parallel::Team;
use crate::problem::resolution;
use crate::run::summary::{FittedSlope, Seconds, Status, Summary};
use crate::solver::{Diagnostics, Plan, Solver, check_memory};
use crate::warning::{self, warning};

pub struct Options {
    pub folder: PathBuf,
    pub existing: Existing,
    pub ranks: Option<Vec<usize>>,
}

/// Told the step reached, and the last step, as the run goes.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64);

/// Solves a case and writes its results. A field that overflows is a summary, not an error.
pub fn run(
    case: &Case,
    mut job: Job,
    options: &Options,
    team: &Team,
    stop: &Stop,
    progress: Progress,
) -> Result<Summary> {
    case.check_runnable()?;
    let started = Instant::now();
    // Any run may be stopped, and must then have room for its snapshot.
    let (problem, rank) = (&case.problem, team.rank());
    let plan = Plan::new(problem, team, options.ranks.as_deref())?;
    check_memory(problem, team, plan.bytes(problem, rank) + plan.snapshot_bytes(problem, rank))?;
    // Read before the start, which may change the folder.
    let provenance = match options.existing {
        Existing::Continue => Provenance::read(&options.folder.join(PROVENANCE_FILE), team)?,
        _ => Provenance::default(),
    };
    let start::Start { case, mut solver, mut recorder, earlier } =
        start::start(case, options, team)?;
    describe(&case, solver.plan());
    resolution::warn(&case.problem);
    let mut monitor = Monitor::new(&case, &solver)?;
    let mut latest = solver.diagnostics();
    latest.time = case.time_at(latest.step);
    if let Some(summary) = earlier {
        log::info!("the run is already finished");
        warn_of_transient(&case, summary.status, summary.slope_settled);
        return Ok(summary);
    }
    monitor.observe(&[latest]);
    let setup = started.elapsed();
    stop.end_set_up();
    job.first_step = Some(latest.step);
    recorder.on_root(|folder, _| folder.write(PROVENANCE_FILE, provenance.followed_by(&job)))?;
    recorder.begin(&case, &solver, latest)?;
    let watch = SignalWatch::new(&case);
    let mut state =
        Loop { case: &case, solver, recorder, monitor, watch, latest, stepping: Duration::ZERO };
    let first_step = latest.step;
    let status = state.run(stop, progress)?;
    state.watch.warn(&case);

    let Loop { solver, mut recorder, monitor, latest, stepping, .. } = state;
    let times = [setup, stepping, solver.communication().min(stepping), recorder.elapsed];
    let [setup, stepping, communication, output] = team.max(times.map(|time| time.as_secs_f64()));
    let updates = case.problem.grid.node_count() as f64 * (solver.step() - first_step) as f64;
    let finite = |value: f64| value.is_finite().then_some(value);
    let mut slope_settled = None;
    recorder.on_root(|_, history| {
        slope_settled = history.as_ref().and_then(|history| history.fit.has_settled());
        Ok(())
    })?;
    warn_of_transient(&case, status, slope_settled);
    recorder.finish(
        &case,
        Summary {
            status,
            steps: latest.step,
            time: latest.time,
            dt: case.problem.dt,
            ranks: solver.plan().decomposition.shape().to_vec(),
            l2_norm: finite(latest.l2_norm),
            lyapunov: finite(latest.lyapunov),
            alpha: case.problem.weight.alpha,
            beta: case.problem.weight.beta,
            slope: FittedSlope(None),
            lyapunov_monotone: monitor.lyapunov_monotone(),
            mlups: finite(updates / stepping / 1e6),
            seconds: Seconds { setup, stepping, communication, output },
            version: env!("CARGO_PKG_VERSION").into(),
            slope_settled,
            failed_signal: solver
                .failed_signal()
                .filter(|failure| failure.0 <= latest.step || latest.l2_norm.is_finite())
                .map(|(step, name)| (name.into(), step)),
            warnings: warning::given(),
        },
    )
}

fn warn_of_transient(case: &Case, status: Status, slope_settled: Option<bool>) {
    if slope_settled == Some(false) && status != Status::Diverged && !case.problem.is_driven() {
        warning!(
            UnsettledSlope,
            "the fitted slope has not settled. For the decay rate, run for longer or use `dvstab rate`"
        );
    }
}

/// The time between two looks at the clock and the signals. `mpirun` follows SIGTERM with SIGKILL
/// after about a second, so it must be short.
const BATCH_SECONDS: f64 = 0.1;
/// Steps between checks that the field is finite, if the history is sparser.
const WATCH_EVERY: u64 = 4096;

struct Loop<'a> {
    case: &'a Case,
    solver: Solver,
    recorder: Recorder,
    monitor: Monitor,
    watch: SignalWatch,
    latest: Diagnostics,
    stepping: Duration,
}

impl Loop<'_> {
    fn run(&mut self, stop: &Stop, progress: Progress) -> Result<Status> {
        let (last, depth) =
            (self.case.schedule.steps, self.solver.plan().steps_per_pass(&self.case.problem));
        if self.solver.team().any(stop.is_signalled()) && self.solver.step() < last {
            return self.stop();
        }
        let mut passes = 1;
        while self.solver.step() < last {
            let step = self.solver.step();
            progress(step, last);
            let pause = match self.case.output.snapshots {
                Snapshots::Every(every) => (step + 1).next_multiple_of(every).min(last),
                _ => last,
            };
            let started = Instant::now();
            if !self.advance(passes, pause)? {
                return Ok(Status::Diverged);
            }
            let seconds = started.elapsed().as_secs_f64();
            if self.solver.step() == pause && self.case.output.snapshots != Snapshots::None {
                self.recorder.snapshot(self.case, &self.solver)?;
            }
            // All ranks decide from the same numbers, so all stop at the same step.
            let wanted = stop.is_due(seconds + self.recorder.snapshot_seconds);
            let own = [seconds, wanted.into(), self.solver.saw_negative_density().into()];
            let [seconds, wanted, negative] = self.solver.team().max(own);
            self.monitor.observe_density(negative > 0.0, self.solver.step());
            if wanted > 0.0 && self.solver.step() < last {
                return self.stop();
            }
            let taken = (self.solver.step() - step) as f64 / depth as f64;
            passes = ((BATCH_SECONDS / seconds * taken) as u64).clamp(1, (8 * passes).min(1 << 14));
        }
        progress(last, last);
        Ok(Status::Finished)
    }

    /// Returns whether the field is still finite.
    fn advance(&mut self, passes: u64, pause: u64) -> Result<bool> {
        let case = self.case;
        let wanted = |step: u64| {
            recorder::has_row(case, step)
                || step == pause
                || step.is_multiple_of(WATCH_EVERY)
                || self.watch.wants(step)
        };
        let started = Instant::now();
        #[cfg(debug_assertions)]
        stop::inject_panic(&self.solver);
        let mut rows = self.solver.advance_towards(pause, passes, wanted);
        self.stepping += started.elapsed();
        rows.iter_mut().for_each(|row| row.time = case.time_at(row.step));
        let failure = self.solver.failed_signal().map_or(u64::MAX, |(step, _)| step);
        let finite =
            rows.iter().take_while(|row| row.l2_norm.is_finite() && row.step < failure).count();
        self.latest = *rows.get(finite).or(rows.last()).unwrap_or(&self.latest);
        rows.truncate(finite);
        self.monitor.observe(&rows);
        self.watch.observe(&rows, &self.solver);
        rows.retain(|row| recorder::has_row(case, row.step));
        self.recorder.append(&rows, &self.solver)?;
        Ok(self.is_finite())
    }

    fn is_finite(&self) -> bool {
        self.latest.l2_norm.is_finite() && self.solver.failed_signal().is_none()
    }

    fn stop(&mut self) -> Result<Status> {
        if self.latest.step != self.solver.step() {
            self.latest = self.solver.diagnostics();
        }
        if !self.is_finite() {
            return Ok(Status::Diverged);
        }
        if !recorder::has_row(self.case, self.latest.step) {
            self.recorder.append(&[self.latest], &self.solver)?;
        }
        self.recorder.snapshot(self.case, &self.solver)?;
        Ok(Status::Stopped)
    }
}
