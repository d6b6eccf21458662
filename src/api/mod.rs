//! Typed options, findings and warnings for every command. The program and Python only parse and
//! print.
//!
//! Each command has a public function for one process. It is built on a collective one, which the
//! program calls with its team. That comes in two steps where files are written: `new` refuses bad
//! input, so that no folder is claimed for it, and `run` does the work.

pub mod caveats;
pub mod certify;
pub mod converge;
pub mod design;
#[cfg(feature = "cli")]
pub mod dry_run;
#[cfg(test)]
mod fuzz;
#[cfg(feature = "cli")]
pub mod plot;
pub mod rate;
pub mod response;
pub mod run;
#[cfg(feature = "cli")]
pub mod scale;
pub mod simulation;
pub mod steady;
pub mod sweep;
pub mod tune;

use std::fmt::Display;
use std::ops::RangeInclusive;

use serde::{Serialize, Serializer};

use crate::activity::{self, Progress};
use crate::case::{Case, Source};
use crate::error::{Result, refuse};
use crate::kernel::Underflow;
use crate::parallel::Team;
use crate::warning;

/// The bounds on the number of Krylov vectors.
pub const SMALLEST_BASIS: usize = 8;
pub const LARGEST_BASIS: usize = 200;

/// Does `work`, and tells `watcher` how far it has come, as often as every step.
///
/// If the watcher returns an error, the library's functions inside `work` end early, and that error
/// is the outcome. A [`Simulation`](crate::Simulation) is then left after a whole step.
///
/// ```
/// use dvstab::{Case, Progress};
///
/// let case = Case::example("sim2-cross")?;
/// let impatient = |progress: &Progress| if progress.done > 10 { Err("too long") } else { Ok(()) };
/// assert_eq!(dvstab::watch(impatient, || dvstab::rate(&case)).err(), Some("too long"));
/// # Ok::<(), dvstab::Error>(())
/// ```
pub fn watch<T, E: 'static>(
    mut watcher: impl FnMut(&Progress) -> Result<(), E> + 'static,
    work: impl FnOnce() -> T,
) -> Result<T, E> {
    // Steps may flush subnormal numbers, which the user's own code does not expect.
    activity::watch(move |progress| Underflow::Gradual.apply(|| watcher(progress)), work)
}

/// Runs a command in this process. It reads the case again, as the program does, and so gives the
/// same warnings.
fn alone<T>(case: &Case, command: impl FnOnce(&Source, &Team) -> Result<T>) -> Result<T> {
    let work = || Underflow::Gradual.apply(|| command(&case.source.unread(), &Team::alone()));
    let outcome = warning::collect(work).0;
    activity::checkpoint().and(outcome)
}

/// Writes named values as one JSON object.
fn by_name<S: Serializer>(pairs: &[(String, impl Serialize)], out: S) -> Result<S::Ok, S::Error> {
    out.collect_map(pairs.iter().map(|(name, value)| (name, value)))
}

/// Refuses an option that is out of its range.
fn check_range<T: PartialOrd + Display>(
    name: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    if !range.contains(&value) {
        refuse!("{name} must be from {} to {}, not {value}", range.start(), range.end());
    }
    Ok(())
}
