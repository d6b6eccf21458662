//! What the program is busy with, for whoever waits: the progress line, and Python's Ctrl-C.

use std::cell::Cell;
use std::sync::{Mutex, MutexGuard, PoisonError};

static CURRENT: Mutex<Option<String>> = Mutex::new(None);

thread_local! {
    static WATCHER: Cell<Option<fn()>> = const { Cell::new(None) };
}

fn slot() -> MutexGuard<'static, Option<String>> {
    CURRENT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Names the work until it is dropped. It holds the name of the work around it.
#[must_use]
pub struct Activity(Option<String>);

/// `work` reads like "writing a snapshot".
pub fn begin(work: impl Into<String>) -> Activity {
    Activity(slot().replace(work.into()))
}

impl Drop for Activity {
    fn drop(&mut self) {
        *slot() = self.0.take();
    }
}

pub fn current() -> Option<String> {
    slot().clone()
}

/// Has each [`checkpoint`] of this thread call `watcher`, which may unwind. Returns the one before.
#[cfg(feature = "python")]
pub fn watch(watcher: Option<fn()>) -> Option<fn()> {
    WATCHER.replace(watcher)
}

/// A place at which a long search may be given up. A signal ends the program anywhere, but Python
/// must be asked.
pub fn checkpoint() {
    if let Some(watcher) = WATCHER.get() {
        watcher();
    }
}
