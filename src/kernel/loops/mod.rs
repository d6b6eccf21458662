//! The inner loops, which take rows through transport and collisions, and the choice between them.
//!
//! [`general`] serves every model in every medium, and each new feature goes there. [`paired`] is
//! faster for a bare gas along the axes, and declines all else.

mod gas;
mod general;
mod newton;
mod paired;

pub use gas::raised_density;

use super::rows::{Apply, Rows};
use super::simd::instruction_set::InstructionSet;
use super::storage::layout::{Layout, Needs};
use crate::problem::Problem;
use crate::problem::medium::Extremes;

pub struct InnerLoop {
    stages: Box<dyn Apply>,
    pub(in crate::kernel) instructions: InstructionSet,
    negative_density: bool,
}

impl InnerLoop {
    pub fn new(
        problem: &Problem,
        layout: &Layout,
        extremes: &Extremes,
        instructions: InstructionSet,
    ) -> Self {
        let stages = paired::new(problem)
            .unwrap_or_else(|| Box::new(general::General::new(problem, layout, extremes)));
        Self { stages, instructions, negative_density: false }
    }

    /// The loop that a problem gets, and the form of its collisions there.
    #[cfg(feature = "cli")]
    pub fn name(problem: &Problem) -> String {
        use crate::problem::collision::Scheme;
        if paired::gas_in_pairs(problem).is_some() {
            return "paired".into();
        }
        match (problem.model.nonlinear, problem.scheme) {
            (true, Scheme::Explicit) => return "general, with the gas's own fluxes".into(),
            (true, Scheme::Implicit) => return "general, with Newton's method at each node".into(),
            _ => {}
        }
        let (_, form) = crate::program::stage::programs(problem, &Extremes::default());
        format!("general, with {}", form.name())
    }

    /// What the loop for a problem needs of the storage at order 3.
    pub fn needs(problem: &Problem) -> Needs {
        match paired::gas_in_pairs(problem) {
            Some(_) => Needs { lifetimes: paired::LIFETIMES, substitutes: true },
            None => Needs { lifetimes: general::LIFETIMES, substitutes: false },
        }
    }

    /// About the memory that the loop for a problem keeps.
    pub fn bytes(problem: &Problem, layout: &Layout) -> usize {
        paired::gas_in_pairs(problem).map_or_else(|| general::bytes(problem, layout), |_| 0)
    }

    /// Whether it feeds the fused sums of its rows.
    pub(in crate::kernel) fn measures(&self) -> bool {
        self.stages.measures()
    }

    /// If it needs the closure's substitutes, a number of nodes that its chunks divide.
    pub(in crate::kernel) fn substitutes(&self) -> Option<usize> {
        self.stages.substitutes(self.instructions)
    }

    pub(in crate::kernel) fn apply(&mut self, stage: usize, rows: &mut Rows) {
        self.negative_density |= self.stages.apply(self.instructions, stage, rows) < 0.0;
    }

    /// Whether any step so far has made a density of the nonlinear gas negative.
    pub fn saw_negative_density(&self) -> bool {
        self.negative_density
    }
}
