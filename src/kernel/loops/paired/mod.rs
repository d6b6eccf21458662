//! The loops for a bare gas whose particles move along the axes and collide in two or three fixed
//! pairs. All its collisions fit in registers, so these fuse them with transport.

mod chunk;
mod collide;
mod newton;
mod rows;
mod stage;
mod step;
mod sums;
mod traversal;

use collide::Collide;
use newton::PairedNewton;
use pulp::{Simd, WithSimd};
pub use stage::LIFETIMES;
use stage::PairedStage;
use step::{LINEAR, NONLINEAR, Paired, VARYING};

use crate::kernel::loops::gas::sorted;
use crate::kernel::rows::{Apply, Rows};
use crate::kernel::simd::instruction_set::{InstructionSet, Line, WIDEST};
use crate::kernel::storage::layout::WIDEST_CHUNK;
use crate::problem::Problem;
use crate::problem::collision::{Gas, Scheme};
use crate::problem::medium::Coefficient;
use crate::scheme::stages::without_first_change;

/// Up to this Δt Q, the rounding of the third-order matrices stays out of sight.
const STIFFEST: f64 = 100.0;

/// The gas and its pairs, those that move along x first, if the problem is of this kind.
pub fn gas_in_pairs(problem: &Problem) -> Option<(&Gas, Vec<[usize; 2]>)> {
    let (model, medium) = (&problem.model, &problem.medium);
    let gas = model.collision.gas()?;
    let mut pairs: Vec<[usize; 2]> =
        gas.collisions.iter().flat_map(|c| [sorted(c.before), sorted(c.after)]).collect();
    pairs.sort_unstable();
    pairs.dedup();
    pairs.sort_by_key(|pair| pair.iter().all(|&k| model.velocities[k][0] == 0.0));
    let mut members = pairs.concat();
    members.sort_unstable();
    let is_paired = matches!(pairs.len(), 2 | 3)
        && members.into_iter().eq(0..model.components())
        && model.velocities.iter().all(|v| v.iter().filter(|&&part| part != 0.0).count() == 1);
    let has_stages = problem.scheme == Scheme::Exponential
        && !model.nonlinear
        && problem.dt * model.collision.dense().norm_max() <= STIFFEST;
    // The explicit and implicit steps are rational in a strength that varies.
    let has_strength =
        medium.collision_coefficients().eq([Coefficient::Varying(0), Coefficient::Uniform(0.0)])
            && problem.scheme != Scheme::Exponential
            && !model.nonlinear;
    let is_bare = (has_strength || !medium.changes_collisions()) && !medium.has_source();
    (is_paired && is_bare && (problem.order.is_single_stage() || has_stages))
        .then_some((gas, pairs))
}

pub fn new(problem: &Problem) -> Option<Box<dyn Apply>> {
    let (gas, pairs) = gas_in_pairs(problem)?;
    Some(Box::new(Stages(match pairs[..] {
        [a, b] => stages(problem, gas, [a, b]),
        _ => stages(problem, gas, [pairs[0], pairs[1], pairs[2]]),
    })))
}

fn stages<const PAIRS: usize>(
    problem: &Problem,
    gas: &Gas,
    pairs: [[usize; 2]; PAIRS],
) -> Vec<Stage> {
    if !problem.order.is_single_stage() {
        let changes = &without_first_change(problem.model.collision.range(), problem.dt);
        return vec![
            Stage::new(PairedStage::<0, PAIRS>::new(gas, changes, pairs)),
            Stage::new(PairedStage::<1, PAIRS>::new(gas, changes, pairs)),
            Stage::new(PairedStage::<2, PAIRS>::new(gas, changes, pairs)),
        ];
    }
    vec![match (problem.model.nonlinear, problem.scheme) {
        _ if problem.medium.changes_collisions() => {
            Stage::new(Paired::<PAIRS, VARYING>::new(problem, gas, pairs))
        }
        (false, _) => Stage::new(Paired::<PAIRS, LINEAR>::new(problem, gas, pairs)),
        (true, Scheme::Explicit) => {
            Stage::new(Paired::<PAIRS, NONLINEAR>::new(problem, gas, pairs))
        }
        (true, _) => Stage::new(PairedNewton::new(problem, gas, pairs)),
    }]
}

type Update = dyn FnMut(InstructionSet, &mut Rows) -> f64 + Send + Sync;

struct Stage {
    update: Box<Update>,
    measures: bool,
}

impl Stage {
    fn new(collision: impl Collide + Send + Sync + 'static) -> Self {
        let mut work = vec![Line::default(); 2 * collision.work_size()];
        Self {
            measures: collision.measures(),
            update: Box::new(move |instructions, rows| {
                instructions.dispatch(Dispatched { collision: &collision, rows, work: &mut work })
            }),
        }
    }
}

struct Stages(Vec<Stage>);

impl Apply for Stages {
    fn measures(&self) -> bool {
        self.0[0].measures
    }

    fn substitutes(&self, instructions: InstructionSet) -> Option<usize> {
        Some(if instructions.lanes() == WIDEST { WIDEST_CHUNK } else { WIDEST })
    }

    fn apply(&mut self, instructions: InstructionSet, stage: usize, rows: &mut Rows) -> f64 {
        (self.0[stage].update)(instructions, rows)
    }
}

struct Dispatched<'a, 'b, C> {
    collision: &'a C,
    rows: &'a mut Rows<'b>,
    work: &'a mut [Line],
}

impl<C: Collide> WithSimd for Dispatched<'_, '_, C> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        simd.reduce_min_f64s(self.collision.update(simd, self.rows, self.work))
    }
}
