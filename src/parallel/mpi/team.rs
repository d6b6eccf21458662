//! A group of ranks, and what they do together.

use std::rc::Rc;
use std::time::{Duration, Instant};

use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{AsRaw, Communicator, CommunicatorCollectives, Destination, Root, Source};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::Result;

/// The ranks that share one field. Every method is collective, but for the plain getters.
#[derive(Clone)]
pub struct Team {
    /// `None` for one process that makes no MPI call.
    communicator: Option<Rc<SimpleCommunicator>>,
}

/// Above the tags of halos and feedback.
const SUM_TAG: i32 = 100;
/// How long a failed rank waits for the others before it ends the job.
const PATIENCE: Duration = Duration::from_secs(10);

impl Team {
    pub fn alone() -> Self {
        Self { communicator: None }
    }

    pub fn new(communicator: SimpleCommunicator) -> Self {
        Self { communicator: Some(Rc::new(communicator)) }
    }

    pub fn rank(&self) -> usize {
        self.communicator.as_ref().map_or(0, |world| world.rank() as usize)
    }

    pub fn size(&self) -> usize {
        self.communicator.as_ref().map_or(1, |world| world.size() as usize)
    }

    pub fn is_root(&self) -> bool {
        self.rank() == 0
    }

    /// The communicator, which never has a topology: Open MPI's I/O corrupts data on one that does.
    pub fn raw(&self) -> Option<mpi::ffi::MPI_Comm> {
        self.communicator.as_ref().map(|world| world.as_raw())
    }

    fn shared(&self) -> Option<&SimpleCommunicator> {
        self.communicator.as_deref().filter(|world| world.size() > 1)
    }

    /// The first `size` ranks. The others get `None`.
    pub fn first(&self, size: usize) -> Option<Self> {
        let Some(world) = self.shared() else {
            return Some(self.clone());
        };
        let color = if self.rank() < size { Color::with_value(0) } else { Color::undefined() };
        world.split_by_color(color).map(Self::new)
    }

    /// Does `work` on the first `size` ranks while the others sleep, and gives its outcome to all.
    pub fn on_first<T: Serialize + DeserializeOwned>(
        &self,
        size: usize,
        work: impl FnOnce(Self) -> Result<T>,
    ) -> Result<T> {
        let outcome = self.first(size).map(work);
        self.sleeping_barrier();
        self.broadcast(0, outcome.filter(|_| self.is_root()))
    }

    /// The name of this rank's node. MPI must be running.
    pub fn node_name(&self) -> String {
        mpi::environment::processor_name().unwrap_or_else(|_| "unknown".into())
    }

    /// The ranks that share this one's memory.
    pub fn node(&self) -> Self {
        self.shared().map_or_else(Self::alone, |world| Self::new(world.split_shared(0)))
    }

    /// Every rank gets the same bits, and a value's do not depend on how many are summed with it.
    /// MPI's own reductions promise neither, so the sum goes up a binomial tree.
    pub fn sum(&self, values: &mut [f64]) {
        let Some(world) = self.shared() else { return };
        let (rank, mut part) = (self.rank(), values.to_vec());
        let process = |rank: usize| world.process_at_rank(rank as i32);
        for distance in (0..self.size().next_power_of_two().ilog2()).map(|level| 1 << level) {
            if rank & distance != 0 {
                process(rank - distance).send_with_tag(&*values, SUM_TAG);
                break;
            }
            if rank + distance < self.size() {
                process(rank + distance).receive_into_with_tag(&mut part[..], SUM_TAG);
                values.iter_mut().zip(&part).for_each(|(sum, part)| *sum += part);
            }
        }
        process(0).broadcast_into(values);
    }

    pub fn max<const COUNT: usize>(&self, own: [f64; COUNT]) -> [f64; COUNT] {
        let mut largest = own;
        if let Some(world) = self.shared() {
            world.all_reduce_into(&own[..], &mut largest[..], SystemOperation::max());
        }
        largest
    }

    /// Whole numbers add alike in any order.
    pub fn sum_whole(&self, own: &[i64], sums: &mut [i64]) {
        match self.shared() {
            Some(world) => world.all_reduce_into(own, sums, SystemOperation::sum()),
            None => sums.copy_from_slice(own),
        }
    }

    pub fn any(&self, flag: bool) -> bool {
        self.max([f64::from(flag)]) == [1.0]
    }

    /// The sum modulo 2⁶⁴. It goes in halves, since some MPI libraries saturate on overflow.
    pub fn wrapping_sum(&self, own: u64) -> u64 {
        let halves = [own >> 32, own & 0xffff_ffff];
        let mut sums = halves;
        if let Some(world) = self.shared() {
            world.all_reduce_into(&halves[..], &mut sums[..], SystemOperation::sum());
        }
        (sums[0] << 32).wrapping_add(sums[1])
    }

    fn broadcast<T: Serialize + DeserializeOwned>(&self, sender: usize, value: Option<T>) -> T {
        let Some(world) = self.shared() else {
            return value.expect("the only rank is the sender");
        };
        let sender = world.process_at_rank(sender as i32);
        let mut bytes = value.as_ref().map(encode).unwrap_or_default();
        let mut length = bytes.len() as u64;
        sender.broadcast_into(&mut length);
        bytes.resize(length as usize, 0);
        sender.broadcast_into(&mut bytes[..]);
        decode(&bytes)
    }

    /// Does `work` on the first rank, and gives its outcome to all.
    pub fn on_root<T: Serialize + DeserializeOwned>(
        &self,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.broadcast(0, self.is_root().then(work))
    }

    /// Every rank's value, in rank order.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, own: T) -> Vec<T> {
        let Some(world) = self.shared() else {
            return vec![own];
        };
        let own = encode(&own);
        let mut lengths = vec![0i32; self.size()];
        world.all_gather_into(&(own.len() as i32), &mut lengths[..]);
        let place = |end: &mut i32, length: &i32| Some(std::mem::replace(end, *end + length));
        let starts: Vec<i32> = lengths.iter().scan(0, place).collect();
        let mut bytes = vec![0u8; lengths.iter().sum::<i32>() as usize];
        let mut parts = PartitionMut::new(&mut bytes[..], &lengths[..], &starts[..]);
        world.all_gather_varcount_into(&own[..], &mut parts);
        let part =
            |(&start, &length): (&i32, &i32)| decode(&bytes[start as usize..][..length as usize]);
        starts.iter().zip(&lengths).map(part).collect()
    }

    /// If any rank failed, all fail with the error of the first that did.
    pub fn agree<T, E: Serialize + DeserializeOwned>(&self, outcome: Result<T, E>) -> Result<T, E> {
        let own = if outcome.is_err() { self.rank() } else { self.size() };
        let [negated] = self.max([-(own as f64)]);
        let first = -negated as usize;
        if first == self.size() {
            return outcome;
        }
        Err(self.broadcast(first, outcome.err().filter(|_| self.rank() == first)))
    }

    /// [`Self::agree`] after a collective call of another library, in which the other ranks may be
    /// stuck for good. If they do not come, the failed rank reports its error and ends the job.
    pub fn agree_or_abort<T>(&self, outcome: Result<T>) -> Result<T> {
        if let Some(world) = self.shared() {
            // The first failed rank gives up first, so that there is one message.
            let turn = PATIENCE.mul_f64(1.0 + self.rank() as f64 / self.size() as f64);
            let deadline = Instant::now() + turn;
            let barrier = world.immediate_barrier();
            match &outcome {
                Ok(_) => barrier.wait_without_status(),
                Err(error) => sleep_until_done(barrier, || {
                    if Instant::now() > deadline {
                        super::abort::abort(&error.to_string());
                    }
                }),
            }
        }
        self.agree(outcome)
    }

    pub fn barrier(&self) {
        if let Some(world) = self.shared() {
            world.barrier();
        }
    }

    /// A barrier that leaves the core to others, where MPI's own would spin.
    pub fn sleeping_barrier(&self) {
        if let Some(world) = self.shared() {
            sleep_until_done(world.immediate_barrier(), || {});
        }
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

fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    rmp_serde::to_vec_named(value).expect("plain data can be encoded")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    rmp_serde::from_slice(bytes).expect("all ranks run the same program")
}
