//! Reasons to stop early: a signal, or the end of the wall time. A job that cannot stop is ended.

use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use libc::{SIG_BLOCK, SIG_UNBLOCK, SIGINT, SIGTERM, SIGUSR1, SIGXFSZ, c_int};

use crate::parallel::mpi::abort::{end_job_at_once, exit_at_once};
use crate::parallel::mpi::session::Launch;
use crate::parallel::stall;

const REQUESTS: [c_int; 3] = [SIGUSR1, SIGTERM, SIGINT];

/// How long a request to stop may go unanswered.
const PATIENCE: Duration = Duration::from_millis(1500);

/// The other ranks give the first this long to end the job.
const FIRST_RANKS_TURN: Duration = Duration::from_secs(5);
/// The bytes a second below which a snapshot counts as stuck.
const SLOWEST_DISK: f64 = 1e7;

/// The milliseconds from the start until which a snapshot puts off the grace.
static EXCUSED: AtomicU64 = AtomicU64::new(0);
/// The latest request, or 0.
static SIGNALLED: AtomicI32 = AtomicI32::new(0);
static SETTING_UP: AtomicBool = AtomicBool::new(true);

/// MPICH's `MPI_Init` installs a SIGUSR1 handler that calls the one before it with one argument.
/// So this takes no more, unlike the handlers of the crates for signals.
extern "C" fn note_signal(signal: c_int) {
    if REQUESTS.contains(&signal) {
        SIGNALLED.store(signal, Ordering::Relaxed);
    }
}

/// Installs the handler, and then blocks or unblocks the requests on this thread.
fn handle_signals(mask_change: c_int) {
    // SAFETY: zeros are valid for both structures, which outlive the calls, and the handler only
    // stores to an atomic. The calls can fail only for an invalid signal or `mask_change`.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = note_signal as extern "C" fn(c_int) as libc::sighandler_t;
        action.sa_flags = libc::SA_RESTART;
        let mut requests: libc::sigset_t = std::mem::zeroed();
        libc::sigemptyset(&mut requests);
        for signal in REQUESTS {
            libc::sigaction(signal, &action, std::ptr::null_mut());
            libc::sigaddset(&mut requests, signal);
        }
        // With a handler, a write past `ulimit -f` fails with an error instead of killing the rank.
        libc::sigaction(SIGXFSZ, &action, std::ptr::null_mut());
        libc::pthread_sigmask(mask_change, &requests, std::ptr::null_mut());
    }
}

/// Answers a request that the run is too busy to see. A set-up has nothing to lose, so SIGTERM and
/// SIGINT end it. SIGUSR1 always waits for a snapshot.
fn answer_late_request(speaks: bool) {
    while SIGNALLED.load(Ordering::Relaxed) == 0 {
        std::thread::sleep(Duration::from_millis(100));
    }
    // The first rank must speak before another ends the job.
    std::thread::sleep(if speaks { PATIENCE } else { PATIENCE.mul_f64(1.2) });
    let mut answered = false;
    while !answered || SETTING_UP.load(Ordering::Relaxed) {
        let signal = SIGNALLED.load(Ordering::Relaxed);
        if signal != SIGUSR1 && SETTING_UP.load(Ordering::Relaxed) {
            if speaks {
                eprintln!(
                    "error: stopped during the set-up, before any step, so there is no new snapshot"
                );
            }
            exit_at_once(128 + signal)
        }
        if !std::mem::replace(&mut answered, true) {
            log::info!("stopping as soon as a snapshot is written");
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}

#[derive(Clone, Copy)]
pub struct Stop {
    started: Instant,
    max_wall: Option<Duration>,
    grace: Duration,
}

impl Stop {
    /// Starts the clock. Signals wait until [`Self::listen`], so that none interrupts `MPI_Init`.
    pub fn new(max_wall: Option<Duration>, grace: Duration) -> Self {
        handle_signals(SIG_BLOCK);
        let stop = Self { started: Instant::now(), max_wall, grace };
        // It starts before MPI does, which may hang too.
        if let Some(limit) = max_wall
            && let Err(cause) = std::thread::Builder::new().spawn(move || stop.end_if_late(limit))
        {
            log::debug!("a job that hangs will pass its time: {cause}");
        }
        stop
    }

    fn end_if_late(self, limit: Duration) {
        let rank = Launch::from_environment().map_or(0, |launch| launch.rank);
        let grace = self.grace.saturating_add(FIRST_RANKS_TURN * u32::from(rank > 0));
        let excused = || Duration::from_millis(EXCUSED.load(Ordering::Relaxed));
        while self.started.elapsed() < limit.max(excused()).saturating_add(grace) {
            std::thread::sleep(Duration::from_millis(100));
        }
        let [limit, grace] = [limit, self.grace].map(humantime::format_duration);
        let wait = stall::awaited().map(|other| format!(" Rank {rank} waits for rank {other}."));
        let wait = wait.unwrap_or_default();
        eprintln!(
            "error: the job has not stopped within {grace} after --max-wall {limit}, so it is ended.{wait} A node may be unreachable; if steps are only slow, raise --grace. --restart goes on from the last snapshot, if there is one"
        );
        end_job_at_once()
    }

    /// Writes a snapshot of so many bytes. The grace starts only when it has ended, or has had the time
    /// of a slow disk and three times the seconds of the `last` one.
    pub fn during_snapshot<T>(&self, bytes: f64, last: f64, write: impl FnOnce() -> T) -> T {
        let excuse = |seconds: f64| {
            let until = self.started.elapsed().as_secs_f64() + seconds;
            EXCUSED.store((1e3 * until) as u64, Ordering::Relaxed);
        };
        excuse(3.0 * last + bytes / SLOWEST_DISK);
        let outcome = write();
        excuse(0.0);
        outcome
    }

    /// Turns the signals into a request, once MPI has started. This takes SIGUSR1 back from MPICH,
    /// to which it means that a rank has failed.
    pub fn listen(&self, speaks: bool) -> &Self {
        if let Err(cause) = std::thread::Builder::new().spawn(move || answer_late_request(speaks)) {
            log::debug!("a signal will wait for the end of the set-up: {cause}");
        }
        handle_signals(SIG_UNBLOCK);
        self
    }

    /// From now on, every request waits for a snapshot.
    pub fn end_set_up(&self) {
        SETTING_UP.store(false, Ordering::Relaxed);
    }

    pub fn is_signalled(&self) -> bool {
        SIGNALLED.load(Ordering::Relaxed) != 0
    }

    /// Whether to stop now, if going on would take `seconds` more before the next chance.
    pub fn is_due(&self, seconds: f64) -> bool {
        let late =
            |limit: Duration| self.started.elapsed().as_secs_f64() + seconds >= limit.as_secs_f64();
        self.is_signalled() || self.max_wall.is_some_and(late)
    }
}
