//! `dvstab sweep`.

use super::arguments;
use super::study_folder::StudyFolder;
use crate::api::sweep::{Study, Sweep, SweepOptions};
use crate::error::Result;
use crate::output::table::{Table, cell, text_cell};
use crate::parallel::Team;
use crate::study::sweep::SweepPoint;
use crate::study::verdict::Verdict;
use crate::text::{self, significant};

/// The last line of a report on rates at many points.
pub const OF_THE_SCHEME: &str = "These numbers are the scheme's, on this grid. For the equation, use `dvstab converge --rate`.\n";

pub fn main(arguments: &arguments::Sweep, team: &Team) -> Result<()> {
    let &arguments::Sweep { critical, best, randomised, .. } = arguments;
    let source = arguments.case.source(team)?;
    let study =
        Study::new(&source, &arguments.vary, SweepOptions { critical, best, randomised }, team)?;
    let folder = StudyFolder::claim("sweep", &arguments.study, &source, team)?;
    let found = study.run(|points| folder.save(&table(arguments, points)))?;
    let report = printed_table(arguments, &found.points) + &findings(arguments, &found);
    folder.conclude(&table(arguments, &found.points), &found, report)
}

fn table(arguments: &arguments::Sweep, points: &[SweepPoint]) -> Table {
    let keys = arguments.vary.iter().map(|variation| variation.key.as_str());
    let has_randomised =
        arguments.randomised || points.iter().any(|point| point.randomised_nu.is_some());
    let header: Vec<&str> = keys
        .chain(["decay_rate", "frequency", "theorem_nu", "sharp_nu", "status", "note"])
        .chain(["error", "verdict"])
        .chain(has_randomised.then_some("randomised_nu"))
        .collect();
    let row = |point: &SweepPoint| {
        let results = [point.decay_rate, point.frequency, point.theorem_nu, point.sharp_nu];
        let numbers = point.values.iter().copied().map(Some).chain(results).map(cell);
        numbers
            .chain([point.status.clone(), text_cell(point.note.as_deref().unwrap_or_default())])
            .chain([cell(point.error), point.verdict.name().into()])
            .chain(has_randomised.then(|| cell(point.randomised_nu)))
            .collect()
    };
    Table::new(&header, points.iter().map(row))
}

/// With the certified rates rounded down, so that they hold as printed.
fn printed_table(arguments: &arguments::Sweep, points: &[SweepPoint]) -> String {
    let read_back = |digits: String| digits.parse().ok();
    let rounded = |point: &SweepPoint| SweepPoint {
        theorem_nu: point.theorem_nu.map(text::limit).and_then(read_back),
        sharp_nu: point.sharp_nu.map(text::limit).and_then(read_back),
        randomised_nu: point.randomised_nu.map(text::limit).and_then(read_back),
        error: point.error.map(|error| significant(error, 2)).and_then(read_back),
        ..point.clone()
    };
    table(arguments, &points.iter().map(rounded).collect::<Vec<_>>()).without(&["note"]).to_string()
}

fn findings(arguments: &arguments::Sweep, found: &Sweep) -> String {
    let key = &arguments.vary[0].key;
    let critical = if arguments.critical { borders(key, found) } else { String::new() };
    let best = if arguments.best { format!("\n{}\n", largest(key, found)) } else { String::new() };
    critical + &best + if arguments.critical || arguments.best { "" } else { "\n" } + OF_THE_SCHEME
}

fn largest(key: &str, found: &Sweep) -> String {
    if found.best_is_neutral {
        return format!("no value of {key} is best: the largest rate is zero to within its error");
    }
    let Some(best) = &found.best else { return "no point has a rate that can be trusted".into() };
    let (rate, value) = (text::number(best.decay_rate), text::number(best.value));
    let mut line = format!("the rate is largest, {rate}, at {key} = {value}");
    if !best.ties.is_empty() {
        let ties = text::join(best.ties.iter().copied().map(text::number), ", ");
        line += &format!(", and the same to within its error at {ties}");
    }
    if best.past_neutral {
        line += "; that looks past neutral modes, which do not decay";
    }
    line
}

fn borders(key: &str, found: &Sweep) -> String {
    let [unknown, neutral] = [Verdict::Unknown, Verdict::Neutral]
        .map(|verdict| found.points.iter().filter(|point| point.verdict == verdict).count());
    let show = |value: &f64| significant(*value, 7);
    let mut lines = Vec::new();
    if !found.critical.is_empty() {
        let values = text::join(found.critical.iter().map(show), ", ");
        lines.push(format!("growth begins at {key} = {values}"));
    }
    for [from, to] in &found.critical_ranges {
        let (from, to) = (show(from), show(to));
        lines.push(format!(
            "growth begins between {key} = {from} and {to}, where no rate can be trusted"
        ));
    }
    if unknown > 0 {
        let count = text::count(unknown, "point");
        lines.push(format!(
            "the sign of the rate is unknown at {count}, where a change may be hidden"
        ));
    }
    if lines.is_empty() {
        lines.push("the rate does not change sign between these points".into());
    }
    if neutral > 0 {
        let count = text::count(neutral, "point");
        lines.push(format!("the rate is zero to within its error at {count}"));
    }
    format!("\n{}\n", lines.join("\n"))
}
