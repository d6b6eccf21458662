//! Where a study's table and figure go.

use std::path::PathBuf;

use super::arguments::StudyArguments;
use super::console::print;
use crate::case::Source;
use crate::error::{Error, Result};
use crate::output::folder::{Existing, Folder};
use crate::output::plot::studies;
use crate::output::table::Table;
use crate::parallel::Team;

const PICTURES: [&str; 2] = ["svg", "png"];

/// Every method is collective.
pub struct StudyFolder<'a> {
    team: &'a Team,
    /// The command, which names the files.
    name: &'static str,
    path: PathBuf,
    /// On the first rank.
    folder: Option<Folder>,
}

impl<'a> StudyFolder<'a> {
    pub fn claim(
        name: &'static str,
        arguments: &StudyArguments,
        source: &Source,
        team: &'a Team,
    ) -> Result<Self> {
        let path =
            arguments.out.clone().unwrap_or_else(|| format!("out/{}-{name}", source.name()).into());
        // Earlier results stay until there are new ones to take their place.
        let existing =
            if arguments.overwrite { Existing::Continue } else { Existing::Refuse("--overwrite") };
        let is_result = |file: &str| {
            ["csv", "svg", "png"].iter().any(|ending| file == format!("{name}.{ending}"))
        };
        let folder = team
            .agree(team.is_root().then(|| Folder::claim(&path, existing, is_result)).transpose())?;
        Ok(Self { team, name, path, folder })
    }

    pub fn save(&self, table: &Table) -> Result<()> {
        let write = |folder: &Folder| {
            for ending in PICTURES {
                // A figure of an earlier table.
                let _ = std::fs::remove_file(self.path.join(self.name).with_extension(ending));
            }
            folder.write(&format!("{}.csv", self.name), table.to_csv())
        };
        self.team.agree(self.folder.iter().try_for_each(write))
    }

    /// Writes the table and its figure, and prints the results.
    pub fn finish(&self, table: &Table, results: String) -> Result<()> {
        self.save(table)?;
        self.team.on_root(|| {
            print(results)?;
            let figure = studies::figure(table)
                .ok_or_else(|| Error::Other("the study has no results".into()))?;
            PICTURES.iter().try_for_each(|ending| {
                figure.save(&self.path.join(self.name).with_extension(ending))
            })?;
            log::info!("wrote {}.csv, .svg and .png", self.path.join(self.name).display());
            Ok(())
        })
    }
}
