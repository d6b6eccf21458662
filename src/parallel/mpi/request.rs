//! Sends and receives that go on while their buffers stay with the caller. The `mpi` crate's own
//! requests borrow them, which a buffer that is used again in every step cannot allow.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use mpi::ffi;

use crate::parallel::Team;

/// The messages with one tag between this rank and another.
#[derive(Clone)]
pub struct Route {
    /// Keeps the communicator alive.
    team: Team,
    pub peer: usize,
    tag: c_int,
}

/// A send or a receive that is under way.
pub struct Request(ffi::MPI_Request);

impl Route {
    pub fn new(team: &Team, peer: usize, tag: usize) -> Self {
        Self { team: team.clone(), peer, tag: tag as c_int }
    }

    /// `None` without MPI. A `synchronous` send ends only once it is received.
    ///
    /// # Safety
    /// `values` must be neither written nor freed until the request has ended.
    pub unsafe fn send(&self, values: &[f64], synchronous: bool) -> Option<Request> {
        let (communicator, mut request) = (self.team.raw()?, MaybeUninit::uninit());
        let start = if synchronous { ffi::MPI_Issend } else { ffi::MPI_Isend };
        let (data, count, peer) =
            (values.as_ptr().cast(), values.len() as c_int, self.peer as c_int);
        // SAFETY: the caller keeps the values, and the call initialises the request.
        unsafe {
            start(
                data,
                count,
                ffi::RSMPI_DOUBLE,
                peer,
                self.tag,
                communicator,
                request.as_mut_ptr(),
            );
            Some(Request(request.assume_init()))
        }
    }

    /// `None` without MPI.
    ///
    /// # Safety
    /// `room` must be neither touched nor freed until the request has ended.
    pub unsafe fn receive(&self, room: &mut [f64]) -> Option<Request> {
        let (communicator, mut request) = (self.team.raw()?, MaybeUninit::uninit());
        let (data, count, peer) =
            (room.as_mut_ptr().cast(), room.len() as c_int, self.peer as c_int);
        // SAFETY: the caller keeps the room, and the call initialises the request.
        unsafe {
            let double = ffi::RSMPI_DOUBLE;
            ffi::MPI_Irecv(data, count, double, peer, self.tag, communicator, request.as_mut_ptr());
            Some(Request(request.assume_init()))
        }
    }
}

impl Request {
    /// Lets MPI move the messages on, and tells whether this one has ended.
    pub fn has_ended(&mut self) -> bool {
        let mut done = 0;
        // SAFETY: the request is active, or MPI has made it null, which may be tested too.
        unsafe { ffi::MPI_Test(&mut self.0, &mut done, ffi::RSMPI_STATUS_IGNORE) };
        done != 0
    }

    /// The same for a receive, with the number of values that came.
    pub fn received(&mut self) -> Option<usize> {
        let (mut done, mut count, mut status) = (0, 0, MaybeUninit::uninit());
        // SAFETY: as for `has_ended`, and the status is read only once it has been set.
        unsafe {
            ffi::MPI_Test(&mut self.0, &mut done, status.as_mut_ptr());
            (done != 0)
                .then(|| ffi::MPI_Get_count(status.as_ptr(), ffi::RSMPI_DOUBLE, &mut count))?;
        }
        Some(count as usize)
    }

    pub fn wait(mut self) {
        // SAFETY: as for `has_ended`.
        unsafe { ffi::MPI_Wait(&mut self.0, ffi::RSMPI_STATUS_IGNORE) };
    }
}
