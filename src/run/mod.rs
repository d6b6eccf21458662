//! One run: its initial value, the time loop, and its summary.

mod initial;
mod monitor;
pub mod sampling;
mod signal_watch;
pub mod slope;
#[cfg(feature = "cli")]
pub mod stored;
pub mod summary;
pub mod time_loop;

pub use initial::{describe, initialise, warn_of_inaccuracy};
