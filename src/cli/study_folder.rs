//! Where a study's table, findings and figure go, with the record of what made them.

use std::cell::Cell;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::arguments::StudyArguments;
use super::console::print;
use crate::case::Source;
use crate::error::{Result, refuse};
use crate::output::folder::{Existing, Folder};
use crate::output::plot::studies;
use crate::output::provenance::{Job, Provenance, read_if_present};
use crate::output::results::{FINDINGS, PICTURES, PROVENANCE_FILE, Results, STATE, TABLE};
use crate::output::table::Table;
use crate::parallel::Team;
use crate::{text, warning};

/// Every method is collective.
pub struct StudyFolder<'a> {
    team: &'a Team,
    /// The command, which names the files.
    name: &'static str,
    path: PathBuf,
    /// On the first rank.
    folder: Option<Folder>,
    prints_json: bool,
    job: Job,
    /// Held back until there are results, since the folder may still hold another job's.
    provenance: Cell<Option<Provenance>>,
}

impl<'a> StudyFolder<'a> {
    pub fn claim(
        name: &'static str,
        arguments: &StudyArguments,
        source: &Source,
        team: &'a Team,
    ) -> Result<Self> {
        // Earlier results stay until there are new ones to take their place.
        let existing =
            if arguments.overwrite { Existing::Continue } else { Existing::Refuse("--overwrite") };
        Self::open(name, arguments, existing, source, team)
    }

    /// Claims the folder to go on with its study. `read` gets what [`Self::save_state`] last wrote,
    /// if anything, and may refuse it.
    pub fn resume<T: Default + Serialize + DeserializeOwned>(
        name: &'static str,
        arguments: &StudyArguments,
        source: &Source,
        team: &'a Team,
        read: impl FnOnce(&Path, &[u8]) -> Result<T>,
    ) -> Result<(Self, T)> {
        let folder = Self::open(name, arguments, Existing::Continue, source, team)?;
        let (path, table) = (folder.file(STATE), folder.file(TABLE));
        let state = team.on_root(|| match read_if_present(&path)? {
            Some(content) => read(&path, &content),
            None if read_if_present(&table)?.is_some() => refuse!(
                "--restart: {} cannot be continued without {}; give --overwrite, or another --out",
                table.display(),
                path.display()
            ),
            None => Ok(T::default()),
        })?;
        folder.provenance.set(Some(Provenance::read(&folder.file(PROVENANCE_FILE), team)?));
        Ok((folder, state))
    }

    fn open(
        name: &'static str,
        arguments: &StudyArguments,
        existing: Existing,
        source: &Source,
        team: &'a Team,
    ) -> Result<Self> {
        let path =
            arguments.out.clone().unwrap_or_else(|| format!("out/{}-{name}", source.name()).into());
        let job = Job::new(source, team)?;
        let folder = Folder::claim(&path, existing, Results::Study(name), team)?;
        let provenance = Cell::new(Some(Provenance::default()));
        Ok(Self { team, name, path, folder, prints_json: arguments.json, job, provenance })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Removes results of an earlier job that this one has not replaced.
    pub fn remove_all(&self, is_stale: impl Fn(&str) -> bool) -> Result<()> {
        self.team.agree(self.folder.iter().try_for_each(|folder| folder.remove_all(&is_stale)))
    }

    fn file(&self, ending: &str) -> PathBuf {
        self.path.join(self.name).with_extension(ending)
    }

    pub fn write(&self, ending: &str, content: impl AsRef<[u8]>) -> Result<()> {
        self.write_file(&format!("{}.{ending}", self.name), content)
    }

    pub fn write_file(&self, file: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let write = |folder: &Folder| {
            if let Some(provenance) = self.provenance.take() {
                // These speak for an earlier table.
                for ending in PICTURES.into_iter().chain([FINDINGS]) {
                    folder.remove(&format!("{}.{ending}", self.name))?;
                }
                folder.write(
                    &format!("{}.{PROVENANCE_FILE}", self.name),
                    provenance.followed_by(&self.job),
                )?;
            }
            folder.write(file, &content)
        };
        self.team.agree(self.folder.iter().try_for_each(write))
    }

    pub fn save(&self, table: &Table) -> Result<()> {
        self.write(TABLE, table.to_csv())
    }

    /// Stores what a later job needs to go on from here.
    pub fn save_state(&self, state: &impl Serialize) -> Result<()> {
        self.write(STATE, text::json(state))
    }

    /// Writes the findings of a study that has no table. Prints the report, or with `--json` the findings.
    pub fn announce(&self, findings: &impl Serialize, report: String) -> Result<()> {
        let findings = warning::attached_to(findings);
        self.write(FINDINGS, &findings)?;
        self.team.on_root(|| print(if self.prints_json { findings } else { report }))
    }

    /// Writes the table, the findings with the warnings, and the figure. Prints the report, or with
    /// `--json` the findings.
    pub fn conclude(&self, table: &Table, findings: &impl Serialize, report: String) -> Result<()> {
        let (marks, findings) = (serde_json::json!(findings), warning::attached_to(findings));
        self.write(FINDINGS, &findings)?;
        self.save(table)?;
        self.team.on_root(|| {
            print(if self.prints_json { findings } else { report })?;
            let Some(figure) = studies::figure(table, &marks) else { return Ok(()) };
            PICTURES.iter().try_for_each(|ending| figure.save(&self.file(ending)))?;
            log::info!("wrote {}, .json, .svg and .png", self.file(TABLE).display());
            Ok(())
        })
    }
}
