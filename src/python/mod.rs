//! The module `dvstab._core`, on which `python/dvstab` builds the Python package.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArray1, PyReadonlyArrayDyn};
use pyo3::exceptions::{PyFloatingPointError, PyOSError, PyValueError};
use pyo3::prelude::*;

use crate::api::certify;
use crate::kernel::Underflow;
use crate::parallel::Team;
use crate::study::operator::StepOperator;
use crate::{Error, activity};

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(message) => PyValueError::new_err(message),
            Error::Diverged(message) => PyFloatingPointError::new_err(message),
            Error::Other(message) => PyOSError::new_err(message),
        }
    }
}

/// A solver whose team is one process.
struct Alone<T>(T);

// SAFETY: a solver is tied to its thread only by MPI's handles and by an operator's watcher. One
// whose team is alone has no handle, and those that are wrapped here keep the empty watcher.
unsafe impl<T> Send for Alone<T> {}
// SAFETY: as above, and no method that takes a shared reference changes anything.
unsafe impl<T> Sync for Alone<T> {}

impl<T> Alone<T> {
    /// Works on it while other Python threads run.
    fn detached<R: Send>(&mut self, py: Python, work: impl Send + FnOnce(&mut T) -> R) -> R {
        py.detach(move || {
            let this = self;
            Underflow::Gradual.apply(|| work(&mut this.0))
        })
    }
}

fn check_interrupt() -> PyResult<()> {
    Python::attach(|py| py.check_signals())
}

fn unwind_if_interrupted() {
    thread_local! {
        static CHECKED: Cell<Instant> = Cell::new(Instant::now());
    }
    if CHECKED.get().elapsed() > Duration::from_millis(50) {
        CHECKED.set(Instant::now());
        check_interrupt().unwrap_or_else(|interrupt| resume_unwind(Box::new(interrupt)));
    }
}

/// A search has no way out but its end, so Ctrl-C unwinds it from a checkpoint.
fn search<T: serde::Serialize>(
    py: Python,
    work: impl Send + FnOnce() -> Result<T, Error>,
) -> PyResult<String> {
    let run = || -> PyResult<String> { Ok(to_json(&work()?)) };
    let earlier = activity::watch(Some(unwind_if_interrupted));
    let outcome = py.detach(|| catch_unwind(AssertUnwindSafe(run)));
    activity::watch(earlier);
    outcome
        .unwrap_or_else(|cause| Err(*cause.downcast().unwrap_or_else(|other| resume_unwind(other))))
}

fn to_json(findings: &impl serde::Serialize) -> String {
    serde_json::to_string(findings).expect("plain data can be encoded")
}

#[pyclass(frozen, module = "dvstab._core")]
struct Case(crate::Case);

#[pymethods]
impl Case {
    #[staticmethod]
    fn from_toml(text: &str) -> PyResult<Self> {
        Ok(Self(crate::Case::from_toml(text)?))
    }

    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        Ok(Self(crate::Case::load(path)?))
    }

    #[staticmethod]
    fn example(name: &str) -> PyResult<Self> {
        Ok(Self(crate::Case::example(name)?))
    }

    fn with_overrides(&self, assignments: Vec<String>) -> PyResult<Self> {
        Ok(Self(self.0.with_overrides(assignments)?))
    }

    fn to_toml(&self) -> String {
        self.0.to_toml()
    }

    fn steps(&self) -> u64 {
        self.0.steps()
    }

    fn dt(&self) -> f64 {
        self.0.dt()
    }

    fn certify(&self, py: Python, seed: Option<u64>) -> PyResult<String> {
        search(py, || match seed {
            Some(seed) => crate::certify_randomised(&self.0, seed),
            None => crate::certify(&self.0),
        })
    }

    fn rate(&self, py: Python) -> PyResult<String> {
        search(py, || crate::rate(&self.0))
    }
}

#[pyclass(module = "dvstab._core")]
struct Simulation(Alone<crate::Simulation>);

#[pymethods]
impl Simulation {
    #[new]
    fn new(py: Python, case: &Case) -> PyResult<Self> {
        Ok(py.detach(|| crate::Simulation::new(&case.0).map(Alone).map(Self))?)
    }

    fn advance(&mut self, py: Python, steps: u64) -> PyResult<()> {
        self.0.detached(py, |simulation| {
            simulation.advance_while(steps, check_interrupt)?;
            Ok(simulation.check_signals()?)
        })
    }

    fn diagnostics(&mut self, py: Python) -> (u64, f64, f64, f64, f64) {
        let row = self.0.detached(py, crate::Simulation::diagnostics);
        (row.step, row.time, row.l2_norm, row.lyapunov, row.boundary_term)
    }

    fn field<'py>(&self, py: Python<'py>) -> Bound<'py, PyArrayDyn<f64>> {
        self.0.0.field().into_pyarray(py)
    }

    fn set_field(&mut self, field: PyReadonlyArrayDyn<f64>) -> PyResult<()> {
        Ok(self.0.0.set_field(field.as_array())?)
    }

    fn coordinates(&self) -> Vec<Vec<f64>> {
        self.0.0.coordinates()
    }

    fn signals(&mut self) -> Vec<(String, f64)> {
        self.0.0.signals()
    }

    fn set_control(&mut self, name: &str, value: Option<f64>) -> PyResult<()> {
        Ok(self.0.0.set_control(name, value)?)
    }
}

#[pyclass(module = "dvstab._core")]
struct Step(Alone<StepOperator>);

#[pymethods]
impl Step {
    #[new]
    fn new(case: &Case) -> PyResult<Self> {
        Ok(Self(Alone(Underflow::Gradual.apply(|| certify::operator(&case.0, &Team::alone(), 2))?)))
    }

    fn size(&self) -> usize {
        self.0.0.length()
    }

    fn dt(&self) -> f64 {
        self.0.0.dt()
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
        self.0.detached(py, |step| step.apply(1, &mut state));
        Ok(state.into_pyarray(py))
    }
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Case>()?;
    module.add_class::<Simulation>()?;
    module.add_class::<Step>()
}
