//! One stage's feedback: outgoing values along the links, into the blocks' inflow.

use std::time::{Duration, Instant};

use ndarray::{Array3, ArrayView3, ArrayViewMut3, Zip};

use super::delayed_term::DelayedTerm;
use super::faces;
use super::links::{Inlet, Link, LinkPlan, Outlet};
use crate::error::Result;
use crate::kernel::Inflow;
use crate::parallel::Team;
use crate::parallel::messages::{MessageSize, Messages};
use crate::problem::Problem;
use crate::problem::feedback::{Gains, Port};
use crate::problem::grid::Region;
use crate::scheme::order::Order;
use crate::scheme::transport::face_value;

/// Where a link's values travel between ranks.
#[derive(Clone, Copy)]
struct Slot {
    message: usize,
    start: usize,
}

/// The slot of each link, given the peer at its other end. A link within a rank has none.
fn slots(links: &[Link], peer: fn(&Link) -> usize, messages: &[MessageSize]) -> Vec<Option<Slot>> {
    let mut filled = vec![0; messages.len()];
    let slot = |link: &Link| {
        let message = messages.iter().position(|message| message.peer == peer(link))?;
        let start = filled[message];
        filled[message] += link.target.count();
        Some(Slot { message, start })
    };
    links.iter().map(slot).collect()
}

struct Pickup {
    link: Link,
    slot: Slot,
}

struct Delivery {
    link: Link,
    slot: Option<Slot>,
    gains: Gains,
    limit: Option<f64>,
}

/// What leaves the block.
struct OutgoingFaces {
    block: Region,
    /// The values at each outlet that a link reads, sorted by outlet.
    faces: Vec<(Outlet, Array3<f64>)>,
    /// At order 3, room for the two layers behind any of them.
    behind: Option<[Vec<f64>; 2]>,
}

impl OutgoingFaces {
    fn new(problem: &Problem, plan: &LinkPlan, block: Region) -> Self {
        let face = |outlet: Outlet| (outlet, Array3::zeros(faces::shape(block, outlet.port.face)));
        let faces = plan.outlets().into_iter().map(face).collect();
        let sizes = plan.read_faces().into_iter().map(|face| block.layer(face).count());
        let largest = sizes.max().unwrap_or(0);
        let behind = (problem.order == Order::Third).then(|| [0; 2].map(|_| vec![0.0; largest]));
        Self { block, faces, behind }
    }

    fn fill(&mut self, read: impl Fn(Port, usize, &mut [f64])) {
        for (Outlet { port, gap }, values) in &mut self.faces {
            let values = values.as_slice_mut().expect("a new array is dense");
            read(*port, gap.unwrap_or(0), values);
            if let (None, Some([middle, far])) = (gap, &mut self.behind) {
                read(*port, 1, &mut middle[..values.len()]);
                read(*port, 2, &mut far[..values.len()]);
                for ((value, &middle), &far) in values.iter_mut().zip(&*middle).zip(&*far) {
                    *value = face_value([*value, middle, far]);
                }
            }
        }
    }

    /// What a link reads, in the order of its target's nodes.
    fn source(&self, link: &Link) -> ArrayView3<'_, f64> {
        let position = self.faces.partition_point(|(outlet, _)| *outlet < link.from);
        faces::source(self.faces[position].1.view(), self.block, link)
    }
}

const WHOLE: &str = "a buffer holds all the values of its links";

pub struct Exchange {
    outgoing: OutgoingFaces,
    pickups: Vec<Pickup>,
    deliveries: Vec<Delivery>,
    inlets: Vec<Inlet>,
    /// For each feedback term.
    pub delayed: Vec<Option<DelayedTerm>>,
    messages: Messages,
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
        let (outgoing, incoming) = (plan.outgoing_messages(), plan.incoming_messages());
        let pickup = |(&link, slot): (&Link, Option<Slot>)| Some(Pickup { link, slot: slot? });
        let delivery = |(&link, slot): (&Link, Option<Slot>)| {
            let gains = match link.term {
                Some(term) => problem.feedback.terms[term].gains(&problem.grid, link.target)?,
                None => Gains::Uniform(1.0),
            };
            let limit = link.term.and_then(|term| problem.feedback.terms[term].limit);
            Ok(Delivery { link, slot, gains, limit })
        };
        let sent = plan.sent.iter().zip(slots(&plan.sent, |link| link.receiver, &outgoing));
        let received =
            plan.received.iter().zip(slots(&plan.received, |link| link.sender, &incoming));
        let inlets = plan.inlets();
        for Inlet { port, ghost } in &inlets {
            inflow.open(port.component, port.face.axis, *ghost);
        }
        Ok(Self {
            outgoing: OutgoingFaces::new(problem, plan, block),
            pickups: sent.filter_map(pickup).collect(),
            deliveries: received.map(delivery).collect::<Result<_>>()?,
            inlets,
            delayed: (0..problem.feedback.terms.len())
                .map(|term| DelayedTerm::new(problem, term, block))
                .collect(),
            messages: Messages::new(team, &outgoing, &incoming),
            elapsed: Duration::ZERO,
            sent: 0,
        })
    }

    /// Fills one level of `inflow`. `read` copies out of `state` the layer that is so many
    /// layers behind a port, and `meanwhile` works on `state` while the messages travel.
    pub fn run<State>(
        &mut self,
        inflow: &mut Inflow,
        level: usize,
        state: &mut State,
        read: impl Fn(&State, Port, usize, &mut [f64]),
        meanwhile: impl FnOnce(&mut State, &mut Inflow),
    ) {
        if self.outgoing.faces.is_empty() && self.inlets.is_empty() {
            return meanwhile(state, inflow);
        }
        let started = Instant::now();
        self.outgoing.fill(|port, gap, values| read(state, port, gap, values));
        for Pickup { link, slot } in &self.pickups {
            let (source, buffer) =
                (self.outgoing.source(link), self.messages.outgoing(slot.message));
            let packed = ArrayViewMut3::from_shape(source.dim(), &mut buffer[slot.start..]);
            packed.expect(WHOLE).assign(&source);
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

    #[cfg(feature = "cli")]
    pub fn waited(&self) -> Duration {
        self.messages.waited
    }

    /// The values of the latest stage at a port that a sensor reads.
    pub fn sensed(&self, port: Port) -> &[f64] {
        let (faces, own) = (&self.outgoing.faces, Outlet { port, gap: None });
        let position = faces.partition_point(|(outlet, _)| *outlet < own);
        faces[position].1.as_slice().expect("a new array is dense")
    }

    /// Adds the terms in file order, whatever order they arrived in.
    fn deliver(&mut self, inflow: &mut Inflow, level: usize) {
        let (inflow_slot, block) = (inflow.slot(level), self.outgoing.block);
        for Inlet { port, ghost } in &self.inlets {
            inflow.open(port.component, port.face.axis, *ghost).face_mut(inflow_slot).fill(0.0);
        }
        let clock = inflow.clock + level as u64;
        let arrived = |Delivery { link, slot, .. }: &Delivery| match slot {
            Some(slot) => {
                let values = &self.messages.incoming(slot.message)[slot.start..];
                ArrayView3::from_shape(faces::shape(link.target, link.to.port.face), values)
                    .expect(WHOLE)
            }
            None => self.outgoing.source(link),
        };
        for delivery @ Delivery { link, .. } in &self.deliveries {
            if let Some(term) = link.term.and_then(|term| self.delayed[term].as_mut()) {
                let face = link.to.port.face;
                let present =
                    ArrayViewMut3::from_shape(faces::shape(block, face), term.present(clock));
                faces::part(present.expect(WHOLE), face, block, link.target)
                    .assign(&arrived(delivery));
            }
        }
        self.delayed.iter_mut().flatten().for_each(|term| term.interpolate(clock));
        for delivery @ Delivery { link, gains, limit, .. } in &self.deliveries {
            let Inlet { port: Port { face, component }, ghost } = link.to;
            let layer = inflow.open(component, face.axis, ghost).face_mut(inflow_slot);
            let layer = ArrayViewMut3::from_shape(faces::shape(block, face), layer).expect(WHOLE);
            let mut incoming = faces::part(layer, face, block, link.target);
            let shape = incoming.dim();
            let array = |values| ArrayView3::from_shape(shape, values).expect(WHOLE);
            let terms = Zip::from(&mut incoming).and(
                match link.term.and_then(|term| self.delayed[term].as_ref()) {
                    Some(term) => {
                        let layer =
                            ArrayView3::from_shape(faces::shape(block, face), &term.delayed[..]);
                        faces::part(layer.expect(WHOLE), face, block, link.target)
                    }
                    None => arrived(delivery),
                },
            );
            let clip = |term: f64| limit.map_or(term, |limit| term.clamp(-limit, limit));
            match gains {
                Gains::Uniform(gain) => terms.for_each(|sum, value| *sum += clip(gain * value)),
                Gains::Varying(gains) => {
                    terms.and(array(gains)).for_each(|sum, value, gain| *sum += clip(gain * value));
                }
            }
        }
    }
}
