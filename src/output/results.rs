//! What counts as a result in a folder: each name that a command may write or remove there.

pub const HISTORY_FILE: &str = "history.csv";
pub const SIGNALS_FILE: &str = "signals.csv";
pub const SERIES_FILE: &str = "snapshots.xdmf";
pub const SUMMARY_FILE: &str = "summary.json";
pub const CASE_FILE: &str = "case.toml";
pub const PROVENANCE_FILE: &str = "provenance.json";

/// A study's files are named by the study and these endings.
pub const TABLE: &str = "csv";
pub const FINDINGS: &str = "json";
pub const STATE: &str = "restart.json";
pub const MESH: &str = "xdmf";
pub const PICTURES: [&str; 2] = ["svg", "png"];

/// The study of `rate --modes`.
pub const MODES: &str = "modes";

/// The study of `steady`, and its snapshot.
pub const STEADY: &str = "steady";
pub const STEADY_FILE: &str = "steady.h5";

/// The study of `design`, which also writes a case.
pub const DESIGN: &str = "design";

/// The results of one command. Those of different commands can share a folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Results {
    Run,
    Study(&'static str),
}

impl Results {
    pub fn include(self, file: &str) -> bool {
        match self {
            Self::Run => {
                let small = [HISTORY_FILE, SIGNALS_FILE, SUMMARY_FILE, SERIES_FILE];
                small.contains(&file)
                    || [CASE_FILE, PROVENANCE_FILE].contains(&file)
                    || step_of(file).is_some()
            }
            Self::Study(name) => {
                let mut endings =
                    [TABLE, FINDINGS, PROVENANCE_FILE, STATE, MESH].into_iter().chain(PICTURES);
                endings.any(|ending| file == format!("{name}.{ending}"))
                    || (name == MODES && mode_of(file).is_some())
                    || (name == STEADY && file == STEADY_FILE)
                    || (name == DESIGN && file == CASE_FILE)
            }
        }
    }

    /// Whether all ranks write some of them, and so must see one folder.
    pub fn are_written_by_all(self) -> bool {
        matches!(self, Self::Run | Self::Study(MODES | STEADY))
    }
}

pub fn snapshot_file(step: u64) -> String {
    format!("snapshot_{step:08}.h5")
}

pub fn step_of(name: &str) -> Option<u64> {
    let step = name.strip_prefix("snapshot_")?.strip_suffix(".h5")?.parse().ok()?;
    (snapshot_file(step) == name).then_some(step)
}

/// Modes are counted from 1.
pub fn mode_file(number: usize) -> String {
    format!("mode_{number}.h5")
}

pub fn mode_of(file: &str) -> Option<usize> {
    let number = file.strip_prefix("mode_")?.strip_suffix(".h5")?.parse().ok()?;
    (number > 0 && mode_file(number) == file).then_some(number)
}
