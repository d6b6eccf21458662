//! How a problem is spread over the ranks and through the caches.

use super::MemoryPart;
use super::control::Sensors;
use super::slabs::Slabs;
use crate::error::{Error, Result, refuse};
use crate::kernel::{Frame, InnerLoop, InstructionSet, Layout, Tiling};
use crate::parallel::Team;
use crate::parallel::decomposition::Decomposition;
use crate::parallel::feedback::links::LinkPlan;
use crate::parallel::halo::borders::borders;
use crate::parallel::machine::{self, Caches};
use crate::problem::Problem;
use crate::problem::feedback::Port;
use crate::problem::grid::Region;
use crate::text;

/// No choice here changes a bit of the field.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub decomposition: Decomposition,
    pub tiling: Tiling,
    pub instructions: InstructionSet,
}

impl Plan {
    /// The plan for a team, on the rank grid `ranks` if one is given. Collective.
    pub fn new(problem: &Problem, team: &Team, ranks: Option<&[usize]>) -> Result<Self> {
        let decomposition = Decomposition::new(problem, team.size(), ranks)?;
        let mut plan = team.agree(Self::for_decomposition(problem, decomposition))?;
        // Nodes may have different caches, but all ranks must go in step.
        let Tiling { depth, rows } = plan.tiling;
        let (depth, rows) = team.on_root(|| Ok((depth, rows)))?;
        plan.tiling = Tiling { depth, rows };
        Ok(plan)
    }

    pub fn for_decomposition(problem: &Problem, decomposition: Decomposition) -> Result<Self> {
        let mut tiling = super::tiling::choose(problem, &decomposition, Caches::detect());
        if let Some(depth) = setting("DVSTAB_DEPTH", Tiling::DEEPEST)? {
            tiling.depth = depth * problem.order.stages();
        }
        if let Some(rows) = setting("DVSTAB_TILE_ROWS", 1 << 20)? {
            tiling.rows = rows;
        }
        tiling.depth = tiling.depth.min(super::tiling::deepest(problem, &decomposition));
        Ok(Self { decomposition, tiling, instructions: InstructionSet::selected()? })
    }

    /// The most steps in a pass, or 1 if each stage has its own.
    pub fn steps_per_pass(&self, problem: &Problem) -> u64 {
        self.tiling.depth.div_ceil(problem.order.stages()) as u64
    }

    /// Neighbours along y, z and w go in mirror image, so both reach the face between them at
    /// the same time.
    pub fn layout(&self, problem: &Problem, rank: usize) -> Layout {
        let (ranks, position) = (self.decomposition.ranks, self.decomposition.position(rank));
        let mirrored = |axis: usize| axis > 0 && ranks[axis] > 1 && position[axis] % 2 == 0;
        let block = self.decomposition.block(rank).extent;
        let frame = Frame::whole(block, std::array::from_fn(mirrored));
        Layout::new(problem, frame, self.tiling.depth, InnerLoop::lifetimes(problem))
    }

    pub fn links(&self, problem: &Problem, rank: usize) -> LinkPlan {
        LinkPlan::new(problem, &self.decomposition, rank)
    }

    /// Refuses `own_bytes` that do not fit, and blames the delay lines if they outweigh the field.
    /// Collective.
    pub fn check_memory(&self, problem: &Problem, team: &Team, own_bytes: f64) -> Result<()> {
        machine::check_memory(team, own_bytes).map_err(|error| {
            let parts = MemoryPart::all(problem, problem.grid.region());
            let lines: f64 = parts.iter().map(MemoryPart::bytes).sum();
            if lines < 8.0 * (problem.grid.node_count() * problem.model.components()) as f64 {
                return error;
            }
            Error::Input(format!(
                "the delay lines, of {}, do not fit in memory. Use a shorter delay, a larger dt or more nodes",
                text::bytes(lines)
            ))
        })
    }

    /// The memory of one rank's solver.
    pub fn bytes(&self, problem: &Problem, rank: usize) -> f64 {
        let (links, depth) = (self.links(problem, rank), self.tiling.depth);
        let block = self.decomposition.block(rank).extent;
        let slabs = Slabs::layouts(problem, &links, block, depth);
        let fields = slabs.iter().map(|slab| slab.1.bytes() as f64).sum::<f64>()
            + self.layout(problem, rank).bytes() as f64;
        let face = |port: Port| Region::of_extent(block).layer(port.face).count() as f64;
        let layers = problem.order.outflow_layers() as f64;
        let outlets = links.outlets().into_iter().map(|outlet| layers * face(outlet.port));
        let inlets = links.inlets().into_iter().map(|inlet| (depth + 1) as f64 * face(inlet.port));
        // A link's values may lie in a message, and a received one's gains beside them.
        let linked = links.sent.iter().chain(&links.received).map(|link| {
            let varies = link.term.is_some_and(|term| problem.feedback[term].gain.variables() != 0);
            (f64::from(link.sender != link.receiver) + f64::from(varies))
                * link.target.count() as f64
        });
        // A halo's values lie in ghost layers and, while the neighbour is slow to take them, messages.
        let halos = borders(problem, &self.decomposition, rank).into_iter().map(|border| {
            ((depth + 3) * (border.incoming.len() + border.outgoing.len()) * border.nodes) as f64
        });
        let weights =
            problem.model.components() as f64 * (block[0] + block.iter().sum::<usize>()) as f64;
        let own = self.decomposition.block(rank);
        // A snapshot takes a copy of the delay lines.
        let lines: f64 = MemoryPart::all(problem, own).iter().map(MemoryPart::own_bytes).sum();
        fields
            + 2.0 * lines
            + Sensors::bytes(problem, own)
            + 8.0 * (outlets.chain(inlets).chain(linked).chain(halos).sum::<f64>() + 2.0 * weights)
    }
}

fn setting(variable: &str, most: usize) -> Result<Option<usize>> {
    let Ok(text) = std::env::var(variable) else {
        return Ok(None);
    };
    match text.parse() {
        Ok(value) if (1..=most).contains(&value) => Ok(Some(value)),
        _ => refuse!("{variable} is `{text}`, but must be a whole number from 1 to {most}"),
    }
}
