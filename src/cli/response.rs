//! `dvstab response`.

use super::arguments;
use super::console::aligned;
use super::study_folder::StudyFolder;
use crate::api::response::{ResponseOptions, Study};
use crate::case::Case;
use crate::error::Result;
use crate::output::table::{Table, cell, text_cell};
use crate::parallel::Team;
use crate::study::control::response::Response;
use crate::study::verdict::Verdict;
use crate::text;

const ABOUT_THE_SCHEME: &str = "The response is the scheme's, on this grid. Its errors estimate the distance from the equation's, by another grid.\n";

pub fn main(arguments: &arguments::Response, team: &Team) -> Result<()> {
    let (source, band) = (arguments.case.source(team)?, arguments.band.unwrap_or_default());
    let options =
        ResponseOptions { from: band.low.unwrap_or(0.0), to: band.high, states: arguments.states };
    let [inputs, outputs] = arguments.ports.names();
    let study = Study::new(&Case::new(&source)?, &inputs, &outputs, options, team)?;
    let folder = StudyFolder::claim("response", &arguments.study, &source, team)?;
    let found = study.run()?;
    folder.conclude(&table(&found), &found, report(&found))
}

fn table(found: &Response) -> Table {
    let mut columns = vec![("gain", &found.gain), ("phase", &found.phase), ("error", &found.error)];
    columns.extend(
        found.model.iter().flat_map(|own| [("model_gain", &own.gain), ("model_phase", &own.phase)]),
    );
    let header =
        ["output", "input", "frequency"].into_iter().chain(columns.iter().map(|own| own.0));
    let mut table = Table::new(&header.collect::<Vec<_>>(), []);
    for (i, output) in found.outputs.iter().enumerate() {
        for (j, input) in found.inputs.iter().enumerate() {
            table.rows.extend(found.frequencies.iter().enumerate().map(|(at, &frequency)| {
                let place = [text_cell(output), text_cell(input), cell(frequency)];
                place.into_iter().chain(columns.iter().map(|own| cell(own.1[i][j][at]))).collect()
            }));
        }
    }
    table
}

fn report(found: &Response) -> String {
    let (frequencies, roughly) = (&found.frequencies, |error: f64| format!("{error:.1e}"));
    let [from, to] = [0, frequencies.len() - 1].map(|at| text::significant(frequencies[at], 4));
    let errors = || found.error.iter().flatten().flatten().copied();
    let (least, most) = (errors().fold(f64::INFINITY, f64::min), errors().fold(0.0, f64::max));
    let mut rows = vec![
        ("band", format!("{from} to {to}")),
        ("error", format!("{} to {}", roughly(least), roughly(most))),
        ("verdict", found.verdict.name().into()),
    ];
    rows.extend(found.peak.map(|peak| {
        let (gain, frequency) = (text::number(peak.gain), text::significant(peak.frequency, 5));
        ("peak", format!("{gain} ± {}, at the frequency {frequency}", roughly(peak.error)))
    }));
    rows.extend(
        found
            .h2
            .zip(found.h2_error)
            .map(|(h2, error)| ("h2", format!("{} ± {}", text::number(h2), roughly(error)))),
    );
    rows.extend(found.model.as_ref().map(|model| {
        let states = text::count(model.system.a.len(), "state");
        ("model", format!("{states}, within {} of the response", roughly(model.error)))
    }));
    let remark = match found.verdict {
        Verdict::Decays => "",
        _ => {
            "The loop is not known to decay, so it has no peak and no h2, and a run need not settle to this response.\n"
        }
    };
    aligned(&rows) + remark + ABOUT_THE_SCHEME
}
