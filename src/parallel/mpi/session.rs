//! The life of an MPI job: its start, a wrong launcher, and an end that leaves no rank waiting.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mpi::environment::{self, Universe};

use super::abort::abort;
use super::world::World;
use crate::error::{Error, Result};
use crate::parallel::Team;

/// The variables in which launchers state the job's size and this process's rank.
const LAUNCHERS: [(&str, &str); 4] = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
];

/// What a launcher says about this process.
#[derive(Clone, Copy)]
pub struct Launch {
    variable: &'static str,
    pub size: usize,
    pub rank: usize,
}

impl Launch {
    pub fn from_environment() -> Option<Self> {
        let read = |variable: &str| std::env::var(variable).ok()?.parse().ok();
        LAUNCHERS.into_iter().find_map(|(variable, rank)| {
            Some(Self { variable, size: read(variable)?, rank: read(rank).unwrap_or(0) })
        })
    }
}

/// MPI, from `MPI_Init` until this is dropped.
pub struct Session {
    universe: Option<Universe>,
    pub team: Team,
}

impl Session {
    /// Also makes a panic on any rank end all ranks. Unwinding would instead reach `MPI_Finalize`
    /// and wait there for ranks that wait for this one.
    pub fn start() -> Self {
        // Other threads show progress and watch the clock, but only this one calls MPI.
        let (universe, _) =
            mpi::initialize_with_threading(mpi::Threading::Funneled).expect("MPI starts once");
        let team = Team::new(Arc::new(World(universe.world())));
        let rank = team.rank();
        std::panic::set_hook(Box::new(move |panic| {
            let formatted = panic.payload().downcast_ref::<String>().map(String::as_str);
            let cause = formatted.or(panic.payload().downcast_ref().copied()).unwrap_or("no cause");
            let place = panic.location().map(ToString::to_string).unwrap_or_default();
            abort(&format!("internal error on rank {rank}: {cause} ({place})"));
        }));
        Self { universe: Some(universe), team }
    }

    /// Another MPI's launcher starts P jobs of one rank, which would all write the same files.
    pub fn check_launcher(&self) -> Result<()> {
        match Launch::from_environment() {
            Some(Launch { variable, size, rank }) if size > 1 && self.team.size() == 1 => {
                if rank > 0 {
                    // The launcher ends the job at the first exit: let rank 0 speak first.
                    std::thread::sleep(Duration::from_secs(2));
                }
                Err(Error::Other(format!(
                    "the launcher started {size} ranks ({variable}), but MPI sees only 1, so the \
                     launcher belongs to another MPI. Use the mpirun of {}",
                    library()
                )))
            }
            _ => Ok(()),
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if ABANDONED.load(Ordering::Relaxed) {
            std::mem::forget(self.universe.take());
        }
    }
}

static ABANDONED: AtomicBool = AtomicBool::new(false);

/// Makes the job end without `MPI_Finalize`, in which HDF5 would try to close a file that it could
/// not write, and crash or hang. All ranks must call this, and then exit with an error.
pub fn abandon() {
    ABANDONED.store(true, Ordering::Relaxed);
}

/// The name and version of the MPI library. It needs no session.
pub fn library() -> String {
    let version = environment::library_version().unwrap_or_default();
    let name = version.split([',', '\n', '\0']).next().unwrap_or_default();
    name.split_whitespace().collect::<Vec<_>>().join(" ")
}
