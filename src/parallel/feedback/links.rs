//! Which outgoing values the feedback turns into which incoming ones. This is pure geometry.
//!
//! A *link* takes a rectangle of one component's outgoing values on one rank and delivers it,
//! turned and times a gain, to a rectangle of incoming values on the same rank or another. Links
//! also join the two ends of a periodic axis.

use std::collections::{BTreeMap, BTreeSet};

use crate::kernel::Ghost;
use crate::parallel::decomposition::Decomposition;
use crate::parallel::messages::MessageSize;
use crate::problem::Problem;
use crate::problem::feedback::{Pairing, Port};
use crate::problem::grid::{Face, Region};

/// What a link reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Outlet {
    pub port: Port,
    /// In place of the outgoing values, the layer that lies so many layers behind the face.
    pub gap: Option<usize>,
}

/// What a link adds to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Inlet {
    pub port: Port,
    pub ghost: Ghost,
}

/// The links of one whole face.
struct Connection {
    from: Outlet,
    to: Inlet,
    pairing: Pairing,
    term: Option<usize>,
}

fn connections(problem: &Problem) -> Vec<Connection> {
    let terms = problem.feedback.terms.iter().enumerate().map(|(position, term)| Connection {
        from: Outlet { port: term.from, gap: None },
        to: Inlet { port: term.to, ghost: Ghost::Upwind },
        pairing: term.pairing,
        term: Some(position),
    });
    let mut connections: Vec<_> = terms.collect();
    for axis in (0..problem.grid.dimension()).filter(|&axis| problem.grid.periodic[axis]) {
        for component in 0..problem.model.components() {
            let Some(entry) = problem.model.inflow_face(component, axis) else { continue };
            let port = |face: Face| Port { face, component };
            connections.extend(Ghost::all(problem.order).iter().map(|&ghost| Connection {
                from: Outlet { port: port(ghost.face(entry).opposite()), gap: Some(ghost.gap()) },
                to: Inlet { port: port(ghost.face(entry)), ghost },
                pairing: Pairing::IDENTITY,
                term: None,
            }));
        }
    }
    connections
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub sender: usize,
    pub receiver: usize,
    /// A face of the sender's block, and the nodes next to it that are read.
    pub from: Outlet,
    pub source: Region,
    /// A face of the receiver's block, and the nodes next to it that are fed.
    pub to: Inlet,
    pub target: Region,
    /// From `target` to `source`.
    pub pairing: Pairing,
    /// The position of the feedback term, unless the link closes a periodic axis.
    pub term: Option<usize>,
}

/// One rank's links. Both ends list the links between two ranks in file order.
#[derive(Debug)]
pub struct LinkPlan {
    pub rank: usize,
    pub sent: Vec<Link>,
    pub received: Vec<Link>,
    /// The ports of this block that a controller reads.
    sensed: Vec<Port>,
    /// Those that a controller adds to.
    driven: Vec<Port>,
}

impl LinkPlan {
    pub fn new(problem: &Problem, decomposition: &Decomposition, rank: usize) -> Self {
        let (block, nodes) = (decomposition.block(rank), decomposition.nodes);
        let own_part = |port: Port| block.intersection(&problem.grid.region().layer(port.face));
        let (controller, is_own) = (&problem.controller, |port: &Port| own_part(*port).is_some());
        let sensed = controller.sensed_ports().filter(is_own).collect();
        let driven = controller.inflows.iter().map(|inflow| inflow.to).filter(is_own).collect();
        let mut plan = Self { rank, sent: Vec::new(), received: Vec::new(), sensed, driven };
        for Connection { from, to, pairing, term } in connections(problem) {
            let source_of = |target: &Region| pairing.map(target, from.port.face, nodes);
            let target_of = |source: &Region| pairing.inverse().map(source, to.port.face, nodes);
            let link = |sender, receiver, target: Region| {
                let source = source_of(&target);
                Link { sender, receiver, from, source, to, target, pairing, term }
            };
            if let Some(part) = own_part(to.port) {
                for (sender, source) in decomposition.owners(source_of(&part)) {
                    plan.received.push(link(sender, rank, target_of(&source)));
                }
            }
            if let Some(part) = own_part(from.port) {
                for (receiver, target) in decomposition.owners(target_of(&part)) {
                    plan.sent.push(link(rank, receiver, target));
                }
            }
        }
        plan
    }

    /// The messages that go out in a step.
    pub fn outgoing_messages(&self) -> Vec<MessageSize> {
        self.messages(&self.sent, |link| link.receiver)
    }

    pub fn incoming_messages(&self) -> Vec<MessageSize> {
        self.messages(&self.received, |link| link.sender)
    }

    fn messages(&self, links: &[Link], peer: fn(&Link) -> usize) -> Vec<MessageSize> {
        let mut lengths = BTreeMap::new();
        for link in links.iter().filter(|link| peer(link) != self.rank) {
            *lengths.entry(peer(link)).or_default() += link.target.count();
        }
        lengths.into_iter().map(|(peer, values)| MessageSize { peer, values }).collect()
    }

    /// What this rank's links and sensors read, sorted by face.
    pub fn outlets(&self) -> Vec<Outlet> {
        let sensed = self.sensed.iter().map(|&port| Outlet { port, gap: None });
        distinct(self.sent.iter().map(|link| link.from).chain(sensed))
    }

    /// The faces of this block that anything reads, in order.
    pub fn read_faces(&self) -> Vec<Face> {
        let ports = self.sent.iter().map(|link| &link.from.port).chain(&self.sensed);
        distinct(ports.map(|port| port.face))
    }

    /// What links and a controller add to on this rank.
    pub fn inlets(&self) -> Vec<Inlet> {
        let driven = self.driven.iter().map(|&port| Inlet { port, ghost: Ghost::Upwind });
        distinct(self.received.iter().map(|link| link.to).chain(driven))
    }
}

fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.collect::<BTreeSet<_>>().into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Case;

    fn problem() -> Problem {
        Case::from_toml(include_str!("../../../configs/box-3d.toml")).unwrap().problem
    }

    #[test]
    fn both_ends_list_the_same_links_and_each_term_feeds_its_face_once() {
        let problem = problem();
        for ranks in [[1, 1, 1], [13, 1, 1], [2, 3, 10], [4, 5, 3]] {
            let size = ranks.iter().product();
            let decomposition = Decomposition::new(&problem, size, Some(&ranks)).unwrap();
            let plans: Vec<_> =
                (0..size).map(|rank| LinkPlan::new(&problem, &decomposition, rank)).collect();
            for sender in &plans {
                for receiver in &plans {
                    let sent = sender.sent.iter().filter(|link| link.receiver == receiver.rank);
                    assert!(
                        sent.eq(receiver.received.iter().filter(|link| link.sender == sender.rank))
                    );
                }
            }
            for (position, term) in problem.feedback.terms.iter().enumerate() {
                let links = plans
                    .iter()
                    .flat_map(|plan| &plan.received)
                    .filter(|link| link.term == Some(position));
                let mut fed: Vec<_> = links.flat_map(|link| link.target.nodes()).collect();
                fed.sort_by_key(|&node| problem.grid.region().offset(node));
                assert!(fed.into_iter().eq(problem.grid.region().layer(term.to.face).nodes()));
            }
        }
    }
}
