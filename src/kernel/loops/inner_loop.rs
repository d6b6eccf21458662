//! The collision step of a problem, in the form that suits it best.

use pulp::{Simd, WithSimd};

use super::collide::Collide;
use super::gas::ExplicitGas;
use super::linear::{Dense, LowRank};
use super::medium::InMedium;
use super::newton::ImplicitGas;
use super::paired::{self, LINEAR, NONLINEAR, Paired, VARYING};
use super::paired_newton::PairedNewton;
use super::paired_stage::{self, PairedStage};
use super::reversible::{self, Reversible};
use super::stage::{self, Stage};
use crate::kernel::rows::{CHUNK, Rows};
use crate::kernel::simd::instruction_set::{InstructionSet, Line, WIDEST};
use crate::kernel::storage::layout::WIDEST_CHUNK;
use crate::kernel::storage::plane_ring::Lifetime;
use crate::problem::Problem;
use crate::problem::collision::Scheme;
use crate::problem::medium::{Coefficient, Extremes};
use crate::scheme::order::Order;
use crate::scheme::stages::Stages;

/// Updates some rows, and returns the lowest density that was noted, or 0.
type Apply = Box<dyn FnMut(&mut Rows) -> f64 + Send + Sync>;

pub struct InnerLoop {
    stages: Vec<Apply>,
    /// As the methods of [`Collide`] with these names.
    pub(in crate::kernel) measures: bool,
    pub(in crate::kernel) needs_uncached_addresses: bool,
    /// At order 3, a number of nodes that its chunks divide.
    pub(in crate::kernel) chunk: usize,
    pub(in crate::kernel) instructions: InstructionSet,
    negative_density: bool,
}

impl InnerLoop {
    pub fn new(problem: &Problem, extremes: &Extremes, set: InstructionSet) -> Self {
        match problem.order {
            _ if problem.medium.changes_collisions() || problem.medium.has_source() => {
                Self::in_medium(problem, extremes, set)
            }
            Order::First => Self::first_order(problem, set),
            Order::Third => Self::third_order(problem, set),
        }
    }

    /// How long the loop for a problem needs the two intermediate arrays of a third-order step.
    pub fn lifetimes(problem: &Problem) -> [Lifetime; 2] {
        paired_stage::gas_in_pairs(problem).map_or(stage::LIFETIMES, |_| paired_stage::LIFETIMES)
    }

    fn in_medium(problem: &Problem, extremes: &Extremes, set: InstructionSet) -> Self {
        let (model, medium) = (&problem.model, &problem.medium);
        let only_strength = medium
            .collision_coefficients()
            .eq([Coefficient::Varying(0), Coefficient::Uniform(0.0)])
            && !medium.has_source();
        let is_rational = problem.order.is_single_stage() && problem.scheme != Scheme::Exponential;
        if let Some(gas) =
            model.collision.gas().filter(|_| only_strength && is_rational && !model.nonlinear)
        {
            match paired::pairs(problem, gas).unwrap_or_default()[..] {
                [a, b] => return erase(Paired::<2, VARYING>::new(problem, gas, [a, b]), set),
                [a, b, c] => return erase(Paired::<3, VARYING>::new(problem, gas, [a, b, c]), set),
                _ => {}
            }
        }
        let stage = |stage: usize| erase(InMedium::new(problem, extremes, stage), set);
        (1..problem.order.stages()).map(stage).fold(stage(0), Self::then)
    }

    fn then(mut self, next: Self) -> Self {
        self.stages.extend(next.stages);
        self
    }

    fn third_order(problem: &Problem, set: InstructionSet) -> Self {
        macro_rules! three_stages {
            ($kind:ident<$size:literal>, $($argument:expr),*) => {
                erase($kind::<0, $size>::new($($argument),*), set)
                    .then(erase($kind::<1, $size>::new($($argument),*), set))
                    .then(erase($kind::<2, $size>::new($($argument),*), set))
            };
        }
        let stages = match problem.scheme {
            Scheme::Explicit => Stages::without_collisions(problem.model.components()),
            _ => Stages::new(problem.model.collision.range(), problem.dt),
        };
        let (gas, pairs) = paired_stage::gas_in_pairs(problem).unzip();
        let changes = || stages.without_first_change();
        match (gas, &pairs.unwrap_or_default()[..], stages.spread.ncols()) {
            (Some(gas), &[a, b], _) => three_stages!(PairedStage<2>, gas, &changes(), [a, b]),
            (Some(gas), &[a, b, c], _) => three_stages!(PairedStage<3>, gas, &changes(), [a, b, c]),
            (_, _, 0 | 1) => three_stages!(Stage<1>, problem, &stages),
            _ => three_stages!(Stage<2>, problem, &stages),
        }
    }

    fn first_order(problem: &Problem, set: InstructionSet) -> Self {
        let (model, dt) = (&problem.model, problem.dt);
        let pairs =
            model.collision.gas().and_then(|gas| paired::pairs(problem, gas)).unwrap_or_default();
        match (model.collision.gas(), model.nonlinear, &pairs[..]) {
            (Some(gas), true, pairs) if problem.scheme != Scheme::Explicit => match *pairs {
                [a, b] => erase(PairedNewton::new(problem, gas, [a, b]), set),
                [a, b, c] => erase(PairedNewton::new(problem, gas, [a, b, c]), set),
                _ => erase(ImplicitGas::new(gas, dt), set),
            },
            (Some(gas), true, &[a, b]) => {
                erase(Paired::<2, NONLINEAR>::new(problem, gas, [a, b]), set)
            }
            (Some(gas), true, &[a, b, c]) => {
                erase(Paired::<3, NONLINEAR>::new(problem, gas, [a, b, c]), set)
            }
            (Some(gas), true, _) => erase(ExplicitGas::new(gas, dt), set),
            (Some(gas), false, &[a, b]) => {
                erase(Paired::<2, LINEAR>::new(problem, gas, [a, b]), set)
            }
            (Some(gas), false, &[a, b, c]) => {
                erase(Paired::<3, LINEAR>::new(problem, gas, [a, b, c]), set)
            }
            _ => Self::linear(problem, set),
        }
    }

    fn linear(problem: &Problem, set: InstructionSet) -> Self {
        let (model, size) = (&problem.model, problem.model.components());
        let step = model.collision.step(problem.dt, problem.scheme);
        let factors = step.factors(5);
        // The factors cost 2 K rank multiplications, against K² for the matrix.
        match (factors.rank(), size, reversible::opposites(model)) {
            (0, ..) | (1, 3.., _) => erase(LowRank::<1>::new(&factors), set),
            (2, 5.., _) => erase(LowRank::<2>::new(&factors), set),
            // With fewer pairs, transport hides the cost of the whole product.
            (_, 12.., Some(pairs)) => erase(Reversible::new(&step, pairs), set),
            (..=5, 12.., _) => erase(LowRank::<5>::new(&factors), set),
            _ => erase(Dense::new(&step), set),
        }
    }

    pub(in crate::kernel) fn apply(&mut self, stage: usize, rows: &mut Rows) {
        self.negative_density |= self.stages[stage](rows) < 0.0;
    }

    /// Whether any step so far has made a density of the nonlinear gas negative.
    pub fn saw_negative_density(&self) -> bool {
        self.negative_density
    }
}

fn erase(
    collision: impl Collide + Send + Sync + 'static,
    instructions: InstructionSet,
) -> InnerLoop {
    let mut work = vec![Line::default(); CHUNK * collision.work_size()];
    let (measures, needs_uncached_addresses) =
        (collision.measures(), collision.needs_uncached_addresses());
    let apply: Apply = Box::new(move |rows| {
        instructions.dispatch(Update { collision: &collision, rows, work: &mut work })
    });
    let chunk = if instructions.lanes() == WIDEST { WIDEST_CHUNK } else { WIDEST };
    InnerLoop {
        stages: vec![apply],
        measures,
        needs_uncached_addresses,
        chunk,
        instructions,
        negative_density: false,
    }
}

struct Update<'a, 'b, C> {
    collision: &'a C,
    rows: &'a mut Rows<'b>,
    work: &'a mut [Line],
}

impl<C: Collide> WithSimd for Update<'_, '_, C> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        simd.reduce_min_f64s(self.collision.update(simd, self.rows, self.work))
    }
}
