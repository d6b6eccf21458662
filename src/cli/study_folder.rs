//! Where a study's table, findings and figure go, with the record of what made them.

use std::cell::Cell;
use std::path::PathBuf;

use serde::Serialize;

use super::arguments::StudyArguments;
use super::console::print;
use crate::case::Source;
use crate::error::{Error, Result};
use crate::output::folder::{Existing, Folder};
use crate::output::plot::studies;
use crate::output::provenance::{Job, Provenance};
use crate::output::summary::to_json;
use crate::output::table::Table;
use crate::parallel::Team;

/// A study's files are named by its command and these endings.
const TABLE: &str = "csv";
const FINDINGS: &str = "json";
const PROVENANCE: &str = "provenance.json";
const PICTURES: [&str; 2] = ["svg", "png"];

/// Every method is collective.
pub struct StudyFolder<'a> {
    team: &'a Team,
    /// The command, which names the files.
    name: &'static str,
    path: PathBuf,
    /// On the first rank.
    folder: Option<Folder>,
    prints_json: bool,
    /// Until it is written, with the first results. Before those, the folder may hold another job's.
    provenance: Cell<Option<String>>,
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
        let path =
            arguments.out.clone().unwrap_or_else(|| format!("out/{}-{name}", source.name()).into());
        let job = Job::new(source, team)?;
        let is_result = |file: &str| {
            let mut endings = [TABLE, FINDINGS, PROVENANCE].into_iter().chain(PICTURES);
            endings.any(|ending| file == format!("{name}.{ending}"))
        };
        let folder = team
            .agree(team.is_root().then(|| Folder::claim(&path, existing, is_result)).transpose())?;
        let provenance = Cell::new(Some(Provenance::default().followed_by(&job)));
        Ok(Self { team, name, path, folder, prints_json: arguments.json, provenance })
    }

    fn file(&self, ending: &str) -> PathBuf {
        self.path.join(self.name).with_extension(ending)
    }

    fn write(&self, ending: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let write = |folder: &Folder| {
            if let Some(provenance) = self.provenance.take() {
                // These speak for an earlier table.
                for ending in PICTURES.into_iter().chain([FINDINGS]) {
                    let _ = std::fs::remove_file(self.file(ending));
                }
                folder.write(&format!("{}.{PROVENANCE}", self.name), provenance)?;
            }
            folder.write(&format!("{}.{ending}", self.name), &content)
        };
        self.team.agree(self.folder.iter().try_for_each(write))
    }

    pub fn save(&self, table: &Table) -> Result<()> {
        self.write(TABLE, table.to_csv())
    }

    /// Writes the table, the findings and the figure. Prints the report, or with `--json` the findings.
    pub fn conclude(&self, table: &Table, findings: &impl Serialize, report: String) -> Result<()> {
        let findings = to_json(findings);
        self.write(FINDINGS, &findings)?;
        self.finish(table, if self.prints_json { findings } else { report })
    }

    /// Writes the table and its figure, and prints the results.
    pub fn finish(&self, table: &Table, results: String) -> Result<()> {
        self.save(table)?;
        self.team.on_root(|| {
            print(results)?;
            let figure = studies::figure(table)
                .ok_or_else(|| Error::Other("the study has no results".into()))?;
            PICTURES.iter().try_for_each(|ending| figure.save(&self.file(ending)))?;
            log::info!("wrote {}, .json, .svg and .png", self.file(TABLE).display());
            Ok(())
        })
    }
}
