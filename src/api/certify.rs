//! `certify`: what can be proved about a case.

use serde::Serialize;

use super::{alone, caveats, check_range};
use crate::case::Case;
use crate::certificate::coverage::Coverage;
use crate::certificate::theorem::Constants;
use crate::certificate::{equation, scope, sharp};
use crate::error::{Error, Result, refuse};
use crate::parallel::Team;
use crate::problem::Problem;
use crate::solver::Plan;
use crate::study::operator::StepOperator;
use crate::study::randomised::{DEFAULT_BUDGET, FAILURE_PROBABILITY, Search};
use crate::study::rate::steps_per_vector;
use crate::warning::{self, Warning};
use crate::{activity, text};

pub const LARGEST_BUDGET: usize = 1 << 26;

/// The options of [`certify_with`]. Begin with `CertifyOptions::default()`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CertifyOptions {
    /// Adds the randomised certificate, with this seed.
    pub seed: Option<u64>,
    /// The most steps that it takes with each of its 16 fields.
    pub budget: u64,
}

impl Default for CertifyOptions {
    fn default() -> Self {
        Self { seed: None, budget: DEFAULT_BUDGET }
    }
}

/// Bounds ‖f(t)‖ ≤ constant · exp(−nu t) ‖f(0)‖. The fields are the keys of `dvstab certify --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Certificates {
    /// The time step that the scheme's certificates are about: all but `equation`.
    pub dt: f64,
    /// The case is not linear, and they are about its linearisation at zero.
    pub linearised: bool,
    /// A source or a disturbance drives the case, and f is the difference of two solutions.
    pub difference_of_solutions: bool,
    /// The paper's theorem.
    pub theorem: Theorem,
    /// The paper's proof, with the best weights that were found.
    pub sharp: Sharp,
    /// The only one that is about the equation, and not the scheme.
    pub equation: Equation,
    /// Only from [`certify_randomised`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub randomised: Option<Randomised>,
    /// What the user should know about them.
    pub warnings: Vec<Warning>,
}

/// The paper's theorem. Its constants bound the case only if it `applies`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Theorem {
    /// Whether all its conditions hold.
    pub applies: bool,
    /// Each condition that fails, and how.
    pub reasons: Vec<String>,
    /// α in the Lyapunov weight α Λ₀ + exp(−β v · x).
    pub alpha: Option<f64>,
    /// β in that weight.
    pub beta: f64,
    /// The largest time step that it allows.
    pub dt_max: Option<f64>,
    /// The proved rate.
    pub nu: Option<f64>,
    /// The factor in front of the exponential.
    pub constant: Option<f64>,
    /// The paper's C₁.
    #[serde(rename = "C1")]
    pub c1: Option<f64>,
    /// The paper's C₂.
    #[serde(rename = "C2")]
    pub c2: Option<f64>,
    /// The paper's μ.
    pub mu: Option<f64>,
    /// The norm of the feedback under its weight, which must be at most 1.
    pub feedback_norm: Option<f64>,
    /// The largest factor on all gains at which it would be.
    pub gain_factor: Option<f64>,
    #[serde(skip)]
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the program reads it"))]
    pub(crate) coverage: Coverage,
}

/// The sharp certificate, with the weights exp(a_k + b_k · x).
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Sharp {
    /// Whether weights were found. If not, nothing is proved either way.
    pub certified: bool,
    /// Why no such proof applies to the case, if so.
    pub not_covered: Option<&'static str>,
    /// The proved rate.
    pub nu: Option<f64>,
    /// The factor in front of the exponential.
    pub constant: Option<f64>,
    /// The factor by which the weighted norm shrinks in a step.
    pub rho: Option<f64>,
    /// The norm of the feedback under these weights.
    pub feedback_norm: Option<f64>,
    /// One number for each component.
    pub a: Option<Vec<f64>>,
    /// One vector for each component.
    pub b: Option<Vec<Vec<f64>>>,
}

/// The equation's certificate: the sharp one as Δx and Δt go to zero. It does not depend on the
/// order, the grid or the time step.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Equation {
    /// Whether weights were found. If not, nothing is proved either way.
    pub certified: bool,
    /// Why no such proof applies to the case, if so.
    pub not_covered: Option<&'static str>,
    /// The proved rate.
    pub nu: Option<f64>,
    /// The factor in front of the exponential.
    pub constant: Option<f64>,
    /// In the weights exp(a_k + b_k · x): one number for each component.
    pub a: Option<Vec<f64>>,
    /// One vector for each component.
    pub b: Option<Vec<Vec<f64>>>,
}

/// The randomised certificate. It leaves rounding out, and is no Lyapunov function.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Randomised {
    /// Whether a bound below 1 was reached. If not, nothing is proved either way.
    pub certified: bool,
    /// The proved rate.
    pub nu: Option<f64>,
    /// The factor in front of the exponential, which grows with the grid.
    pub constant: Option<f64>,
    /// The chance, over the seeds, that the bound is wrong.
    pub failure_probability: f64,
    /// The power of the step that gave the rate.
    pub steps: Option<u64>,
    /// Whether more steps would raise the rate by little.
    pub settled: Option<bool>,
    /// The seed of the random numbers.
    pub seed: u64,
    /// The time step that it is about. That is below a given `time.dt` that does not fit the holds.
    pub dt: f64,
}

/// The Lyapunov certificates: two about the scheme, and one about the equation. This allocates no
/// field, so it serves for any grid.
pub fn certify(case: &Case) -> Result<Certificates, Error> {
    certify_with(case, &CertifyOptions::default())
}

/// All the certificates. The randomised one steps 16 fields, drawn from `seed`, for some tens of
/// decay times each.
pub fn certify_randomised(case: &Case, seed: u64) -> Result<Certificates, Error> {
    certify_with(case, &CertifyOptions { seed: Some(seed), ..CertifyOptions::default() })
}

/// [`certify`], with options.
pub fn certify_with(case: &Case, options: &CertifyOptions) -> Result<Certificates, Error> {
    alone(case, |source, team| {
        Ok(find(&Case::with_any_step(source)?, options, team)?.expect("one process is the first"))
    })
}

/// The certificates, on the first rank. Collective.
pub fn find(case: &Case, options: &CertifyOptions, team: &Team) -> Result<Option<Certificates>> {
    check_range("the budget", options.budget, 1..=LARGEST_BUDGET as u64)?;
    let problem = &case.problem;
    caveats::of_plant(problem);
    let search = |seed| randomised(case, seed, options.budget, team);
    let randomised = options.seed.map(search).transpose()?;
    let all = || {
        let (sharp, theorem) = (sharp(problem)?, theorem(case)?);
        // Where no other certificate bounds the scheme, `dt` is that of the randomised one.
        let sole = randomised.as_ref().filter(|_| !theorem.applies && !sharp.certified);
        Ok(Certificates {
            dt: sole.map_or(problem.dt, |found| found.dt),
            linearised: problem.is_nonlinear(),
            difference_of_solutions: problem.is_driven(),
            sharp,
            theorem,
            equation: equation(problem),
            randomised,
            warnings: warning::given(),
        })
    };
    team.agree(team.is_root().then(all).transpose())
}

fn sharp(problem: &Problem) -> Result<Sharp> {
    let found = sharp::find(problem)?;
    let uncovered = if found.is_some() { None } else { scope::beyond_sharp(problem)? };
    let found = found.as_ref();
    Ok(Sharp {
        certified: found.is_some(),
        not_covered: uncovered.map(|feature| feature.reason),
        nu: found.map(|found| found.nu),
        constant: found.map(|found| found.constant),
        rho: found.map(|found| found.rho),
        feedback_norm: found.map(|found| found.feedback_norm),
        a: found.map(|found| found.a.clone()),
        b: found.map(|found| found.b.clone()),
    })
}

fn equation(problem: &Problem) -> Equation {
    let outcome = equation::find(problem);
    let found = outcome.as_ref().ok().and_then(Option::as_ref);
    Equation {
        certified: found.is_some(),
        not_covered: outcome.as_ref().err().map(|feature| feature.reason),
        nu: found.map(|found| found.nu),
        constant: found.map(|found| found.constant),
        a: found.map(|found| found.a.clone()),
        b: found.map(|found| found.b.clone()),
    }
}

fn theorem(case: &Case) -> Result<Theorem> {
    let coverage = Coverage::new(&case.problem, case.theorem())?;
    let constant = |part: fn(&Constants) -> f64| case.theorem().map(part);
    Ok(Theorem {
        applies: coverage.applies(),
        reasons: coverage.failures().map(|c| format!("{}: {}", c.name, c.finding)).collect(),
        alpha: constant(|c| c.alpha),
        beta: case.problem.weight.beta,
        dt_max: constant(|c| c.dt_max),
        nu: constant(|c| c.nu),
        constant: constant(|c| c.constant),
        c1: constant(|c| c.c1),
        c2: constant(|c| c.c2),
        mu: constant(|c| c.mu),
        feedback_norm: coverage.feedback_norm,
        gain_factor: coverage.gain_factor(),
        coverage,
    })
}

/// The randomised certificate alone. Collective.
pub fn randomised(case: &Case, seed: u64, budget: u64, team: &Team) -> Result<Randomised> {
    let problem = &case.problem;
    caveats::of_law(problem)?;
    let mut step = StepOperator::new(problem, Plan::new(problem, team, None)?, team, 1)?;
    log::info!(
        "the randomised certificate needs {} of memory in all",
        text::bytes(step.memory_bytes)
    );
    step.expect_steps(2048 * steps_per_vector(problem, problem.dt));
    if let Some(name) = case.problem.controller.late_gain() {
        refuse!(
            "no bound holds from the start: control `{name}` is read with a delay, so a gain may be zero until that has passed. Use the control without a delay"
        );
    }
    let dt = step.problem().dt;
    let mut known: Vec<(f64, f64)> = team.on_root(|| {
        let (sharp, theorem) = (sharp(problem)?, theorem(case)?);
        let proved = theorem.constant.zip(theorem.nu).filter(|_| theorem.applies);
        Ok(proved.into_iter().chain(sharp.constant.zip(sharp.nu)).collect())
    })?;
    known.retain(|_| dt == case.problem.dt);
    let found = Search { seed, budget, known: &known }.run(&mut step);
    activity::checkpoint()?;
    log::debug!("{} steps; {} values were copied or summed beside them", step.steps, step.handled);
    let found = found.as_ref().filter(|bound| bound.nu > 0.0);
    Ok(Randomised {
        certified: found.is_some(),
        nu: found.map(|bound| bound.nu),
        constant: found.map(|bound| bound.constant),
        failure_probability: FAILURE_PROBABILITY,
        steps: found.map(|bound| bound.steps),
        settled: found.map(|bound| bound.settled),
        seed,
        dt,
    })
}
