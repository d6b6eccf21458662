//! Ending the whole job from one rank.

use std::time::Duration;

use mpi::environment;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

/// Prints the message and ends every rank with status 1.
pub fn abort(message: &str) -> ! {
    eprintln!("error: {message}");
    if environment::is_initialized() && !environment::is_finalized() {
        let world = SimpleCommunicator::world();
        if world.size() > 1 {
            // MPICH's launcher drops output that it has not yet passed on.
            std::thread::sleep(Duration::from_millis(100));
            world.abort(1);
        }
    }
    std::process::exit(1)
}

/// Ends the whole job with status 1, from any thread, even if a node is out of reach.
///
/// When a rank fails, Open MPI's `mpirun` waits for every node to confirm the end, for up to minutes. Two
/// signals in a row make it exit at once. So in a job on several nodes, a rank that it has started itself
/// sends them.
pub fn end_job_at_once() -> ! {
    let count = |variable: &str| std::env::var(variable).ok()?.parse::<usize>().ok();
    let sizes = count("OMPI_COMM_WORLD_LOCAL_SIZE").zip(count("OMPI_COMM_WORLD_SIZE"));
    let parent = std::os::unix::process::parent_id();
    let name = std::fs::read_to_string(format!("/proc/{parent}/comm")).unwrap_or_default();
    if sizes.is_some_and(|(local, all)| local < all) && is_launcher(&name) {
        // It must pass on this rank's last words first. Its handlers must not overlap, so each signal
        // waits for the one before. The last is for an exit that hangs.
        for (pause, signal) in [
            (500, libc::SIGTERM),
            (200, libc::SIGTERM),
            (200, libc::SIGTERM),
            (1000, libc::SIGKILL),
        ] {
            std::thread::sleep(Duration::from_millis(pause));
            if std::os::unix::process::parent_id() != parent {
                break;
            }
            // SAFETY: the call touches no memory.
            unsafe { libc::kill(parent as libc::pid_t, signal) };
        }
    }
    exit_at_once(1)
}

/// Whether a process of this name is the one that a user starts a job with.
pub fn is_launcher(name: &str) -> bool {
    ["mpirun", "mpiexec", "orterun", "prterun"].iter().any(|own| name.starts_with(own))
}

/// Ends this rank from a thread other than the main one. The launcher then ends the others.
pub fn exit_at_once(status: i32) -> ! {
    // SAFETY: the call touches no memory. This thread may not call MPI, nor run the exit handlers of
    // libraries that another thread is inside.
    unsafe { libc::_exit(status) }
}
