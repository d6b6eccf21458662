//! The classes `_core.Simulation` and `_core.Step`. The Python package has threads take turns.

use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArray1, PyReadonlyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::case::{Case, with_warnings};
use crate::api::simulation;
use crate::kernel::Underflow;
use crate::study::operator::StepOperator;

#[pyclass(module = "dvstab._core")]
pub struct Simulation(simulation::Simulation);

#[pymethods]
impl Simulation {
    #[staticmethod]
    fn start(py: Python, case: &Case) -> PyResult<(Self, String)> {
        with_warnings(py, || simulation::Simulation::with_warnings(&case.0).map(Self))
    }

    fn pack(&self, py: Python) -> Vec<u8> {
        py.detach(|| self.0.pack())
    }

    #[staticmethod]
    fn unpack(py: Python, case: &Case, packed: &[u8]) -> PyResult<Self> {
        Ok(Self(py.detach(|| simulation::Simulation::unpack(&case.0, packed))?))
    }

    fn step(&self) -> u64 {
        self.0.step()
    }

    /// Returns the step that it reached.
    fn advance_briefly(&mut self, py: Python, end: u64) -> u64 {
        py.detach(|| self.0.advance_briefly(end));
        self.0.step()
    }

    fn check_signals(&self) -> PyResult<()> {
        Ok(self.0.check_signals()?)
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
    #[staticmethod]
    fn of(py: Python, case: &Case) -> PyResult<(Self, String)> {
        with_warnings(py, || simulation::step_operator(&case.0).map(Self))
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
