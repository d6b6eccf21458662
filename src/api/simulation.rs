//! The library's face of the solver.

use ndarray::{ArrayD, ArrayViewD};

use crate::error::refuse;
use crate::kernel::Underflow;
use crate::parallel::Team;
use crate::run::initialise;
use crate::solver::Solver;
use crate::{Case, Diagnostics, Error, text};

/// A case's field, in one process.
pub struct Simulation {
    solver: Solver,
}

impl Simulation {
    /// The case at its initial value. It needs `[initial]`, and `time.end` or `time.steps`.
    pub fn new(case: &Case) -> Result<Self, Error> {
        case.check_runnable()?;
        Ok(Self { solver: Underflow::Gradual.apply(|| initialise(case, &Team::alone(), None))? })
    }

    /// Takes `steps` steps. One call for many steps is much faster than many calls for one.
    pub fn advance(&mut self, steps: u64) {
        Underflow::Gradual.apply(|| self.solver.advance(steps));
    }

    /// The shape of a field: the components, and then the nodes along …, z, y and x.
    fn shape(&self) -> Vec<usize> {
        let problem = self.solver.problem();
        let nodes = problem.grid.nodes().into_iter().take(problem.grid.dimension()).rev();
        std::iter::once(problem.model.components()).chain(nodes).collect()
    }

    /// A copy of the field, with the axes (component, …, z, y, x).
    pub fn field(&self) -> ArrayD<f64> {
        self.solver.block_field()
    }

    /// Replaces the field, and keeps the step and a controller's states. Nodes outside the domain
    /// stay zero. An array of another shape, or with a value that is not finite, changes nothing.
    pub fn set_field(&mut self, field: ArrayViewD<f64>) -> Result<(), Error> {
        let (shape, block) = (self.shape(), self.solver.block());
        if field.shape() != shape {
            let [wanted, given] = [&shape, field.shape()].map(|shape| text::join(shape, ", "));
            refuse!("the field has the shape ({wanted}), not ({given})");
        } else if !field.iter().all(|value| value.is_finite()) {
            refuse!("the field has a value that is not finite");
        }
        let dense = field.as_standard_layout();
        let values = dense.as_slice().expect("the standard layout is dense");
        values
            .chunks(block.count())
            .enumerate()
            .for_each(|(k, values)| self.solver.write(k, block, values));
        Ok(())
    }

    /// The nodes' coordinates along each axis, x first.
    pub fn coordinates(&self) -> Vec<Vec<f64>> {
        self.solver.block_coordinates()
    }

    /// The name and the present value of each sensor, state and control.
    pub fn signals(&mut self) -> Vec<(String, f64)> {
        let values = Underflow::Gradual.apply(|| self.solver.signals());
        self.solver.problem().controller.names.iter().cloned().zip(values).collect()
    }

    /// Replaces a control's value, from this step until it is set again. `None` gives it back to
    /// its own expression.
    pub fn set_control(&mut self, name: &str, value: Option<f64>) -> Result<(), Error> {
        let controller = &self.solver.problem().controller;
        let names: Vec<&str> =
            controller.names[controller.first_control()..].iter().map(String::as_str).collect();
        match names.iter().position(|own| own.to_lowercase() == name.to_lowercase()) {
            _ if value.is_some_and(|value| !value.is_finite()) => {
                refuse!("the control `{name}` needs a finite value")
            }
            Some(index) => self.solver.override_control(index, value),
            None if names.is_empty() => {
                refuse!("there is no control `{name}`, since the case has no [[control]]")
            }
            None => refuse!("there is no control `{name}`; {}", text::suggestion(name, &names)),
        }
        Ok(())
    }

    /// An error that names the first signal which was not finite, if there has been one.
    pub fn check_signals(&self) -> Result<(), Error> {
        self.solver.failed_signal().map_or(Ok(()), |(step, name)| {
            Err(Error::Diverged(format!("the signal `{name}` is no longer finite at step {step}")))
        })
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
