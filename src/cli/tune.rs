//! `dvstab tune`.

use super::arguments::{StudyArguments, Tune};
use super::console::print;
use super::study_folder::StudyFolder;
use super::sweep::OF_THE_SCHEME;
use crate::api::tune::{Optimum, Study, TuneOptions, Tuning};
use crate::error::Result;
use crate::output::table::{Table, cell};
use crate::parallel::Team;
use crate::text::{self, exact, number};
use crate::warning;

pub fn main(arguments: &Tune, team: &Team) -> Result<()> {
    let source = arguments.case.source(team)?;
    let tuning =
        Study::new(&source, &arguments.vary, TuneOptions { starts: arguments.starts }, team)?;
    let study = StudyArguments {
        out: arguments.out.clone(),
        overwrite: arguments.overwrite,
        json: arguments.json,
    };
    let claim = |_| StudyFolder::claim("tune", &study, &source, team);
    let folder = arguments.out.as_ref().map(claim).transpose()?;
    let found = tuning.run()?;
    let report = report(&found);
    let Some(folder) = folder else {
        return team
            .on_root(|| print(if arguments.json { warning::attached_to(&found) } else { report }));
    };
    let header: Vec<&str> =
        arguments.vary.iter().map(|own| own.name()).chain(["decay_rate"]).collect();
    let row = |end: &Optimum| {
        end.values.iter().map(|named| named.1).chain([end.decay_rate]).map(cell).collect()
    };
    folder.conclude(&Table::new(&header, found.starts.iter().map(row)), &found, report)
}

fn report(found: &Tuning) -> String {
    let best = &found.best;
    let rate = match best.decay_rate {
        rate if best.at_least => format!("at least {}", text::limit(rate)),
        rate if rate < 0.0 => format!("{}, so the field still grows", number(rate)),
        rate => number(rate),
    };
    let flags = best.values.iter().map(|(name, value)| format!("--set {name}={}", exact(*value)));
    let mut report =
        format!("the largest rate found is {rate}, with\n  {}\n", text::join(flags, " "));
    if best.past_neutral {
        report +=
            "That looks past neutral modes, such as a conserved quantity, which do not decay.\n";
    }
    let row = |((name, value), &(_, rate)): (&(String, f64), &(String, Option<f64>))| {
        vec![name.clone(), cell(*value), cell(rate), cell(rate.map(|rate| best.decay_rate - rate))]
    };
    let rows = best.values.iter().zip(&found.detuned_rates).map(row);
    format!(
        "{report}\n{}\nThe optimum may be local. {} took {} rates in all, and ended at {}.\n{OF_THE_SCHEME}",
        Table::new(&["parameter", "value", "rate if off by 1%", "fall"], rows),
        text::count(found.starts.len(), "start"),
        found.evaluations,
        text::join(found.starts.iter().map(|end| text::significant(end.decay_rate, 4)), ", ")
    )
}
