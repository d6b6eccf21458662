//! A time limit for the collective calls that write a snapshot.
//!
//! When opening or closing a shared file fails on one rank, Open MPI and HDF5 can leave every rank
//! waiting inside the call, the failed one too. No error comes back for the ranks to agree on.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use crate::error::{Error, Result, refuse};
use crate::parallel::mpi::abort::end_job_at_once;

const VARIABLE: &str = "DVSTAB_IO_SECONDS";
/// Long enough for a file server to be replaced by its standby.
const DEFAULT_SECONDS: u32 = 900;
/// The other ranks give the first this long to speak.
const GRACE: Duration = Duration::from_secs(10);

/// The seconds that one call may take.
pub fn time_limit() -> Result<u32> {
    let Some(given) = std::env::var_os(VARIABLE) else {
        return Ok(DEFAULT_SECONDS);
    };
    match given.to_string_lossy().parse() {
        Ok(seconds @ 1..) => Ok(seconds),
        _ => refuse!("{VARIABLE} must be a whole number of seconds above 0, not {given:?}"),
    }
}

/// Until it is dropped, ends the process with status 1 if it hears of no progress.
pub struct Watchdog(Sender<()>);

impl Watchdog {
    pub fn start(snapshot: &std::path::Path, speaks: bool) -> Result<Self> {
        let seconds = time_limit()?;
        let limit = Duration::from_secs(seconds.into()) + GRACE * u32::from(!speaks);
        let cause = format!(
            "MPI-IO has not answered for {seconds} s, as after an error on one rank. If the file system is only slow, raise {VARIABLE}"
        );
        let error = Error::writing(snapshot, cause);
        let (sender, progress) = mpsc::channel();
        let watch = move || {
            let end = std::iter::repeat_with(|| progress.recv_timeout(limit)).find_map(Result::err);
            if end == Some(RecvTimeoutError::Timeout) {
                if speaks {
                    eprintln!("error: {error}");
                }
                end_job_at_once()
            }
        };
        std::thread::Builder::new()
            .spawn(watch)
            .map_err(|cause| Error::writing(snapshot, cause))?;
        Ok(Self(sender))
    }

    pub fn note_progress(&self) {
        // The thread listens for as long as this sender lives.
        let _ = self.0.send(());
    }
}
