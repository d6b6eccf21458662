//! The class `_core.Case`.

use std::path::{Path, PathBuf};

use numpy::{IntoPyArray, PyArrayDyn};
use pyo3::prelude::*;

use super::watched;
use crate::case::Source;
use crate::error::Error;
use crate::warning;

/// What `work` makes while other Python threads run, and its warnings as JSON.
pub fn with_warnings<T: Send>(
    py: Python,
    work: impl Send + FnOnce() -> Result<T, Error>,
) -> PyResult<(T, String)> {
    watched(py, None, || {
        let (made, warnings) = warning::collect(work);
        Ok((made?, serde_json::json!(warnings).to_string()))
    })
}

#[pyclass(frozen, module = "dvstab._core")]
pub struct Case(pub crate::case::Case);

#[pymethods]
impl Case {
    /// `name` stands for the file in messages.
    #[staticmethod]
    fn parse(py: Python, name: &str, text: &str) -> PyResult<(Self, String)> {
        let source = || Source::from_bytes(Path::new(name), text.as_bytes());
        with_warnings(py, || crate::case::Case::new(&source()?).map(Self))
    }

    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<(Self, String)> {
        with_warnings(py, || crate::case::Case::load(path).map(Self))
    }

    #[staticmethod]
    fn example(py: Python, name: &str) -> PyResult<(Self, String)> {
        with_warnings(py, || crate::case::Case::example(name).map(Self))
    }

    fn merged(
        &self,
        py: Python,
        changes: Vec<(String, Option<String>)>,
    ) -> PyResult<(Self, String)> {
        with_warnings(py, || self.0.merged(&changes).map(Self))
    }

    fn with_compensator(
        &self,
        py: Python,
        name: Option<&str>,
        keys: &str,
    ) -> PyResult<(Self, String)> {
        with_warnings(py, || self.0.with_compensator(name, keys).map(Self))
    }

    fn pack(&self) -> Vec<u8> {
        self.0.source.pack()
    }

    #[staticmethod]
    fn unpack(py: Python, packed: &[u8]) -> PyResult<Self> {
        Ok(Self(py.detach(|| crate::case::Case::new(&Source::unpack(packed)?))?))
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

    /// Each moment's name, and its weight for each component.
    fn moments(&self) -> Vec<(String, Vec<f64>)> {
        self.0.moments.iter().map(|own| (own.name.clone(), own.weights.clone())).collect()
    }

    fn inside<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArrayDyn<f64>>>> {
        let domain = py.detach(|| crate::api::simulation::domain(&self.0))?;
        Ok(domain.map(|domain| domain.into_pyarray(py)))
    }
}
