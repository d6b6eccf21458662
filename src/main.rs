fn main() -> std::process::ExitCode {
    // SAFETY: no other thread exists yet. HDF5's own locks fail on Lustre and NFS, and a run locks
    // its folder instead.
    unsafe { std::env::set_var("HDF5_USE_FILE_LOCKING", "FALSE") };
    dvstab::run_command_line()
}
