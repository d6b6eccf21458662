//! How a problem is spread over the ranks and through the caches.

use crate::error::{Result, refuse};
use crate::kernel::{Frame, InnerLoop, InstructionSet, Layout, Tiling};
use crate::parallel::Team;
use crate::parallel::decomposition::Decomposition;
use crate::parallel::feedback::links::LinkPlan;
use crate::parallel::machine::Caches;
use crate::problem::Problem;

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
        Self::for_caches(problem, decomposition, Caches::detect())
    }

    pub(super) fn for_caches(
        problem: &Problem,
        decomposition: Decomposition,
        caches: Caches,
    ) -> Result<Self> {
        let instructions = InstructionSet::selected()?;
        let bytes = |tiling| Self { decomposition, tiling, instructions }.corner_bytes(problem);
        let mut tiling = super::tiling::choose(problem, &decomposition, caches, bytes);
        if let Some(depth) = setting("DVSTAB_DEPTH", Tiling::MOST_LEVELS)? {
            tiling.depth = depth * problem.order.stages();
        }
        if let Some(rows) = setting("DVSTAB_TILE_ROWS", 1 << 20)? {
            tiling.rows = rows;
        }
        tiling.depth = tiling.depth.min(super::tiling::deepest(problem, &decomposition));
        Ok(Self { decomposition, tiling, instructions })
    }

    /// The greater memory of the first and the last rank. Each face of the box has one of them.
    pub(super) fn corner_bytes(&self, problem: &Problem) -> f64 {
        let last = self.decomposition.size() - 1;
        (0..=last).step_by(last.max(1)).map(|rank| self.bytes(problem, rank)).fold(0.0, f64::max)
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
        Layout::new(problem, frame, self.tiling, InnerLoop::needs(problem))
    }

    pub fn links(&self, problem: &Problem, rank: usize) -> LinkPlan {
        LinkPlan::new(problem, &self.decomposition, rank)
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
