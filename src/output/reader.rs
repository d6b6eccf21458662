//! The one reader of the CSV files that dvstab reads back. It takes them as spreadsheets, pandas
//! and NumPy save them, and refuses what it would have to guess.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::folder::if_present;
use super::table::Table;
use crate::case::source::decode;
use crate::error::{Error, Result};
use crate::text;

/// Each of dvstab's tables has one of these columns, which shows how its cells are separated.
const LANDMARKS: [&str; 5] = ["phase", "step", "time", "decay_rate", "speedup"];
const SEPARATORS: [u8; 5] = *b",;\t| ";

/// A table from a file, with its numbers spelled as Rust reads them. A run's rows are in the order
/// of their steps.
pub struct StoredTable {
    pub table: Table,
    path: PathBuf,
    /// Each row's line in the file.
    lines: Vec<usize>,
}

/// A line's number and its cells.
type Record = (usize, Vec<String>);

impl StoredTable {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).map_err(|cause| Error::reading(path, cause))?;
        Self::parse(path, &decode(&bytes), None)
    }

    /// The rows of a run that goes on from `last_step`, or `None` if the file is missing or empty.
    /// It will be written anew with these `columns`, so any other is refused.
    pub fn read_until(path: &Path, columns: &[&str], last_step: u64) -> Result<Option<Self>> {
        let bytes =
            if_present(std::fs::read(path)).map_err(|cause| Error::inaccessible(path, cause))?;
        let content = decode(&bytes.unwrap_or_default());
        if content.trim().is_empty() {
            return Ok(None);
        }
        let stored = Self::parse(path, &content, Some(last_step))?;
        columns.iter().try_for_each(|column| stored.require(column))?;
        let known: Vec<_> = columns.iter().map(|column| stored.table.position(column)).collect();
        let is_foreign = |&(position, name): &(usize, &String)| {
            let numbers_rows =
                name == "index" && stored.table.column(name).into_iter().all(is_index);
            !(known.contains(&Some(position)) || numbers_rows)
        };
        match stored.table.header.iter().enumerate().find(is_foreign) {
            Some((_, name)) => Err(stored.fault(format!(
                "a restart would lose its column `{}`; keep a copy of the file, and remove that column",
                text::excerpt(name)
            ))),
            None => Ok(Some(stored)),
        }
    }

    fn parse(path: &Path, content: &str, last_step: Option<u64>) -> Result<Self> {
        let (header, mut records) = split(content).map_err(|cause| Error::reading(path, cause))?;
        let table = Table { header, rows: Vec::new() };
        let mut stored = Self { table, path: path.into(), lines: Vec::new() };
        let (width, steps) = (stored.table.header.len(), stored.table.position("step"));
        if let Some(column) = steps {
            drop_unfinished(&mut records, column, width, content.ends_with('\n'), last_step);
        }
        for (line, mut cells) in records {
            while cells.len() > width && cells.pop_if(|cell| cell.is_empty()).is_some() {}
            if cells.len() != width {
                return Err(stored.fault(format!(
                    "line {line} has {}, but the header has {width}; repair or remove that line",
                    text::count(cells.len(), "cell")
                )));
            }
            stored.lines.push(line);
            stored.table.rows.push(cells);
        }
        stored.drop_index_columns()?;
        stored.respell_numbers()?;
        if steps.is_some() {
            stored.sort_by_step(last_step.unwrap_or(u64::MAX))?;
            if let Some(row) = stored.filled("time")?.iter().position(|time| !time.is_finite()) {
                return Err(stored.fault_at(row, "time", "is not finite"));
            }
        }
        Ok(stored)
    }

    fn fault(&self, cause: impl Display) -> Error {
        Error::reading(&self.path, cause.to_string())
    }

    fn fault_at(&self, row: usize, column: &str, cause: &str) -> Error {
        let cell = text::excerpt(self.table.column(column)[row]);
        let (line, column) = (self.lines[row], text::excerpt(column));
        self.fault(format!("line {line}, column {column}: `{cell}` {cause}"))
    }

    /// Drops the row numbers that pandas and R add, and empty columns with no name.
    fn drop_index_columns(&mut self) -> Result<()> {
        for position in (0..self.table.header.len()).rev() {
            let name = &self.table.header[position];
            if name.is_empty() || name.starts_with("Unnamed: ") {
                if !self.table.rows.iter().all(|row| is_index(&row[position])) {
                    return Err(self.fault(format!("column {} has no name", position + 1)));
                }
                for row in self.table.rows.iter_mut().chain([&mut self.table.header]) {
                    row.remove(position);
                }
            } else if self.table.position(name) != Some(position) {
                return Err(self.fault(format!("two columns are named `{}`", text::excerpt(name))));
            }
        }
        Ok(())
    }

    /// A comma is a decimal mark only if no number has a point, and if some comma cannot be one
    /// that groups thousands.
    fn respell_numbers(&mut self) -> Result<()> {
        let (mut point, mut comma, mut is_decimal) = (false, None, false);
        for (row, cells) in self.table.rows.iter().enumerate() {
            for (column, cell) in cells.iter().enumerate() {
                point |= cell.contains('.') && number(cell).is_some();
                if cell.contains(',') && number(cell).is_some() {
                    comma.get_or_insert((row, column));
                    is_decimal |= !may_group_thousands(cell);
                }
            }
        }
        if let Some((row, column)) = comma.filter(|_| point || !is_decimal) {
            let cause = "may have a decimal comma or grouped thousands; save all numbers with one decimal mark, and no grouping";
            return Err(self.fault_at(row, &self.table.header[column], cause));
        }
        for cell in self.table.rows.iter_mut().flatten() {
            if let Some(value) = number(cell).filter(|_| cell.parse::<f64>().is_err()) {
                *cell = text::exact(value);
            }
        }
        Ok(())
    }

    fn sort_by_step(&mut self, last_step: u64) -> Result<()> {
        let steps = self.filled("step")?;
        if let Some(row) = steps.iter().position(|&step| step < 0.0 || step.fract() != 0.0) {
            return Err(self.fault_at(row, "step", "is not a whole number of steps"));
        }
        let mut order: Vec<usize> =
            (0..steps.len()).filter(|&row| steps[row] <= last_step as f64).collect();
        order.sort_by_key(|&row| steps[row] as u64);
        if let Some(pair) = order.windows(2).find(|pair| steps[pair[0]] == steps[pair[1]]) {
            let cause = format!("is also the step of line {}", self.lines[pair[0]]);
            return Err(self.fault_at(pair[1], "step", &cause));
        }
        self.lines = order.iter().map(|&row| self.lines[row]).collect();
        self.table.rows =
            order.iter().map(|&row| std::mem::take(&mut self.table.rows[row])).collect();
        Ok(())
    }

    fn require(&self, column: &str) -> Result<()> {
        if self.table.has(column) {
            return Ok(());
        }
        let names = text::excerpt(&self.table.header.join(", "));
        Err(self.fault(format!("it has no column `{column}`, only {names}")))
    }

    /// A column's numbers, with NaN for an empty cell.
    pub fn numbers(&self, column: &str) -> Result<Vec<f64>> {
        self.require(column)?;
        let is_wrong = |cell: &&str| !cell.is_empty() && cell.parse::<f64>().is_err();
        match self.table.column(column).iter().position(is_wrong) {
            Some(row) => Err(self.fault_at(row, column, "is not a number")),
            None => Ok(self.table.numbers(column)),
        }
    }

    /// The numbers of a column that must have one in each row.
    pub fn filled(&self, column: &str) -> Result<Vec<f64>> {
        let numbers = self.numbers(column)?;
        match self.table.column(column).iter().position(|cell| cell.is_empty()) {
            Some(row) => Err(self.fault(format!("line {} has no {column}", self.lines[row]))),
            None => Ok(numbers),
        }
    }

    /// Each row's step and time, which must be those of a run with this Δt.
    pub fn moments(&self, dt: f64) -> Result<Vec<(u64, f64)>> {
        // A spreadsheet may keep only three digits.
        const ROUNDING: f64 = 0.006;
        let moments = self.filled("step")?.into_iter().zip(self.filled("time")?);
        let check = |(row, (step, time)): (usize, (f64, f64))| {
            if (time - step * dt).abs() <= ROUNDING * step * dt {
                return Ok((step as u64, time));
            }
            let cause = format!("is not the time of step {step}, {}", text::number(step * dt));
            Err(self.fault_at(row, "time", &cause))
        };
        moments.enumerate().map(check).collect()
    }
}

/// The header and the rows, without blank lines.
fn split(content: &str) -> Result<(Vec<String>, Vec<Record>), String> {
    let is_blank = |line: &str| line.chars().all(|c| c.is_whitespace() || ",;\"".contains(c));
    // Excel's hint of the separator says nothing that the header does not.
    let is_skipped = |line: &&str| is_blank(line) || line.trim_matches('"').starts_with("sep=");
    let skipped: Vec<&str> = content.split_inclusive('\n').take_while(is_skipped).collect();
    // NumPy writes the header as a comment.
    let body = content[skipped.concat().len()..].trim_start_matches(['#', ' ']);
    if body.is_empty() {
        return Err("it is empty".into());
    }
    let records = |separator: u8| {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(separator).has_headers(false).flexible(true);
        let mut counted = (0, skipped.len() + 1);
        builder.from_reader(body.as_bytes()).into_records().map(move |record| {
            let record = record.map_err(|cause| cause.to_string())?;
            // The crate's position is before any blank lines.
            let rest = &body[record.position().map_or(0, |position| position.byte() as usize)..];
            let start = body.len() - rest.trim_start_matches('\n').len();
            counted = (start, counted.1 + body[counted.0..start].matches('\n').count());
            let cells = record.iter().filter(|cell| separator != b' ' || !cell.is_empty());
            Ok((counted.1, cells.map(|cell| cell.trim().trim_matches('"').to_owned()).collect()))
        })
    };
    let is_landmark = |name: &String| LANDMARKS.contains(&name.to_lowercase().as_str());
    for separator in SEPARATORS {
        let mut records = records(separator);
        if let Some(Ok::<Record, String>((_, header))) = records.next()
            && header.iter().any(is_landmark)
        {
            let mut rows: Vec<Record> = records.collect::<Result<_, _>>()?;
            rows.retain(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()));
            return Ok((header, rows));
        }
    }
    Err(format!(
        "it holds no history and no study of dvstab's: line {} should name the columns, but is `{}`",
        skipped.len() + 1,
        text::excerpt(body.lines().next().unwrap_or_default())
    ))
}

/// Drops what a run that was killed may have left at the end of its file.
fn drop_unfinished(
    records: &mut Vec<Record>,
    column: usize,
    width: usize,
    ends_in_newline: bool,
    last_step: Option<u64>,
) {
    let step = |cells: &[String]| cells.get(column).and_then(|cell| number(cell));
    let last_step = last_step.map(|step| step as f64);
    // A total or a note is the user's, and no remnant: its step is neither a number nor damaged.
    let is_text = |cells: &[String]| {
        let is_damaged = cells.iter().any(|cell| cell.contains(['\0', '\u{fffd}']));
        step(cells).is_none() && !is_damaged
    };
    if !ends_in_newline {
        records.pop_if(|(_, cells)| {
            let is_cut = |cell: &String| !cell.is_empty() && number(&format!("{cell}0")).is_some();
            (cells.len() < width && !is_text(cells))
                || cells.last().is_some_and(|cell| number(cell).is_none() && is_cut(cell))
                // A restart computes this row again.
                || step(cells).is_some_and(|step| Some(step) == last_step)
        });
    }
    // Only the rows up to a snapshot were synced, so a power cut may have spoiled later ones.
    if let Some(synced) = records.iter().position(|row| step(&row.1) == last_step)
        && last_step.is_some()
        && records[..=synced].is_sorted_by_key(|row| step(&row.1))
        && (synced > 0 || last_step == Some(0.0))
    {
        let mut later = records.split_off(synced + 1);
        let is_earlier = |cells: &[String]| {
            cells.len() >= width && step(cells).is_some_and(|step| Some(step) <= last_step)
        };
        later.retain(|(_, cells)| is_text(cells) || is_earlier(cells));
        records.extend(later);
    }
}

fn is_index(cell: &str) -> bool {
    cell.bytes().all(|byte| byte.is_ascii_digit())
}

/// With either decimal mark, and any of the dashes that stand for a minus.
fn number(cell: &str) -> Option<f64> {
    let respelled = || cell.replace(['−', '–', '‐', '‑', '－'], "-").replace(',', ".").parse();
    cell.parse().or_else(|_| respelled()).ok()
}

/// As in 12,345.
fn may_group_thousands(cell: &str) -> bool {
    let digits = cell.trim_start_matches(|c: char| !c.is_ascii_digit());
    digits.split_once(',').is_some_and(|(before, after)| {
        before.len() <= 3 && !before.starts_with('0') && after.len() == 3 && is_index(after)
    })
}
