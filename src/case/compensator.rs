//! Reads `[[compensator]]`: x′ = A x + B y and u += C x + D y, as states and terms of controls.

use std::ops::Range;

use super::item::Item;
use super::limits;
use crate::error::Result;
use crate::linalg::dense::{self, Matrix};
use crate::problem::Problem;
use crate::problem::controller::{Controller, State};
use crate::problem::expression::Expression;
use crate::text;

pub struct Compensator<'a> {
    pub item: Item<'a>,
    /// A.
    dynamics: Matrix,
}

/// A list of rows. A matrix of one row may be that row alone, and one of one entry that number.
fn read_matrix(item: &Item, [rows, columns]: [(usize, &str); 2]) -> Result<Matrix> {
    let typed = match item.one_or_more()? {
        entries if rows.0 == 1 && entries.iter().all(|own| !own.is_list()) => vec![item.clone()],
        _ => item.list_of(rows.0, rows.1)?,
    };
    let mut matrix = Matrix::zeros(rows.0, columns.0);
    for (i, row) in typed.iter().enumerate() {
        let is_bare = columns.0 == 1 && !row.is_list();
        let entries = if is_bare { vec![row.clone()] } else { row.list_of(columns.0, columns.1)? };
        for (j, entry) in entries.iter().enumerate() {
            matrix[(i, j)] = entry.number()?;
        }
    }
    Ok(matrix)
}

/// The positions of the signals that a key names, each of them `among` those of one `kind`.
fn read_signals(
    item: &Item,
    names: &[String],
    among: Range<usize>,
    kind: &str,
) -> Result<Vec<usize>> {
    let mut signals = Vec::new();
    for entry in item.one_or_more()? {
        let signal = Controller::find(names, among.clone(), entry.text()?, kind)
            .map_err(|cause| entry.error(cause))?;
        if signals.contains(&signal) {
            return item.fail(format!("names `{}` twice", names[signal]));
        }
        signals.push(signal);
    }
    if signals.is_empty() { item.fail(format!("names no {kind}")) } else { Ok(signals) }
}

impl<'a> Compensator<'a> {
    pub fn new(item: Item<'a>) -> Result<Self> {
        let dynamics = item.get("a").map_or(Ok(Matrix::new()), |own| {
            let size = if own.is_list() { own.list(limits::CONTROLLER_ENTRIES)?.len() } else { 1 };
            if size == 0 { Ok(Matrix::new()) } else { read_matrix(&own, [(size, "state"); 2]) }
        })?;
        if dynamics.nrows() == 0 && item.get("d").is_none() {
            return item.fail("needs A, B and C, or else D");
        }
        Ok(Self { item, dynamics })
    }

    pub fn states(&self) -> usize {
        self.dynamics.nrows()
    }

    /// Adds its states, which follow those so far, and its terms of the controls, which must be there.
    pub fn add_to(&self, controller: &mut Controller, first_control: usize) -> Result<()> {
        let (item, names, size) = (&self.item, &controller.names, self.states());
        let reads = read_signals(&item.require("reads")?, names, 0..names.len(), "signal")?;
        let controls = first_control..names.len();
        let drives = read_signals(&item.require("drives")?, names, controls, "control")?;
        let (states, inputs, outputs) = (
            (size, "state"),
            (reads.len(), "signal in `reads`"),
            (drives.len(), "control in `drives`"),
        );
        let matrix = |key: &str, shape: [(usize, &str); 2]| match (item.get(key), key) {
            (Some(given), _) if size > 0 || key == "d" => read_matrix(&given, shape),
            (None, "b" | "c") if size > 0 => item.fail(format!("needs {}", key.to_uppercase())),
            (Some(given), _) if item.get("a").is_none() => given.fail("needs A beside it"),
            _ => Ok(Matrix::zeros(shape[0].0, shape[1].0)),
        };
        let b = matrix("b", [states, inputs])?;
        let (c, d) = (matrix("c", [outputs, states])?, matrix("d", [outputs, inputs])?);
        let first = controller.sensors.len() + controller.states.len();
        let terms = |of_states: &Matrix, of_inputs: &Matrix, row: usize| -> Vec<(usize, f64)> {
            let own = (0..size).map(|j| (first + j, of_states[(row, j)]));
            let read = reads.iter().enumerate().map(|(j, &signal)| (signal, of_inputs[(row, j)]));
            own.chain(read).filter(|term| term.1 != 0.0).collect()
        };
        for (row, &control) in drives.iter().enumerate() {
            let terms = terms(&c, &d, row);
            if let Some(&(signal, _)) = terms.iter().find(|term| term.0 >= control) {
                return item.section("d").fail(format!(
                    "passes `{}` straight to `{}`, so the former must be a control above the latter",
                    names[signal], names[control]
                ));
            }
            controller.controls[control - first_control].value.add_signals(&terms);
        }
        for row in 0..size {
            let mut derivative = Expression::constant(0.0);
            derivative.add_signals(&terms(&self.dynamics, &b, row));
            controller.states.push(State { derivative, initial: 0.0 });
        }
        Ok(())
    }

    /// Refuses a pole that the explicit steps of the states cannot follow.
    pub fn check_poles(&self, problem: &Problem) -> Result<()> {
        let poles = dense::eigenvalues(&self.dynamics).into_iter().flatten();
        let Some(pole) = poles.max_by(|a, b| a.norm().total_cmp(&b.norm())) else { return Ok(()) };
        let largest = problem.order.fastest_pole() / pole.norm();
        if problem.dt <= largest {
            return Ok(());
        }
        let shown = match (text::number(pole.re), text::number(pole.im.abs())) {
            (real, _) if pole.im == 0.0 => real,
            (real, imaginary) => format!("{real} ± {imaginary}i"),
        };
        self.item.fail(format!(
            "`{}` has a pole at {shown}, which is too fast for dt = {}. Give a time.dt up to {}, or remove that pole",
            self.item.require("name")?.text()?.trim(),
            text::number(problem.dt),
            text::limit(largest)
        ))
    }
}
