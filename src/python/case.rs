//! `Case`.

use std::path::PathBuf;

use pyo3::prelude::*;

#[pyclass(frozen, module = "dvstab._core")]
pub struct Case(pub crate::case::Case);

#[pymethods]
impl Case {
    #[staticmethod]
    fn from_toml(text: &str) -> PyResult<Self> {
        Ok(Self(crate::case::Case::from_toml(text)?))
    }

    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        Ok(Self(crate::case::Case::load(path)?))
    }

    #[staticmethod]
    fn example(name: &str) -> PyResult<Self> {
        Ok(Self(crate::case::Case::example(name)?))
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
}
