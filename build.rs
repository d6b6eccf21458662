//! Stops the build, with the remedy, when the HDF5 that was found is a serial one.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var_os("DEP_HDF5_HAVE_PARALLEL").is_none() {
        println!(
            "cargo::error=dvstab needs parallel HDF5, but the HDF5 that was found has no MPI \
             support. Install libhdf5-openmpi-dev (or libhdf5-mpich-dev), or load your cluster's \
             parallel HDF5 module, then set HDF5_DIR to that installation and build again."
        );
    }
}
