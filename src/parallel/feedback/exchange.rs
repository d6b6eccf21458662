//! One stage's feedback: outgoing values along the links, into the blocks' inflow.

use std::time::{Duration, Instant};

use ndarray::{Array3, ArrayView3, ArrayViewMut3, Zip};

use super::faces;
use super::links::{Link, LinkPlan};
use crate::error::Result;
use crate::kernel::{Ghost, Inflow};
use crate::parallel::Team;
use crate::parallel::mpi::messages::{MessageSize, Messages};
use crate::problem::Problem;
use crate::problem::feedback::{Gains, Port};
use crate::problem::grid::Region;
use crate::problem::order::{Order, extrapolate};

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
    link: Link,
    /// Its position in [`Exchange::faces`].
    face: usize,
    slot: Slot,
}

struct Delivery {
    link: Link,
    slot: Slot,
    gains: Gains,
}

struct OutgoingFace {
    port: Port,
    values: Array3<f64>,
}

const WHOLE: &str = "a buffer holds all the values of its links";

pub struct Exchange {
    /// The outgoing values at each port that a link reads.
    faces: Vec<OutgoingFace>,
    /// At order 3, room for the two layers behind any of them.
    behind: Option<[Vec<f64>; 2]>,
    block: Region,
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
        let pickup = |(&link, slot): (&Link, Slot)| Pickup {
            link,
            face: ports.partition_point(|&port| port < link.from),
            slot,
        };
        let delivery = |(&link, slot): (&Link, Slot)| {
            inflow.open(link.to.component, link.to.face.axis, Ghost::Upwind);
            let gains = problem.feedback[link.term].gains(link.term, &problem.grid, link.target)?;
            Ok(Delivery { link, slot, gains })
        };
        let face = |&port: &Port| OutgoingFace {
            port,
            values: Array3::zeros(faces::shape(block, port.face)),
        };
        let sent = plan.sent.iter().zip(slots(&plan.sent, |link| link.receiver, &outgoing));
        let received =
            plan.received.iter().zip(slots(&plan.received, |link| link.sender, &incoming));
        let mut fed: Vec<Port> = plan.received.iter().map(|link| link.to).collect();
        fed.sort();
        fed.dedup();
        let own = plan.sent.iter().filter(|link| link.receiver == plan.rank);
        let largest = ports.iter().map(|port| block.layer(port.face).count()).max().unwrap_or(0);
        Ok(Self {
            behind: (problem.order == Order::Third).then(|| [0; 2].map(|_| vec![0.0; largest])),
            block,
            faces: ports.iter().map(face).collect(),
            pickups: sent.map(pickup).collect(),
            deliveries: received.map(delivery).collect::<Result<_>>()?,
            fed,
            messages: Messages::new(team, &outgoing, &incoming),
            own: vec![0.0; own.map(|link| link.target.count()).sum()],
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
        if self.pickups.is_empty() && self.deliveries.is_empty() {
            return meanwhile(state, inflow);
        }
        let started = Instant::now();
        for OutgoingFace { port, values } in &mut self.faces {
            let values = values.as_slice_mut().expect("a new array is dense");
            read(state, *port, 0, values);
            if let Some([middle, far]) = &mut self.behind {
                read(state, *port, 1, &mut middle[..values.len()]);
                read(state, *port, 2, &mut far[..values.len()]);
                for ((value, &middle), &far) in values.iter_mut().zip(&*middle).zip(&*far) {
                    *value = extrapolate([*value, middle, far]);
                }
            }
        }
        for Pickup { link, face, slot } in &self.pickups {
            let buffer = slot.message.map_or(&mut self.own[..], |m| self.messages.outgoing(m));
            let source = faces::source(self.faces[*face].values.view(), self.block, link);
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

    /// Adds the terms in file order, whatever order they arrived in.
    fn deliver(&self, inflow: &mut Inflow, level: usize) {
        let inflow_slot = inflow.slot(level);
        for port in &self.fed {
            inflow
                .open(port.component, port.face.axis, Ghost::Upwind)
                .face_mut(inflow_slot)
                .fill(0.0);
        }
        for Delivery { link, slot, gains } in &self.deliveries {
            let Port { face, component } = link.to;
            let layer = inflow.open(component, face.axis, Ghost::Upwind).face_mut(inflow_slot);
            let layer =
                ArrayViewMut3::from_shape(faces::shape(self.block, face), layer).expect(WHOLE);
            let mut incoming = faces::part(layer, face, self.block, link.target);
            let shape = incoming.dim();
            let array = |values| ArrayView3::from_shape(shape, values).expect(WHOLE);
            let buffer = slot.message.map_or(&self.own[..], |m| self.messages.incoming(m));
            let terms = Zip::from(&mut incoming).and(array(&buffer[slot.start..]));
            match gains {
                Gains::Uniform(gain) => terms.for_each(|sum, value| *sum += gain * value),
                Gains::Varying(gains) => {
                    terms.and(array(gains)).for_each(|sum, value, gain| *sum += gain * value);
                }
            }
        }
    }
}
