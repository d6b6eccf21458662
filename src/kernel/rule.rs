//! The collision step of a problem, in the form that suits it best.

use super::gas::{DensityWatch, ExplicitGas};
use super::instruction_set::{InstructionSet, Line};
use super::linear::{Dense, LowRank};
use super::newton::ImplicitGas;
use super::rows::{CHUNK, Collide, Rows, Update};
use crate::problem::Problem;
use crate::problem::collision::{CollisionStep, Scheme};

/// A [`Collide`] with its type erased, so that the choice is made once for many rows.
trait Apply {
    fn apply(&self, instructions: InstructionSet, rows: Rows, work: &mut [Line]);
    fn saw_negative_density(&self) -> bool;
}

impl<C: Collide> Apply for C {
    fn apply(&self, instructions: InstructionSet, rows: Rows, work: &mut [Line]) {
        instructions.dispatch(Update { rows, collision: self, work });
    }

    fn saw_negative_density(&self) -> bool {
        Collide::saw_negative_density(self)
    }
}

pub struct Rule {
    collision: Box<dyn Apply>,
    instructions: InstructionSet,
    work: Vec<Line>,
}

impl Rule {
    /// f / fᵉ below which a density counts as negative.
    pub const NEGATIVE_DENSITY: f64 = DensityWatch::THRESHOLD;

    pub fn new(problem: &Problem, instructions: InstructionSet) -> Self {
        match (&problem.model.nonlinear, problem.scheme) {
            (Some(gas), Scheme::Explicit) => {
                Self::of(ExplicitGas::new(gas, problem.dt), instructions)
            }
            (Some(gas), _) => Self::of(ImplicitGas::new(gas, problem.dt), instructions),
            (None, scheme) => {
                let step = CollisionStep::new(&problem.model.matrix, problem.dt, scheme);
                // The factors cost 2 K rank multiplications, against K² for the matrix.
                match (step.spread.ncols(), problem.model.components()) {
                    (0, _) => Self::of(LowRank::<0>::new(&step), instructions),
                    (1, 3..) => Self::of(LowRank::<1>::new(&step), instructions),
                    (2, 5..) => Self::of(LowRank::<2>::new(&step), instructions),
                    _ => Self::of(Dense::new(&step), instructions),
                }
            }
        }
    }

    fn of(collision: impl Collide + 'static, instructions: InstructionSet) -> Self {
        let work = vec![Line::default(); CHUNK * collision.work_size()];
        Self { collision: Box::new(collision), instructions, work }
    }

    pub(super) fn apply(&mut self, rows: Rows) {
        self.collision.apply(self.instructions, rows, &mut self.work);
    }

    /// Whether any step so far has made a density of the nonlinear gas negative.
    pub fn saw_negative_density(&self) -> bool {
        self.collision.saw_negative_density()
    }
}
