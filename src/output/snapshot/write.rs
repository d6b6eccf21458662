//! Writing a snapshot so that it appears whole or not at all.
//!
//! The first rank lays out the file and reserves its space, so a full disk shows before any
//! collective call. All ranks then write their blocks together. MPI-IO libraries can lose a write
//! error, so each reads its block back before the file gets its name.

use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use hdf5::dataset::{AllocTime, FillTime};

use super::fault::plain_cause;
use super::header::oldest_format;
use super::read::Reader;
use super::transfer::SharedFile;
use super::watchdog::Watchdog;
use super::{Content, Header, PIECE, auxiliary, checksum, fields, moments, pieces};
use crate::activity;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::kernel::Underflow;
use crate::output::folder::{partial_path, publish};
use crate::parallel::mpi::session;
use crate::problem::grid::{AXIS_NAMES, Region};
use crate::solver::Solver;

/// Writes the solver's field as the snapshot at `path`. Collective.
pub fn write(solver: &Solver, path: &Path, time: f64, case: &Case) -> Result<()> {
    let team = solver.team();
    let outcome = write_partial(solver, path, time, case).inspect_err(|_| session::abandon());
    team.on_root(|| {
        let outcome =
            outcome.and_then(|()| publish(path).map_err(|cause| Error::writing(path, cause)));
        if outcome.is_err() {
            let _ = std::fs::remove_file(partial_path(path));
        }
        outcome
    })
}

fn write_partial(solver: &Solver, path: &Path, time: f64, case: &Case) -> Result<()> {
    let _activity = activity::begin("writing a snapshot");
    let (team, partial) = (solver.team(), partial_path(path));
    let failed = |cause: hdf5::Error| Error::writing(path, plain_cause(&cause));
    let own_checksum = field_checksum(solver);
    let (parts, auxiliary) = (solver.auxiliary_parts(), solver.auxiliary());
    let auxiliary_checksum = auxiliary::own_checksum(&parts, &auxiliary);
    let format = oldest_format(solver.problem().order, !parts.is_empty());
    let header = Header {
        format,
        step: solver.step(),
        time,
        dt: solver.problem().dt,
        case: case.resolved_text(),
        gradual_underflow: solver.underflow() == Underflow::Gradual,
        checksum: team.wrapping_sum(own_checksum),
        auxiliary_checksum: (format > 1).then(|| team.wrapping_sum(auxiliary_checksum)),
    };
    team.on_root(|| {
        lay_out(solver, case, &partial, &header).map_err(failed)?;
        reserve(&partial).map_err(|cause| Error::writing(path, cause))
    })?;
    // A rank that cannot see the file would leave the others inside the collective open.
    let open = || -> std::io::Result<_> {
        Ok((std::fs::File::options().write(true).open(&partial)?, name_for_mpi(&partial)?))
    };
    let (own_handle, (_folder, name)) =
        team.agree(open().map_err(|cause| Error::writing(path, cause)))?;
    let watchdog = team.agree(Watchdog::start(path, team.is_root()))?;
    let collective =
        write_blocks(solver, case, &auxiliary, (&name, &own_handle), watchdog, failed)?;
    drop(auxiliary);
    let mode = if team.any(!collective) { "independent" } else { "collective" };
    log::debug!("HDF5 reports {mode} I/O for {}", path.display());

    // NFS shows a client what others wrote only if they closed the file before it opens it.
    let synced = own_handle.sync_all();
    drop(own_handle);
    team.agree(synced.map_err(|cause| Error::writing(path, cause)))?;
    let verify = || {
        let reader = Reader::open(&partial).map_err(|fault| Error::writing(path, fault))?;
        if team.is_root() {
            reader.header().map_err(|fault| Error::writing(path, fault))?;
        }
        let field = reader.read_block(solver.problem(), solver.block(), |_, _, _| {});
        let both =
            |field| Ok([field, auxiliary::own_checksum(&parts, &reader.read_auxiliary(&parts)?)]);
        let is_whole = |found: [u64; 2]| {
            Ok(found == [own_checksum, auxiliary_checksum]
                && moments::are_stored(solver, &case.moments, &reader)?)
        };
        match field.and_then(both).and_then(is_whole) {
            Ok(true) => Ok(()),
            Ok(false) => Err(Error::writing(
                path,
                format!("rank {} read back other values than it wrote", team.rank()),
            )),
            Err(fault) => Err(Error::writing(path, fault)),
        }
    };
    team.agree(verify())
}

fn field_checksum(solver: &Solver) -> u64 {
    let (problem, block) = (solver.problem(), solver.block());
    let rows =
        (0..problem.model.components()).flat_map(|k| block.rows().map(move |node| (k, node)));
    rows.fold(0, |sum, (component, start)| {
        let row = Region { start, extent: [block.extent[0], 1, 1, 1] };
        sum.wrapping_add(checksum::of_piece(
            &problem.grid,
            component,
            row,
            solver.row(component, start),
        ))
    })
}

/// Everything but the field's values.
fn lay_out(solver: &Solver, case: &Case, path: &Path, header: &Header) -> hdf5::Result<()> {
    let grid = &solver.problem().grid;
    let nodes = &grid.nodes()[..grid.dimension()];
    // The 1.8 format is the oldest whose own structures carry checksums.
    let file = hdf5::File::with_options()
        // A buffer would put off a dataset's write until it is closed, where HDF5 1.10 crashes
        // after an error.
        .with_fapl(|access| access.libver_v18().sieve_buf_size(0))
        // Without times, the same field gives the same bytes. Datasets have none by default.
        .with_fcpl(|creation| creation.obj_track_times(false))
        .create(path)?;
    let fill = || {
        header.write(&file)?;
        for (axis, &count) in nodes.iter().enumerate() {
            let coordinates: Vec<f64> =
                (0..count).map(|index| grid.coordinate(axis, index)).collect();
            file.new_dataset::<f64>()
                .shape(count)
                .create(AXIS_NAMES[axis])?
                .write_raw(&coordinates)?;
        }
        let shape: Vec<usize> = nodes.iter().rev().copied().collect();
        if !case.moments.is_empty() {
            file.create_group(moments::GROUP)?;
        }
        let fields = fields(case).into_iter().map(|(name, _)| (name, shape.clone()));
        let parts =
            solver.auxiliary_parts().into_iter().map(|part| (part.name(), auxiliary::shape(&part)));
        for (name, shape) in fields.chain(parts) {
            let builder = file.new_dataset::<f64>().no_chunk().alloc_time(Some(AllocTime::Early));
            builder.fill_time(FillTime::Never).shape(&shape).create(name.as_str())?;
        }
        file.flush()
    };
    let outcome = fill();
    if outcome.is_err() {
        // HDF5 1.10 corrupts its own state in a close that fails.
        std::mem::forget(file);
        return outcome;
    }
    file.close()
}

/// Turns the file's holes into disk space, where the file system can.
#[cfg(target_os = "linux")]
fn reserve(path: &Path) -> std::io::Result<()> {
    use std::io::ErrorKind::Interrupted;

    use crate::output::folder::is_unsupported;

    let file = std::fs::File::options().write(true).open(path)?;
    let length = file.metadata()?.len() as libc::off_t;
    // SAFETY: the descriptor is open, and the call touches no memory of ours.
    let failed = unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, length) } != 0;
    match std::io::Error::last_os_error() {
        cause if failed && !is_unsupported(&cause) && cause.kind() != Interrupted => Err(cause),
        _ => Ok(()),
    }
}

#[cfg(not(target_os = "linux"))]
fn reserve(_: &Path) -> std::io::Result<()> {
    Ok(())
}

/// Lets the disk work while the next piece is copied. The sync at the end reports any error.
fn start_write_back(file: &std::fs::File) {
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open, and the call touches no memory of ours.
    unsafe {
        libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = file;
}

/// Open MPI adds an ending to a file's path in a buffer of 256 bytes, and aborts if it overflows.
const LONGEST_MPI_PATH: usize = 200;

/// A path that MPI can take. It must be short, and MPICH takes what comes before a colon for the
/// name of a file system. On Linux, the folder can be named by a descriptor instead, for as long as
/// that stays open.
fn name_for_mpi(path: &Path) -> std::io::Result<(Option<std::fs::File>, PathBuf)> {
    let unfit = path.as_os_str().len() > LONGEST_MPI_PATH || path.to_string_lossy().contains(':');
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if cfg!(target_os = "linux") && unfit => {
            let folder = std::fs::File::open(folder)?;
            let path = Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(name);
            Ok((Some(folder), path))
        }
        _ => Ok((None, path.into())),
    }
}

/// Returns whether every write of this rank was collective.
fn write_blocks(
    solver: &Solver,
    case: &Case,
    auxiliary: &[f64],
    (path, own_handle): (&Path, &std::fs::File),
    watchdog: Watchdog,
    failed: impl Fn(hdf5::Error) -> Error,
) -> Result<bool> {
    let team = solver.team();
    let communicator = team.raw().expect("snapshots are written inside an MPI session");
    let pieces = pieces(solver.block(), PIECE);
    let [rounds] = team.max([pieces.len() as f64]);
    let mut buffer = vec![0.0; solver.block().count().min(PIECE)];
    let mut collective = true;
    // After a failure the file stays open, since closing is collective too and may never return.
    let shared = std::mem::ManuallyDrop::new(SharedFile::open(path, communicator));
    let file = team.agree_or_abort(shared.as_ref().map_err(|cause| failed(cause.clone())))?;
    for (name, content) in &fields(case) {
        let dataset = team.agree_or_abort(file.file.dataset(name).map_err(&failed))?;
        for round in 0..rounds as usize {
            watchdog.note_progress();
            let piece = pieces.get(round).copied();
            let values = &mut buffer[..piece.map_or(0, |piece| piece.count())];
            match piece.map(|piece| (piece, *content)) {
                Some((piece, Content::Moment(moment))) => {
                    moments::evaluate(solver, moment, piece, values)
                }
                Some((piece, Content::Component(k))) => solver.read(k, piece, values),
                Some((piece, Content::Domain)) => solver.read_domain(piece, values),
                None => {}
            }
            collective &=
                team.agree_or_abort(file.write(&dataset, piece, values).map_err(&failed))?;
            start_write_back(own_handle);
        }
    }
    let parts = solver.auxiliary_parts();
    for (part, own) in parts.iter().zip(auxiliary::own_pieces(&parts)) {
        let dataset = team.agree_or_abort(file.file.dataset(&part.name()).map_err(&failed))?;
        for round in 0..team.max([own.len() as f64])[0] as usize {
            watchdog.note_progress();
            let (piece, range) = own.get(round).cloned().unzip();
            let values = &auxiliary[range.unwrap_or_default()];
            collective &=
                team.agree_or_abort(file.write(&dataset, piece, values).map_err(&failed))?;
        }
    }
    watchdog.note_progress();
    let closed = std::mem::ManuallyDrop::into_inner(shared).and_then(|shared| shared.file.close());
    team.agree_or_abort(closed.map_err(failed))?;
    Ok(collective)
}
