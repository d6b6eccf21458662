//! `dvstab rate --modes`.

use super::study_folder::StudyFolder;
use crate::case::Case;
use crate::error::Result;
use crate::output::results::{mode_file, mode_of};
use crate::output::snapshot;
use crate::output::table::{Table, cell};
use crate::scheme::order::Order;
use crate::study::modes::{self, Mode};
use crate::study::operator::StepOperator;
use crate::warning::warning;

/// With a `folder`, writes each mode's real part there as a snapshot, with a length of 1. Collective.
pub fn find(
    case: &Case,
    step: &mut StepOperator,
    count: usize,
    basis: usize,
    folder: Option<&StudyFolder>,
) -> Result<Vec<Mode>> {
    let found = modes::find(step, count, basis, |step, position, shape| {
        let Some(folder) = folder else { return Ok(()) };
        let mut squares =
            [step.weights().zip(shape).map(|(weight, f)| weight * f * f).sum::<f64>()];
        step.team().sum(&mut squares);
        // At order 1 the shape has a length of 1 as it is.
        let squares = if case.problem.order == Order::First { 1.0 } else { squares[0] };
        let scale = 1.0 / (case.problem.grid.cell_volume() * squares).sqrt();
        step.restart_from(&shape.iter().map(|value| scale * value).collect::<Vec<_>>());
        let path = folder.path().join(mode_file(position + 1));
        snapshot::write(step.solver(), &path, 0.0, &case.resolved_text())
    })?;
    // An earlier search may have left more.
    if let Some(folder) = folder {
        folder.remove_all(|file| mode_of(file).is_some_and(|number| number > found.len()))?;
    }
    if found.len() < count {
        warning!(MissingModes, "only {} of the {count} modes could be told apart", found.len());
    }
    Ok(found)
}

pub fn table(modes: &[Mode]) -> Table {
    let row = |(mode, number): (&Mode, usize)| {
        let numbers = [mode.decay_rate, mode.frequency, mode.residual].map(cell);
        [number.to_string()]
            .into_iter()
            .chain(numbers)
            .chain([mode.converged.to_string()])
            .collect()
    };
    Table::new(
        &["mode", "decay_rate", "frequency", "residual", "converged"],
        modes.iter().zip(1..).map(row),
    )
}
