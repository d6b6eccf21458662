//! `dvstab rate`.

use super::arguments::{self, StudyArguments};
use super::console::{aligned, print};
use super::study_folder::StudyFolder;
use crate::api::rate::{RateOptions, Search};
use crate::case::Case;
use crate::error::Result;
use crate::output::results::{MODES, mode_file, mode_of};
use crate::output::snapshot;
use crate::output::table::{Table, cell};
use crate::parallel::Team;
use crate::study::mode::Mode;
use crate::study::randomised::FAILURE_PROBABILITY;
use crate::study::rate::Rate;
use crate::study::verdict::Verdict;
use crate::text::{self, optional};
use crate::warning;

const ABOUT_THE_SCHEME: &str = "The rate and the verdict are the scheme's, on this grid. For the equation, use `dvstab converge --rate`.\n";

pub fn main(arguments: &arguments::Rate, team: &Team) -> Result<()> {
    let source = arguments.case.source(team)?;
    let case = Case::new(&source)?;
    let options =
        RateOptions { modes: arguments.modes, basis: arguments.basis, steady: arguments.steady };
    let search =
        Search::new(&case, options, team, arguments.ranks.as_ref().map(|grid| &grid.0[..]))?;
    let study = StudyArguments {
        out: arguments.out.clone(),
        overwrite: arguments.overwrite,
        json: arguments.json,
    };
    let claim = |_| StudyFolder::claim(MODES, &study, &source, team);
    let folder = arguments.out.as_ref().map(claim).transpose()?;
    let rate = search.run(|number, solver| {
        let Some(folder) = &folder else { return Ok(()) };
        snapshot::write(solver, &folder.path().join(mode_file(number)), 0.0, &case)
    })?;

    let mut report = report(&rate) + ABOUT_THE_SCHEME;
    if rate.dt != case.problem.dt {
        report += &format!("They are about dt = {}, which fits the holds.\n", text::exact(rate.dt));
    }
    if let Some(modes) = &rate.modes {
        let table = table(modes);
        report += &format!("\n{table}");
        if let Some(folder) = folder {
            // An earlier search may have left more.
            folder.remove_all(|file| mode_of(file).is_some_and(|number| number > modes.len()))?;
            return folder.conclude(&table, &rate, report);
        }
    }
    team.on_root(|| print(if arguments.json { warning::attached_to(&rate) } else { report }))
}

fn table(modes: &[Mode]) -> Table {
    let row = |(mode, number): (&Mode, usize)| {
        let numbers = [mode.decay_rate, mode.frequency, mode.residual].map(cell);
        [number.to_string()]
            .into_iter()
            .chain(numbers)
            .chain([mode.converged.to_string()])
            .collect()
    };
    Table::new(
        &["mode", "decay_rate", "frequency", "residual", "converged"],
        modes.iter().zip(1..).map(row),
    )
}

fn report(rate: &Rate) -> String {
    let verdict = ("verdict", rate.verdict.name().into());
    if let Some(nu) = rate.at_least {
        let bound = text::limit(nu);
        let finding = format!(
            "at least {bound} (a randomised bound, wrong with a chance of {FAILURE_PROBABILITY:e})"
        );
        return aligned(&[("decay rate", finding), ("converged", "false".into()), verdict]);
    }
    let remark = match rate.verdict {
        Verdict::Grows => " (the field grows)",
        Verdict::Neutral => " (zero to within its error; --modes 2 shows the rate behind it)",
        Verdict::Decays | Verdict::Unknown => "",
    };
    let roughly = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.1e}"));
    aligned(&[
        (
            "decay rate",
            rate.decay_rate.map_or("-".into(), |rate| text::significant(rate, 7)) + remark,
        ),
        ("frequency", optional(rate.frequency)),
        ("residual", roughly(rate.residual)),
        ("converged", rate.converged.to_string()),
        ("error", roughly(rate.error)),
        verdict,
    ])
}
