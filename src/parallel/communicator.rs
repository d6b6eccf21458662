//! What a [`Team`](super::Team) needs of MPI. A build without MPI has no implementation.

use std::any::Any;
use std::sync::Arc;

/// An `MPI_Request`, which is a pointer in some libraries and an integer in others.
#[derive(Default)]
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the program reads it"))]
pub struct Handle(pub usize);

/// The collectives are those of MPI with the same names, and are only called on several ranks.
pub trait Communicator: Any + Send + Sync {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    /// The communicator of the ranks that are `included`.
    fn split(&self, included: bool) -> Option<Arc<dyn Communicator>>;
    /// The communicator of the ranks that share this one's memory.
    fn split_shared(&self) -> Arc<dyn Communicator>;

    /// Every rank gets the same bits, and a value's do not depend on how many are summed with it.
    fn sum(&self, values: &mut [f64]);
    fn sum_whole(&self, values: &mut [i64]);
    fn max(&self, values: &mut [f64]);
    fn broadcast(&self, sender: usize, bytes: &mut Vec<u8>);
    fn all_gather(&self, own: &[u8]) -> Vec<Vec<u8>>;
    /// A barrier that leaves the core to others, where MPI's own would spin.
    fn sleeping_barrier(&self);

    /// A `synchronous` send ends only once it is received.
    ///
    /// # Safety
    /// `values` must be neither written nor freed until the request has ended.
    unsafe fn send(&self, values: &[f64], peer: usize, tag: usize, synchronous: bool) -> Handle;
    /// # Safety
    /// `room` must be neither touched nor freed until the request has ended.
    unsafe fn receive(&self, room: &mut [f64], peer: usize, tag: usize) -> Handle;
    /// Lets MPI move the messages on, and tells whether this one has ended.
    fn has_ended(&self, request: &mut Handle) -> bool;
    /// The number of values that came, once a receive has ended.
    fn received(&self, request: &mut Handle) -> Option<usize>;
    fn wait(&self, request: &mut Handle);
}
