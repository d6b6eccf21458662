//! The group `/moments`. It follows from the field, so a restart does not read it.

use super::{Fault, PIECE, Reader, pieces};
use crate::case::Moment;
use crate::linalg::krylov::add_multiple;
use crate::problem::grid::Region;
use crate::solver::Solver;

pub const GROUP: &str = "moments";

pub fn dataset_name(moment: &str) -> String {
    format!("{GROUP}/{moment}")
}

impl Reader {
    /// The names of its moments.
    pub fn moments(&self) -> Result<Vec<String>, Fault> {
        if !self.names.iter().any(|name| name == GROUP) {
            return Ok(Vec::new());
        }
        Ok(self.file.group(GROUP)?.member_names()?)
    }
}

/// Sets a dense array over part of the block to the moment.
pub fn evaluate(solver: &Solver, moment: &Moment, piece: Region, values: &mut [f64]) {
    values.fill(0.0);
    for (node, sums) in piece.rows().zip(values.chunks_exact_mut(piece.extent[0])) {
        for (component, &weight) in moment.weights.iter().enumerate() {
            add_multiple(sums, weight, solver.row(component, node));
        }
    }
}

/// Whether the file holds this rank's part of each.
pub fn are_stored(solver: &Solver, moments: &[Moment], reader: &Reader) -> Result<bool, Fault> {
    for moment in moments {
        for piece in pieces(solver.block(), PIECE) {
            let mut values = vec![0.0; piece.count()];
            evaluate(solver, moment, piece, &mut values);
            let stored = reader.read_values(&dataset_name(&moment.name), piece)?;
            if stored.into_iter().map(f64::to_bits).ne(values.into_iter().map(f64::to_bits)) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}
