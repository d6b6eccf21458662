//! Whether the paper's theorem covers a problem, and if not, why.

use super::feedback_norm::feedback_norm;
use super::scope;
use super::theorem::Constants;
use crate::activity;
use crate::error::Result;
use crate::linalg::dense::{self, Matrix};
use crate::problem::Problem;
use crate::problem::collision::Scheme;
use crate::problem::grid::Point;
use crate::text::{self, number};

/// How far rounding may carry the norm of a collision step past 1.
const STEP_ROUNDING: f64 = 1e-12;
/// The largest feedback norm that is surely at most 1. Under a large α, that of a lossless loop
/// exceeds 1 by less than its rounding.
const LARGEST_NORM: f64 = 1.0 - 1e-12;

#[derive(Clone, Debug)]
pub struct Condition {
    pub name: &'static str,
    pub holds: bool,
    /// In plain words, with the size of any failure.
    pub finding: String,
}

#[derive(Clone, Debug)]
pub struct Coverage {
    pub conditions: Vec<Condition>,
    /// Under the theorem's weight, if the model has one.
    pub feedback_norm: Option<f64>,
}

impl Coverage {
    pub fn new(problem: &Problem, constants: Option<&Constants>) -> Result<Self> {
        let _activity = activity::begin("checking the theorem's conditions");
        let mut coverage = Self { conditions: Vec::new(), feedback_norm: None };
        if let Some(feature) = scope::beyond_both(problem).or(scope::beyond_theorem(
            problem.order,
            &problem.grid,
            &problem.medium,
        )) {
            coverage.add(feature.name, false, feature.reason);
            return Ok(coverage);
        }
        coverage.check_model(problem, constants.is_some());
        coverage.check_step(problem, constants);
        if let Some(constants) = constants {
            coverage.check_feedback(problem, constants.alpha)?;
        }
        Ok(coverage)
    }

    pub fn applies(&self) -> bool {
        self.conditions.iter().all(|condition| condition.holds)
    }

    pub fn failures(&self) -> impl Iterator<Item = &Condition> {
        self.conditions.iter().filter(|condition| !condition.holds)
    }

    /// The largest factor on all the gains at which the feedback norm is at most 1.
    pub fn gain_factor(&self) -> Option<f64> {
        self.feedback_norm.filter(|&norm| norm > 0.0).map(|norm| LARGEST_NORM / norm)
    }

    fn add(&mut self, name: &'static str, holds: bool, finding: impl Into<String>) {
        self.conditions.push(Condition { name, holds, finding: finding.into() });
    }

    fn check_model(&mut self, problem: &Problem, has_constants: bool) {
        let collision = &problem.model.collision;
        let resolved = collision.relaxation().is_some() || collision.dissipation().is_some();
        // A gas meets the condition by its form, whatever rounding does to its matrix.
        let structured = resolved || collision.gas().is_some();
        let article = if structured { "a" } else { "no" };
        let means = match (problem.model.weights(), structured) {
            (Some(_), false) => "the model's weights do not make".into(),
            _ => format!("{article} positive diagonal symmetrizer makes"),
        };
        let finding = format!("{means} the collision matrix symmetric and negative semi-definite");
        self.add("structural condition", structured, finding);
        let resting = problem.model.resting_component();
        let finding = resting.map_or("every component moves".into(), |k| {
            format!("component {} has zero velocity", k + 1)
        });
        self.add("no zero velocity", resting.is_none(), finding);
        if structured && (!resolved || problem.loses_a_rate() || !implicit_step_contracts(problem))
        {
            let finding = "the collision rates are so far apart that rounding blurs the slow ones";
            self.add("resolved rates", false, finding);
        }
        if self.applies() && !has_constants {
            self.add(
                "finite constants",
                false,
                "the theorem's constants overflow; lower lyapunov.beta",
            );
        }
        if problem.scheme == Scheme::Exponential && collision.largest_rate() > 0.0 {
            self.add(
                "collision scheme",
                false,
                "the theorems are for explicit and implicit collisions, not exponential ones",
            );
        }
    }

    fn check_step(&mut self, problem: &Problem, constants: Option<&Constants>) {
        let compare = |holds: bool, limit: f64, name: &str| {
            let relation = if holds {
                "within".into()
            } else {
                format!("{} times", number(problem.dt / limit))
            };
            format!("dt = {} is {relation} {name}, {}", number(problem.dt), text::limit(limit))
        };
        let (holds, limit) =
            (problem.satisfies_courant_condition(), problem.model.transport_limit(&problem.grid));
        self.add("CFL condition (3.5)", holds, compare(holds, limit, "the CFL limit (3.5)"));
        if let Some(limit) = constants.and_then(|constants| constants.collision_limit) {
            // Landing on `time.end` may lengthen the step by 1e-9.
            let holds = problem.dt <= limit * (1.0 + 2e-9);
            self.add(
                "explicit dt limit",
                holds,
                compare(holds, limit, "the explicit scheme's limit"),
            );
        }
    }

    fn check_feedback(&mut self, problem: &Problem, alpha: f64) -> Result<()> {
        let log_weight = |k: usize, x: Point| {
            let along: f64 = problem.model.velocities[k].iter().zip(x).map(|(v, x)| v * x).sum();
            let exponential = problem.model.weight(k) * (-problem.weight.beta * along).exp();
            (alpha * problem.model.symmetrizer_entry(k) + exponential).ln()
        };
        let norm = feedback_norm(problem, &log_weight)?;
        self.feedback_norm = Some(norm);
        let finding = match (self.gain_factor().map(text::limit), norm <= LARGEST_NORM) {
            (None, _) => "the inflow is zero".into(),
            (Some(factor), true) => format!(
                "the feedback norm is {}; the gains could be {factor} times as large",
                text::bound(norm)
            ),
            (Some(factor), false) if norm <= 1.0 + 1e-12 => format!(
                "the feedback norm is 1 to within rounding; the gains would pass if multiplied by {factor} or less"
            ),
            (Some(factor), false) => format!(
                "the feedback norm is {}, above 1; the gains would pass if multiplied by {factor} or less",
                text::bound(norm)
            ),
        };
        self.add("feedback norm", norm <= LARGEST_NORM, finding);
        Ok(())
    }
}

/// Whether the matrix C that the solver really applies keeps Σ Λ₀ f² from growing, as the exact one
/// does. An explicit step within its limit is never stiff, and needs no such check.
/// Nor does relaxation, whose step is a mean of I and an orthogonal projection.
fn implicit_step_contracts(problem: &Problem) -> bool {
    let (model, size) = (&problem.model, problem.model.components());
    if model.collision.relaxation().is_some() {
        return true;
    }
    let step = model.collision.step(problem.dt, Scheme::Implicit).matrix;
    let root = |k: usize| model.symmetrizer_entry(k).sqrt();
    let weighted = Matrix::from_fn(size, size, |i, j| root(i) * step[(i, j)] / root(j));
    problem.scheme != Scheme::Implicit || dense::spectral_norm(&weighted) <= 1.0 + STEP_ROUNDING
}
