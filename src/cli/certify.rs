//! `dvstab certify`.

use serde_json::json;

use super::arguments::Certify;
use super::console::{aligned, print, step_counter};
use crate::case::Case;
use crate::certificate::beta;
use crate::certificate::coverage::Coverage;
use crate::certificate::scope::{self, Uncovered};
use crate::certificate::sharp::{self, Certificate};
use crate::certificate::theorem::Constants;
use crate::error::Result;
use crate::output::summary::to_json;
use crate::parallel::Team;
use crate::solver::Plan;
use crate::study::operator::StepOperator;
use crate::study::randomised::{Bound, FAILURE_PROBABILITY, Search};
use crate::study::rate::steps_per_vector;
use crate::text::{self, exact, number, optional};

pub fn main(arguments: &Certify, team: &Team) -> Result<()> {
    let case = Case::with_any_step(&arguments.case.source(team)?)?;
    note_omissions(&case);
    let randomised = arguments
        .randomised
        .then(|| randomised(&case, arguments.seed, arguments.budget as u64, team));
    let randomised = randomised.transpose()?;
    team.on_root(|| report(arguments, &case, randomised))
}

/// A bound with a positive rate, if one is found. Collective.
pub fn randomised(case: &Case, seed: u64, budget: u64, team: &Team) -> Result<Option<Bound>> {
    let problem = &case.problem;
    super::rate::note_linearised_law(problem)?;
    let known: Vec<(f64, f64)> = team.on_root(|| {
        let applies = Coverage::new(problem, case.theorem.as_ref())?.applies();
        let theorem = case.theorem.iter().filter(|_| applies).map(|own| (own.constant, own.nu));
        Ok(theorem.chain(sharp::find(problem)?.map(|own| (own.constant, own.nu))).collect())
    })?;
    let mut step = StepOperator::new(problem, Plan::new(problem, team, None)?, team, 1)?;
    step.watcher = step_counter(2048 * steps_per_vector(problem, problem.dt));
    Ok(Search { seed, budget, known: &known }.run(&mut step).filter(|bound| bound.nu > 0.0))
}

fn randomised_report(arguments: &Certify, found: Option<&Bound>) -> String {
    let Some(found) = found else {
        return format!(
            "\nThe randomised certificate: not certified, since no bound below 1 was in reach of {} steps.\nThat proves nothing either way.\n",
            arguments.budget
        );
    };
    let progress =
        if found.settled { "nu has settled" } else { "a larger --budget would raise nu" };
    format!(
        "\nThe randomised certificate holds: {}\n{}It leaves rounding out, its constant grows with the grid, and it is no Lyapunov function.\nA controller's states and stored values count in f, each as one node.\n",
        bound(found.constant, found.nu),
        aligned(&[
            ("failure probability", format!("{FAILURE_PROBABILITY:e}")),
            ("steps", format!("{}; {progress}", found.steps)),
            ("seed", arguments.seed.to_string()),
        ])
    )
}

fn report(arguments: &Certify, case: &Case, randomised: Option<Option<Bound>>) -> Result<()> {
    let coverage = Coverage::new(&case.problem, case.theorem.as_ref())?;
    let sharp = sharp::find(&case.problem)?;
    if let Some((beta, nu)) = beta::better(&case.problem, case.theorem.as_ref())? {
        log::info!(
            "in these units a different weight serves the theorem far better: \
             --set lyapunov.beta={} gives nu = {}",
            exact(beta),
            text::limit(nu)
        );
    }
    let uncovered = if sharp.is_some() { None } else { scope::beyond_sharp(&case.problem)? };
    if arguments.json {
        let mut object = object(case, &coverage, sharp.as_ref(), uncovered);
        if let Some(found) = randomised.as_ref().map(Option::as_ref) {
            object["randomised"] = json!({
                "certified": found.is_some(),
                "nu": found.map(|found| found.nu),
                "constant": found.map(|found| found.constant),
                "failure_probability": FAILURE_PROBABILITY,
                "steps": found.map(|found| found.steps),
                "settled": found.map(|found| found.settled),
                "seed": arguments.seed,
            });
        }
        return print(to_json(&object));
    }
    let subject = if case.problem.is_driven() {
        "A source or a disturbance drives the case, so f below is the difference of two solutions.\n\n"
    } else {
        ""
    };
    let sharp = sharp_report(case, sharp.as_ref(), uncovered);
    print(format!(
        "{subject}{}\n{sharp}{}",
        theorem_report(case, &coverage),
        randomised.map(|found| randomised_report(arguments, found.as_ref())).unwrap_or_default()
    ))
}

/// Warns of what an analysis of the step leaves out.
pub fn note_omissions(case: &Case) {
    crate::run::warn_of_inaccuracy(&case.problem);
    if case.problem.model.nonlinear {
        log::warn!("the model is nonlinear; these results speak of its linearisation");
    }
    if case.problem.medium.has_source() {
        log::warn!("the case has a source; these results speak of the difference of two solutions");
    }
}

fn object(
    case: &Case,
    coverage: &Coverage,
    sharp: Option<&Certificate>,
    uncovered: Option<Uncovered>,
) -> serde_json::Value {
    let constant = |part: fn(&Constants) -> f64| case.theorem.as_ref().map(part);
    json!({
        "dt": case.problem.dt,
        "linearised": case.problem.is_nonlinear(),
        "difference_of_solutions": case.problem.is_driven(),
        "theorem": {
            "applies": coverage.applies(),
            "reasons": coverage.failures().map(|c| format!("{}: {}", c.name, c.finding)).collect::<Vec<_>>(),
            "alpha": constant(|c| c.alpha),
            "beta": case.problem.weight.beta,
            "dt_max": constant(|c| c.dt_max),
            "nu": constant(|c| c.nu),
            "constant": constant(|c| c.constant),
            "C1": constant(|c| c.c1),
            "C2": constant(|c| c.c2),
            "mu": constant(|c| c.mu),
            "feedback_norm": coverage.feedback_norm,
            "gain_factor": coverage.gain_factor(),
        },
        "sharp": {
            "certified": sharp.is_some(),
            "not_covered": uncovered.map(|feature| feature.reason),
            "nu": sharp.map(|c| c.nu),
            "constant": sharp.map(|c| c.constant),
            "rho": sharp.map(|c| c.rho),
            "feedback_norm": sharp.map(|c| c.feedback_norm),
            "a": sharp.map(|c| &c.a),
            "b": sharp.map(|c| &c.b),
        },
    })
}

fn bound(constant: f64, nu: f64) -> String {
    format!("|f(t)| <= {} exp(-{} t) |f(0)|", text::bound(constant), text::limit(nu))
}

fn theorem_report(case: &Case, coverage: &Coverage) -> String {
    let verdict = match case.theorem.as_ref().filter(|_| coverage.applies()) {
        Some(theorem) => format!("applies: {}", bound(theorem.constant, theorem.nu)),
        None => "does not apply. Its conditions are sufficient, not necessary.".into(),
    };
    let condition = |c: &crate::certificate::coverage::Condition| {
        (c.name, format!("{}  {}", if c.holds { "holds" } else { "FAILS" }, c.finding))
    };
    let mut report = format!(
        "The paper's theorem {verdict}\n{}",
        aligned(&coverage.conditions.iter().map(condition).collect::<Vec<_>>())
    );
    if let Some(theorem) = &case.theorem {
        let list = |values: &[f64]| text::join(values.iter().map(|&value| number(value)), ", ");
        report += &format!("\nIts constants, for beta = {}\n", number(case.problem.weight.beta));
        report += &aligned(&[
            ("M, m", list(&theorem.weight_range)),
            ("lambda_M, lambda_m", list(&theorem.symmetrizer_range)),
            ("lambda", optional(theorem.lambda)),
            ("mu", number(theorem.mu)),
            ("C1, C2", list(&[theorem.c1, theorem.c2])),
            ("alpha", text::bound(theorem.alpha)),
            ("largest dt", text::limit(theorem.dt_max)),
            ("C, nu", format!("{}, {}", text::bound(theorem.constant), text::limit(theorem.nu))),
        ]);
    }
    report
}

fn sharp_report(case: &Case, sharp: Option<&Certificate>, uncovered: Option<Uncovered>) -> String {
    let Some(sharp) = sharp else {
        let cause = if let Some(feature) = uncovered {
            feature.reason
        } else if case.problem.satisfies_courant_condition() {
            "no weights of its form were found"
        } else {
            "it needs the CFL condition (3.5)"
        };
        return format!(
            "The sharp certificate: not certified, since {cause}.\nThat proves nothing either way, and the case may still decay: `dvstab rate` tells.\n"
        );
    };
    let weight = |(k, (&a, b)): (usize, (&f64, &Vec<f64>))| {
        format!(
            "  k = {}: a = {}, b = ({})\n",
            k + 1,
            exact(a),
            text::join(b.iter().map(|&b| exact(b)), ", ")
        )
    };
    format!(
        "The sharp certificate holds: {}\n{}\nIts weights, w_k(x) = exp(a + b . x)\n{}",
        bound(sharp.constant, sharp.nu),
        aligned(&[
            ("dt", exact(case.problem.dt)),
            ("contraction rho", exact(sharp.rho)),
            ("feedback norm", exact(sharp.feedback_norm))
        ]),
        sharp.a.iter().zip(&sharp.b).enumerate().map(weight).collect::<String>()
    )
}
