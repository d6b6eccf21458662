//! `dvstab sweep`.

use super::arguments;
use super::console::Progress;
use super::study_folder::StudyFolder;
use crate::certificate::scope;
use crate::error::{Result, refuse};
use crate::parallel::Team;
use crate::study::sweep::{Best, Critical, Sweep, SweepPoint};
use crate::text::{self, significant};

/// The last line of a report on rates at many points.
pub const OF_THE_SCHEME: &str = "These numbers are the scheme's, on this grid. For the equation, use `dvstab converge --rate`.\n";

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
    let sweep = Sweep { source: &source, variations, team, randomised: arguments.randomised };
    let case = sweep.check()?;
    super::certify::note_omissions(&case);
    let last = sweep.valid_cases().next_back().map(|valid| valid.1);
    if let Some(feature) =
        last.iter().chain([&case]).find_map(|end| scope::beyond_both(&end.problem))
    {
        log::info!(
            "theorem_nu and sharp_nu are empty where no such proof applies: {}",
            feature.reason
        );
    }
    super::rate::note_linearised_law(&case.problem)?;
    super::rate::note_small_step(&case.problem);
    let folder = StudyFolder::claim("sweep", &arguments.study, &source, team)?;

    let mut progress = Progress::new("point");
    progress.update(0, variations.iter().map(|variation| variation.values.len() as u64).product());
    let points = sweep.points(|points, total| {
        progress.update(points.len() as u64, total as u64);
        folder.save(&sweep.table(points))
    })?;
    drop(progress);
    let critical = if arguments.critical { sweep.critical(&points) } else { Critical::default() };
    let best = if arguments.best { sweep.best(&points) } else { None };
    let results = critical.values.iter().copied().chain(best.iter().map(|best| best.value));
    sweep.warn(&points, results);

    let keys: Vec<&str> = variations.iter().map(|variation| variation.key.as_str()).collect();
    let object = serde_json::json!({
        "keys": keys,
        "points": points,
        "critical": critical.values,
        "critical_ranges": critical.ranges,
        "best": best.as_ref().filter(|best| best.decay_rate != 0.0),
    });
    let report = printed_table(&sweep, &points) + &findings(arguments, &critical, best.as_ref());
    folder.conclude(&sweep.table(&points), &object, report)
}

/// With the certified rates rounded down, so that they hold as printed.
fn printed_table(sweep: &Sweep, points: &[SweepPoint]) -> String {
    let read_back = |digits: String| digits.parse().ok();
    let rounded = |point: &SweepPoint| SweepPoint {
        theorem_nu: point.theorem_nu.map(text::limit).and_then(read_back),
        sharp_nu: point.sharp_nu.map(text::limit).and_then(read_back),
        randomised_nu: point.randomised_nu.map(text::limit).and_then(read_back),
        error: point.error.map(|error| significant(error, 2)).and_then(read_back),
        ..point.clone()
    };
    sweep.table(&points.iter().map(rounded).collect::<Vec<_>>()).without(&["note"]).to_string()
}

fn findings(arguments: &arguments::Sweep, critical: &Critical, best: Option<&Best>) -> String {
    let key = &arguments.vary[0].key;
    let critical = if arguments.critical { borders(key, critical) } else { String::new() };
    let best = if arguments.best { format!("\n{}\n", largest(key, best)) } else { String::new() };
    critical + &best + if arguments.critical || arguments.best { "" } else { "\n" } + OF_THE_SCHEME
}

fn largest(key: &str, best: Option<&Best>) -> String {
    let Some(best) = best else { return "no point has a rate that can be trusted".into() };
    if best.decay_rate == 0.0 {
        return format!("no value of {key} is best: the largest rate is zero to within its error");
    }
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

fn borders(key: &str, critical: &Critical) -> String {
    let show = |value: &f64| significant(*value, 7);
    let mut lines = Vec::new();
    if !critical.values.is_empty() {
        let values = text::join(critical.values.iter().map(show), ", ");
        lines.push(format!("growth begins at {key} = {values}"));
    }
    for [from, to] in &critical.ranges {
        let (from, to) = (show(from), show(to));
        lines.push(format!(
            "growth begins between {key} = {from} and {to}, where no rate can be trusted"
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
    if critical.neutral > 0 {
        let count = text::count(critical.neutral, "point");
        lines.push(format!("the rate is zero to within its error at {count}"));
    }
    format!("\n{}\n", lines.join("\n"))
}
