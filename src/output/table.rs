//! A table of results, as CSV and as aligned text.

use std::fmt;

use crate::text;

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub header: Vec<String>,
    /// An empty cell has no value.
    pub rows: Vec<Vec<String>>,
}

/// A number in digits that read back exactly.
pub fn cell(value: impl Into<Option<f64>>) -> String {
    value.into().map(text::exact).unwrap_or_default()
}

/// Free text, which a spreadsheet must not take for a formula.
pub fn text_cell(content: &str) -> String {
    let guard = if content.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    format!("{guard}{content}")
}

impl Table {
    pub fn new(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        Self {
            header: header.iter().map(|name| text_cell(name)).collect(),
            rows: rows.into_iter().collect(),
        }
    }

    pub fn to_csv(&self) -> Vec<u8> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for row in std::iter::once(&self.header).chain(&self.rows) {
            writer.write_record(row).expect("rows are as long as the header");
        }
        writer.into_inner().expect("writing to memory succeeds")
    }

    /// Letter case does not count.
    pub fn position(&self, column: &str) -> Option<usize> {
        let column = column.to_lowercase();
        self.header.iter().position(|name| name.to_lowercase() == column)
    }

    pub fn has(&self, column: &str) -> bool {
        self.position(column).is_some()
    }

    /// A column's cells, which are empty if there is no such column.
    pub fn column(&self, column: &str) -> Vec<&str> {
        let position = self.position(column);
        self.rows.iter().map(|row| position.map_or("", |position| &row[position])).collect()
    }

    /// A column's numbers, with NaN where there is none.
    pub fn numbers(&self, column: &str) -> Vec<f64> {
        self.column(column).iter().map(|cell| cell.parse().unwrap_or(f64::NAN)).collect()
    }

    /// A column's numbers, with NaN in the rows where another column does not read `wanted`.
    pub fn numbers_where(&self, column: &str, other: &str, wanted: &str) -> Vec<f64> {
        let rows = self.numbers(column).into_iter().zip(self.column(other));
        rows.map(|(value, cell)| if cell.eq_ignore_ascii_case(wanted) { value } else { f64::NAN })
            .collect()
    }

    /// The same table without some columns, for a narrow terminal.
    pub fn without(&self, columns: &[&str]) -> Self {
        let keep = |row: &Vec<String>| {
            let cells =
                row.iter().zip(&self.header).filter(|(_, name)| !columns.contains(&name.as_str()));
            cells.map(|(cell, _)| cell.clone()).collect()
        };
        Self { header: keep(&self.header), rows: self.rows.iter().map(keep).collect() }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shorten = |cell: &String| match cell.parse::<f64>() {
            Ok(number) if cell.parse::<i64>().is_err() => text::number(number),
            _ if cell.is_empty() => "-".into(),
            _ => cell.clone(),
        };
        let rows = self.rows.iter().map(|row| row.iter().map(shorten).collect());
        let lines: Vec<Vec<String>> = std::iter::once(self.header.clone()).chain(rows).collect();
        let width = |column: usize| {
            lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.header.len()).map(width).collect();
        for line in &lines {
            let cells = line.iter().zip(&widths).map(|(cell, &width)| format!("{cell:>width$}"));
            writeln!(formatter, "{}", text::join(cells, "  "))?;
        }
        Ok(())
    }
}
