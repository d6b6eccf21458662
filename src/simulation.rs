//! The library's face of the solver.

use crate::kernel::Underflow;
use crate::parallel::Team;
use crate::solver::Solver;
use crate::{Case, Diagnostics, Error, run};

/// A case's field, in one process.
pub struct Simulation {
    solver: Solver,
}

impl Simulation {
    /// The case at its initial value.
    pub fn new(case: &Case) -> Result<Self, Error> {
        Ok(Self {
            solver: Underflow::Gradual.apply(|| run::initialise(case, &Team::alone(), None))?,
        })
    }

    /// Takes `steps` steps. One call for many steps is much faster than many calls for one.
    pub fn advance(&mut self, steps: u64) {
        Underflow::Gradual.apply(|| self.solver.advance(steps));
    }

    /// The step, the time, the norm, the Lyapunov value and the boundary term.
    pub fn diagnostics(&mut self) -> Diagnostics {
        Underflow::Gradual.apply(|| self.solver.diagnostics())
    }

    /// A copy of one component at the interior nodes, x fastest. Components count from 1, as in a
    /// case file, and one that the model lacks gives `None`.
    pub fn component(&self, number: usize) -> Option<Vec<f64>> {
        let component =
            number.checked_sub(1).filter(|&k| k < self.solver.problem().model.components())?;
        let mut values = vec![0.0; self.solver.block().count()];
        self.solver.read(component, self.solver.block(), &mut values);
        Some(values)
    }
}
