//! `dvstab steady`.

use super::arguments;
use super::console::{aligned, print};
use super::study_folder::StudyFolder;
use crate::api::steady::{Search, Steady, SteadyOptions};
use crate::case::Case;
use crate::error::{Error, Result};
use crate::output::results::{MESH, STEADY, STEADY_FILE};
use crate::output::{snapshot, xdmf};
use crate::parallel::Team;
use crate::{text, warning};

const ABOUT_THE_SCHEME: &str =
    "The state is the scheme's, on this grid. It may be unstable: this search does not tell.\n";

pub fn main(arguments: &arguments::Steady, team: &Team) -> Result<()> {
    let source = arguments.case.source(team)?;
    let case = Case::new(&source)?;
    let options = SteadyOptions { tolerance: arguments.tolerance, basis: arguments.basis };
    let mut search =
        Search::new(&case, options, team, arguments.ranks.as_ref().map(|grid| &grid.0[..]))?;
    let folder = StudyFolder::claim(STEADY, &arguments.study, &source, team)?;
    let found = search.run()?;
    if let Some(doubt) = &found.doubt {
        if arguments.study.json {
            team.on_root(|| print(warning::attached_to(&found)))?;
        }
        return Err(Error::Other(doubt.clone()));
    }
    let path = folder.path().join(STEADY_FILE);
    snapshot::write(search.solver(), &path, 0.0, &case)?;
    match xdmf::grids(&case, [(STEADY_FILE.into(), 0, 0.0)].into_iter()) {
        Some(grids) => folder.write(MESH, xdmf::whole(&grids))?,
        None => folder.remove_all(|file| file == format!("{STEADY}.{MESH}"))?,
    }
    log::info!("wrote {}", path.display());
    folder.announce(&found, report(&found))
}

fn report(found: &Steady) -> String {
    let search = [
        ("residual", format!("{:.1e}", found.residual)),
        ("steps", found.steps.to_string()),
        ("norm", text::optional(found.l2_norm)),
    ];
    let signals = found.signals.iter().map(|(name, value)| (&name[..], text::number(*value)));
    aligned(&search.into_iter().chain(signals).collect::<Vec<_>>()) + ABOUT_THE_SCHEME
}
