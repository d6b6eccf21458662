//! Says whom a rank waits for, once it has waited far longer than a pass takes.
//!
//! The main thread notes each wait, and another thread watches. That one may not call MPI, so each rank
//! speaks for itself. The rank that is awaited, and does not speak, is the one at fault.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

/// The rank that is awaited plus 1, or else 0, and a count that tells one wait from the next.
static AWAITED: AtomicUsize = AtomicUsize::new(0);
static WAITS: AtomicU64 = AtomicU64::new(0);
/// The solvers that are shared with other ranks. Without one, ranks may well have unequal work.
static SOLVERS: AtomicUsize = AtomicUsize::new(0);
/// The latest time for a pass in microseconds, or 0.
static PASS: AtomicU64 = AtomicU64::new(0);
/// The longest wait that has been told of, in seconds.
static TOLD: AtomicU64 = AtomicU64::new(0);

/// Notes the start of a wait for a rank, or the end of any wait.
pub fn note(awaited: Option<usize>) {
    AWAITED.store(awaited.map_or(0, |rank| rank + 1), Relaxed);
    // Only one thread writes, so the count needs no locked instruction.
    WAITS.store(WAITS.load(Relaxed) + u64::from(awaited.is_none()), Relaxed);
}

/// The rank that this one is waiting for now.
#[cfg(feature = "cli")]
pub fn awaited() -> Option<usize> {
    AWAITED.load(Relaxed).checked_sub(1)
}

pub fn waiting_for<T>(rank: usize, wait: impl FnOnce() -> T) -> T {
    note(Some(rank));
    let outcome = wait();
    note(None);
    outcome
}

/// Waits are watched while this lives.
pub struct Stepping(());

impl Stepping {
    pub fn begin() -> Self {
        PASS.store(0, Relaxed);
        SOLVERS.fetch_add(1, Relaxed);
        Self(())
    }

    pub fn note_pass(&self, time: Duration) {
        PASS.store(time.as_micros() as u64 + 1, Relaxed);
    }
}

impl Drop for Stepping {
    fn drop(&mut self) {
        SOLVERS.fetch_sub(1, Relaxed);
    }
}

/// The seconds of the longest wait that this rank has told of since the last call, or 0.
pub fn take_told() -> f64 {
    TOLD.swap(0, Relaxed) as f64
}

/// Starts the watching thread. `nodes` names each rank's node.
#[cfg(feature = "cli")]
pub fn watch(rank: usize, nodes: Vec<String>) {
    /// A wait is told of after this long, and after this many passes. It is told again at twice the time.
    const LEAST: Duration = Duration::from_secs(10);
    const PASSES: u32 = 20;
    const TICK: Duration = Duration::from_millis(250);
    let watch = move || {
        let (mut wait, mut waited, mut told) = (0, Duration::ZERO, Duration::ZERO);
        loop {
            // Counting ticks leaves out a time in which this rank itself was suspended.
            std::thread::sleep(TICK);
            let (now, awaited) = (WAITS.load(Relaxed), awaited());
            let awaited = awaited.filter(|_| std::mem::replace(&mut wait, now) == now);
            let Some(awaited) = awaited.filter(|_| SOLVERS.load(Relaxed) > 0) else {
                (waited, told) = Default::default();
                continue;
            };
            waited += TICK;
            let pass = Duration::from_micros(PASS.load(Relaxed));
            let usual = if pass.is_zero() { 6 * LEAST } else { LEAST.max(PASSES * pass) };
            if waited >= usual.max(2 * told) {
                told = waited;
                let (own, other, seconds) = (&nodes[rank], &nodes[awaited], waited.as_secs());
                // One write, so that a launcher cannot split the line.
                let line = format!(
                    "warning: no step has ended for {seconds} s: rank {rank} on {own} waits for rank {awaited} on {other}\n"
                );
                drop(std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes()));
            }
            if !told.is_zero() {
                TOLD.fetch_max(waited.as_secs(), Relaxed);
            }
        }
    };
    if let Err(cause) = std::thread::Builder::new().spawn(watch) {
        log::debug!("no long wait will be told of: {cause}");
    }
}
