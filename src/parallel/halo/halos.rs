//! The values that cross the faces between ranks, exchanged while a pass is under way.
//!
//! A span at such a face waits for its neighbour's patch of the stage before, and then hands over
//! its own. Neighbours go in mirror image, so each patch is made earlier in one rank's order
//! than it is needed in the other's. A rank sends all that it has before it waits, so the rank that
//! is furthest behind can always go on. It holds back only from a neighbour that has yet to take
//! many earlier messages, and so is not waiting for this one.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::arrivals::Arrivals;
use super::borders::{Border, Crossing};
use super::channel::{Capacity, Channel};
use crate::kernel::{Field, Frame, Inflow, Layout};
use crate::parallel::{Team, stall};
use crate::problem::grid::{Face, Region};

/// A patch starts with its slot in the [`Inflow`], its first row, its rows, its z and its w.
const HEADER: usize = 5;
/// The least and the most updates for which patches gather in one message. An update is that of one
/// component at one node, so it takes about as long in any model.
const PATIENCE: [usize; 2] = [6 << 11, 6 << 14];
/// The updates between two calls that let MPI make progress.
const BETWEEN_POLLS: usize = 6 << 14;
/// The polls in vain after which a rank offers its core to others.
const SPINS: usize = 1000;

/// One face of a field, and the rank beyond it.
struct Side {
    border: Border,
    /// In storage axes.
    face: Face,
    layer: Region,
    /// Along the normal, the layers whose stencil reads ghost values. They are also those sent.
    near: Range<usize>,
    channel: Channel,
    /// The nodes in the unsent message, and the updates done before the span that began it.
    drafted: usize,
    drafted_at: usize,
    /// The nodes whose values have yet to arrive, over all levels.
    awaited: usize,
    /// For each slot of the inflow.
    arrivals: Vec<Arrivals>,
}

impl Side {
    /// The patch that `region` needs. A patch lies at index 0 along the normal, for both ranks.
    #[inline]
    fn needed_by(&self, region: Region) -> Option<Region> {
        let range = region.range(self.face.axis);
        (range.start < self.near.end && self.near.start < range.end)
            .then(|| region.with_range(self.face.axis, 0..1))
    }

    /// The patch whose last layer lies in `region`.
    #[inline]
    fn completed_by(&self, region: Region) -> Option<Region> {
        let axis = self.face.axis;
        region.range(axis).contains(&(self.near.end - 1)).then(|| region.with_range(axis, 0..1))
    }

    fn pack(&mut self, field: &Field, patch: Region, level: usize, slot: usize) {
        let (count, [_, y, z, w]) = (patch.count(), patch.start);
        let message = self.channel.extend(HEADER + count * self.border.outgoing.len());
        let (header, values) = message.split_at_mut(HEADER);
        header.copy_from_slice(&[slot, y, patch.extent[1], z, w].map(|index| index as f64));
        for (position, &Crossing { component, ghost }) in self.border.outgoing.iter().enumerate() {
            let (near, gap) = (&self.near, ghost.gap());
            let index = if self.face.upper { near.end - 1 - gap } else { near.start + gap };
            let nodes = patch.with_range(self.face.axis, index..index + 1);
            field.read_patch(component, nodes, level, &mut values[position * count..]);
        }
        self.drafted += count;
    }

    fn send(&mut self) {
        self.drafted = 0;
        self.channel.send();
    }

    fn send_unless_congested(&mut self) {
        if self.drafted > 0 && !self.channel.is_congested() {
            self.send();
        }
    }

    /// Unpacks all that has arrived.
    fn collect(&mut self, frame: &Frame, inflow: &mut Inflow) {
        while self.awaited > 0
            && let Some(mut message) = self.channel.receive()
        {
            while let Some((header, rest)) = message.split_first_chunk::<HEADER>() {
                let [slot, y, rows, z, w] = header.map(|index| index as usize);
                let extent = [self.layer.extent[0], rows, 1, 1];
                let patch = Region { start: [0, y, z, w], extent };
                message = rest;
                for &Crossing { component, ghost } in &self.border.incoming {
                    let (values, rest) = message.split_at(patch.count());
                    let layer = inflow.open(component, self.border.face.axis, ghost);
                    layer.write(slot, frame, patch, values);
                    message = rest;
                }
                self.arrivals[slot].note(patch);
                self.awaited -= patch.count();
            }
        }
    }
}

/// The halos of a block, or of a slab. Regions are in its storage axes, and lie in one plane unless
/// they are a whole step's.
pub struct Halos {
    sides: Vec<Side>,
    frame: Frame,
    /// Without MPI, a rank only rehearses: nothing arrives.
    connected: bool,
    components: usize,
    /// The updates so far, and at the last poll.
    updates: usize,
    polled_at: usize,
    /// The updates for which patches gather in one message.
    patience: usize,
    /// The time spent sending, waiting and unpacking, and perhaps packing too.
    pub elapsed: Duration,
    pub times_packing: bool,
    /// The part of it until the last poll in vain.
    pub waited: Duration,
}

impl Halos {
    /// Also opens the ghost layers of `inflow` that the borders feed. A slab names the face behind which
    /// it lies.
    pub fn new<'a>(
        borders: impl Iterator<Item = &'a Border>,
        layout: &Layout,
        team: &Team,
        slab: Option<Face>,
        inflow: &mut Inflow,
    ) -> Self {
        let (frame, reach) = (layout.frame, layout.order.reach());
        // Tag 0 is for feedback.
        let tag = slab.map_or(1, |face| 2 + 2 * face.axis + usize::from(face.upper));
        let side = |border: &Border| {
            for &Crossing { component, ghost } in &border.incoming {
                inflow.open(component, border.face.axis, ghost);
            }
            let face = frame.stored_face(border.face);
            let layer = Region::of_extent(frame.extent).layer(face);
            let rows = layer.count() / layer.extent[0];
            let values = |crossings: &[Crossing]| match crossings.len() {
                0 => 0,
                count => HEADER * rows + count * layer.count(),
            };
            let capacity = Capacity {
                values: inflow.slots() * values(&border.outgoing),
                messages: inflow.slots() * rows,
                incoming: 2 * values(&border.incoming),
            };
            let end = if face.upper { frame.extent[face.axis] } else { reach };
            Side {
                near: end - reach..end,
                border: border.clone(),
                face,
                layer,
                channel: Channel::new(team, border.peer, tag, capacity),
                drafted: 0,
                drafted_at: 0,
                awaited: 0,
                arrivals: vec![Arrivals::default(); inflow.slots()],
            }
        };
        Self {
            sides: borders.map(side).collect(),
            frame,
            connected: team.communicator.is_some(),
            components: layout.components.len(),
            updates: 0,
            polled_at: 0,
            patience: 0,
            elapsed: Duration::ZERO,
            times_packing: false,
            waited: Duration::ZERO,
        }
    }

    /// The messages sent so far.
    #[cfg(feature = "cli")]
    pub fn messages(&self) -> u64 {
        self.sides.iter().map(|side| side.channel.sent).sum()
    }

    /// Starts a pass in which a patch is needed `lead` node updates after it is made. Patches
    /// gather for up to a quarter of that, and travel during the rest.
    pub fn begin(&mut self, lead: usize) {
        self.patience = (lead / 4).saturating_mul(self.components).clamp(PATIENCE[0], PATIENCE[1]);
        for side in &mut self.sides {
            let waited = wait_until(|| (!side.channel.next_round()).then_some(side.border.peer));
            (self.waited, self.elapsed) = (self.waited + waited, self.elapsed + waited);
        }
    }

    /// Announces that the neighbours will send the faces of `region` for a level of the inflow.
    pub fn expect(&mut self, region: Region, level: usize, inflow: &Inflow) {
        for side in &mut self.sides {
            side.arrivals[inflow.slot(level)] = Arrivals::default();
            if self.connected && !side.border.incoming.is_empty() {
                side.awaited += region.layer(side.face).count();
            }
        }
    }

    /// Waits until a level of the inflow holds what `region` needs from other ranks.
    #[inline]
    pub fn receive(&mut self, region: Region, level: usize, inflow: &mut Inflow) {
        let slot = inflow.slot(level);
        let lacks = |side: &Side| {
            side.awaited > 0
                && side.needed_by(region).is_some_and(|patch| !side.arrivals[slot].cover(patch))
        };
        if !self.sides.iter().any(lacks) {
            return;
        }
        self.waiting(|sides, frame| {
            sides.iter_mut().for_each(|side| side.collect(frame, inflow));
            let awaited = sides.iter().find(|side| lacks(side))?.border.peer;
            sides.iter_mut().for_each(Side::send_unless_congested);
            Some(awaited)
        });
    }

    /// Hands over the outflow of `region`, which has taken `stages` stages since [`Field::finish`],
    /// for a level of the neighbours' inflow.
    #[inline]
    pub fn send(
        &mut self,
        field: &Field,
        (region, stages): (Region, usize),
        level: usize,
        inflow: &mut Inflow,
    ) {
        if self.sides.is_empty() {
            return;
        }
        let (before, slot) = (self.updates, inflow.slot(level));
        self.updates += region.count() * self.components;
        let mut started = None;
        for side in self.sides.iter_mut().filter(|side| !side.border.outgoing.is_empty()) {
            if let Some(patch) = side.completed_by(region) {
                if side.drafted == 0 {
                    side.drafted_at = before;
                }
                started = started.or_else(|| self.times_packing.then(Instant::now));
                side.pack(field, patch, stages, slot);
            }
        }
        self.elapsed += started.map_or(Duration::ZERO, |started| started.elapsed());
        let (updates, patience) = (self.updates, self.patience);
        let is_due = |side: &Side| side.drafted > 0 && updates - side.drafted_at >= patience;
        // No message holds much more than one whole face.
        let is_full = |side: &Side| side.drafted >= side.layer.count();
        if self.sides.iter().any(|side| is_due(side) || is_full(side)) {
            self.timed(|sides, _| {
                for side in sides {
                    if is_full(side) {
                        side.send();
                    } else if is_due(side) {
                        side.drafted_at = updates;
                        side.send_unless_congested();
                    }
                }
            });
        }
        if updates - self.polled_at >= BETWEEN_POLLS {
            self.polled_at = updates;
            self.timed(|sides, frame| _ = poll(sides, frame, inflow));
        }
    }

    /// Sends all that has gathered.
    pub fn flush(&mut self) {
        if self.sides.iter().any(|side| side.drafted > 0) {
            self.timed(|sides, _| sides.iter_mut().for_each(Side::send));
        }
    }

    /// Waits until all that was announced has arrived.
    pub fn await_all(&mut self, inflow: &mut Inflow) {
        self.flush();
        self.waiting(|sides, frame| {
            sides.iter_mut().for_each(|side| side.collect(frame, inflow));
            sides.iter().find(|side| side.awaited > 0).map(|side| side.border.peer)
        });
    }

    /// Waits until all that was announced has arrived, and all that was sent has left.
    pub fn drain(&mut self, inflow: &mut Inflow) {
        self.flush();
        self.waiting(|sides, frame| poll(sides, frame, inflow));
    }

    /// Polls until no rank is `awaited`.
    fn waiting(&mut self, mut awaited: impl FnMut(&mut [Side], &Frame) -> Option<usize>) {
        let mut waited = Duration::ZERO;
        self.timed(|sides, frame| waited = wait_until(|| awaited(sides, frame)));
        self.waited += waited;
    }

    fn timed(&mut self, work: impl FnOnce(&mut [Side], &Frame)) {
        if !self.sides.is_empty() {
            let started = Instant::now();
            work(&mut self.sides, &self.frame);
            self.elapsed += started.elapsed();
        }
    }
}

/// Moves all messages on, and names a rank with which some are left.
fn poll(sides: &mut [Side], frame: &Frame, inflow: &mut Inflow) -> Option<usize> {
    sides.iter_mut().fold(None, |awaited, side| {
        side.collect(frame, inflow);
        let is_idle = side.channel.all_sent() && side.awaited == 0;
        awaited.or((!is_idle).then_some(side.border.peer))
    })
}

/// Returns the time from the first poll in vain to the last. A pass waits many times, and must not
/// spend a time slice on each if ranks share a core.
fn wait_until(mut awaited: impl FnMut() -> Option<usize>) -> Duration {
    if awaited().is_none() {
        return Duration::ZERO;
    }
    let (started, mut waited, mut spins) = (Instant::now(), Duration::ZERO, 0);
    while let Some(rank) = awaited() {
        spins += 1;
        if spins > SPINS {
            stall::note(Some(rank));
            std::thread::yield_now();
        }
        waited = started.elapsed();
    }
    stall::note(None);
    waited
}
