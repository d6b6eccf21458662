//! The calls that the `hdf5` crate does not wrap: collective I/O, and reading into a given buffer.
//!
//! The crate's `mpio` feature is left off so that a build against serial HDF5 reaches our build
//! script, which names the remedy.

use std::ffi::{CString, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use hdf5::plist::FileAccess;
use hdf5::{
    Dataset, Dataspace, Datatype, File, Hyperslab, PropertyList, Selection, SliceOrIndex, h5check,
};
use hdf5_sys::h5d::{H5Dread, H5Dwrite};
use hdf5_sys::h5f::{H5F_ACC_RDWR, H5Fopen};
use hdf5_sys::h5i::hid_t;
use hdf5_sys::h5p::{H5FD_mpio_xfer_t, H5P_DEFAULT, H5Pcreate, H5Pset_dxpl_mpio};
use hdf5_sys::h5t::{H5T_class_t, H5Tget_class};

use crate::parallel::mpi::{MPI_Comm, MPI_Info, RSMPI_INFO_NULL};
use crate::problem::grid::Region;

unsafe extern "C" {
    fn H5Pset_fapl_mpio(access: hid_t, communicator: MPI_Comm, info: MPI_Info) -> c_int;
    fn H5Pget_mpio_actual_io_mode(transfer: hid_t, mode: *mut c_int) -> c_int;
}

/// `H5D_MPIO_CONTIGUOUS_COLLECTIVE`.
const CONTIGUOUS_COLLECTIVE: c_int = 4;

/// A file that all ranks of a communicator write together.
pub struct SharedFile {
    pub file: File,
    transfer: PropertyList,
}

impl SharedFile {
    pub fn open(path: &Path, communicator: MPI_Comm) -> hdf5::Result<Self> {
        let name = CString::new(path.as_os_str().as_bytes()).map_err(|cause| cause.to_string())?;
        let access = FileAccess::try_new()?;
        // SAFETY: the handles and the name outlive the calls, which hold the library's lock, and
        // each new identifier is checked and then owned by exactly one wrapper.
        hdf5::sync::sync(|| unsafe {
            h5check(H5Pset_fapl_mpio(access.id(), communicator, RSMPI_INFO_NULL))?;
            let transfer: PropertyList =
                hdf5::from_id(h5check(H5Pcreate(*hdf5::globals::H5P_DATASET_XFER))?)?;
            h5check(H5Pset_dxpl_mpio(transfer.id(), H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE))?;
            let file = hdf5::from_id(h5check(H5Fopen(name.as_ptr(), H5F_ACC_RDWR, access.id()))?)?;
            Ok(Self { file, transfer })
        })
    }

    /// One collective write. A rank with no piece left takes part with none. Returns whether HDF5
    /// reports that it did use collective I/O.
    pub fn write(
        &self,
        dataset: &Dataset,
        piece: Option<Region>,
        values: &[f64],
    ) -> hdf5::Result<bool> {
        let (memory, selected, double) = spaces(dataset, piece, values.len())?;
        let (transfer, mut mode) = (self.transfer.id(), 0);
        // SAFETY: `spaces` checked that `values` holds the doubles that `memory` selects.
        hdf5::sync::sync(|| unsafe {
            h5check(H5Dwrite(
                dataset.id(),
                double.id(),
                memory.id(),
                selected.id(),
                transfer,
                values.as_ptr().cast(),
            ))?;
            h5check(H5Pget_mpio_actual_io_mode(transfer, &raw mut mode))
        })?;
        Ok(mode == CONTIGUOUS_COLLECTIVE)
    }
}

/// Whether it holds integers or floats, of any width: HDF5 converts them all to `f64`.
pub fn holds_real_numbers(dataset: &Dataset) -> hdf5::Result<bool> {
    let stored = dataset.dtype()?;
    // SAFETY: the handle outlives the call, which holds the library's lock.
    let class = hdf5::sync::sync(|| unsafe { H5Tget_class(stored.id()) });
    Ok(matches!(class, H5T_class_t::H5T_INTEGER | H5T_class_t::H5T_FLOAT))
}

/// Reads a rectangle, converting it to `f64`.
pub fn read(dataset: &Dataset, piece: Region, values: &mut [f64]) -> hdf5::Result<()> {
    let (memory, selected, double) = spaces(dataset, Some(piece), values.len())?;
    let buffer = values.as_mut_ptr().cast();
    hdf5::sync::sync(|| {
        // SAFETY: `spaces` checked that `values` holds the doubles that `memory` selects.
        h5check(unsafe {
            H5Dread(dataset.id(), double.id(), memory.id(), selected.id(), H5P_DEFAULT, buffer)
        })
    })?;
    Ok(())
}

/// The selections in memory and in the file, and the type in memory.
fn spaces(
    dataset: &Dataset,
    piece: Option<Region>,
    length: usize,
) -> hdf5::Result<(Dataspace, Dataspace, Datatype)> {
    let (whole, double) = (dataset.space()?, Datatype::from_type::<f64>()?);
    let Some(piece) = piece else {
        return Ok((
            whole.select(Selection::Points(Default::default()))?,
            whole.select(Selection::Points(Default::default()))?,
            double,
        ));
    };
    let axes = (0..whole.ndim().min(piece.extent.len())).rev();
    let shape: Vec<usize> = axes.clone().map(|axis| piece.extent[axis]).collect();
    assert_eq!(shape.iter().product::<usize>(), length);
    let block = |axis: usize| SliceOrIndex::SliceCount {
        start: piece.start[axis],
        step: piece.extent[axis],
        count: 1,
        block: piece.extent[axis],
    };
    let slab = Hyperslab::from(axes.map(block).collect::<Vec<_>>());
    Ok((Dataspace::try_new(shape)?, whole.select(slab)?, double))
}
