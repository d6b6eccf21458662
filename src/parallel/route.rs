//! Non-blocking sends and receives, whose buffers stay with the caller. The `mpi` crate's own
//! requests borrow them, which a buffer that is used again in every step cannot allow.

use std::sync::Arc;

use super::communicator::{Communicator, Handle};
use super::stall;
use super::team::Team;

/// The messages with one tag between this rank and another.
#[derive(Clone)]
pub struct Route {
    communicator: Option<Arc<dyn Communicator>>,
    pub peer: usize,
    tag: usize,
}

/// A send or a receive that is under way.
pub struct Request {
    communicator: Arc<dyn Communicator>,
    handle: Handle,
    peer: usize,
}

impl Route {
    pub fn new(team: &Team, peer: usize, tag: usize) -> Self {
        Self { communicator: team.communicator.clone(), peer, tag }
    }

    /// `None` without MPI. A `synchronous` send ends only once it is received.
    ///
    /// # Safety
    /// `values` must be neither written nor freed until the request has ended.
    pub unsafe fn send(&self, values: &[f64], synchronous: bool) -> Option<Request> {
        let communicator = self.communicator.clone()?;
        // SAFETY: the caller keeps the values.
        let handle = unsafe { communicator.send(values, self.peer, self.tag, synchronous) };
        Some(Request { communicator, handle, peer: self.peer })
    }

    /// `None` without MPI.
    ///
    /// # Safety
    /// `room` must be neither touched nor freed until the request has ended.
    pub unsafe fn receive(&self, room: &mut [f64]) -> Option<Request> {
        let communicator = self.communicator.clone()?;
        // SAFETY: the caller keeps the room.
        let handle = unsafe { communicator.receive(room, self.peer, self.tag) };
        Some(Request { communicator, handle, peer: self.peer })
    }
}

impl Request {
    /// Lets MPI move the messages on, and tells whether this one has ended.
    pub fn has_ended(&mut self) -> bool {
        self.communicator.has_ended(&mut self.handle)
    }

    /// The number of values that came, once a receive has ended.
    pub fn received(&mut self) -> Option<usize> {
        self.communicator.received(&mut self.handle)
    }

    pub fn wait(mut self) {
        stall::waiting_for(self.peer, || self.communicator.wait(&mut self.handle));
    }
}
