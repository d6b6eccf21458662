//! `dvstab rate`.

use super::arguments::{Rate, StudyArguments};
use super::console::{aligned, print, step_counter};
use super::study_folder::StudyFolder;
use crate::case::Case;
use crate::error::Result;
use crate::output::results::MODES;
use crate::parallel::Team;
use crate::problem::Problem;
use crate::run::summary::to_json;
use crate::solver::Plan;
use crate::study::operator::StepOperator;
use crate::study::randomised::FAILURE_PROBABILITY;
use crate::study::verdict::Verdict;
use crate::study::{fine_modes, modes, rate};
use crate::text::{self, optional};
use crate::warning::Warning;
use crate::warning::{self, warning};

const ABOUT_THE_SCHEME: &str = "The rate and the verdict are the scheme's, on this grid. For the equation, use `dvstab converge --rate`.\n";

/// A search with the theorem's Δt can take so long that it looks like a hang.
pub fn note_small_step(problem: &Problem) {
    let (courant, steps) = (problem.courant_number(), rate::steps_per_vector(problem, problem.dt));
    if courant < 0.01 && steps > 10_000 {
        warning!(
            SmallStep,
            "the Courant number is only {}, so each Krylov vector takes {steps} steps; a larger dt is faster in proportion",
            text::significant(courant, 3)
        );
    }
}

/// Refuses a law that has no linearisation, and says what the one that it has leaves out.
pub fn note_linearised_law(problem: &Problem) -> Result<()> {
    let (linear, period) = problem.linearised()?;
    if problem.is_nonlinear() && !problem.model.nonlinear {
        warning!(
            Linearised,
            "the law is nonlinear; these results speak of its linearisation at zero, and hold only while all signals and disturbances stay small"
        );
    }
    if problem.is_driven() && !problem.medium.has_source() {
        warning!(
            Driven,
            "these results leave out the controller's disturbances and constant terms"
        );
    }
    if (linear.dt - problem.dt).abs() > 1e-11 * problem.dt {
        warning!(
            OtherStep,
            "dt = {} does not divide the holds, so these results are about dt = {}. A run with the former may behave otherwise",
            text::exact(problem.dt),
            text::exact(linear.dt)
        );
    }
    if period > 1 {
        log::info!(
            "the held controls repeat after {period} steps of dt = {}",
            text::exact(linear.dt)
        );
    }
    Ok(())
}

pub fn main(arguments: &Rate, team: &Team) -> Result<()> {
    let source = arguments.case.source(team)?;
    let case = Case::new(&source)?;
    let (problem, basis) = (&case.problem, arguments.basis);
    super::certify::note_omissions(&case);
    note_linearised_law(problem)?;
    note_small_step(problem);
    fine_modes::with_all_hidden(problem, 0.0).into_iter().for_each(Warning::give);
    let plan = Plan::new(problem, team, arguments.ranks.as_ref().map(|grid| &grid.0[..]))?;
    let vectors =
        arguments.modes.map_or(rate::vectors(basis), |count| modes::vectors(count, basis));
    let mut step = StepOperator::new(problem, plan, team, vectors)?;
    let (memory, ranks) = (text::bytes(step.memory_bytes), text::count(team.size(), "rank"));
    log::info!("Arnoldi needs {memory} of memory in all, on {ranks}");
    let study = StudyArguments {
        out: arguments.out.clone(),
        overwrite: arguments.overwrite,
        json: arguments.json,
    };
    let claim = |_| StudyFolder::claim(MODES, &study, &source, team);
    let folder = arguments.out.as_ref().map(claim).transpose()?;

    step.watcher = step_counter(64 * rate::steps_per_vector(problem, problem.dt));
    let rate = rate::find(&mut step, basis);
    let find = |count| super::modes::find(&case, &mut step, count, basis, folder.as_ref());
    let modes = arguments.modes.map(find).transpose()?;
    drop(step);
    if let Some(doubt) = &rate.doubt {
        warning!(UntrustedRate, "no eigenvalue can be trusted: {doubt}");
    }
    let mut object = serde_json::json!(rate);
    let other_step = match rate.dt == problem.dt {
        true => String::new(),
        false => format!("They are about dt = {}, which fits the holds.\n", text::exact(rate.dt)),
    };
    let (mut report, table) =
        (report(&rate) + ABOUT_THE_SCHEME + &other_step, modes.as_deref().map(super::modes::table));
    if let Some(table) = &table {
        object["modes"] = serde_json::json!(modes);
        report += &format!("\n{table}");
    }
    match folder.zip(table) {
        Some((folder, table)) => folder.conclude(&table, &object, report),
        None => team.on_root(|| {
            print(if arguments.json { to_json(&warning::attached_to(&object)) } else { report })
        }),
    }
}

fn report(rate: &rate::Rate) -> String {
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
