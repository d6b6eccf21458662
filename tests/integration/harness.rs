//! Starting the program, under a time limit.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_dvstab");
const TIME_LIMIT: Duration = Duration::from_secs(240);

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The launcher: `MPIRUN`, or else `mpirun`.
pub fn launcher() -> String {
    std::env::var("MPIRUN").unwrap_or("mpirun".into())
}

/// A working folder that holds the cases of `configs/`.
pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        let sandbox = Self(tempfile::tempdir().unwrap());
        for entry in std::fs::read_dir(project("configs")).unwrap().flatten() {
            std::fs::copy(entry.path(), sandbox.0.path().join(entry.file_name())).unwrap();
        }
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Any program, with what Open MPI needs to run many ranks on few cores.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Job {
        let mut command = Command::new(program);
        command
            .current_dir(self.0.path())
            .env("TMPDIR", self.0.path())
            .env_remove("RUST_LOG")
            .envs([
                ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
                ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
                ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
                ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
                ("OMPI_MCA_hwloc_base_binding_policy", "none"),
                ("OMPI_MCA_mpi_yield_when_idle", "1"),
                // Looking for a network card takes most of a short job's time.
                ("OMPI_MCA_pml", "ob1"),
                ("OMPI_MCA_btl", "self,vader"),
            ]);
        Job(command)
    }

    /// The program alone. `arguments` are split at spaces.
    pub fn dvstab(&self, arguments: &str) -> Job {
        self.command(PROGRAM).arguments(arguments.split_whitespace())
    }

    pub fn mpirun(&self, ranks: usize, arguments: &str) -> Job {
        self.command(launcher())
            .arguments(["-n", &ranks.to_string(), PROGRAM])
            .arguments(arguments.split_whitespace())
    }

    /// One rank for each of `prefixes`: the launcher's options for it, and any program to wrap it.
    pub fn mpirun_each(&self, prefixes: &[&[&str]], arguments: &str) -> Job {
        prefixes.iter().enumerate().fold(self.command(launcher()), |job, (rank, prefix)| {
            job.arguments((rank > 0).then_some(":"))
                .arguments(["-n", "1"])
                .arguments(prefix.iter().copied())
                .arguments([PROGRAM])
                .arguments(arguments.split_whitespace())
        })
    }
}

pub struct Job(Command);

impl Job {
    pub fn arguments<'a>(mut self, arguments: impl IntoIterator<Item = &'a str>) -> Self {
        self.0.args(arguments);
        self
    }

    pub fn env(mut self, name: &str, value: impl ToString) -> Self {
        self.0.env(name, value.to_string());
        self
    }

    pub fn start(mut self) -> Running {
        let logs = tempfile::tempdir().unwrap();
        let log = |name: &str| File::create(logs.path().join(name)).unwrap();
        let child = self.0.stdin(Stdio::null()).stdout(log("out")).stderr(log("err")).spawn();
        let line =
            format!("{:?} {:?}", self.0.get_program(), self.0.get_args().collect::<Vec<_>>());
        Running {
            child: child.unwrap_or_else(|cause| panic!("{line}: {cause}")),
            logs,
            line,
            started: Instant::now(),
        }
    }

    pub fn run(self) -> Outcome {
        self.start().wait()
    }

    #[track_caller]
    pub fn succeeds(self) -> Outcome {
        let outcome = self.run();
        assert_eq!(outcome.status, Some(0), "{outcome:#?}");
        outcome
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.arguments(["--json"]).succeeds().out).unwrap()
    }

    #[track_caller]
    pub fn fails(self, status: i32, cause: &str) {
        self.run().failed(status, cause);
    }
}

pub struct Running {
    child: Child,
    logs: tempfile::TempDir,
    line: String,
    started: Instant,
}

pub fn send(process: i32, signal: i32) {
    // SAFETY: the call touches no memory.
    unsafe { libc::kill(process, signal) };
}

impl Running {
    pub fn id(&self) -> i32 {
        self.child.id() as i32
    }

    /// The processes that this job has started.
    fn descendants(&self) -> Vec<i32> {
        let parent = |entry: std::fs::DirEntry| {
            let status = std::fs::read_to_string(entry.path().join("status")).ok()?;
            let parent =
                status.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim().parse().ok()?;
            Some((entry.file_name().to_str()?.parse().ok()?, parent))
        };
        let all: Vec<(i32, i32)> =
            std::fs::read_dir("/proc").unwrap().flatten().filter_map(parent).collect();
        let (mut family, mut next) = (vec![self.id()], 0);
        while let Some(&member) = family.get(next) {
            family
                .extend(all.iter().filter(|process| process.1 == member).map(|process| process.0));
            next += 1;
        }
        family.split_off(1)
    }

    /// This job's ranks, in the order of their start.
    pub fn ranks(&self) -> Vec<i32> {
        let program = std::fs::canonicalize(PROGRAM).unwrap();
        let is_rank = |id: &i32| {
            std::fs::read_link(format!("/proc/{id}/exe")).is_ok_and(|path| path == program)
        };
        self.descendants().into_iter().filter(is_rank).collect()
    }

    fn log(&self, name: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.logs.path().join(name)).unwrap()).into()
    }

    /// Waits, while the job runs, until its log holds `words`.
    #[track_caller]
    pub fn until_logged(&mut self, words: &str) {
        let path = self.logs.path().join("err");
        self.until(|| {
            std::thread::sleep(Duration::from_millis(10));
            std::fs::read_to_string(&path).is_ok_and(|log| log.contains(words))
        });
    }

    /// Waits, while the job runs, until `condition` holds.
    #[track_caller]
    pub fn until(&mut self, condition: impl Fn() -> bool) {
        while !condition() {
            let alive =
                self.child.try_wait().unwrap().is_none() && self.started.elapsed() < TIME_LIMIT;
            assert!(alive, "the moment never came in {}\n{}", self.line, self.log("err"));
            std::thread::sleep(Duration::from_micros(300));
        }
    }

    pub fn wait(mut self) -> Outcome {
        loop {
            if let Some(status) = self.child.try_wait().unwrap() {
                return Outcome {
                    status: status.code(),
                    out: self.log("out"),
                    err: self.log("err"),
                    line: self.line.clone(),
                };
            }
            assert!(
                self.started.elapsed() < TIME_LIMIT,
                "{} hangs\n{}",
                self.line,
                self.log("err")
            );
            std::thread::sleep(Duration::from_millis(3));
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            self.descendants()
                .into_iter()
                .chain([self.id()])
                .for_each(|id| send(id, libc::SIGKILL));
            let _ = self.child.wait();
        }
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub line: String,
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Outcome {
    /// The job ended with this status and exactly one message, which holds `cause`.
    #[track_caller]
    pub fn failed(&self, status: i32, cause: &str) {
        let messages: Vec<&str> =
            self.err.lines().filter(|line| line.starts_with("error: ")).collect();
        let as_expected =
            self.status == Some(status) && messages.len() == 1 && messages[0].contains(cause);
        assert!(
            as_expected,
            "{}: expected status {status} and `{cause}`, got {:?}\n{}",
            self.line, self.status, self.err
        );
    }
}
