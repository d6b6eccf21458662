//! A fixed set of non-blocking messages that can be sent again and again without allocation.

use std::time::{Duration, Instant};

use super::{Request, Route, Team};

const TAG: usize = 0;
/// Values in one MPI message, which keeps its size in bytes within an `int`.
const LONGEST: usize = 1 << 27;

#[derive(Clone, Copy, Debug)]
pub struct MessageSize {
    pub peer: usize,
    pub values: usize,
}

struct Message {
    route: Route,
    values: Vec<f64>,
}

/// At most one message to and one from each peer.
pub struct Messages {
    outgoing: Vec<Message>,
    incoming: Vec<Message>,
    requests: Vec<Request>,
    pub waited: Duration,
}

impl Messages {
    /// A team without MPI sends nothing.
    pub fn new(team: &Team, outgoing: &[MessageSize], incoming: &[MessageSize]) -> Self {
        let message = |size: &MessageSize| Message {
            route: Route::new(team, size.peer, TAG),
            values: vec![0.0; size.values],
        };
        let pieces = outgoing.iter().chain(incoming).map(|size| size.values.div_ceil(LONGEST));
        Self {
            outgoing: outgoing.iter().map(message).collect(),
            incoming: incoming.iter().map(message).collect(),
            requests: Vec::with_capacity(pieces.sum()),
            waited: Duration::ZERO,
        }
    }

    pub fn outgoing(&mut self, message: usize) -> &mut [f64] {
        &mut self.outgoing[message].values
    }

    pub fn incoming(&self, message: usize) -> &[f64] {
        &self.incoming[message].values
    }

    /// The number that go out each time.
    pub fn count(&self) -> usize {
        self.outgoing.len()
    }

    /// Posts all receives and sends, does `meanwhile`, and waits for them.
    pub fn transfer(&mut self, meanwhile: impl FnOnce()) {
        let pending = Pending(&mut self.requests);
        for Message { route, values } in &mut self.incoming {
            for piece in values.chunks_mut(LONGEST) {
                // SAFETY: the buffer stays borrowed until `pending` has waited for the request.
                pending.0.extend(unsafe { route.receive(piece) });
            }
        }
        for Message { route, values } in &self.outgoing {
            for piece in values.chunks(LONGEST) {
                // SAFETY: as above.
                pending.0.extend(unsafe { route.send(piece, false) });
            }
        }
        meanwhile();
        if !pending.0.is_empty() {
            let started = Instant::now();
            drop(pending);
            self.waited += started.elapsed();
        }
    }
}

/// Waits when dropped, so also when `meanwhile` unwinds.
struct Pending<'a>(&'a mut Vec<Request>);

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        self.0.drain(..).for_each(Request::wait);
    }
}
