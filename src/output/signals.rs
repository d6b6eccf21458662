//! `signals.csv`: a controller's signals, in the rows of the history.

use std::path::Path;

use super::reader::StoredTable;
pub use super::results::SIGNALS_FILE as FILE;
use crate::error::Result;
use crate::solver::{Diagnostics, Solver};
use crate::text::{self, exact};

pub fn header(names: &[String]) -> String {
    format!("step,time,{}\n", names.join(","))
}

fn line(step: u64, time: f64, values: impl Iterator<Item = f64>) -> String {
    format!("{step},{},{}\n", exact(time), text::join(values.map(exact), ","))
}

/// For rows that the solver has just measured.
pub fn lines(rows: &[Diagnostics], solver: &Solver) -> String {
    let values = |step| solver.signals_at(step).iter().copied();
    rows.iter().map(|row| line(row.step, row.time, values(row.step))).collect()
}

/// The steps and lines of a file's rows up to `last_step`, or `None` if there is no file.
pub fn read_until(
    path: &Path,
    names: &[String],
    last_step: u64,
    dt: f64,
) -> Result<Option<Vec<(u64, String)>>> {
    let columns: Vec<&str> =
        ["step", "time"].into_iter().chain(names.iter().map(String::as_str)).collect();
    let Some(stored) = StoredTable::read_until(path, &columns, last_step)? else { return Ok(None) };
    let signals: Vec<_> = names.iter().map(|name| stored.filled(name)).collect::<Result<_>>()?;
    let row = |(row, (step, time))| {
        (step, line(step, time, signals.iter().map(|signal: &Vec<f64>| signal[row])))
    };
    Ok(Some(stored.moments(dt)?.into_iter().enumerate().map(row).collect()))
}
