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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Case;
    use crate::solver::tiling::alternatives;

    const PLAIN: &str = include_str!("../../configs/bench-broadwell-3d.toml");
    const FEEDBACK: &str = include_str!("../../configs/bench-feedback-3d.toml");

    fn depth(case: &str, n: usize, ranks: usize, shared: usize) -> usize {
        let problem = Case::from_toml(&case.replace("256", &n.to_string())).unwrap().problem;
        let decomposition = Decomposition::cheapest(&problem, ranks).unwrap();
        let caches = Caches { private: 1 << 20, shared };
        Plan::for_caches(&problem, decomposition, caches).unwrap().tiling.depth
    }

    #[test]
    fn no_other_plan_is_both_cheaper_and_smaller_or_cheaper_within_the_limit() {
        let mut skewed = 0;
        for (order, text) in
            [1, 3].into_iter().flat_map(|order| [(order, PLAIN), (order, FEEDBACK)])
        {
            for (n, ranks) in [48, 100, 256, 700]
                .into_iter()
                .flat_map(|n| [1, 2, 12, 64, 512].map(|ranks| (n, ranks)))
            {
                let settings = [format!("grid.n={n}"), format!("scheme.order={order}")];
                let problem =
                    Case::from_toml(text).unwrap().with_overrides(settings).unwrap().problem;
                let decomposition = Decomposition::cheapest(&problem, ranks).unwrap();
                for shared in [1 << 20, 4 << 20, 16 << 20] {
                    let caches = Caches { private: 1 << 20, shared };
                    let plan = Plan::for_caches(&problem, decomposition, caches).unwrap();
                    let bytes = |tiling| Plan { tiling, ..plan }.corner_bytes(&problem);
                    let Some((all, limit)) = alternatives(&problem, &decomposition, caches, bytes)
                    else {
                        assert_eq!(plan.tiling.depth, 1);
                        continue;
                    };
                    let cost = all.iter().find(|own| own.0 == plan.tiling).unwrap().1;
                    let limit = limit.max(bytes(plan.tiling));
                    for (other, _) in all.iter().filter(|own| own.1 < cost) {
                        assert!(
                            bytes(*other) > limit,
                            "order {order}, n = {n}, {ranks} ranks: {other:?} beats {plan:?}"
                        );
                    }
                    skewed += usize::from(plan.tiling.depth > 1);
                }
            }
        }
        assert!(skewed > 100, "{skewed}");
    }

    #[test]
    fn order_three_keeps_its_rings_on_64_ranks() {
        let problem =
            Case::from_toml(FEEDBACK).unwrap().with_overrides(["scheme.order=3"]).unwrap().problem;
        let decomposition = Decomposition::cheapest(&problem, 64).unwrap();
        let plan =
            Plan::for_caches(&problem, decomposition, Caches { private: 1 << 20, shared: 4 << 20 })
                .unwrap();
        let total = |plan: Plan| (0..64).map(|rank| plan.bytes(&problem, rank)).sum::<f64>();
        assert!(total(plan) < 0.8 * total(Plan { tiling: Tiling { depth: 1, rows: 64 }, ..plan }));
    }

    #[test]
    fn depth_follows_the_cache_the_block_and_the_feedback() {
        let large = 16 << 20;
        assert_eq!((depth(PLAIN, 32, 1, large), depth(PLAIN, 128, 64, large)), (1, 1));
        assert!(depth(PLAIN, 256, 1, large) > depth(PLAIN, 256, 1, 2 << 20));
        assert_eq!(depth(PLAIN, 256, 1, large), depth(PLAIN, 256, 2, large));
        assert!(depth(PLAIN, 256, 2, large) > depth(FEEDBACK, 256, 2, large));
        assert!(depth(FEEDBACK, 1024, 64, 2 << 20) > 1);
    }
}
