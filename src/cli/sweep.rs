//! `dvstab sweep`.

use super::arguments;
use super::console::Progress;
use super::study_folder::StudyFolder;
use crate::error::{Result, refuse};
use crate::output::summary::to_json;
use crate::parallel::Team;
use crate::study::sweep::{Best, Critical, Sweep};
use crate::text::{self, significant};

pub fn main(arguments: &arguments::Sweep, team: &Team) -> Result<()> {
    let variations = &arguments.vary[..];
    let parameter = |index: usize| variations[index].key.trim_start_matches("parameters.");
    match variations.len() {
        2 if parameter(0) == parameter(1) => refuse!("--vary names {} twice", parameter(0)),
        2 if arguments.critical || arguments.best => {
            refuse!("--critical and --best need a sweep over one key")
        }
        3.. => refuse!("--vary can be given once or twice"),
        _ => {}
    }
    let source = arguments.case.source(team)?;
    let sweep = Sweep { source: &source, variations, team };
    let case = sweep.check()?;
    super::certify::note_linearisation(&case);
    super::rate::note_small_step(&case.problem);
    let folder = StudyFolder::claim("sweep", &arguments.study, &source, team)?;

    let mut progress = Progress::new("point");
    progress.update(0, variations.iter().map(|variation| variation.values.len() as u64).product());
    let points = sweep.points(|points, total| {
        progress.update(points.len() as u64, total as u64);
        folder.save(&sweep.table(points))
    })?;
    drop(progress);
    let marked: Vec<_> =
        points.iter().filter_map(|point| Some((&point.values, point.note.as_ref()?))).collect();
    if let Some((values, note)) = marked.first() {
        let (count, place) = (text::count(marked.len(), "point"), text::join(*values, ", "));
        log::warn!("{count} marked, with the cause in the CSV. The first, at {place}: {note}");
    }
    let critical = if arguments.critical { sweep.critical(&points) } else { Critical::default() };
    let best = if arguments.best { sweep.best(&points) } else { None };

    let table = sweep.table(&points);
    let results = if arguments.study.json {
        let keys: Vec<&str> = variations.iter().map(|variation| variation.key.as_str()).collect();
        to_json(&serde_json::json!({
            "keys": keys,
            "points": points,
            "critical": critical.values,
            "critical_ranges": critical.ranges,
            "best": best,
        }))
    } else {
        table.without(&["note"]).to_string() + &findings(arguments, &critical, best)
    };
    folder.finish(&table, results)
}

fn findings(arguments: &arguments::Sweep, critical: &Critical, best: Option<Best>) -> String {
    let key = &arguments.vary[0].key;
    let critical = if arguments.critical { sign_changes(key, critical) } else { String::new() };
    let best = match best {
        _ if !arguments.best => String::new(),
        None => "\nno point has a rate that can be trusted\n".into(),
        Some(best) => format!(
            "\nthe rate is largest, {}, at {key} = {}\n",
            text::number(best.decay_rate),
            text::number(best.value)
        ),
    };
    critical + &best
}

fn sign_changes(key: &str, critical: &Critical) -> String {
    let show = |value: &f64| significant(*value, 7);
    let mut lines = Vec::new();
    if !critical.values.is_empty() {
        let values = text::join(critical.values.iter().map(show), ", ");
        lines.push(format!("the rate changes sign at {key} = {values}"));
    }
    for [from, to] in &critical.ranges {
        let (from, to) = (show(from), show(to));
        lines.push(format!(
            "the rate changes sign between {key} = {from} and {to}, and has no trusted value there"
        ));
    }
    if critical.unknown > 0 {
        let count = text::count(critical.unknown, "point");
        lines.push(format!(
            "the sign of the rate is unknown at {count}, where a change may be hidden"
        ));
    }
    if lines.is_empty() {
        lines.push("the rate does not change sign between these points".into());
    }
    format!("\n{}\n", lines.join("\n"))
}
