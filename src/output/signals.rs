//! `signals.csv`: a controller's signals, in the rows of the history.

use std::path::Path;

use super::folder::if_present;
use crate::case::source::decode;
use crate::error::{Error, Result};
use crate::solver::{Diagnostics, Solver};
use crate::text::{self, exact};
use crate::warning::warning;

pub const FILE: &str = "signals.csv";

pub fn header(names: &[String]) -> String {
    format!("step,time,{}\n", names.join(","))
}

/// For rows that the solver has just measured.
pub fn lines(rows: &[Diagnostics], solver: &Solver) -> String {
    let line = |row: &Diagnostics| {
        let values = solver.signals_at(row.step).iter().copied().map(exact);
        format!("{},{},{}\n", row.step, exact(row.time), text::join(values, ","))
    };
    rows.iter().map(line).collect()
}

/// The whole lines that a folder holds for these rows of its history.
pub fn stored_lines(folder: &Path, rows: &[Diagnostics]) -> Result<String> {
    let path = folder.join(FILE);
    let bytes =
        if_present(std::fs::read(&path)).map_err(|cause| Error::inaccessible(&path, cause))?;
    if bytes.is_none() && !rows.is_empty() {
        warning!(
            MissingFile,
            "{} is missing; the signals will start where the run goes on",
            path.display()
        );
    }
    let is_kept = |line: &&str| {
        let step =
            line.split(',').next().and_then(|step| step.trim_matches([' ', '"']).parse().ok());
        line.ends_with('\n')
            && step
                .is_some_and(|step: u64| rows.binary_search_by_key(&step, |row| row.step).is_ok())
    };
    Ok(decode(&bytes.unwrap_or_default()).split_inclusive('\n').filter(is_kept).collect())
}
