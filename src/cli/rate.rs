//! `dvstab rate`.

use super::arguments::Rate;
use super::console::{aligned, print};
use crate::case::Case;
use crate::error::Result;
use crate::output::summary::to_json;
use crate::parallel::Team;
use crate::problem::Problem;
use crate::solver::Plan;
use crate::study::rate;
use crate::study::verdict::Verdict;
use crate::text::{self, optional};

/// A search with the theorem's Δt can take so long that it looks like a hang.
pub fn note_small_step(problem: &Problem) {
    let (courant, steps) = (problem.courant_number(), rate::steps_per_vector(problem, problem.dt));
    if courant < 0.01 && steps > 10_000 {
        log::warn!(
            "the Courant number is only {}, so each Krylov vector takes {steps} steps; a larger dt is faster in proportion",
            text::significant(courant, 3)
        );
    }
}

/// Refuses a law that has no linearisation, and says what the one that it has leaves out.
pub fn note_linearised_law(problem: &Problem) -> Result<()> {
    let (linear, period) = problem.linearised()?;
    if problem.is_nonlinear() && !problem.model.nonlinear {
        log::warn!("the law is nonlinear; these results speak of its linearisation at zero");
    }
    if problem.is_driven() && !problem.medium.has_source() {
        log::warn!("these results leave out the controller's disturbances and constant terms");
    }
    if period > 1 || linear.dt != problem.dt {
        log::info!(
            "the held controls repeat after {period} steps of dt = {}",
            text::exact(linear.dt)
        );
    }
    Ok(())
}

pub fn main(arguments: &Rate, team: &Team) -> Result<()> {
    let case = Case::new(&arguments.case.source(team)?)?;
    super::certify::note_omissions(&case);
    note_linearised_law(&case.problem)?;
    let problem = &case.problem;
    note_small_step(problem);
    let plan = Plan::new(problem, team, arguments.ranks.as_ref().map(|grid| &grid.0[..]))?;
    let mut memory = [rate::bytes(problem, &plan, team.rank(), arguments.basis)];
    team.sum(&mut memory);
    let ranks = text::count(team.size(), "rank");
    log::info!(
        "Arnoldi with {} vectors needs {} of memory in all, on {ranks}",
        arguments.basis,
        text::bytes(memory[0])
    );
    let rate = rate::find(problem, plan, team, arguments.basis)?;
    team.on_root(|| {
        if let Some(doubt) = &rate.doubt {
            log::warn!("the rate cannot be trusted: {doubt}");
        }
        if arguments.json {
            let mut object = serde_json::json!(rate);
            object["memory_bytes"] = memory[0].into();
            object["linearised"] = problem.is_nonlinear().into();
            return print(to_json(&object));
        }
        let remark = match rate.verdict {
            Verdict::Grows => " (the field grows)",
            Verdict::Neutral => " (zero to within its error)",
            Verdict::Decays | Verdict::Unknown => "",
        };
        let roughly = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.1e}"));
        print(aligned(&[
            (
                "decay rate",
                rate.decay_rate.map_or("-".into(), |rate| text::significant(rate, 7)) + remark,
            ),
            ("frequency", optional(rate.frequency)),
            ("residual", roughly(rate.residual)),
            ("converged", rate.converged.to_string()),
            ("error", roughly(rate.error)),
            ("verdict", rate.verdict.name().into()),
        ]))
    })
}
