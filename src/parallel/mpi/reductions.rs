//! The reductions of the time loop, made of messages between two ranks. So a rank always knows whom it
//! waits for, and a sum has the same bits everywhere, which MPI's own do not promise.

use mpi::point_to_point::send_receive_into_with_tags;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Equivalence, Source};

use crate::parallel::stall::waiting_for;

/// Above the tags of halos and feedback.
const TAG: i32 = 100;
/// The values that go in one round, so that nothing is allocated.
const PIECE: usize = 256;

fn send<T: Equivalence>(world: &SimpleCommunicator, peer: usize, values: &[T]) {
    waiting_for(peer, || world.process_at_rank(peer as i32).send_with_tag(values, TAG));
}

fn receive<T: Equivalence>(world: &SimpleCommunicator, peer: usize, room: &mut [T]) {
    waiting_for(peer, || world.process_at_rank(peer as i32).receive_into_with_tag(room, TAG));
}

/// Up a binomial tree, and down again.
pub fn sum(world: &SimpleCommunicator, values: &mut [f64]) {
    let (rank, size, mut part) = (world.rank() as usize, world.size() as usize, values.to_vec());
    let levels = rank.trailing_zeros().min(size.next_power_of_two().ilog2());
    let children = (0..levels).map(|level| rank + (1 << level)).filter(|&child| child < size);
    for child in children.clone() {
        receive(world, child, &mut part);
        values.iter_mut().zip(&part).for_each(|(sum, part)| *sum += part);
    }
    if rank > 0 {
        send(world, rank - (1 << levels), values);
        receive(world, rank - (1 << levels), values);
    }
    children.rev().for_each(|child| send(world, child, values));
}

/// By recursive doubling, for an operation whose order does not matter. The ranks past the last power
/// of two hand their values to the first ones.
pub fn combine<T: Copy + Default + Equivalence>(
    world: &SimpleCommunicator,
    values: &mut [T],
    operation: impl Fn(T, T) -> T,
) {
    let (rank, size) = (world.rank() as usize, world.size() as usize);
    let doubled = 1 << size.ilog2();
    for values in values.chunks_mut(PIECE) {
        let part = &mut [T::default(); PIECE][..values.len()];
        let add = |values: &mut [T], part: &[T]| {
            values.iter_mut().zip(part).for_each(|(own, &other)| *own = operation(*own, other));
        };
        if rank >= doubled {
            send(world, rank - doubled, values);
            receive(world, rank - doubled, values);
            continue;
        }
        let extra = Some(rank + doubled).filter(|&extra| extra < size);
        if let Some(extra) = extra {
            receive(world, extra, part);
            add(values, part);
        }
        for peer in (0..size.ilog2()).map(|level| rank ^ (1 << level)) {
            let process = world.process_at_rank(peer as i32);
            waiting_for(peer, || {
                send_receive_into_with_tags(&*values, &process, TAG, part, &process, TAG)
            });
            add(values, part);
        }
        extra.into_iter().for_each(|extra| send(world, extra, values));
    }
}
