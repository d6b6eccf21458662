//! Reading snapshots, and other files in their layout. Each rank reads its own block on its own, so
//! a damaged file cannot leave one inside a collective call.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use hdf5::H5Type;

use ndarray::Array4;

use super::header::{FORMAT_VERSION, Header, attribute};
use super::{Fault, INSIDE, PIECE, auxiliary, checksum, dataset_name, pieces, transfer};
use crate::error::{Error, Result};
use crate::kernel::Underflow;
use crate::parallel::Team;
use crate::problem::Problem;
use crate::problem::grid::{AXIS_NAMES, Region};
use crate::solver::{AuxiliaryPart, Solver};
use crate::text;

pub struct Reader {
    pub(super) file: hdf5::File,
    /// Of the root's members. Asking the `hdf5` crate for one name turns an error into "no".
    pub(super) names: Vec<String>,
    time: Option<f64>,
}

/// An attribute that a user's own file may lack, or use for something else.
fn optional<T: H5Type>(file: &hdf5::File, name: &str) -> Result<Option<T>, Fault> {
    match attribute(file, name).map_err(Fault::from) {
        Err(Fault::Damaged(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        // HDF5 makes these calls too, but does not always say why they failed.
        path.symlink_metadata()?;
        io::copy(&mut std::fs::File::open(path)?.take(1), &mut io::sink())?;
        let file = hdf5::File::open(path)?;
        match optional(&file, "format_version")? {
            Some(version) if version > FORMAT_VERSION => Err(Fault::Newer(version)),
            _ => Ok(Self { names: file.member_names()?, time: optional(&file, "time")?, file }),
        }
    }

    pub fn time(&self) -> Option<f64> {
        self.time
    }

    pub(super) fn header(&self) -> Result<Header, Fault> {
        Ok(Header::read(&self.file)?)
    }

    fn dataset(&self, name: &str) -> Result<hdf5::Dataset, Fault> {
        if !self.names.iter().any(|member| name.split('/').next() == Some(member)) {
            return Err(Fault::Damaged(format!("it has no dataset /{name}")));
        }
        let dataset = self.file.dataset(name)?;
        if !transfer::holds_real_numbers(&dataset)? {
            return Err(Fault::Damaged(format!("/{name} does not hold real numbers")));
        }
        Ok(dataset)
    }

    /// A dataset's nodes along each axis, x first.
    pub fn nodes(&self, name: &str) -> Result<Vec<usize>, Fault> {
        Ok(self.dataset(name)?.space()?.shape().into_iter().rev().collect())
    }

    pub fn coordinates(&self, axis: usize) -> Result<Vec<f64>, Fault> {
        Ok(self.file.dataset(AXIS_NAMES[axis])?.read_raw()?)
    }

    pub(super) fn read_values(&self, name: &str, region: Region) -> Result<Vec<f64>, Fault> {
        let mut values = vec![0.0; region.count()];
        read_piece(&self.dataset(name)?, region, &mut values).map(|()| values)
    }

    /// Reads only this rectangle of one dataset. Nodes outside the domain are NaN.
    pub fn read(&self, name: &str, region: Region) -> Result<Array4<f64>, Fault> {
        let mut values = self.read_values(name, region)?;
        if self.names.iter().any(|name| name == INSIDE) {
            let mut domain = vec![0.0; region.count()];
            read_piece(&self.file.dataset(INSIDE)?, region, &mut domain)?;
            let outside = values.iter_mut().zip(domain).filter(|(_, inside)| *inside == 0.0);
            outside.for_each(|(value, _)| *value = f64::NAN);
        }
        Ok(Array4::from_shape_vec(region.shape(), values).expect("one value a node"))
    }

    /// A rank's share of the auxiliary state.
    pub(super) fn read_auxiliary(&self, parts: &[AuxiliaryPart]) -> Result<Vec<f64>, Fault> {
        let shares = parts.iter().filter_map(|part| part.own);
        let mut values = Vec::with_capacity(shares.map(|own| own.count()).sum());
        for (part, own) in parts.iter().zip(auxiliary::own_pieces(parts)) {
            let dataset = self.file.dataset(&part.name())?;
            if dataset.space()?.shape() != auxiliary::shape(part) {
                return Err(Fault::Damaged(format!(
                    "/{} has another shape than its case gives",
                    part.name()
                )));
            }
            for (piece, range) in own {
                values.resize(range.end, 0.0);
                read_piece(&dataset, piece, &mut values[range])?;
            }
        }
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
        if self.names.contains(&dataset_name(components)) {
            return Err(Fault::Damaged(format!(
                "it has more than the model's {components} components"
            )));
        }
        let expected = &grid.nodes()[..grid.dimension()];
        let mut buffer = vec![0.0; block.count().min(PIECE)];
        let mut sum = 0u64;
        for component in 0..components {
            let name = dataset_name(component);
            let (dataset, found) = (self.dataset(&name)?, self.nodes(&name)?);
            if found != expected {
                let shape = |nodes: &[usize]| text::join(nodes.iter().rev(), ", ");
                return Err(Fault::Damaged(format!(
                    "/{} has shape ({}), but grid.n gives ({}): the n - 1 interior nodes of each axis, or n if it is periodic, x last",
                    dataset_name(component),
                    shape(&found),
                    shape(expected)
                )));
            }
            for piece in pieces(block, PIECE) {
                let values = &mut buffer[..piece.count()];
                read_piece(&dataset, piece, values)?;
                sum = sum.wrapping_add(checksum::of_piece(grid, component, piece, values));
                take(component, piece, values);
            }
        }
        Ok(sum)
    }
}

fn read_piece(dataset: &hdf5::Dataset, piece: Region, values: &mut [f64]) -> Result<(), Fault> {
    transfer::read(dataset, piece, values).map_err(|cause| {
        // HDF5's own message is about its folder of plugins.
        match dataset.filters().iter().find(|filter| !filter.is_available()) {
            Some(filter) => Fault::Damaged(format!(
                "{} is stored with filter {}, which this HDF5 lacks; write it uncompressed, or with LZF",
                dataset.name(),
                filter.id()
            )),
            None => cause.into(),
        }
    })
}

pub fn read_header(path: &Path) -> Result<Header, Fault> {
    Reader::open(path)?.header()
}

/// Reads every byte of a file without HDF5, each rank a share. Collective.
pub fn check_readable(path: &Path, team: &Team) -> Result<(), Fault> {
    let read = || -> io::Result<()> {
        let mut file = std::fs::File::open(path)?;
        let share = file.metadata()?.len().div_ceil(team.size() as u64);
        file.seek(SeekFrom::Start(share * team.rank() as u64))?;
        io::copy(&mut io::BufReader::with_capacity(PIECE, file.take(share)), &mut io::sink())?;
        Ok(())
    };
    team.agree(read().map_err(Fault::from))
}

/// Sets the field from a file. Returns its checksum, and the one that the file states. Collective.
fn load(solver: &mut Solver, path: &Path) -> Result<(u64, Option<u64>), Fault> {
    let (problem, block, team) = (solver.problem().clone(), solver.block(), solver.team().clone());
    let outcome = Reader::open(path).and_then(|reader| {
        let sum = reader.read_block(&problem, block, |component, piece, values| {
            solver.write(component, piece, values)
        })?;
        Ok((sum, optional(&reader.file, "checksum")?))
    });
    let (sum, stated) = Fault::agree(&team, outcome)?;
    Ok((team.wrapping_sum(sum), stated))
}

/// Puts the solver in the state that a snapshot recorded. Collective.
pub fn load_checkpoint(solver: &mut Solver, path: &Path, header: &Header) -> Result<(), Fault> {
    if load(solver, path)?.0 != header.checksum {
        return Err(Fault::Damaged("its values do not match their checksum".into()));
    }
    solver.resume(
        header.step,
        if header.gradual_underflow { Underflow::Gradual } else { Underflow::Flush },
    );
    let (parts, team) = (solver.auxiliary_parts(), solver.team().clone());
    if !parts.is_empty() {
        let values = Fault::agree(
            &team,
            Reader::open(path).and_then(|reader| reader.read_auxiliary(&parts)),
        )?;
        if Some(team.wrapping_sum(auxiliary::own_checksum(&parts, &values)))
            != header.auxiliary_checksum
        {
            return Err(Fault::Damaged(
                "its states and delay lines do not match their checksum".into(),
            ));
        }
        solver.set_auxiliary(&values);
    }
    Ok(())
}

/// Names the first rank that cannot open a file which others can. Collective.
fn check_seen_by_all(path: &Path, team: &Team) -> Result<(), Fault> {
    let opened = std::fs::File::open(path).map(drop);
    if !team.any(opened.is_ok()) {
        return Ok(());
    }
    team.agree(opened.map_err(|cause| {
        let (rank, node) = (team.rank(), team.node_name());
        let place = format!(
            "rank {rank}, on the node {node}, cannot open it, though other ranks can: {cause}. Put it where all nodes see it"
        );
        io::Error::new(cause.kind(), place).into()
    }))
}

/// Sets the field from `initial.file`. Collective.
pub fn load_initial(solver: &mut Solver, path: &Path) -> Result<()> {
    let unusable = |fault: Fault| {
        let kind =
            if matches!(fault, Fault::Inaccessible(_)) { Error::Other } else { Error::Input };
        kind(format!("initial.file: cannot use {}: {fault}", path.display()))
    };
    check_seen_by_all(path, solver.team()).map_err(unusable)?;
    let (sum, stated) = load(solver, path).map_err(unusable)?;
    if solver.team().any(stated.is_some_and(|stated| stated != sum)) {
        return Err(unusable(Fault::Damaged("its values do not match their checksum. If you changed them on purpose, delete the root attribute `checksum`".into())));
    }
    solver.check_finite(|component| format!("initial.file: /f{component} of {}", path.display()))
}
