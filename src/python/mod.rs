//! The module `dvstab._core`, on which `python/dvstab` builds the Python package.

mod case;
mod commands;
mod simulation;

use std::time::{Duration, Instant};

use pyo3::exceptions::{PyFloatingPointError, PyOSError, PyValueError};
use pyo3::prelude::*;

use crate::activity::Progress;
use crate::error::Error;

/// The time between two looks at Python's signals, each of which waits for its lock.
const PAUSE: Duration = Duration::from_millis(100);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(message) => PyValueError::new_err(message),
            Error::Diverged(message) => PyFloatingPointError::new_err(message),
            Error::Other(message) => PyOSError::new_err(message),
        }
    }
}

/// Does `work` while other Python threads run. Ctrl-C stops it, and so does an exception from
/// `progress`, which is called with a text, the count so far, and the total or 0.
fn watched<T: Send>(
    py: Python,
    progress: Option<Py<PyAny>>,
    work: impl Send + FnOnce() -> Result<T, Error>,
) -> PyResult<T> {
    // The first report that has something to say is passed on at once.
    let (mut looked, mut is_first) = (Instant::now(), progress.is_some());
    let watcher = move |now: &Progress| {
        let has_news = now.unit.is_some() || now.work.is_some();
        if !(is_first && has_news) && looked.elapsed() < PAUSE {
            return Ok(());
        }
        let outcome = Python::attach(|py| {
            py.check_signals()?;
            let Some(progress) = progress.as_ref().filter(|_| has_news) else { return Ok(()) };
            let count = now.unit.map(|unit| format!("{unit} {} of {}", now.done, now.total));
            let text =
                crate::text::join(count.as_deref().into_iter().chain(now.work.as_deref()), "; ");
            progress.call1(py, (text, now.done, now.total)).map(drop)
        });
        (looked, is_first) = (Instant::now(), false);
        outcome
    };
    Ok(py.detach(|| crate::api::watch(watcher, work))??)
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("SECTIONS", crate::case::SECTIONS.map(|section| section.0))?;
    module.add_class::<case::Case>()?;
    module.add_class::<simulation::Simulation>()?;
    module.add_class::<simulation::Step>()?;
    commands::add_to(module)
}
