//! One step's feedback: outgoing values along the links, into the blocks' inflow.

use std::time::{Duration, Instant};

use super::links::{Link, LinkPlan};
use crate::error::Result;
use crate::kernel::Inflow;
use crate::parallel::Team;
use crate::parallel::mpi::messages::{MessageSize, Messages};
use crate::problem::Problem;
use crate::problem::feedback::{Gains, Port};
use crate::problem::grid::{MAX_AXES, Region};

/// A path through a dense face, in runs along the first tangential axis of a link's target.
struct Walk {
    starts: Vec<usize>,
    length: usize,
    step: isize,
}

impl Walk {
    /// Visits the `offset` of each target node of the link, in order.
    fn new(link: &Link, offset: impl Fn([usize; MAX_AXES]) -> usize) -> Self {
        let (target, along) = (link.target, usize::from(link.to.face.axis == 0));
        let first = target.start[along];
        let starts: Vec<usize> =
            target.with_range(along, first..first + 1).nodes().map(&offset).collect();
        let second = target.nodes().nth(1).filter(|_| target.extent[along] > 1);
        let step = second.map_or(1, |node| offset(node) as isize - starts[0] as isize);
        Self { starts, length: target.extent[along], step }
    }

    fn gather(&self, face: &[f64], packed: &mut [f64]) {
        for (&start, run) in self.starts.iter().zip(packed.chunks_exact_mut(self.length)) {
            if self.step == 1 {
                run.copy_from_slice(&face[start..][..self.length]);
            } else {
                for (index, value) in run.iter_mut().enumerate() {
                    *value = face[start.wrapping_add_signed(index as isize * self.step)];
                }
            }
        }
    }
}

/// Where a link's values travel: in a message, or else in the rank's own buffer.
#[derive(Clone, Copy)]
struct Slot {
    message: Option<usize>,
    start: usize,
}

/// The slot of each link, given the peer at its other end.
fn slots(links: &[Link], peer: fn(&Link) -> usize, messages: &[MessageSize]) -> Vec<Slot> {
    let mut filled = vec![0; messages.len() + 1];
    let slot = |link: &Link| {
        let message = messages.iter().position(|message| message.peer == peer(link));
        let end = &mut filled[message.unwrap_or(messages.len())];
        Slot { message, start: std::mem::replace(end, *end + link.target.count()) }
    };
    links.iter().map(slot).collect()
}

struct Pickup {
    face: usize,
    walk: Walk,
    slot: Slot,
}

struct Delivery {
    to: Port,
    walk: Walk,
    slot: Slot,
    gains: Gains,
}

pub struct Exchange {
    /// The outgoing values at each port that a link reads.
    faces: Vec<(Port, Vec<f64>)>,
    pickups: Vec<Pickup>,
    deliveries: Vec<Delivery>,
    /// The ports that feedback adds into.
    fed: Vec<Port>,
    messages: Messages,
    own: Vec<f64>,
    /// The time spent packing, sending, waiting and unpacking.
    pub elapsed: Duration,
    /// The messages so far.
    pub sent: u64,
}

impl Exchange {
    /// Also opens the ghost layers of `inflow` that the links feed.
    pub fn new(
        problem: &Problem,
        plan: &LinkPlan,
        block: Region,
        team: &Team,
        inflow: &mut Inflow,
    ) -> Result<Self> {
        let ports = plan.source_ports();
        let (outgoing, incoming) = (plan.outgoing_messages(), plan.incoming_messages());
        let pickup = |(link, slot): (&Link, Slot)| {
            let layer = block.layer(link.from.face);
            let source = |node: [usize; MAX_AXES]| {
                let mut source = link.source.start;
                for (axis, &paired) in link.pairing.axis.iter().enumerate() {
                    let (index, last) =
                        (node[axis] - link.target.start[axis], link.target.extent[axis] - 1);
                    source[paired] +=
                        if link.pairing.reversed[axis] { last - index } else { index };
                }
                layer.offset(source)
            };
            let face = ports.partition_point(|&port| port < link.from);
            Pickup { face, walk: Walk::new(link, source), slot }
        };
        let delivery = |(link, slot): (&Link, Slot)| {
            inflow.open(link.to.component, link.to.face.axis);
            let gains = problem.feedback[link.term].gains(link.term, &problem.grid, link.target)?;
            let walk = Walk::new(link, |node| block.layer(link.to.face).offset(node));
            Ok(Delivery { to: link.to, walk, slot, gains })
        };
        let sent = plan.sent.iter().zip(slots(&plan.sent, |link| link.receiver, &outgoing));
        let received =
            plan.received.iter().zip(slots(&plan.received, |link| link.sender, &incoming));
        let mut fed: Vec<Port> = plan.received.iter().map(|link| link.to).collect();
        fed.sort();
        fed.dedup();
        let own = plan.sent.iter().filter(|link| link.receiver == plan.rank);
        Ok(Self {
            faces: ports
                .iter()
                .map(|&port| (port, vec![0.0; block.layer(port.face).count()]))
                .collect(),
            pickups: sent.map(pickup).collect(),
            deliveries: received.map(delivery).collect::<Result<_>>()?,
            fed,
            messages: Messages::new(team, &outgoing, &incoming),
            own: vec![0.0; own.map(|link| link.target.count()).sum()],
            elapsed: Duration::ZERO,
            sent: 0,
        })
    }

    /// Fills one level of `inflow`. `read` copies a port's outgoing values out of `state`, and
    /// `meanwhile` works on `state` while the messages travel.
    pub fn run<State>(
        &mut self,
        inflow: &mut Inflow,
        level: usize,
        state: &mut State,
        read: impl Fn(&State, Port, &mut [f64]),
        meanwhile: impl FnOnce(&mut State, &mut Inflow),
    ) {
        if self.pickups.is_empty() && self.deliveries.is_empty() {
            return meanwhile(state, inflow);
        }
        let started = Instant::now();
        self.faces.iter_mut().for_each(|(port, face)| read(state, *port, face));
        for Pickup { face, walk, slot } in &self.pickups {
            let buffer = slot.message.map_or(&mut self.own[..], |m| self.messages.outgoing(m));
            walk.gather(&self.faces[*face].1, &mut buffer[slot.start..]);
        }
        let mut overlapped = Duration::ZERO;
        self.messages.transfer(|| {
            let started = Instant::now();
            meanwhile(state, inflow);
            overlapped = started.elapsed();
        });
        self.deliver(inflow, level);
        self.sent += self.messages.count() as u64;
        self.elapsed += started.elapsed().saturating_sub(overlapped);
    }

    /// Adds the terms in file order, whatever order they arrived in.
    fn deliver(&self, inflow: &mut Inflow, level: usize) {
        let inflow_slot = inflow.slot(level);
        for port in &self.fed {
            inflow.open(port.component, port.face.axis).face_mut(inflow_slot).fill(0.0);
        }
        for Delivery { to, walk, slot, gains } in &self.deliveries {
            let face = inflow.open(to.component, to.face.axis).face_mut(inflow_slot);
            let buffer = slot.message.map_or(&self.own[..], |m| self.messages.incoming(m));
            let runs = walk.starts.iter().zip(buffer[slot.start..].chunks_exact(walk.length));
            for (run, (&start, outgoing)) in runs.enumerate() {
                let incoming = &mut face[start..][..walk.length];
                for (index, (sum, value)) in incoming.iter_mut().zip(outgoing).enumerate() {
                    *sum += gains.at(run * walk.length + index) * value;
                }
            }
        }
    }
}
