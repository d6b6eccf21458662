//! Where a rank's time goes.

use std::time::Duration;

use super::Solver;
use crate::parallel::halo::halos::Halos;

/// The parts of a rank's time so far. All the rest of a step is the kernel's.
#[cfg(feature = "cli")]
#[derive(Clone, Copy)]
pub struct Profile {
    /// Slabs, links and the controller.
    pub feedback: Duration,
    /// The block's halos, with their calls to MPI.
    pub packing: Duration,
    /// For halos, for feedback, and in reductions.
    pub waiting: Duration,
}

impl Solver {
    fn all_halos(&self) -> impl Iterator<Item = &Halos> {
        self.slabs.halos().chain([&self.halos])
    }

    /// The time that this rank has spent on exchanges, waiting included.
    pub fn communication(&self) -> Duration {
        self.exchange.elapsed + self.all_halos().map(|halos| halos.elapsed).sum::<Duration>()
    }

    /// The messages that this rank has sent to others.
    #[cfg(feature = "cli")]
    pub fn messages(&self) -> u64 {
        self.exchange.sent + self.all_halos().map(Halos::messages).sum::<u64>()
    }

    /// Also times the packing of each span, which takes two more readings of the clock.
    #[cfg(feature = "cli")]
    pub fn time_packing(&mut self) {
        self.halos.times_packing = true;
    }

    #[cfg(feature = "cli")]
    pub fn profile(&self) -> Profile {
        let of_slabs: Duration = self.slabs.halos().map(|halos| halos.waited).sum();
        let for_feedback = of_slabs + self.exchange.waited() + self.control.sensors.waited;
        Profile {
            feedback: self.feedback_time.saturating_sub(for_feedback),
            packing: self.halos.elapsed.saturating_sub(self.halos.waited),
            waiting: for_feedback + self.halos.waited + self.reduction_time,
        }
    }
}
