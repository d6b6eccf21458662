//! The library's face of the solver.

use std::time::{Duration, Instant};

use ndarray::{ArrayD, ArrayViewD};

use super::caveats;
use crate::error::refuse;
use crate::kernel::Underflow;
use crate::parallel::Team;
use crate::problem::Problem;
use crate::problem::resolution;
use crate::run::{initialise, warn_of_inaccuracy};
use crate::solver::{Plan, Saved, Solver};
use crate::study::operator::StepOperator;
use crate::{Case, Diagnostics, Error, text};

fn solver_alone(problem: &Problem) -> Result<Solver, Error> {
    let team = Team::alone();
    Solver::new(problem, Plan::new(problem, &team, None)?, &team)
}

/// The shape of a field: the components, and then the nodes along …, z, y and x.
fn shape(problem: &Problem) -> Vec<usize> {
    let nodes = problem.grid.nodes().into_iter().take(problem.grid.dimension()).rev();
    std::iter::once(problem.model.components()).chain(nodes).collect()
}

/// 1 at the nodes in the domain and 0 at the others, if the case has `medium.inside`.
#[cfg_attr(not(feature = "python"), allow(dead_code))]
pub(crate) fn domain(case: &Case) -> Result<Option<ArrayD<f64>>, Error> {
    if case.problem.medium.inside.is_none() {
        return Ok(None);
    }
    let solver = Underflow::Gradual.apply(|| solver_alone(&case.problem))?;
    let mut domain = ArrayD::zeros(&shape(&case.problem)[1..]);
    solver.read_domain(solver.block(), domain.as_slice_mut().expect("a new array is dense"));
    Ok(Some(domain))
}

/// The linearised step, with warnings of what it leaves out and of what the grid hides.
#[cfg_attr(not(feature = "python"), allow(dead_code))]
pub(crate) fn step_operator(case: &Case) -> Result<StepOperator, Error> {
    let (problem, team) = (&case.problem, &Team::alone());
    Underflow::Gradual.apply(|| {
        caveats::of_plant(problem);
        caveats::of_law(problem)?;
        resolution::warn(problem);
        StepOperator::new(problem, Plan::new(problem, team, None)?, team, 2)
    })
}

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

    /// The same, with a run's warnings of what the grid hides.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub(crate) fn with_warnings(case: &Case) -> Result<Self, Error> {
        let simulation = Self::new(case)?;
        Underflow::Gradual.apply(|| {
            warn_of_inaccuracy(&case.problem);
            resolution::warn(&case.problem);
        });
        Ok(simulation)
    }

    /// Takes `steps` steps. One call for many steps is much faster than many calls for one.
    pub fn advance(&mut self, steps: u64) {
        Underflow::Gradual.apply(|| self.solver.advance(steps));
    }

    /// Steps towards the step `end` for about a tenth of a second. The breaks change no result.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub(crate) fn advance_briefly(&mut self, end: u64) {
        let (started, mut passes) = (Instant::now(), 1);
        while self.step() < end && started.elapsed() < Duration::from_millis(70) {
            Underflow::Gradual.apply(|| self.solver.advance_towards(end, passes, |_| false));
            passes *= 2;
        }
    }

    /// The number of steps taken.
    pub fn step(&self) -> u64 {
        self.solver.step()
    }

    /// A copy that goes on with the same bits, controller and all. It fails if memory is short.
    pub fn try_clone(&self) -> Result<Self, Error> {
        Self::restored(self.solver.problem(), self.solver.save())
    }

    /// All of the state, for [`Self::unpack`] in any process.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub(crate) fn pack(&self) -> Vec<u8> {
        rmp_serde::to_vec_named(&self.solver.save()).expect("plain data can be encoded")
    }

    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub(crate) fn unpack(case: &Case, bytes: &[u8]) -> Result<Self, Error> {
        match rmp_serde::from_slice(bytes) {
            Ok(saved) => Self::restored(&case.problem, saved),
            Err(cause) => refuse!("the saved simulation is damaged: {cause}"),
        }
    }

    fn restored(problem: &Problem, saved: Saved) -> Result<Self, Error> {
        Underflow::Gradual.apply(|| {
            let mut solver = solver_alone(problem)?;
            solver.restore(saved)?;
            Ok(Self { solver })
        })
    }

    /// A copy of the field, with the axes (component, …, z, y, x).
    pub fn field(&self) -> ArrayD<f64> {
        self.solver.block_field()
    }

    /// Replaces the field, and keeps the step and a controller's states. Nodes outside the domain
    /// stay zero. An array of another shape, or with a value that is not finite, changes nothing.
    pub fn set_field(&mut self, field: ArrayViewD<f64>) -> Result<(), Error> {
        let shape = shape(self.solver.problem());
        if field.shape() != shape {
            let [wanted, given] = [&shape, field.shape()].map(|shape| text::join(shape, ", "));
            refuse!("the field has the shape ({wanted}), not ({given})");
        } else if !field.iter().all(|value| value.is_finite()) {
            refuse!("the field has a value that is not finite");
        }
        let dense = field.as_standard_layout();
        self.solver.set_values(dense.as_slice().expect("the standard layout is dense"));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_callers_floating_point_mode_changes_nothing() {
        let case = Case::example("sim2-zero").unwrap();
        let case = case.with_overrides(["initial.value=[1e-303, '1e-303*x', 1e-303, 0]"]).unwrap();
        let last = || {
            let mut simulation = Simulation::new(&case).unwrap();
            simulation.advance(300);
            (simulation.diagnostics(), simulation.component(1).unwrap())
        };
        let (plain, flushing) = (last(), Underflow::Flush.apply(last));
        assert!(plain == flushing && plain.0.l2_norm > 0.0);
    }
}
