//! The memory that a plan takes, and the refusal of one that does not fit.

use super::control::Sensors;
use super::slabs::Slabs;
use super::{AuxiliaryPart, Plan};
use crate::error::{Error, Result};
use crate::kernel::InnerLoop;
use crate::parallel::halo::borders::borders;
use crate::parallel::{Team, machine};
use crate::problem::Problem;
use crate::problem::expression::{Expression, Operation};
use crate::problem::feedback::Port;
use crate::problem::grid::Region;
use crate::text;

/// About the bytes that describe one component in the layouts, the meter and the inflow.
const COMPONENT_BYTES: usize = 4000;
/// Likewise for one end of a link, with its feedback term.
const LINK_BYTES: usize = 1000;

/// Refuses `own_bytes` that do not fit, and blames the largest part of the problem. Collective.
pub fn check_memory(problem: &Problem, team: &Team, own_bytes: f64) -> Result<()> {
    machine::check_memory(team, own_bytes).map_err(|machine::Shortage { need, remedy }| {
        let whole = problem.grid.region();
        let field = 8.0 * whole.count() as f64 * problem.model.components() as f64;
        let lines: f64 = AuxiliaryPart::all(problem, whole).iter().map(AuxiliaryPart::bytes).sum();
        let sensors = Sensors::bytes(problem, whole);
        Error::Input(if lines >= field.max(sensors) {
            format!(
                "the delay lines, of {}, do not fit in memory: the case needs {need}. {remedy}, a shorter delay or a larger dt",
                text::bytes(lines)
            )
        } else if sensors > field {
            format!(
                "the sensors' weights, of {}, do not fit in memory: the case needs {need}. {remedy}, fewer sensors or a smaller grid",
                text::bytes(sensors)
            )
        } else {
            format!("grid.n: the grid needs {need}. {remedy}, or a smaller grid")
        })
    })
}

impl Plan {
    /// The most memory that one rank's solver takes.
    pub fn bytes(&self, problem: &Problem, rank: usize) -> f64 {
        let (links, depth) = (self.links(problem, rank), self.tiling.depth);
        let own = self.decomposition.block(rank);
        let block = own.extent;
        let slabs = Slabs::layouts(problem, &links, block, depth);
        let slabs: f64 = slabs.iter().map(|slab| slab.1.bytes() as f64).sum();
        let face = |port: Port| Region::of_extent(block).layer(port.face).count() as f64;
        let layers = problem.order.outflow_layers() as f64;
        let outlets = links.outlets().into_iter().map(|outlet| layers * face(outlet.port));
        let inlets = links.inlets().into_iter().map(|inlet| (depth + 1) as f64 * face(inlet.port));
        // A link's values may lie in a message, and a received one's gains beside them.
        let linked = links.sent.iter().chain(&links.received).map(|link| {
            let varies =
                link.term.is_some_and(|term| problem.feedback.terms[term].gain.variables() != 0);
            (f64::from(link.sender != link.receiver) + f64::from(varies))
                * link.target.count() as f64
        });
        // A diffuse wall keeps its flux for each level, its gains, and sums.
        let walls = problem.feedback.diffuse.iter().filter_map(|wall| {
            let layer = own.intersection(&problem.grid.region().layer(wall.face))?;
            Some(((depth + 3) * layer.count()) as f64)
        });
        // A halo's values lie in ghost layers and, while the neighbour is slow to take them, messages.
        let halos = borders(problem, &self.decomposition, rank).into_iter().map(|border| {
            ((depth + 3) * (border.incoming.len() + border.outgoing.len()) * border.nodes) as f64
        });
        let weights =
            problem.model.components() as f64 * (block[0] + block.iter().sum::<usize>()) as f64;
        let layout = self.layout(problem, rank);
        let tables = InnerLoop::bytes(problem, &layout)
            + COMPONENT_BYTES * problem.model.components()
            + LINK_BYTES * (links.sent.len() + links.received.len());
        let rest = slabs
            + tables as f64
            + self.auxiliary_bytes(problem, rank)
            + Sensors::bytes(problem, own)
            + 8.0
                * (outlets.chain(inlets).chain(linked).chain(walls).chain(halos).sum::<f64>()
                    + 2.0 * weights);
        // The medium is sampled before the rest exists. In one dimension a row is the whole block.
        let [sampling, kept] = medium_rows(problem).map(|rows| 8.0 * rows as f64 * block[0] as f64);
        layout.bytes() as f64 + kept + rest.max(sampling)
    }

    /// What a snapshot takes besides: a copy of the delay lines, and on the first rank the
    /// coordinates along an axis.
    #[cfg(feature = "cli")]
    pub fn snapshot_bytes(&self, problem: &Problem, rank: usize) -> f64 {
        let longest = problem.grid.nodes().into_iter().max().filter(|_| rank == 0).unwrap_or(0);
        self.auxiliary_bytes(problem, rank) + 8.0 * longest as f64
    }

    /// Of a rank's delay lines and states.
    pub fn auxiliary_bytes(&self, problem: &Problem, rank: usize) -> f64 {
        let parts = AuxiliaryPart::all(problem, self.decomposition.block(rank));
        parts.iter().map(AuxiliaryPart::own_bytes).sum()
    }
}

/// The rows of values with which the medium is sampled at first, and those that stay for the
/// coefficients that depend on time.
fn medium_rows(problem: &Problem) -> [usize; 2] {
    let medium = &problem.medium;
    let domain = medium.inside.iter().map(|inside| sampler_rows(&inside.snapped()));
    let arrays = medium.arrays.iter().map(|array| 1 + sampler_rows(&array.expression));
    let changing = medium.arrays.iter().filter(|array| array.changes());
    [
        1 + domain.chain(arrays).sum::<usize>(),
        changing.map(|array| sampler_rows(&array.expression)).sum(),
    ]
}

/// For each side of a node, a sampler holds its result and each operation that varies along x.
fn sampler_rows(expression: &Expression) -> usize {
    let mut varies: Vec<bool> = Vec::new();
    for operation in &expression.operations {
        varies.push(match *operation {
            Operation::Variable(axis) => axis == 0,
            Operation::Unary(_, a) => varies[a],
            Operation::Binary(_, a, b) => varies[a] || varies[b],
            _ => false,
        });
    }
    2 * (1 + varies.into_iter().filter(|&varies| varies).count())
}
