//! `dvstab tune`.

use serde_json::{Map, Value, json};

use super::arguments::{StudyArguments, Tune};
use super::console::{Progress, print};
use super::study_folder::StudyFolder;
use super::sweep::OF_THE_SCHEME;
use crate::error::{Result, refuse};
use crate::output::table::{Table, cell};
use crate::parallel::Team;
use crate::run::summary::to_json;
use crate::study::sweep::Sweep;
use crate::study::tune::{Outcome, Trial, Tuning};
use crate::text::{self, exact, number};
use crate::warning;

const MOST_PARAMETERS: usize = 8;

pub fn main(arguments: &Tune, team: &Team) -> Result<()> {
    let names: Vec<&str> =
        arguments.vary.iter().map(|v| v.key.trim_start_matches("parameters.")).collect();
    if names.len() > MOST_PARAMETERS {
        refuse!("--vary can be given up to {MOST_PARAMETERS} times");
    } else if let Some(index) =
        (0..names.len()).find(|&index| names[..index].contains(&names[index]))
    {
        refuse!("--vary names {} twice", names[index]);
    }
    let source = arguments.case.source(team)?;
    let sweep = Sweep { source: &source, variations: &arguments.vary, team, randomised: false };
    let (case, tuning) = (sweep.check()?, Tuning::new(&sweep)?);
    super::certify::note_omissions(&case);
    super::rate::note_linearised_law(&case.problem)?;
    let study = StudyArguments {
        out: arguments.out.clone(),
        overwrite: arguments.overwrite,
        json: arguments.json,
    };
    let claim = |_| StudyFolder::claim("tune", &study, &source, team);
    let folder = arguments.out.as_ref().map(claim).transpose()?;
    let mut progress = Progress::new("start");
    let outcome = tuning
        .run(arguments.starts, |done| progress.update(done as u64, arguments.starts as u64))?;
    drop(progress);

    let by_name = |values: Vec<Value>| {
        names.iter().map(|name| name.to_string()).zip(values).collect::<Map<_, _>>()
    };
    let object = |trial: &Trial| {
        let mut object = json!(trial);
        object["values"] = by_name(trial.values.iter().map(|&value| value.into()).collect()).into();
        object
    };
    let findings = json!({
        "best": object(&outcome.ends[0]),
        "detuned_rates": by_name(outcome.detuned.iter().map(|&rate| rate.into()).collect()),
        "starts": outcome.ends.iter().map(object).collect::<Vec<_>>(),
        "evaluations": outcome.evaluations,
    });
    let report = report(&names, &outcome);
    let Some(folder) = folder else {
        return team.on_root(|| {
            print(if arguments.json { to_json(&warning::attached_to(&findings)) } else { report })
        });
    };
    let row = |trial: &Trial| {
        trial.values.iter().chain([&trial.decay_rate]).map(|&value| cell(value)).collect()
    };
    let table = Table::new(&[&names[..], &["decay_rate"]].concat(), outcome.ends.iter().map(row));
    folder.conclude(&table, &findings, report)
}

fn report(names: &[&str], outcome: &Outcome) -> String {
    let best = &outcome.ends[0];
    let rate = match best.decay_rate {
        rate if best.at_least => format!("at least {}", text::limit(rate)),
        rate if rate < 0.0 => format!("{}, so the field still grows", number(rate)),
        rate => number(rate),
    };
    let flags = names
        .iter()
        .zip(&best.values)
        .map(|(name, &value)| format!("--set {name}={}", exact(value)));
    let mut report =
        format!("the largest rate found is {rate}, with\n  {}\n", text::join(flags, " "));
    if best.past_neutral {
        report +=
            "That looks past neutral modes, such as a conserved quantity, which do not decay.\n";
    }
    let row = |((name, &value), &rate): ((&&str, &f64), &Option<f64>)| {
        vec![
            name.to_string(),
            cell(value),
            cell(rate),
            cell(rate.map(|rate| best.decay_rate - rate)),
        ]
    };
    let rows = names.iter().zip(&best.values).zip(&outcome.detuned).map(row);
    format!(
        "{report}\n{}\nThe optimum may be local. {} took {} rates in all, and ended at {}.\n{OF_THE_SCHEME}",
        Table::new(&["parameter", "value", "rate if off by 1%", "fall"], rows),
        text::count(outcome.ends.len(), "start"),
        outcome.evaluations,
        text::join(outcome.ends.iter().map(|end| text::significant(end.decay_rate, 4)), ", ")
    )
}
