//! Refuses a serial HDF5, notes the commit, and gives the program a run path to its libraries.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

/// What the program is made from.
const SOURCES: [&str; 5] = ["src", "configs", "build.rs", "Cargo.toml", "Cargo.lock"];

fn main() {
    for source in SOURCES.iter().filter(|source| Path::new(source).exists()) {
        println!("cargo::rerun-if-changed={source}");
    }
    if env::var_os("CARGO_FEATURE_CLI").is_none() {
        return;
    }
    if env::var_os("DEP_HDF5_HAVE_PARALLEL").is_none() {
        println!(
            "cargo::error=dvstab needs parallel HDF5, but the HDF5 that was found has no MPI \
             support. Install libhdf5-openmpi-dev (or libhdf5-mpich-dev), or load your cluster's \
             parallel HDF5 module, then set HDF5_DIR to that installation and build again."
        );
    }
    let commit = packaged_commit().or_else(checked_out_commit);
    let commit = commit.map(|(hash, dirty)| hash + if dirty { "-dirty" } else { "" });
    println!("cargo::rustc-env=DVSTAB_COMMIT={}", commit.unwrap_or_default());
    set_run_path();
}

fn output(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(program).args(arguments).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// The commit that `cargo package` noted, and whether the files differed from it.
fn packaged_commit() -> Option<(String, bool)> {
    let note = std::fs::read_to_string(".cargo_vcs_info.json").ok()?;
    let hash = note.split_once("\"sha1\"")?.1.split('"').nth(1)?;
    Some((hash.into(), note.contains("\"dirty\": true")))
}

/// The checkout's commit, and whether the sources differ from it.
fn checked_out_commit() -> Option<(String, bool)> {
    // Git would otherwise answer for any repository that the sources were unpacked in.
    if !Path::new(".git").exists() {
        return None;
    }
    // A commit alone does not rebuild a development build. That keeps the name which its sources
    // had when they last changed, and which is still true of them.
    if env::var("PROFILE").is_ok_and(|profile| profile == "release") {
        let moves_with_head = ["HEAD", "logs/HEAD"]
            .into_iter()
            .filter_map(|file| output("git", &["rev-parse", "--git-path", file]));
        for path in moves_with_head.filter(|path| Path::new(path).exists()) {
            println!("cargo::rerun-if-changed={path}");
        }
    }
    let status = [&["--no-optional-locks", "status", "--porcelain", "--"][..], &SOURCES].concat();
    Some((output("git", &["rev-parse", "HEAD"])?, !output("git", &status)?.is_empty()))
}

/// Some clusters' modules, such as Spack's, set no `LD_LIBRARY_PATH`.
fn set_run_path() {
    let mut folders: Vec<PathBuf> = Vec::new();
    for folder in hdf5_folders().into_iter().chain(mpi_folders()) {
        if folder.is_absolute()
            && folder.is_dir()
            && !is_system(&folder)
            && !folders.contains(&folder)
        {
            println!("cargo::rustc-link-arg=-Wl,-rpath,{}", folder.display());
            folders.push(folder);
        }
    }
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        // RUNPATH, which `LD_LIBRARY_PATH` overrides, in place of RPATH, which it does not.
        println!("cargo::rustc-link-arg=-Wl,--enable-new-dtags");
    }
}

/// The loader looks there last in any case. In a run path, such a folder could hide a module.
fn is_system(folder: &Path) -> bool {
    let multiarch =
        format!("lib/{}-linux-gnu", env::var("CARGO_CFG_TARGET_ARCH").unwrap_or_default());
    let is_under = |root: &str| {
        ["lib", "lib64", &multiarch].iter().any(|name| folder == Path::new(root).join(name))
    };
    is_under("/") || is_under("/usr")
}

/// The folders after `-L` in the flags that a program prints.
fn linked_folders(program: &str, arguments: &[&str]) -> Option<Vec<PathBuf>> {
    let flags = output(program, arguments)?;
    let folder = |flag: &str| Some(flag.strip_prefix("-L")?.trim_matches(['"', '\'']).into());
    Some(flags.split_whitespace().filter_map(folder).collect())
}

fn package_folders(package: &str) -> Option<Vec<PathBuf>> {
    linked_folders("pkg-config", &["--libs-only-L", package])
}

/// `hdf5-metno-sys` does not pass its folders on, so they are sought as it seeks them.
fn hdf5_folders() -> Vec<PathBuf> {
    match env::var_os("HDF5_DIR") {
        Some(root) => vec![Path::new(&root).join("lib")],
        None => package_folders("hdf5").unwrap_or_default(),
    }
}

/// The same for `mpi-sys`.
fn mpi_folders() -> Vec<PathBuf> {
    let cray = |root: String| package_folders(&format!("{root}/lib/pkgconfig/mpich.pc"));
    let compiler = env::var("MPICC").unwrap_or("mpicc".into());
    env::var("MPI_PKG_CONFIG")
        .ok()
        .and_then(|package| package_folders(&package))
        .or_else(|| cray(env::var("CRAY_MPICH_DIR").ok()?))
        .or_else(|| linked_folders(&compiler, &["-show"]))
        .or_else(|| ["mpich", "ompi"].into_iter().find_map(package_folders))
        .unwrap_or_default()
}
