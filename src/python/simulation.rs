//! `Simulation`, and the step as a linear operator.

use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArray1, PyReadonlyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::case::Case;
use super::watched;
use crate::kernel::Underflow;
use crate::parallel::Team;
use crate::solver::Plan;
use crate::study::operator::StepOperator;

#[pyclass(module = "dvstab._core")]
pub struct Simulation(crate::Simulation);

#[pymethods]
impl Simulation {
    #[new]
    fn new(py: Python, case: &Case) -> PyResult<Self> {
        watched(py, None, || crate::Simulation::new(&case.0).map(Self))
    }

    fn advance(&mut self, py: Python, steps: u64) -> PyResult<()> {
        watched(py, None, || {
            self.0.advance(steps);
            self.0.check_signals()
        })
    }

    fn diagnostics(&mut self, py: Python) -> (u64, f64, f64, f64, f64) {
        let row = py.detach(|| self.0.diagnostics());
        (row.step, row.time, row.l2_norm, row.lyapunov, row.boundary_term)
    }

    fn field<'py>(&self, py: Python<'py>) -> Bound<'py, PyArrayDyn<f64>> {
        self.0.field().into_pyarray(py)
    }

    fn set_field(&mut self, field: PyReadonlyArrayDyn<f64>) -> PyResult<()> {
        Ok(self.0.set_field(field.as_array())?)
    }

    fn coordinates(&self) -> Vec<Vec<f64>> {
        self.0.coordinates()
    }

    fn signals(&mut self) -> Vec<(String, f64)> {
        self.0.signals()
    }

    fn set_control(&mut self, name: &str, value: Option<f64>) -> PyResult<()> {
        Ok(self.0.set_control(name, value)?)
    }
}

#[pyclass(module = "dvstab._core")]
pub struct Step(StepOperator);

#[pymethods]
impl Step {
    #[new]
    fn new(case: &Case) -> PyResult<Self> {
        let (problem, team) = (&case.0.problem, &Team::alone());
        let new = || StepOperator::new(problem, Plan::new(problem, team, None)?, team, 2);
        Ok(Self(Underflow::Gradual.apply(new)?))
    }

    fn size(&self) -> usize {
        self.0.length()
    }

    fn dt(&self) -> f64 {
        self.0.dt()
    }

    fn apply<'py>(
        &mut self,
        py: Python<'py>,
        state: PyReadonlyArray1<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let mut state = state.as_array().to_vec();
        if state.len() != self.size() {
            return Err(PyValueError::new_err(format!("a state has {} entries", self.size())));
        }
        py.detach(|| Underflow::Gradual.apply(|| self.0.apply(1, &mut state)));
        Ok(state.into_pyarray(py))
    }
}
