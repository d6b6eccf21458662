//! Snapshots: one HDF5 file for the whole field, which is also the checkpoint.

mod auxiliary;
mod checksum;
mod fault;
mod header;
pub mod moments;
mod read;
mod transfer;
mod watchdog;
mod write;

use std::path::Path;

pub use fault::Fault;
pub use header::Header;
pub use read::{Reader, check_readable, load_checkpoint, load_initial, read_header};
pub use watchdog::time_limit;
pub use write::write;

pub use super::results::snapshot_file as file_name;
use super::results::step_of;
use crate::case::{Case, Moment};
use crate::error::{Error, Result};
use crate::problem::grid::{MAX_AXES, Region};
use crate::solver::AuxiliaryPart;

/// The steps of the snapshots in a folder, oldest first.
pub fn steps_in(folder: &Path) -> Result<Vec<u64>> {
    let names = super::folder::names(folder).map_err(|cause| Error::inaccessible(folder, cause))?;
    let mut steps: Vec<u64> = names.iter().filter_map(|name| step_of(name)).collect();
    steps.sort_unstable();
    Ok(steps)
}

/// The dataset that is 1 in the domain and 0 elsewhere, if the case has `medium.inside`.
pub const INSIDE: &str = "inside";

/// What a dataset with a value at each node holds.
#[derive(Clone, Copy)]
pub enum Content<'a> {
    Moment(&'a Moment),
    Component(usize),
    Domain,
}

/// Those datasets, with their names: the moments, the components, and then any domain.
pub fn fields(case: &Case) -> Vec<(String, Content<'_>)> {
    let moments =
        case.moments.iter().map(|own| (moments::dataset_name(&own.name), Content::Moment(own)));
    let components =
        (0..case.problem.model.components()).map(|k| (dataset_name(k), Content::Component(k)));
    let domain = case.problem.medium.inside.as_ref().map(|_| (INSIDE.into(), Content::Domain));
    moments.chain(components).chain(domain).collect()
}

pub fn dataset_name(component: usize) -> String {
    format!("f{}", component + 1)
}

/// A dataset's name without its group.
pub fn label(dataset: &str) -> &str {
    dataset.rsplit_once('/').map_or(dataset, |parts| parts.1)
}

/// Values in one read or write: 8 MiB. That bounds the extra memory, and stays far below the
/// 2 GiB at which MPI's counts overflow.
const PIECE: usize = 1 << 20;

/// Cuts a block into rectangles of at most `most` nodes, each as contiguous as it can be.
fn pieces(block: Region, most: usize) -> Vec<Region> {
    let strides = block.strides();
    let axis = (0..MAX_AXES).rfind(|&axis| strides[axis] <= most).unwrap_or(0);
    let thickness = most / strides[axis];
    let mut outer = block;
    outer.extent[..=axis].fill(1);
    let cut = |start| {
        let mut piece = Region { start, extent: block.extent };
        piece.extent[axis + 1..].fill(1);
        let end = block.range(axis).end;
        block
            .range(axis)
            .step_by(thickness)
            .map(move |first| piece.with_range(axis, first..end.min(first + thickness)))
    };
    outer.nodes().flat_map(cut).collect()
}

/// About the size of one.
pub fn bytes(case: &Case) -> f64 {
    let problem = &case.problem;
    let parts = AuxiliaryPart::all(problem, problem.grid.region());
    let auxiliary: f64 = parts.iter().map(AuxiliaryPart::bytes).sum();
    auxiliary + 8.0 * fields(case).len() as f64 * problem.grid.node_count() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_cover_a_block_once_and_in_order() {
        let block = Region { start: [3, 1, 4, 1], extent: [5, 3, 4, 2] };
        for most in 1..=130 {
            let pieces = pieces(block, most);
            assert!(pieces.iter().all(|piece| piece.count() <= most));
            assert!(pieces.into_iter().flat_map(Region::nodes).eq(block.nodes()), "{most}");
        }
    }
}
