//! `history.csv`.

use std::path::Path;

use super::folder::Folder;
use super::growing_file::GrowingFile;
use super::reader::StoredTable;
pub use super::results::HISTORY_FILE as FILE;
use crate::error::Result;
use crate::solver::Diagnostics;
use crate::text::exact;

const COLUMNS: [&str; 5] = ["step", "time", "l2_norm", "lyapunov", "boundary_term"];

pub struct History {
    file: GrowingFile,
    /// `signals.csv`, which has the same rows.
    pub signals: Option<GrowingFile>,
}

fn lines(rows: &[Diagnostics]) -> String {
    let line = |row: &Diagnostics| {
        let [time, norm, lyapunov, boundary] =
            [row.time, row.l2_norm, row.lyapunov, row.boundary_term].map(exact);
        format!("{},{time},{norm},{lyapunov},{boundary}\n", row.step)
    };
    rows.iter().map(line).collect()
}

impl History {
    /// Replaces any history in the folder with these rows.
    pub fn create(folder: &Folder, rows: &[Diagnostics]) -> Result<Self> {
        let file = GrowingFile::create(folder, FILE, &(COLUMNS.join(",") + "\n" + &lines(rows)))?;
        Ok(Self { file, signals: None })
    }

    pub fn append(&mut self, rows: &[Diagnostics]) -> Result<()> {
        self.file.append(&lines(rows))
    }

    /// Puts the rows on the disk, so that none is missing before a snapshot that is.
    pub fn sync(&self) -> Result<()> {
        self.signals.iter().chain([&self.file]).try_for_each(GrowingFile::sync)
    }
}

/// The rows of a history up to `last_step`, or `None` if there is no file.
pub fn read_until(path: &Path, last_step: u64, dt: f64) -> Result<Option<Vec<Diagnostics>>> {
    let Some(stored) = StoredTable::read_until(path, &COLUMNS, last_step)? else { return Ok(None) };
    let (norms, values) = (stored.filled("l2_norm")?, stored.filled("lyapunov")?);
    // B is NaN where both its parts overflow, and pandas saves that as an empty cell.
    let terms = stored.numbers("boundary_term")?;
    let row = |(row, (step, time)): (usize, _)| Diagnostics {
        step,
        time,
        l2_norm: norms[row],
        lyapunov: values[row],
        boundary_term: terms[row],
    };
    Ok(Some(stored.moments(dt)?.into_iter().enumerate().map(row).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_history_that_the_system_cannot_read_is_not_bad_input() {
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(read_until(folder.path(), 0, 1.0).unwrap_err().exit_status(), 1);
    }
}
