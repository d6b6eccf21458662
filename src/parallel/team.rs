//! A group of ranks, and what they do together: a communicator, or one process without MPI.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::communicator::Communicator;
use crate::error::Result;

/// The ranks that share one field. Every method is collective, but for the plain getters.
#[derive(Clone)]
pub struct Team {
    /// `None` for one process that makes no MPI call.
    pub(super) communicator: Option<Arc<dyn Communicator>>,
}

impl Team {
    pub fn alone() -> Self {
        Self { communicator: None }
    }

    pub(super) fn new(communicator: Arc<dyn Communicator>) -> Self {
        Self { communicator: Some(communicator) }
    }

    pub fn rank(&self) -> usize {
        self.communicator.as_ref().map_or(0, |world| world.rank())
    }

    pub fn size(&self) -> usize {
        self.communicator.as_ref().map_or(1, |world| world.size())
    }

    pub fn is_root(&self) -> bool {
        self.rank() == 0
    }

    fn shared(&self) -> Option<&dyn Communicator> {
        self.communicator.as_deref().filter(|world| world.size() > 1)
    }

    /// The first `size` ranks. The others get `None`.
    pub fn first(&self, size: usize) -> Option<Self> {
        match self.shared() {
            Some(world) => world.split(self.rank() < size).map(Self::new),
            None => Some(self.clone()),
        }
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

    /// The ranks that share this one's memory.
    pub fn node(&self) -> Self {
        self.shared().map_or_else(Self::alone, |world| Self::new(world.split_shared()))
    }

    /// Every rank gets the same bits, and a value's do not depend on how many are summed with it.
    pub fn sum(&self, values: &mut [f64]) {
        self.shared().inspect(|world| world.sum(values));
    }

    pub fn max<const COUNT: usize>(&self, own: [f64; COUNT]) -> [f64; COUNT] {
        let mut largest = own;
        self.shared().inspect(|world| world.max(&mut largest));
        largest
    }

    /// Whole numbers add alike in any order.
    pub fn sum_whole(&self, values: &mut [i64]) {
        self.shared().inspect(|world| world.sum_whole(values));
    }

    pub fn any(&self, flag: bool) -> bool {
        self.max([f64::from(flag)]) == [1.0]
    }

    fn broadcast<T: Serialize + DeserializeOwned>(&self, sender: usize, value: Option<T>) -> T {
        let Some(world) = self.shared() else {
            return value.expect("the only rank is the sender");
        };
        let mut bytes = value.as_ref().map(encode).unwrap_or_default();
        world.broadcast(sender, &mut bytes);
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
        match self.shared() {
            Some(world) => world.all_gather(&encode(&own)).iter().map(|own| decode(own)).collect(),
            None => vec![own],
        }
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

    /// A barrier that leaves the core to others, where MPI's own would spin.
    pub fn sleeping_barrier(&self) {
        self.shared().inspect(|world| world.sleeping_barrier());
    }
}

fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    rmp_serde::to_vec_named(value).expect("plain data can be encoded")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    rmp_serde::from_slice(bytes).expect("all ranks run the same program")
}
