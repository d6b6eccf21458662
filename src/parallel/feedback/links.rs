//! Which outgoing values the feedback turns into which incoming ones. This is pure geometry.
//!
//! A *link* takes a rectangle of one component's outgoing values on one rank and delivers it,
//! turned and times a gain, to a rectangle of incoming values on the same rank or another.

use std::collections::BTreeMap;

use crate::parallel::decomposition::Decomposition;
use crate::parallel::mpi::messages::MessageSize;
use crate::problem::Problem;
use crate::problem::feedback::{Pairing, Port};
use crate::problem::grid::Region;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub sender: usize,
    pub receiver: usize,
    /// A face of the sender's block, and the nodes next to it that are read.
    pub from: Port,
    pub source: Region,
    /// A face of the receiver's block, and the nodes next to it that are fed.
    pub to: Port,
    pub target: Region,
    /// From `target` to `source`.
    pub pairing: Pairing,
    /// The position of the feedback term.
    pub term: usize,
}

/// One rank's links. Both ends list the links between two ranks in file order.
#[derive(Debug)]
pub struct LinkPlan {
    pub rank: usize,
    pub sent: Vec<Link>,
    pub received: Vec<Link>,
}

impl LinkPlan {
    pub fn new(problem: &Problem, decomposition: &Decomposition, rank: usize) -> Self {
        let mut plan = Self { rank, sent: Vec::new(), received: Vec::new() };
        let (block, nodes) = (decomposition.block(rank), decomposition.nodes);
        let own_part = |port: Port| block.intersection(&problem.grid.region().layer(port.face));
        for (position, term) in problem.feedback.iter().enumerate() {
            let (to, from, pairing) = (term.to, term.from, term.pairing);
            let source_of = |target: &Region| pairing.map(target, from.face, nodes);
            let target_of = |source: &Region| pairing.inverse().map(source, to.face, nodes);
            let link = |sender, receiver, target: Region| {
                let (source, term) = (source_of(&target), position);
                Link { sender, receiver, from, source, to, target, pairing, term }
            };
            if let Some(part) = own_part(to) {
                for (sender, source) in decomposition.owners(source_of(&part)) {
                    plan.received.push(link(sender, rank, target_of(&source)));
                }
            }
            if let Some(part) = own_part(from) {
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

    /// The ports whose outgoing values some link reads, sorted by face.
    pub fn source_ports(&self) -> Vec<Port> {
        let mut ports: Vec<Port> = self.sent.iter().map(|link| link.from).collect();
        ports.sort();
        ports.dedup();
        ports
    }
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
            for (position, term) in problem.feedback.iter().enumerate() {
                let links = plans
                    .iter()
                    .flat_map(|plan| &plan.received)
                    .filter(|link| link.term == position);
                let mut fed: Vec<_> = links.flat_map(|link| link.target.nodes()).collect();
                fed.sort_by_key(|&node| problem.grid.region().offset(node));
                assert!(fed.into_iter().eq(problem.grid.region().layer(term.to.face).nodes()));
            }
        }
    }
}
