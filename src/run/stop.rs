//! Reasons to stop early: a signal, or the end of the wall time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};

use crate::error::{Error, Result};

pub struct Stop {
    signalled: Arc<AtomicBool>,
    started: Instant,
    max_wall: Option<Duration>,
}

impl Stop {
    /// Starts the clock, and turns the signals into a request.
    pub fn new(max_wall: Option<Duration>) -> Result<Self> {
        let signalled = Arc::new(AtomicBool::new(false));
        let failed = |cause| Error::Other(format!("cannot handle signals: {cause}"));
        for signal in [SIGUSR1, SIGTERM, SIGINT] {
            signal_hook::flag::register(signal, Arc::clone(&signalled)).map_err(failed)?;
        }
        // With a handler, a write past `ulimit -f` fails with an error instead of killing the rank.
        signal_hook::flag::register(SIGXFSZ, Arc::default()).map_err(failed)?;
        Ok(Self { signalled, started: Instant::now(), max_wall })
    }

    /// Whether to stop now, if going on would take `seconds` more before the next chance.
    pub fn is_due(&self, seconds: f64) -> bool {
        let late =
            |limit: Duration| self.started.elapsed().as_secs_f64() + seconds >= limit.as_secs_f64();
        self.signalled.load(Ordering::Relaxed) || self.max_wall.is_some_and(late)
    }
}

/// For the test that a panic on one rank ends the job. Release builds do not have it.
#[cfg(debug_assertions)]
pub fn inject_panic(solver: &crate::solver::Solver) {
    let fault =
        std::env::var("DVSTAB_TEST_PANIC_FROM_STEP").ok().and_then(|step| step.parse().ok());
    assert!(fault.is_none_or(|step: u64| solver.step() < step), "the test asked for a panic");
}
