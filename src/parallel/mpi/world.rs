//! The [`Communicator`] that MPI provides, and what only a team with one can do.

use std::any::Any;
use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mpi::datatype::PartitionMut;
use mpi::ffi;
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{AsRaw, Communicator as _, CommunicatorCollectives, Root};

use super::abort::abort;
use super::reductions;
use crate::error::Result;
use crate::parallel::communicator::{Communicator, Handle};
use crate::parallel::team::Team;

/// How long a failed rank waits for the others before it ends the job.
const PATIENCE: Duration = Duration::from_secs(10);

/// It never has a topology: Open MPI's I/O corrupts data on a communicator that does.
pub(super) struct World(pub SimpleCommunicator);

// SAFETY: only the main thread may call MPI. Every `World` comes from the program's session, whose
// teams no other thread is given. The library's teams, which users may send, are all alone.
unsafe impl Send for World {}
// SAFETY: as for `Send`.
unsafe impl Sync for World {}

fn request(handle: &mut Handle) -> *mut ffi::MPI_Request {
    const { assert!(size_of::<ffi::MPI_Request>() <= size_of::<Handle>()) };
    (&raw mut handle.0).cast()
}

impl Communicator for World {
    fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    fn size(&self) -> usize {
        self.0.size() as usize
    }

    fn split(&self, included: bool) -> Option<Arc<dyn Communicator>> {
        let color = if included { Color::with_value(0) } else { Color::undefined() };
        Some(Arc::new(Self(self.0.split_by_color(color)?)))
    }

    fn split_shared(&self) -> Arc<dyn Communicator> {
        Arc::new(Self(self.0.split_shared(0)))
    }

    fn sum(&self, values: &mut [f64]) {
        reductions::sum(&self.0, values);
    }

    fn sum_whole(&self, values: &mut [i64]) {
        reductions::combine(&self.0, values, i64::wrapping_add);
    }

    fn max(&self, values: &mut [f64]) {
        reductions::combine(&self.0, values, f64::max);
    }

    fn broadcast(&self, sender: usize, bytes: &mut Vec<u8>) {
        let (sender, mut length) = (self.0.process_at_rank(sender as i32), bytes.len() as u64);
        sender.broadcast_into(&mut length);
        bytes.resize(length as usize, 0);
        sender.broadcast_into(&mut bytes[..]);
    }

    fn all_gather(&self, own: &[u8]) -> Vec<Vec<u8>> {
        let mut lengths = vec![0i32; self.size()];
        self.0.all_gather_into(&(own.len() as i32), &mut lengths[..]);
        let place = |end: &mut i32, length: &i32| Some(std::mem::replace(end, *end + length));
        let starts: Vec<i32> = lengths.iter().scan(0, place).collect();
        let mut bytes = vec![0u8; lengths.iter().sum::<i32>() as usize];
        let mut parts = PartitionMut::new(&mut bytes[..], &lengths[..], &starts[..]);
        self.0.all_gather_varcount_into(own, &mut parts);
        let part =
            |(&start, &length): (&i32, &i32)| bytes[start as usize..][..length as usize].to_vec();
        starts.iter().zip(&lengths).map(part).collect()
    }

    fn sleeping_barrier(&self) {
        sleep_until_done(self.0.immediate_barrier(), || {});
    }

    unsafe fn send(&self, values: &[f64], peer: usize, tag: usize, synchronous: bool) -> Handle {
        let start = if synchronous { ffi::MPI_Issend } else { ffi::MPI_Isend };
        let (data, mut handle) = (values.as_ptr().cast(), Handle::default());
        let [count, peer, tag] = [values.len(), peer, tag].map(|number| number as c_int);
        // SAFETY: the caller keeps the values, and the handle has room for the request.
        unsafe {
            start(data, count, ffi::RSMPI_DOUBLE, peer, tag, self.0.as_raw(), request(&mut handle));
        }
        handle
    }

    unsafe fn receive(&self, room: &mut [f64], peer: usize, tag: usize) -> Handle {
        let (data, mut handle) = (room.as_mut_ptr().cast(), Handle::default());
        let [count, peer, tag] = [room.len(), peer, tag].map(|number| number as c_int);
        // SAFETY: the caller keeps the room, and the handle has room for the request.
        unsafe {
            let double = ffi::RSMPI_DOUBLE;
            ffi::MPI_Irecv(data, count, double, peer, tag, self.0.as_raw(), request(&mut handle));
        }
        handle
    }

    fn has_ended(&self, handle: &mut Handle) -> bool {
        let mut done = 0;
        // SAFETY: the request is active, or MPI has made it null, which may be tested too.
        unsafe { ffi::MPI_Test(request(handle), &mut done, ffi::RSMPI_STATUS_IGNORE) };
        done != 0
    }

    fn received(&self, handle: &mut Handle) -> Option<usize> {
        let (mut done, mut count, mut status) = (0, 0, MaybeUninit::uninit());
        // SAFETY: as for `has_ended`, and the status is read only once it has been set.
        unsafe {
            ffi::MPI_Test(request(handle), &mut done, status.as_mut_ptr());
            (done != 0)
                .then(|| ffi::MPI_Get_count(status.as_ptr(), ffi::RSMPI_DOUBLE, &mut count))?;
        }
        Some(count as usize)
    }

    fn wait(&self, handle: &mut Handle) {
        // SAFETY: as for `has_ended`.
        unsafe { ffi::MPI_Wait(request(handle), ffi::RSMPI_STATUS_IGNORE) };
    }
}

impl Team {
    fn world(&self) -> Option<&SimpleCommunicator> {
        Some(&(self.communicator.as_deref()? as &dyn Any).downcast_ref::<World>()?.0)
    }

    /// MPI's own handle, for HDF5.
    pub fn raw(&self) -> Option<ffi::MPI_Comm> {
        self.world().map(AsRaw::as_raw)
    }

    /// The name of this rank's node. MPI must be running.
    pub fn node_name(&self) -> String {
        mpi::environment::processor_name().unwrap_or_else(|_| "unknown".into())
    }

    /// The sum modulo 2⁶⁴.
    pub fn wrapping_sum(&self, own: u64) -> u64 {
        let mut sum = [own as i64];
        self.sum_whole(&mut sum);
        sum[0] as u64
    }

    /// [`Self::agree`] after a collective call of another library, in which the other ranks may be
    /// stuck for good. If they do not come, the failed rank reports its error and ends the job.
    pub fn agree_or_abort<T>(&self, outcome: Result<T>) -> Result<T> {
        if let Some(world) = self.world().filter(|world| world.size() > 1) {
            // The first failed rank gives up first, so that there is one message.
            let turn = PATIENCE.mul_f64(1.0 + self.rank() as f64 / self.size() as f64);
            let deadline = Instant::now() + turn;
            let barrier = world.immediate_barrier();
            match &outcome {
                Ok(_) => barrier.wait_without_status(),
                Err(error) => sleep_until_done(barrier, || {
                    if Instant::now() > deadline {
                        abort(&error.to_string());
                    }
                }),
            }
        }
        self.agree(outcome)
    }

    pub fn barrier(&self) {
        self.world().inspect(|world| world.barrier());
    }
}

fn sleep_until_done(mut request: mpi::request::Request<'static, ()>, mut on_waking: impl FnMut()) {
    let mut nap = Duration::from_micros(50);
    while let Err(pending) = request.test() {
        request = pending;
        std::thread::sleep(nap);
        nap = (2 * nap).min(Duration::from_millis(10));
        on_waking();
    }
}
