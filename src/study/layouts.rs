//! The rank grids and the depths of a pass that are worth timing for a job.

use crate::case::Case;
use crate::error::Result;
use crate::parallel::Team;
use crate::parallel::decomposition::Decomposition;
use crate::solver::{Plan, Wishes, check_memory};

/// The most rank grids, and how many times the cheapest one's cost each may have.
const GRIDS: usize = 6;
const DEARER: f64 = 1.5;
/// Steps in a pass. With 0, each stage has its own.
const DEPTHS: [usize; 9] = [0, 1, 2, 3, 4, 6, 8, 12, 16];

/// The plan that `run` takes by itself, and then the others that fit the memory. Collective.
pub fn sensible(case: &Case, team: &Team) -> Result<Vec<Plan>> {
    let problem = &case.problem;
    let mut plans = vec![Plan::new(problem, team, Wishes::default())?];
    let all = Decomposition::by_cost(problem, team.size());
    for (_, decomposition) in all.iter().take(GRIDS).filter(|own| own.0 <= DEARER * all[0].0) {
        for depth in DEPTHS.into_iter().filter(|&depth| depth as u64 <= case.schedule.steps) {
            let wishes = Wishes { ranks: Some(decomposition.shape()), depth: Some(depth) };
            let plan = Plan::new(problem, team, wishes)?;
            let is_same = |own: &Plan| {
                own.decomposition == plan.decomposition && own.tiling.depth == plan.tiling.depth
            };
            if !plans.iter().any(is_same)
                && check_memory(problem, team, plan.bytes(problem, team.rank())).is_ok()
            {
                plans.push(plan);
            }
        }
    }
    Ok(plans)
}
