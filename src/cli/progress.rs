//! A thread that says now and then what is being done, so that no long work is silent.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::activity;

/// The wait for the first line. Each later one doubles the time, up to the longest wait.
const FIRST: Duration = Duration::from_secs(2);
const LONGEST: Duration = Duration::from_secs(300);

/// How far some counted work has come.
pub struct Count {
    pub text: String,
    /// When a progress bar showed it.
    pub drawn: Option<Instant>,
}

static COUNT: Mutex<Option<Count>> = Mutex::new(None);

pub fn count() -> MutexGuard<'static, Option<Count>> {
    COUNT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The thread lasts as long as the program, and never calls MPI.
pub fn start() {
    let started = Instant::now();
    let beat = move || {
        loop {
            std::thread::sleep(started.elapsed().clamp(FIRST, LONGEST));
            if let Some(line) = line() {
                log::info!("after {} s: {line}", started.elapsed().as_secs());
            }
        }
    };
    if let Err(cause) = std::thread::Builder::new().spawn(beat) {
        log::debug!("no progress can be shown: {cause}");
    }
}

/// `None` while a progress bar is moving.
fn line() -> Option<String> {
    match (&*count(), activity::current()) {
        (Some(Count { drawn: Some(drawn), .. }), _) if drawn.elapsed() < FIRST => None,
        (Some(count), Some(work)) => Some(format!("{}; {work}", count.text)),
        (Some(count), None) => Some(count.text.clone()),
        (None, work) => Some(work.unwrap_or("still working".into())),
    }
}
