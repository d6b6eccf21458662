//! `dvstab design`.

use super::arguments;
use super::console::{aligned, print};
use super::study_folder::StudyFolder;
use crate::api::design::{Design, DesignOptions, Search};
use crate::case::Case;
use crate::error::{Error, Result, refuse};
use crate::output::results::{CASE_FILE, DESIGN, HISTORY_FILE};
use crate::output::table::{Table, cell};
use crate::parallel::Team;
use crate::study::control::norms;
use crate::{text, warning};

const ABOUT_THE_SCHEME: &str = "The rates and the verdict are the scheme's. For the equation, use `dvstab converge --rate` on the closed loop.\n";
const LEFT_ALONE: &str = "The plant is stable, and no controller was found that makes it a tenth faster. So it is left alone.\n";

pub fn main(arguments: &arguments::Design, team: &Team) -> Result<()> {
    let (source, [inputs, outputs]) = (arguments.case.source(team)?, arguments.ports.names());
    let options = DesignOptions { states: arguments.states };
    let case = Case::new(&source)?;
    let search = Search::new(&case, &inputs, &outputs, options, team)?;
    let folder = StudyFolder::claim(DESIGN, &arguments.study, &source, team)?;
    let path = folder.path().join(CASE_FILE);
    team.on_root(|| {
        let whole = |path: &std::path::Path| path.canonicalize().ok();
        if whole(&path).is_some_and(|own| Some(own) == whole(&arguments.case.case)) {
            refuse!(
                "the closed loop would replace the case itself, {}; give another --out",
                path.display()
            );
        } else if folder.path().join(HISTORY_FILE).exists() {
            refuse!("{} is the record of a run; give another --out", path.display());
        }
        Ok(())
    })?;
    let found = search.run()?;
    let Some(closed) = &found.case else {
        if arguments.study.json {
            team.on_root(|| print(warning::attached_to(&found)))?;
        }
        return Err(Error::Other(found.doubt.unwrap_or_default()));
    };
    let time = search.horizon(found.decay_rate.unwrap_or(f64::INFINITY));
    let norms = norms::compared(&case, closed, time, team)?;
    let row = |row: &[f64; 3]| row.map(|value| cell(value.is_finite().then_some(value))).into();
    let table = Table::new(&["time", "open_norm", "closed_norm"], norms.iter().map(row));
    folder.write_file(CASE_FILE, closed.to_toml())?;
    log::info!("wrote the closed loop to {}", path.display());
    folder.conclude(&table, &found, report(&found))
}

fn report(found: &Design) -> String {
    let rows = [
        ("open rate", text::optional(found.open_rate)),
        ("decay rate", text::optional(found.decay_rate)),
        ("finer rate", text::optional(found.finer_rate)),
        ("verdict", found.verdict.name().into()),
        ("states", found.states.to_string()),
    ];
    aligned(&rows) + if found.states == 0 { LEFT_ALONE } else { "" } + ABOUT_THE_SCHEME
}
