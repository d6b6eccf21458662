//! The commands. Each returns the text of the program's `--json`, and any arrays beside it.

use numpy::{IntoPyArray, PyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde::Serialize;

use super::case::Case;
use super::watched;
use crate::api::certify::{CertifyOptions, certify_with};
use crate::api::design::DesignOptions;
use crate::api::rate::{RateOptions, rate_with};
use crate::api::response::ResponseOptions;
use crate::api::steady::SteadyOptions;
use crate::api::sweep::SweepOptions;
use crate::api::tune::TuneOptions;
use crate::error::Error;
use crate::solver::Diagnostics;
use crate::{api, text, warning};

type Callback = Option<Py<PyAny>>;
type Field<'py> = Bound<'py, PyArrayDyn<f64>>;

/// The findings of a command, and their JSON.
fn found<T: Send + Serialize>(
    py: Python,
    progress: Callback,
    command: impl Send + FnOnce() -> Result<T, Error>,
) -> PyResult<(String, T)> {
    let with_json = || command().map(|findings| (warning::attached_to(&findings), findings));
    watched(py, progress, || warning::collect(with_json).0)
}

#[pyfunction]
fn certify(
    py: Python,
    case: &Case,
    seed: Option<u64>,
    budget: Option<u64>,
    progress: Callback,
) -> PyResult<String> {
    let options =
        CertifyOptions { seed, budget: budget.unwrap_or(CertifyOptions::default().budget) };
    Ok(found(py, progress, || certify_with(&case.0, &options))?.0)
}

/// With the field of each mode.
#[pyfunction]
fn rate<'py>(
    py: Python<'py>,
    case: &Case,
    modes: Option<usize>,
    basis: Option<usize>,
    at_steady_state: bool,
    progress: Callback,
) -> PyResult<(String, Vec<Field<'py>>)> {
    let options = RateOptions {
        modes,
        basis: basis.unwrap_or(RateOptions::default().basis),
        steady: at_steady_state,
    };
    let (json, rate) = found(py, progress, || rate_with(&case.0, &options))?;
    let fields = rate.modes.into_iter().flatten().filter_map(|mode| mode.field);
    Ok((json, fields.map(|field| field.into_pyarray(py)).collect()))
}

/// With the field, if one was found.
#[pyfunction]
fn steady<'py>(
    py: Python<'py>,
    case: &Case,
    tolerance: Option<f64>,
    basis: Option<usize>,
    progress: Callback,
) -> PyResult<(String, Option<Field<'py>>)> {
    let usual = SteadyOptions::default();
    let options = SteadyOptions {
        tolerance: tolerance.unwrap_or(usual.tolerance),
        basis: basis.unwrap_or(usual.basis),
    };
    let (json, steady) = found(py, progress, || api::steady::steady(&case.0, &options))?;
    Ok((json, steady.field.map(|field| field.into_pyarray(py))))
}

fn names(names: &[String]) -> Vec<&str> {
    names.iter().map(String::as_str).collect()
}

#[pyfunction]
fn response(
    py: Python,
    case: &Case,
    inputs: Vec<String>,
    outputs: Vec<String>,
    band: (f64, Option<f64>),
    states: Option<usize>,
    progress: Callback,
) -> PyResult<String> {
    let options = ResponseOptions { from: band.0, to: band.1, states };
    let find = || api::response::response(&case.0, &names(&inputs), &names(&outputs), &options);
    Ok(found(py, progress, find)?.0)
}

/// With the closed loop, if one was found.
#[pyfunction]
fn design(
    py: Python,
    case: &Case,
    inputs: Vec<String>,
    outputs: Vec<String>,
    states: Option<usize>,
    progress: Callback,
) -> PyResult<(String, Option<Case>)> {
    let options = states.map_or_else(DesignOptions::default, |states| DesignOptions { states });
    let find = || api::design::design(&case.0, &names(&inputs), &names(&outputs), &options);
    let (json, design) = found(py, progress, find)?;
    Ok((json, design.case.map(Case)))
}

#[pyfunction]
fn sweep(
    py: Python,
    case: &Case,
    vary: Vec<(String, Vec<f64>)>,
    critical: bool,
    best: bool,
    randomised: bool,
    progress: Callback,
) -> PyResult<String> {
    let vary: Vec<_> = vary.iter().map(|(key, values)| (&key[..], &values[..])).collect();
    let options = SweepOptions { critical, best, randomised };
    Ok(found(py, progress, || api::sweep::sweep(&case.0, &vary, &options))?.0)
}

#[pyfunction]
fn tune(
    py: Python,
    case: &Case,
    bounds: Vec<(String, f64, f64)>,
    starts: Option<usize>,
    progress: Callback,
) -> PyResult<String> {
    let bounds: Vec<_> = bounds.iter().map(|(key, low, high)| (&key[..], *low..=*high)).collect();
    let options = starts.map_or_else(TuneOptions::default, |starts| TuneOptions { starts });
    Ok(found(py, progress, || api::tune::tune(&case.0, &bounds, &options))?.0)
}

#[pyfunction]
fn converge(
    py: Python,
    case: &Case,
    n: Vec<usize>,
    rate: bool,
    progress: Callback,
) -> PyResult<String> {
    Ok(match rate {
        true => found(py, progress, || api::converge::converge_rate(&case.0, &n))?.0,
        false => found(py, progress, || api::converge::converge(&case.0, &n))?.0,
    })
}

type Columns<'py> = Bound<'py, PyDict>;
/// The summary, the history, the signals, the field, the coordinates, and why the run diverged if
/// it did. That last is no warning of the summary's, which is the same as the program's.
type Results<'py> = (String, Columns<'py>, Columns<'py>, Field<'py>, Vec<Vec<f64>>, Option<String>);

#[pyfunction]
fn run<'py>(py: Python<'py>, case: &Case, progress: Callback) -> PyResult<Results<'py>> {
    let run = watched(py, progress, || api::run::run(&case.0))?;
    let (history, signals) = (PyDict::new(py), PyDict::new(py));
    let steps: Vec<i64> = run.history.iter().map(|row| row.step as i64).collect();
    history.set_item("step", steps.into_pyarray(py))?;
    let column = |name: &str, part: fn(&Diagnostics) -> f64| {
        history.set_item(name, run.history.iter().map(part).collect::<Vec<_>>().into_pyarray(py))
    };
    column("time", |row| row.time)?;
    column("l2_norm", |row| row.l2_norm)?;
    column("lyapunov", |row| row.lyapunov)?;
    column("boundary_term", |row| row.boundary_term)?;
    for (name, values) in run.signals {
        signals.set_item(name, values.into_pyarray(py))?;
    }
    let (field, divergence) =
        (run.field.into_pyarray(py), run.divergence.map(|why| why.to_string()));
    Ok((text::json(&run.summary), history, signals, field, run.coordinates, divergence))
}

pub fn add_to(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(certify, module)?)?;
    module.add_function(wrap_pyfunction!(converge, module)?)?;
    module.add_function(wrap_pyfunction!(design, module)?)?;
    module.add_function(wrap_pyfunction!(rate, module)?)?;
    module.add_function(wrap_pyfunction!(response, module)?)?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(steady, module)?)?;
    module.add_function(wrap_pyfunction!(sweep, module)?)?;
    module.add_function(wrap_pyfunction!(tune, module)?)
}
