//! An ordered stream of messages of any length, to and from one rank. Sending never waits.

use std::collections::VecDeque;

use crate::parallel::Team;
use crate::parallel::{Request, Route};

/// Values in one MPI message. A longer message goes in parts, and a shorter part ends it.
const PART: usize = 1 << 15;
/// The sends under way at which a channel is congested. MPI slows down with thousands of them.
const WINDOW: usize = 32;

/// Messages that lie one after another, and the requests that are sending them.
struct Outbox {
    values: Vec<f64>,
    /// The message that is being written.
    draft: std::ops::Range<usize>,
    requests: VecDeque<Request>,
}

impl Outbox {
    /// Starts again at the front, which is still in cache, if all messages have left.
    fn recycle(&mut self) -> bool {
        while let Some(oldest) = self.requests.front_mut() {
            if !oldest.has_ended() {
                return false;
            }
            self.requests.pop_front();
        }
        if self.draft.is_empty() {
            self.draft = 0..0;
        }
        true
    }
}

/// What a channel must have room for.
#[derive(Clone, Copy)]
pub struct Capacity {
    /// The values and the messages that are sent in one round.
    pub values: usize,
    pub messages: usize,
    /// The values in the longest message that arrives.
    pub incoming: usize,
}

/// A team without MPI sends and receives nothing.
pub struct Channel {
    route: Route,
    /// Nothing comes back that would hold this rank up. Unless its sends end only once they are
    /// received, it can run far ahead and fill the peer's memory.
    one_way: bool,
    /// For this round and the one before, whose last messages may still be on their way.
    outboxes: [Outbox; 2],
    inbox: Vec<f64>,
    /// The values of the next message that have arrived.
    filled: usize,
    receiving: Option<Request>,
    /// The MPI messages so far.
    pub sent: u64,
    most_under_way: usize,
}

impl Channel {
    pub fn new(team: &Team, peer: usize, tag: usize, capacity: Capacity) -> Self {
        // Only the pages that get used take memory.
        let outbox = || Outbox {
            values: vec![0.0; capacity.values],
            draft: 0..0,
            requests: VecDeque::with_capacity(capacity.messages + capacity.values / PART),
        };
        Self {
            route: Route::new(team, peer, tag),
            one_way: capacity.incoming == 0,
            outboxes: [outbox(), outbox()],
            inbox: vec![0.0; capacity.incoming + PART],
            filled: 0,
            receiving: None,
            sent: 0,
            most_under_way: 0,
        }
    }

    /// Lengthens the message that is being written, and returns its new end.
    pub fn extend(&mut self, length: usize) -> &mut [f64] {
        let outbox = &mut self.outboxes[0];
        let start = outbox.draft.end;
        outbox.draft.end += length;
        assert!(outbox.draft.end <= outbox.values.len());
        // SAFETY: in bounds by the assertion. Unlike indexing, this borrows none of the values
        // before the draft, which MPI may be reading.
        unsafe { std::slice::from_raw_parts_mut(outbox.values.as_mut_ptr().add(start), length) }
    }

    /// Sends the message that has been written, if any.
    pub fn send(&mut self) {
        let outbox = &mut self.outboxes[0];
        let message = outbox.draft.clone();
        if message.is_empty() {
            return;
        }
        outbox.draft.start = message.end;
        for start in (message.start..=message.end).step_by(PART) {
            self.sent += 1;
            let part = &outbox.values[start..message.end.min(start + PART)];
            // SAFETY: the values are neither written nor freed until `recycle` has seen the end of
            // the request.
            outbox.requests.extend(unsafe { self.route.send(part, self.one_way) });
        }
        self.most_under_way = self.most_under_way.max(self.under_way());
    }

    fn under_way(&self) -> usize {
        self.outboxes.iter().map(|outbox| outbox.requests.len()).sum()
    }

    /// Whether the peer is so far behind that the message being written should grow, not leave.
    pub fn is_congested(&mut self) -> bool {
        self.under_way() >= WINDOW && !self.all_sent() && self.under_way() >= WINDOW
    }

    /// Lets MPI move the messages on, and tells whether all have left.
    pub fn all_sent(&mut self) -> bool {
        self.outboxes[0].recycle() & self.outboxes[1].recycle()
    }

    /// Starts a new round, unless messages of the round before last have yet to leave.
    pub fn next_round(&mut self) -> bool {
        let free = self.outboxes[1].recycle();
        if free {
            self.outboxes.swap(0, 1);
        }
        free
    }

    /// The next message, if all of it has arrived. Call this only when one is due, and then until
    /// it comes.
    pub fn receive(&mut self) -> Option<&[f64]> {
        loop {
            if self.receiving.is_none() {
                // SAFETY: the inbox is neither touched nor freed until the end of the request.
                self.receiving =
                    unsafe { self.route.receive(&mut self.inbox[self.filled..][..PART]) };
            }
            let count = self.receiving.as_mut()?.received()?;
            self.receiving = None;
            self.filled += count;
            if count < PART {
                return Some(&self.inbox[..std::mem::take(&mut self.filled)]);
            }
        }
    }
}

impl Drop for Channel {
    /// Only a panic leaves requests active, and then their buffers must outlive them.
    fn drop(&mut self) {
        log::debug!("sends to rank {} under way at once: {}", self.route.peer, self.most_under_way);
        for outbox in self.outboxes.iter_mut().filter(|outbox| !outbox.requests.is_empty()) {
            std::mem::take(&mut outbox.values).leak();
        }
        if self.receiving.is_some() {
            std::mem::take(&mut self.inbox).leak();
        }
    }
}
