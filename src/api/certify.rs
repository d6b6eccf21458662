//! What can be proved about a case, and its true rate, as results that the command line prints.

use serde::Serialize;

use crate::certificate::coverage::Coverage;
use crate::certificate::theorem::Constants;
use crate::certificate::{equation, scope, sharp};
use crate::error::{Result, refuse};
use crate::kernel::Underflow;
use crate::parallel::Team;
use crate::problem::Problem;
use crate::solver::Plan;
use crate::study::operator::StepOperator;
use crate::study::randomised::{DEFAULT_BUDGET, FAILURE_PROBABILITY, Search};
use crate::study::rate::{self, DEFAULT_BASIS};
use crate::{Case, Error, Rate};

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
    /// The paper's.
    pub theorem: Theorem,
    /// The paper's proof, with the best weights that were found.
    pub sharp: Sharp,
    /// The only one that is about the equation, and not the scheme.
    pub equation: Equation,
    /// Only from [`certify_randomised`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub randomised: Option<Randomised>,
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
    /// Of the weights exp(a_k + b_k · x): one number for each component.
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
    /// Of the random numbers.
    pub seed: u64,
    /// The time step that it is about. That is below a given `time.dt` that does not fit the holds.
    pub dt: f64,
}

impl Certificates {
    /// With the randomised one. Where no other bounds the scheme, `dt` becomes its time step.
    pub(crate) fn with(self, randomised: Option<Randomised>) -> Self {
        let alone = randomised.as_ref().filter(|_| !self.theorem.applies && !self.sharp.certified);
        Self { dt: alone.map_or(self.dt, |found| found.dt), randomised, ..self }
    }
}

/// The Lyapunov certificates: two about the scheme, and one about the equation. This allocates no
/// field, so it serves for any grid.
pub fn certify(case: &Case) -> Result<Certificates, Error> {
    Underflow::Gradual.apply(|| {
        let problem = &case.problem;
        Ok(Certificates {
            dt: problem.dt,
            linearised: problem.is_nonlinear(),
            difference_of_solutions: problem.is_driven(),
            sharp: sharp(problem)?,
            theorem: theorem(case)?,
            equation: equation(problem),
            randomised: None,
        })
    })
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

/// All the certificates. The randomised one steps 16 fields, drawn from `seed`, for some tens of
/// decay times each.
pub fn certify_randomised(case: &Case, seed: u64) -> Result<Certificates, Error> {
    let all = |step: &mut StepOperator| randomised(case, step, seed, DEFAULT_BUDGET);
    let found = Underflow::Gradual.apply(|| all(&mut operator(case, &Team::alone(), 1)?))?;
    Ok(certify(case)?.with(Some(found)))
}

/// The decay rate of the case's step, or a bound on it where no eigenvalue can be trusted.
pub fn rate(case: &Case) -> Result<Rate, Error> {
    Underflow::Gradual.apply(|| {
        let mut step = operator(case, &Team::alone(), rate::vectors(DEFAULT_BASIS))?;
        Ok(rate::find(&mut step, DEFAULT_BASIS))
    })
}

/// Collective, as is the next.
pub(crate) fn operator(case: &Case, team: &Team, vectors: usize) -> Result<StepOperator> {
    StepOperator::new(&case.problem, Plan::new(&case.problem, team, None)?, team, vectors)
}

pub(crate) fn randomised(
    case: &Case,
    step: &mut StepOperator,
    seed: u64,
    budget: u64,
) -> Result<Randomised> {
    if let Some(name) = case.problem.controller.late_gain() {
        refuse!(
            "no bound holds from the start: control `{name}` is read with a delay, so a gain may be zero until that has passed. Use the control without a delay"
        );
    }
    let dt = step.problem().dt;
    let mut known: Vec<(f64, f64)> = step.team().on_root(|| {
        let (sharp, theorem) = Underflow::Gradual
            .apply(|| Result::<_>::Ok((sharp(&case.problem)?, theorem(case)?)))?;
        let proved = theorem.constant.zip(theorem.nu).filter(|_| theorem.applies);
        Ok(proved.into_iter().chain(sharp.constant.zip(sharp.nu)).collect())
    })?;
    known.retain(|_| dt == case.problem.dt);
    let found = Search { seed, budget, known: &known }.run(step).filter(|bound| bound.nu > 0.0);
    let found = found.as_ref();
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
