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

/// What the user has chosen of a plan.
#[derive(Clone, Copy, Default)]
pub struct Wishes<'a> {
    pub ranks: Option<&'a [usize]>,
    /// The steps in a pass. With 0, each stage has its own.
    pub depth: Option<usize>,
}

impl<'a> From<Option<&'a [usize]>> for Wishes<'a> {
    fn from(ranks: Option<&'a [usize]>) -> Self {
        Self { ranks, depth: None }
    }
}

impl Plan {
    /// The plan for a team. Collective.
    pub fn new<'a>(problem: &Problem, team: &Team, wishes: impl Into<Wishes<'a>>) -> Result<Self> {
        let Wishes { ranks, depth } = wishes.into();
        let decomposition = Decomposition::new(problem, team.size(), ranks)?;
        let mut plan = team.agree(Self::with_depth(problem, decomposition, depth))?;
        // Nodes may have different caches, but all ranks must go in step.
        let Tiling { depth, rows } = plan.tiling;
        let (depth, rows) = team.on_root(|| Ok((depth, rows)))?;
        plan.tiling = Tiling { depth, rows };
        Ok(plan)
    }

    pub fn for_decomposition(problem: &Problem, decomposition: Decomposition) -> Result<Self> {
        Self::with_depth(problem, decomposition, None)
    }

    /// With so many steps in a pass, as far as the problem allows, or else with the cheapest number.
    pub fn with_depth(
        problem: &Problem,
        decomposition: Decomposition,
        steps: Option<usize>,
    ) -> Result<Self> {
        let mut plan = match steps.or(setting("DVSTAB_DEPTH", Tiling::MOST_LEVELS)?) {
            Some(steps) => {
                let tiling =
                    super::tiling::of_steps(problem, &decomposition, Caches::detect(), steps);
                Self { decomposition, tiling, instructions: InstructionSet::selected()? }
            }
            None => Self::for_caches(problem, decomposition, Caches::detect())?,
        };
        if let Some(rows) = setting("DVSTAB_TILE_ROWS", 1 << 20)? {
            plan.tiling.rows = rows;
        }
        Ok(plan)
    }

    pub(super) fn for_caches(
        problem: &Problem,
        decomposition: Decomposition,
        caches: Caches,
    ) -> Result<Self> {
        let instructions = InstructionSet::selected()?;
        let bytes = |tiling| Self { decomposition, tiling, instructions }.corner_bytes(problem);
        let tiling = super::tiling::choose(problem, &decomposition, caches, bytes);
        Ok(Self { decomposition, tiling, instructions })
    }

    /// The whole steps in a pass, which is 0 if each of several stages has its own.
    #[cfg(feature = "cli")]
    pub fn depth(&self, problem: &Problem) -> usize {
        self.tiling.depth / problem.order.stages()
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
