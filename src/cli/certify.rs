//! `dvstab certify`.

use super::arguments::Certify;
use super::console::{aligned, print};
use crate::api::certify::{self, Certificates, CertifyOptions, Equation, Randomised, Sharp};
use crate::case::Case;
use crate::certificate::beta;
use crate::certificate::coverage::Coverage;
use crate::error::Result;
use crate::parallel::Team;
use crate::text::{self, exact, number, optional};
use crate::warning;

pub fn main(arguments: &Certify, team: &Team) -> Result<()> {
    let case = Case::with_any_step(&arguments.case.source(team)?)?;
    let (seed, budget) = (arguments.randomised.then_some(arguments.seed), arguments.budget as u64);
    let found = certify::find(&case, &CertifyOptions { seed, budget }, team)?;
    team.agree(found.iter().try_for_each(|found| {
        if let Some((beta, nu)) = beta::better(&case.problem, case.theorem())? {
            log::info!(
                "in these units a different weight serves the theorem far better: \
                 --set lyapunov.beta={} gives nu = {}",
                exact(beta),
                text::limit(nu)
            );
        }
        print(if arguments.json {
            warning::attached_to(found)
        } else {
            report(&case, found, arguments.budget)
        })
    }))
}

fn report(case: &Case, found: &Certificates, budget: usize) -> String {
    let subject = "A source or a disturbance drives the case, so f below is the difference of two solutions.\n";
    let subject = found.difference_of_solutions.then(|| subject.to_owned());
    let scheme = [
        "ABOUT THE SCHEME, on this grid and with this dt\n".into(),
        theorem_report(case, &found.theorem.coverage),
        sharp_report(case, &found.sharp),
    ];
    let advice = "Add --randomised to try the randomised certificate, which covers more cases.\n";
    let randomised = match &found.randomised {
        Some(found) => Some(randomised_report(found, budget)),
        None => found.sharp.not_covered.map(|_| advice.to_owned()),
    };
    let equation = [
        "ABOUT THE EQUATION, whatever the order, the grid and dt\n".into(),
        equation_report(&found.equation),
    ];
    text::join(subject.into_iter().chain(scheme).chain(randomised).chain(equation), "\n")
}

fn randomised_report(found: &Randomised, budget: usize) -> String {
    let (Some(constant), Some(nu), Some(steps)) = (found.constant, found.nu, found.steps) else {
        return format!(
            "The randomised certificate: not certified, since no bound below 1 was in reach of {budget} steps.\nThat proves nothing either way.\n"
        );
    };
    let progress = if found.settled == Some(true) {
        "nu has settled"
    } else {
        "a larger --budget would raise nu"
    };
    format!(
        "The randomised certificate holds: {}\n{}It leaves rounding out, its constant grows with the grid, and it is no Lyapunov function.\nA controller's states and stored values count in f, each as one node.\n",
        bound(constant, nu),
        aligned(&[
            ("dt", exact(found.dt)),
            ("failure probability", format!("{:e}", found.failure_probability)),
            ("steps", format!("{steps}; {progress}")),
            ("seed", found.seed.to_string()),
        ])
    )
}

fn bound(constant: f64, nu: f64) -> String {
    format!("|f(t)| <= {} exp(-{} t) |f(0)|", text::bound(constant), text::limit(nu))
}

fn theorem_report(case: &Case, coverage: &Coverage) -> String {
    let verdict = match case.theorem().filter(|_| coverage.applies()) {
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
    if let Some(theorem) = case.theorem() {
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

fn sharp_report(case: &Case, sharp: &Sharp) -> String {
    let Sharp {
        constant: Some(constant),
        nu: Some(nu),
        rho: Some(rho),
        feedback_norm: Some(norm),
        a: Some(a),
        b: Some(b),
        ..
    } = sharp
    else {
        let cause = if let Some(reason) = sharp.not_covered {
            reason
        } else if case.problem.satisfies_courant_condition() {
            "no weights of its form were found"
        } else {
            "it needs the CFL condition (3.5)"
        };
        return format!(
            "The sharp certificate: not certified, since {cause}.\nThat proves nothing either way, and the case may still decay: `dvstab rate` tells.\n"
        );
    };
    format!(
        "The sharp certificate holds: {}\n{}\n{}",
        bound(*constant, *nu),
        aligned(&[
            ("dt", exact(case.problem.dt)),
            ("contraction rho", exact(*rho)),
            ("feedback norm", exact(*norm))
        ]),
        weights_report(a, b)
    )
}

fn equation_report(equation: &Equation) -> String {
    let Equation { constant: Some(constant), nu: Some(nu), a: Some(a), b: Some(b), .. } = equation
    else {
        let cause = equation.not_covered.unwrap_or("no weights of its form were found");
        return format!(
            "The equation's certificate: not certified, since {cause}.\nThat proves nothing either way: `dvstab converge --rate` may tell more.\n"
        );
    };
    format!(
        "The equation's certificate holds: {}\n\n{}",
        bound(*constant, *nu),
        weights_report(a, b)
    )
}

fn weights_report(a: &[f64], b: &[Vec<f64>]) -> String {
    let weight = |(k, (&a, b)): (usize, (&f64, &Vec<f64>))| {
        let b = text::join(b.iter().map(|&b| exact(b)), ", ");
        format!("  k = {}: a = {}, b = ({b})\n", k + 1, exact(a))
    };
    let weights: String = a.iter().zip(b).enumerate().map(weight).collect();
    format!("Its weights, w_k(x) = exp(a + b . x)\n{weights}")
}
