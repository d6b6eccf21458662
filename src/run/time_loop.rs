//! The time loop, and its schedule of output.

use std::time::{Duration, Instant};

use super::initial::describe;
use super::monitor::Monitor;
use super::signal_watch::SignalWatch;
use super::slope::DecayFit;
use super::summary::{Seconds, Status, Summary};
use crate::activity::{self, Counter};
use crate::case::{Case, Snapshots};
use crate::error::Result;
use crate::parallel::stall;
use crate::problem::resolution;
use crate::solver::{Diagnostics, Solver};
use crate::warning::{self, warning};

/// Where a run's results go: into files, or into memory. Methods that can fail are collective.
pub trait Record {
    /// Takes the first step's diagnostics. Returns the history so far, on the first rank.
    fn begin(
        &mut self,
        case: &Case,
        solver: &Solver,
        first: Diagnostics,
    ) -> Result<Vec<Diagnostics>>;

    /// Takes rows that the solver has just measured.
    fn append(&mut self, rows: &[Diagnostics], solver: &Solver) -> Result<()>;

    fn snapshot(&mut self, _: &Case, _: &Solver) -> Result<()> {
        Ok(())
    }

    /// Whether to stop now, if the next chance is so many seconds away. `None` before any step.
    fn must_stop(&self, _seconds: Option<f64>) -> bool {
        false
    }

    /// The time that writing has taken.
    fn elapsed(&self) -> Duration {
        Duration::ZERO
    }
}

/// Whether the history has a row for this step.
pub fn has_row(case: &Case, step: u64) -> bool {
    step.is_multiple_of(case.output.history_every) || step == case.schedule.steps
}

pub fn warn_of_transient(case: &Case, status: Status, slope_settled: Option<bool>) {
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

/// Its methods are collective.
pub struct TimeLoop<'a, R> {
    case: &'a Case,
    solver: &'a mut Solver,
    record: &'a mut R,
    monitor: Monitor,
    watch: SignalWatch,
    /// On the first rank.
    fit: DecayFit,
    latest: Diagnostics,
    stepping: Duration,
}

impl<'a, R: Record> TimeLoop<'a, R> {
    /// Says what is about to be solved.
    pub fn new(case: &'a Case, solver: &'a mut Solver, record: &'a mut R) -> Result<Self> {
        describe(case, solver.plan());
        resolution::warn(&case.problem);
        let mut monitor = Monitor::new(case, solver)?;
        let mut latest = solver.diagnostics();
        latest.time = case.time_at(latest.step);
        monitor.observe(&[latest]);
        let (watch, fit) = (SignalWatch::new(case), DecayFit::default());
        Ok(Self { case, solver, record, monitor, watch, fit, latest, stepping: Duration::ZERO })
    }

    /// Solves the case, whose set-up began at `started`. An overflow is a summary, not an error.
    pub fn run(mut self, started: Instant) -> Result<Summary> {
        let (case, setup, first_step) = (self.case, started.elapsed(), self.latest.step);
        self.fit.extend(&self.record.begin(case, self.solver, self.latest)?);
        let status = self.take_steps()?;
        self.watch.warn(case);

        let Self { solver, record, monitor, fit, latest, stepping, .. } = self;
        let times = [setup, stepping, solver.communication().min(stepping), record.elapsed()];
        let [setup, stepping, communication, output] =
            solver.team().max(times.map(|time| time.as_secs_f64()));
        let updates = case.problem.grid.node_count() as f64 * (solver.step() - first_step) as f64;
        let finite = |value: f64| value.is_finite().then_some(value);
        warn_of_transient(case, status, fit.has_settled());
        Ok(Summary {
            status,
            steps: latest.step,
            time: latest.time,
            dt: case.problem.dt,
            ranks: solver.plan().decomposition.shape().to_vec(),
            l2_norm: finite(latest.l2_norm),
            lyapunov: finite(latest.lyapunov),
            alpha: case.problem.weight.alpha,
            beta: case.problem.weight.beta,
            fitted_slope: fit.rate(),
            lyapunov_monotone: monitor.lyapunov_monotone(),
            mlups: finite(updates / stepping / 1e6),
            seconds: Seconds { setup, stepping, communication, output },
            version: env!("CARGO_PKG_VERSION").into(),
            slope_settled: fit.has_settled(),
            failed_signal: solver
                .failed_signal()
                .filter(|failure| failure.0 <= latest.step || latest.l2_norm.is_finite())
                .map(|(step, name)| (name.into(), step)),
            warnings: warning::given(),
        })
    }

    fn take_steps(&mut self) -> Result<Status> {
        let (last, depth) =
            (self.case.schedule.steps, self.solver.plan().steps_per_pass(&self.case.problem));
        if self.solver.team().any(self.record.must_stop(None)) && self.solver.step() < last {
            return self.stop();
        }
        let (mut passes, counter) = (1, Counter("step"));
        while self.solver.step() < last {
            let step = self.solver.step();
            counter.set(step, last);
            activity::checkpoint()?;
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
                self.record.snapshot(self.case, self.solver)?;
            }
            // All ranks decide from the same numbers, so all stop at the same step.
            let wanted = self.record.must_stop(Some(seconds));
            let negative = self.solver.saw_negative_density();
            let own = [seconds, wanted.into(), negative.into(), stall::take_told()];
            let [seconds, wanted, negative, stalled] = self.solver.team().max(own);
            if stalled > 0.0 {
                warning!(
                    Stalled,
                    "no step ended for {stalled} s, but the run has gone on. Its speed counts that time"
                );
            }
            self.monitor.observe_density(negative > 0.0, self.solver.step());
            if wanted > 0.0 && self.solver.step() < last {
                return self.stop();
            }
            let taken = (self.solver.step() - step) as f64 / depth as f64;
            passes = ((BATCH_SECONDS / seconds * taken) as u64).clamp(1, (8 * passes).min(1 << 14));
        }
        counter.set(last, last);
        Ok(Status::Finished)
    }

    /// Returns whether the field is still finite.
    fn advance(&mut self, passes: u64, pause: u64) -> Result<bool> {
        let case = self.case;
        let wanted = |step: u64| {
            has_row(case, step)
                || step == pause
                || step.is_multiple_of(WATCH_EVERY)
                || self.watch.wants(step)
        };
        let started = Instant::now();
        #[cfg(debug_assertions)]
        inject_panic(self.solver);
        let mut rows = self.solver.advance_towards(pause, passes, wanted);
        self.stepping += started.elapsed();
        rows.iter_mut().for_each(|row| row.time = case.time_at(row.step));
        let failure = self.solver.failed_signal().map_or(u64::MAX, |(step, _)| step);
        let finite =
            rows.iter().take_while(|row| row.l2_norm.is_finite() && row.step < failure).count();
        self.latest = *rows.get(finite).or(rows.last()).unwrap_or(&self.latest);
        rows.truncate(finite);
        self.monitor.observe(&rows);
        self.watch.observe(&rows, self.solver);
        rows.retain(|row| has_row(case, row.step));
        self.append(&rows)?;
        Ok(self.is_finite())
    }

    fn append(&mut self, rows: &[Diagnostics]) -> Result<()> {
        if self.solver.team().is_root() {
            self.fit.extend(rows);
        }
        self.record.append(rows, self.solver)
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
        if !has_row(self.case, self.latest.step) {
            self.append(&[self.latest])?;
        }
        self.record.snapshot(self.case, self.solver)?;
        Ok(Status::Stopped)
    }
}

/// For the test that a panic on one rank ends the job. Release builds do not have it.
#[cfg(debug_assertions)]
fn inject_panic(solver: &Solver) {
    let fault =
        std::env::var("DVSTAB_TEST_PANIC_FROM_STEP").ok().and_then(|step| step.parse().ok());
    assert!(fault.is_none_or(|step: u64| solver.step() < step), "the test asked for a panic");
}
