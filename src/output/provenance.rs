//! What made a result: one entry for each job that worked on it.

use std::io::ErrorKind;
use std::path::Path;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::case::Source;
use crate::error::{Error, Result};
use crate::kernel::InstructionSet;
use crate::parallel::mpi::session;
use crate::parallel::{Team, machine};
use crate::text;
use crate::warning::warning;

#[derive(Clone, Debug, Serialize)]
pub struct Job {
    /// Of its start, in UTC.
    date: String,
    command: Vec<String>,
    version: &'static str,
    commit: Option<&'static str>,
    mpi: String,
    hdf5: String,
    instruction_set: String,
    processor: Option<String>,
    nodes: usize,
    ranks: usize,
    /// The text of the case file, before the command's `--set`.
    case: String,
    /// For a run, the step at which this job took it up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_step: Option<u64>,
}

impl Job {
    /// This job. Collective.
    pub fn new(source: &Source, team: &Team) -> Result<Self> {
        let instructions = team.agree(InstructionSet::selected())?.name().to_owned();
        let own_node = team.node().is_root().then(|| (instructions, machine::processor()));
        let nodes: Vec<_> = team.gather(own_node).into_iter().flatten().collect();
        let (major, minor, patch) = hdf5::library_version();
        Ok(Self {
            date: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            command: std::env::args_os().map(|word| word.to_string_lossy().into()).collect(),
            version: env!("CARGO_PKG_VERSION"),
            commit: Some(env!("DVSTAB_COMMIT")).filter(|commit| !commit.is_empty()),
            mpi: session::library(),
            hdf5: format!("{major}.{minor}.{patch}"),
            instruction_set: distinct(nodes.iter().map(|node| &node.0)),
            processor: Some(distinct(nodes.iter().flat_map(|node| &node.1)))
                .filter(|names| !names.is_empty()),
            nodes: nodes.len(),
            ranks: team.size(),
            case: source.text.clone(),
            first_step: None,
        })
    }
}

/// The nodes of a job need not be alike.
fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> String {
    text::join(names.collect::<std::collections::BTreeSet<_>>(), "; ")
}

/// The entries stay plain JSON, so that those of another release are kept as they are.
#[derive(Default, Serialize, Deserialize)]
pub struct Provenance {
    jobs: Vec<Value>,
}

impl Provenance {
    /// The jobs so far, which are none if there is no such file. Only the first rank gets them.
    /// Collective.
    pub fn read(path: &Path, team: &Team) -> Result<Self> {
        let content = team.agree(if team.is_root() { read_if_present(path) } else { Ok(None) })?;
        let Some(content) = content else {
            return Ok(Self::default());
        };
        // A spoilt record is no reason to give up the work that it describes.
        Ok(serde_json::from_slice(&content).unwrap_or_else(|cause| {
            warning!(
                DamagedFile,
                "{} is damaged ({cause}); its text is kept as one entry",
                path.display()
            );
            Self { jobs: vec![serde_json::json!({ "damaged": String::from_utf8_lossy(&content) })] }
        }))
    }

    /// Whether the first job was one of release 0.1, whose order 3 did not conserve at the faces.
    pub fn began_with_first_release(&self) -> bool {
        let version = self.jobs.first().and_then(|job| job["version"].as_str());
        version.is_some_and(|version| version.starts_with("0.1."))
    }

    /// The file's text, with one more job.
    pub fn followed_by(mut self, job: &Job) -> String {
        self.jobs.push(serde_json::json!(job));
        crate::text::json(&self)
    }
}

/// A file that an earlier job may have left. An error of the system does not mean that it left none.
pub fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>> {
    match std::fs::read(path) {
        Ok(content) => Ok(Some(content)),
        Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        Err(cause) => Err(Error::Other(format!("cannot read {}: {cause}", path.display()))),
    }
}
