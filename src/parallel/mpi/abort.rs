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
