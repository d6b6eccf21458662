//! Reading snapshots, and other files in their layout. Each rank reads its own block on its own, so
//! a damaged file cannot leave one inside a collective call.

use std::path::Path;

use hdf5::types::TypeDescriptor;
use serde::{Deserialize, Serialize};

use super::header::{FORMAT_VERSION, Header, attribute};
use super::{PIECE, checksum, dataset_name, pieces, transfer};
use crate::error::{Error, Result};
use crate::kernel::Underflow;
use crate::problem::Problem;
use crate::problem::grid::{AXIS_NAMES, Region};
use crate::solver::Solver;
use crate::text;

/// Why a file cannot be used.
#[derive(Clone, Debug, thiserror::Error, Serialize, Deserialize)]
pub enum Fault {
    #[error(
        "it has format_version {0}, and this dvstab reads up to {FORMAT_VERSION}; use a newer dvstab"
    )]
    Newer(i64),
    /// The file may well be whole.
    #[error("{0}")]
    Inaccessible(String),
    #[error("{0}")]
    Damaged(String),
}

impl From<hdf5::Error> for Fault {
    fn from(cause: hdf5::Error) -> Self {
        Self::Damaged(plain_cause(&cause))
    }
}

/// The operating system's words if HDF5 quotes them, or else HDF5's innermost.
pub fn plain_cause(error: &hdf5::Error) -> String {
    let whole = error.to_string();
    let innermost =
        error.stack().and_then(|stack| stack.last().map(|frame| frame.desc().to_owned()));
    let quoted =
        |text: &str| Some(text.split_once("error message = '")?.1.split_once('\'')?.0.to_owned());
    quoted(&whole).or(innermost).unwrap_or(whole).replace('\n', " ")
}

pub struct Reader {
    file: hdf5::File,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        std::fs::File::open(path).map_err(|cause| Fault::Inaccessible(cause.to_string()))?;
        let file = hdf5::File::open(path)?;
        match attribute::<i64>(&file, "format_version") {
            Ok(version) if version > FORMAT_VERSION => Err(Fault::Newer(version)),
            _ => Ok(Self { file }),
        }
    }

    pub fn time(&self) -> Option<f64> {
        attribute(&self.file, "time").ok()
    }

    fn dataset(&self, component: usize) -> Result<hdf5::Dataset, Fault> {
        let name = dataset_name(component);
        if !self.file.link_exists(&name) {
            return Err(Fault::Damaged(format!("it has no dataset /{name}")));
        }
        let dataset = self.file.dataset(&name)?;
        match dataset.dtype()?.to_descriptor() {
            Ok(
                TypeDescriptor::Float(_) | TypeDescriptor::Integer(_) | TypeDescriptor::Unsigned(_),
            ) => Ok(dataset),
            _ => Err(Fault::Damaged(format!("/{name} does not hold real numbers"))),
        }
    }

    /// A component's nodes along each axis, x first.
    pub fn nodes(&self, component: usize) -> Result<Vec<usize>, Fault> {
        Ok(self.dataset(component)?.shape().into_iter().rev().collect())
    }

    pub fn coordinates(&self, axis: usize) -> Result<Vec<f64>, Fault> {
        Ok(self.file.dataset(AXIS_NAMES[axis])?.read_raw()?)
    }

    /// Reads only this rectangle of one component.
    pub fn read(&self, component: usize, region: Region) -> Result<Vec<f64>, Fault> {
        let mut values = vec![0.0; region.count()];
        transfer::read(&self.dataset(component)?, region, &mut values)?;
        Ok(values)
    }

    /// Gives `take` each piece of each component of a block, and returns their checksum.
    pub(super) fn read_block(
        &self,
        problem: &Problem,
        block: Region,
        mut take: impl FnMut(usize, Region, &[f64]),
    ) -> Result<u64, Fault> {
        let (grid, components) = (&problem.grid, problem.model.components());
        if self.file.link_exists(&dataset_name(components)) {
            return Err(Fault::Damaged(format!(
                "it has more than the model's {components} components"
            )));
        }
        let expected = &grid.nodes()[..grid.dimension()];
        let mut buffer = vec![0.0; block.count().min(PIECE)];
        let mut sum = 0u64;
        for component in 0..components {
            let (dataset, found) = (self.dataset(component)?, self.nodes(component)?);
            if found != expected {
                let shape = |nodes: &[usize]| text::join(nodes.iter().rev(), ", ");
                return Err(Fault::Damaged(format!(
                    "/{} has shape ({}), but grid.n gives ({}): the n - 1 interior nodes of each axis, x last",
                    dataset_name(component),
                    shape(&found),
                    shape(expected)
                )));
            }
            for piece in pieces(block, PIECE) {
                let values = &mut buffer[..piece.count()];
                transfer::read(&dataset, piece, values)?;
                sum = sum.wrapping_add(checksum::of_piece(grid, component, piece, values));
                take(component, piece, values);
            }
        }
        Ok(sum)
    }
}

pub fn read_header(path: &Path) -> Result<Header, Fault> {
    Ok(Header::read(&Reader::open(path)?.file)?)
}

/// Sets the field from a file, and says whether it matches its checksum, if it has one. Collective.
fn load(solver: &mut Solver, path: &Path) -> Result<bool, Fault> {
    let (problem, block, team) = (solver.problem().clone(), solver.block(), solver.team().clone());
    let outcome = Reader::open(path).and_then(|reader| {
        let sum = reader.read_block(&problem, block, |component, piece, values| {
            solver.write(component, piece, values)
        })?;
        Ok((sum, attribute::<u64>(&reader.file, "checksum").ok()))
    });
    let (sum, stated) = team.agree(outcome)?;
    let sum = team.wrapping_sum(sum);
    Ok(!team.any(stated.is_some_and(|stated| stated != sum)))
}

/// Puts the solver in the state that a snapshot recorded. Collective.
pub fn load_checkpoint(solver: &mut Solver, path: &Path, header: &Header) -> Result<(), Fault> {
    if !load(solver, path)? {
        return Err(Fault::Damaged("its values do not match their checksum".into()));
    }
    solver.resume(
        header.step,
        if header.gradual_underflow { Underflow::Gradual } else { Underflow::Flush },
    );
    Ok(())
}

/// Sets the field from `initial.file`. Collective.
pub fn load_initial(solver: &mut Solver, path: &Path) -> Result<()> {
    let unusable = |cause: String| {
        Error::Input(format!("initial.file: cannot use {}: {cause}", path.display()))
    };
    if !load(solver, path).map_err(|fault| unusable(fault.to_string()))? {
        return Err(unusable("its values do not match their checksum. If you changed them on purpose, delete the root attribute `checksum`".into()));
    }
    solver.check_finite(|component| format!("initial.file: /f{component} of {}", path.display()))
}
