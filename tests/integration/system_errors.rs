//! One call to the system fails, on one rank of two. `strace` makes it fail.
//!
//! A test tries a few calls of each name, spread over the job. With `DVSTAB_TEST_EVERY_CALL` set,
//! it tries them all.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::harness::{Job, Sandbox};
use crate::results::*;

const RUN: &str = "run box-3d.toml --set output.snapshots=8 --set output.keep=1";
const OLD: &str = "snapshot_00000008.h5";
const NEW: &str = "snapshot_00000016.h5";
const READS: &str = "read,pread64,readv,preadv";
const CALLS_OF_A_NAME: usize = 3;

type Contents = BTreeMap<PathBuf, Vec<u8>>;

/// A run of 8 steps, with its only snapshot.
struct Stored {
    sandbox: Sandbox,
    /// `strace` knows files by their real paths.
    folder: PathBuf,
}

impl Stored {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        sandbox.dvstab(&format!("{RUN} --set time.steps=8 --out run")).succeeds();
        Self { folder: sandbox.path("run").canonicalize().unwrap(), sandbox }
    }

    fn restore(&self, contents: &Contents) {
        std::fs::remove_dir_all(&self.folder).unwrap();
        std::fs::create_dir(&self.folder).unwrap();
        contents.iter().for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
    }

    /// A restart in which `strace` applies `expression` to one rank's calls on these files.
    fn traced(&self, rank: usize, files: &[&str], expression: &str, steps: u64) -> Job {
        let folder = self.folder.display();
        let watch =
            |name: &&str| format!("-P {folder}{}{name}", if name.is_empty() { "" } else { "/" });
        let paths: Vec<String> = files.iter().map(watch).collect();
        let strace = format!("strace -y -o trace {} -e {expression}", paths.join(" "));
        let strace: Vec<&str> = strace.split(' ').collect();
        let mut prefixes: [&[&str]; 2] = [&[], &[]];
        prefixes[rank] = &strace;
        let arguments = format!("{RUN} --set time.steps={steps} --out {folder} --restart");
        self.sandbox.mpirun_each(&prefixes, &arguments)
    }

    /// The job ends with status 1, and leaves the folder as it was.
    #[track_caller]
    fn stops(&self, job: Job, cause: &str) {
        let before = contents(&self.folder);
        job.fails(1, cause);
        assert!(contents(&self.folder) == before);
    }
}

/// Makes calls with these names fail in turn, in a restart that goes on to step 16. `may_go_on`
/// tells, from its line in the trace, a call whose failure need not end the job.
fn inject_into(names: &str, may_go_on: fn(&str) -> bool) {
    let stored = Stored::new();
    let (sandbox, folder) = (&stored.sandbox, &stored.folder);
    let (before, rows) = (contents(folder), history(folder));
    sandbox.dvstab(&format!("{RUN} --set time.steps=16 --out whole")).succeeds();
    let written = [NEW, "case.toml", "history.csv", "summary.json", "snapshots.xdmf"];
    let partial = written.map(|name| format!("{name}.partial"));
    let mut files = vec!["", ".dvstab.lock", OLD];
    files.extend(written.into_iter().chain(partial.iter().map(String::as_str)));
    // A question mark lets `strace` pass over a name that this processor lacks.
    let trace = format!("trace=?{}", names.replace(',', ",?"));

    let mut calls = Vec::new();
    for rank in 0..2 {
        stored.restore(&before);
        stored.traced(rank, &files, &trace, 16).succeeds();
        for name in names.split(',') {
            let start = format!("{name}(");
            let count =
                sandbox.read("trace").lines().filter(|line| line.starts_with(&start)).count();
            let every = std::env::var_os("DVSTAB_TEST_EVERY_CALL").is_some();
            let stride = if every { 1 } else { count.div_ceil(CALLS_OF_A_NAME).max(1) };
            calls.extend((1..=count).rev().step_by(stride).map(|number| (rank, name, number)));
        }
    }
    let (mut stopped, mut recovered) = (0, vec![before.clone()]);
    for &(rank, name, number) in &calls {
        stored.restore(&before);
        let injection = format!("inject={name}:error=EIO:when={number}");
        let outcome = stored.traced(rank, &files, &injection, 16).env("DVSTAB_IO_SECONDS", 3).run();
        let trace = sandbox.read("trace");
        let call = trace.lines().find(|line| line.ends_with("(INJECTED)")).expect(&injection);
        println!("rank {rank}, {injection}: {call} gives {:?}", outcome.status);
        assert!(
            !outcome.err.contains("damaged") && !outcome.err.contains("afresh"),
            "{outcome:#?}"
        );
        if outcome.status == Some(0) && may_go_on(call) {
            assert_same_run(folder, &sandbox.path("whole"));
            continue;
        }
        outcome.failed(1, &folder.to_string_lossy());
        stopped += 1;

        let mut after = contents(folder);
        after.remove(&folder.join(".dvstab.lock"));
        assert!(after == before || outcome.err.contains("continuing from"));
        assert!(history(folder).starts_with(&rows));
        let old = folder.join(OLD);
        assert!(after.get(&old) == before.get(&old) || folder.join(NEW).exists());
        if !recovered.contains(&after) {
            let restart = format!("{RUN} --set time.steps=16 --out run --restart");
            let log = sandbox.dvstab(&restart).succeeds().err;
            assert!(log.contains("continuing from") && !log.contains("damaged"), "{log}");
            assert_same_run(folder, &sandbox.path("whole"));
            recovered.push(after);
        }
    }
    assert!(stopped >= 3, "{stopped} of {calls:?}");
}

#[test]
fn an_error_in_opening_loses_nothing() {
    // HDF5 tries to open a file in a second way when the first fails.
    inject_into("open,openat", |call| call.contains(".h5"));
}

#[test]
fn an_error_in_reading_loses_nothing() {
    inject_into(READS, |_| false);
}

#[test]
fn an_error_in_listing_loses_nothing() {
    inject_into("getdents64", |_| false);
}

#[test]
fn an_error_in_asking_about_a_file_loses_nothing() {
    // Libraries ask for sizes as hints, and do without them.
    inject_into("stat,lstat,fstat,newfstatat,statx", |_| true);
}

#[test]
fn an_error_in_writing_loses_nothing() {
    inject_into("write,pwrite64,writev,pwritev,fallocate,ftruncate", |_| false);
}

#[test]
fn an_error_in_syncing_loses_nothing() {
    inject_into("fsync,fdatasync", |_| false);
}

#[test]
fn an_error_in_renaming_or_removing_loses_nothing() {
    inject_into("rename,renameat,renameat2,unlink,unlinkat", |call| call.contains(".dvstab.lock"));
}

#[test]
fn an_error_in_writing_the_coordinates_ends_the_job() {
    let stored = Stored::new();
    let partial = format!("{NEW}.partial");
    for number in 2..=4 {
        let injection = format!("inject=pwrite64:error=EIO:when={number}");
        stored.traced(0, &[&partial], &injection, 16).fails(1, "Input/output error");
        assert_eq!(snapshots(&stored.folder), [stored.folder.join(OLD)]);
    }
}

#[test]
fn a_collective_call_that_never_returns_ends_the_job() {
    // A rank opens the file once itself, and then through MPI.
    let stored = Stored::new();
    let partial = format!("{NEW}.partial");
    let job = |seconds| {
        stored
            .traced(1, &[&partial], "inject=openat:error=EIO:when=2", 16)
            .env("DVSTAB_IO_SECONDS", seconds)
    };
    job("soon").fails(2, "DVSTAB_IO_SECONDS must be");
    job("1").fails(1, "MPI-IO has not answered for 1 s");
    assert_eq!(snapshots(&stored.folder), [stored.folder.join(OLD)]);
}

#[test]
fn a_read_that_brings_wrong_bytes_once_is_not_damage() {
    // HDF5 fills with zeros what a read does not bring.
    let stored = Stored::new();
    for rank in 0..2 {
        let job = stored.traced(rank, &[OLD], "inject=pread64:retval=0:when=3", 16);
        stored.stops(job, "one of two readings went wrong");
    }
}

#[test]
fn an_error_on_one_rank_comes_before_damage_that_another_finds() {
    let stored = Stored::new();
    let mut options = hdf5::File::with_options();
    let file =
        options.with_fapl(|access| access.file_locking(false)).open_rw(stored.folder.join(OLD));
    file.and_then(|file| file.unlink("f2").and_then(|()| file.close())).unwrap();
    let job = stored.traced(1, &[OLD], "inject=pread64:error=EIO:when=1", 16);
    stored.stops(job, "Input/output error");
}

#[test]
fn a_small_file_that_cannot_be_read_is_not_taken_for_missing() {
    let stored = Stored::new();
    let stops_at = |file: &str| {
        for injection in ["inject=openat:error=EACCES", "inject=read:error=EIO"] {
            stored.stops(stored.traced(0, &[file], injection, 8), file);
        }
    };
    stops_at("summary.json");
    stops_at("history.csv");
    // With no snapshot, only the case tells whose results these are.
    std::fs::remove_file(stored.folder.join(OLD)).unwrap();
    stops_at("case.toml");
}
