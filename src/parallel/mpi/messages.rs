//! A fixed set of non-blocking messages that can be sent again and again without allocation.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use mpi::ffi;

use crate::parallel::Team;

const TAG: c_int = 0;

/// At most one message to and one from each peer.
pub struct Messages {
    /// Keeps the communicator alive.
    team: Team,
    outgoing: Vec<(usize, Vec<f64>)>,
    incoming: Vec<(usize, Vec<f64>)>,
    requests: Vec<ffi::MPI_Request>,
}

impl Messages {
    /// Takes the peer and length of each message. A team without MPI sends nothing.
    pub fn new(team: &Team, outgoing: &[(usize, usize)], incoming: &[(usize, usize)]) -> Self {
        let buffers = |sizes: &[(usize, usize)]| {
            sizes.iter().map(|&(peer, length)| (peer, vec![0.0; length])).collect()
        };
        let pieces = outgoing.iter().chain(incoming).map(|message| message.1.div_ceil(LONGEST));
        let requests = Vec::with_capacity(pieces.sum());
        Self {
            team: team.clone(),
            outgoing: buffers(outgoing),
            incoming: buffers(incoming),
            requests,
        }
    }

    pub fn outgoing(&mut self, message: usize) -> &mut [f64] {
        &mut self.outgoing[message].1
    }

    pub fn incoming(&self, message: usize) -> &[f64] {
        &self.incoming[message].1
    }

    /// The number that go out each time.
    pub fn count(&self) -> usize {
        self.outgoing.len()
    }

    /// Posts all receives and sends, does `meanwhile`, and waits for them.
    pub fn transfer(&mut self, meanwhile: impl FnOnce()) {
        let Some(communicator) = self.team.raw() else {
            return meanwhile();
        };
        for (messages, receive) in [(&mut self.incoming, true), (&mut self.outgoing, false)] {
            for (peer, buffer) in messages {
                for piece in buffer.chunks_mut(LONGEST) {
                    let (data, count) = (piece.as_mut_ptr().cast(), piece.len() as c_int);
                    let (peer, mut request) = (*peer as c_int, MaybeUninit::uninit());
                    // SAFETY: the buffer holds `count` doubles. It stays borrowed until `Pending`
                    // has waited for the request, which the call initialises.
                    self.requests.push(unsafe {
                        let (double, slot) = (ffi::RSMPI_DOUBLE, request.as_mut_ptr());
                        if receive {
                            ffi::MPI_Irecv(data, count, double, peer, TAG, communicator, slot);
                        } else {
                            ffi::MPI_Isend(data, count, double, peer, TAG, communicator, slot);
                        }
                        request.assume_init()
                    });
                }
            }
        }
        let _pending = Pending(&mut self.requests);
        meanwhile();
    }
}

/// Values in one MPI message, which keeps its size in bytes within an `int`.
const LONGEST: usize = 1 << 27;

/// Waits when dropped, so also when `meanwhile` unwinds.
struct Pending<'a>(&'a mut Vec<ffi::MPI_Request>);

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        if !self.0.is_empty() {
            let count = self.0.len() as c_int;
            // SAFETY: the vector holds `count` active requests.
            unsafe { ffi::MPI_Waitall(count, self.0.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE) };
            self.0.clear();
        }
    }
}
