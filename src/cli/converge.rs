//! `dvstab converge`.

use super::arguments::Converge;
use super::study_folder::StudyFolder;
use crate::error::Result;
use crate::parallel::Team;
use crate::study::converge;

pub fn main(arguments: &Converge, team: &Team) -> Result<()> {
    let source = arguments.case.source(team)?;
    let cases = converge::cases(&source, &arguments.n)?;
    converge::check_memory(&cases, team)?;
    let folder = StudyFolder::claim("converge", &arguments.study, &source, team)?;
    let levels = converge::study(&cases, team, |levels| folder.save(&converge::table(levels)))?;
    let table = converge::table(&levels);
    let reference = if cases[0].exact.is_some() { "exact" } else { "next finer level" };
    let rate = levels.last().and_then(|level| level.extrapolated_rate);
    let findings =
        serde_json::json!({ "reference": reference, "levels": levels, "extrapolated_rate": rate });
    folder.conclude(&table, &findings, format!("{table}\nreference for the errors: {reference}\n"))
}
