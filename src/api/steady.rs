//! `steady`: the state that the scheme's step leaves unchanged.

use ndarray::ArrayD;
use serde::Serialize;

use super::{LARGEST_BASIS, SMALLEST_BASIS, alone, by_name, caveats, check_range};
use crate::case::Case;
use crate::error::{Error, Result, refuse};
use crate::parallel::Team;
use crate::run::{initialise, warn_of_inaccuracy};
use crate::solver::{Plan, Solver};
use crate::study::operator::StepOperator;
use crate::study::rate::steps_per_vector;
use crate::study::steady::{self, DEFAULT_BASIS, DEFAULT_TOLERANCE};
use crate::text;
use crate::warning::{self, Warning, warning};

/// The options of [`steady`]. Begin with `SteadyOptions::default()`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SteadyOptions {
    /// The largest residual that counts as steady.
    pub tolerance: f64,
    /// The Krylov vectors, each the size of the field. Fewer need less memory and more steps.
    pub basis: usize,
}

impl Default for SteadyOptions {
    fn default() -> Self {
        Self { tolerance: DEFAULT_TOLERANCE, basis: DEFAULT_BASIS }
    }
}

/// A steady state of the scheme, which may be unstable. The fields are the keys of
/// `dvstab steady --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Steady {
    /// Whether one was found. If not, there is no norm, no signal and no field.
    pub converged: bool,
    /// Why none was.
    pub doubt: Option<String>,
    /// The state's relative change in a crossing time, at the pace of one step.
    pub residual: f64,
    /// The steps that the search took in all.
    pub steps: u64,
    /// ‖f‖.
    pub l2_norm: Option<f64>,
    /// Each sensor, state and control, with its value.
    #[serde(serialize_with = "by_name")]
    pub signals: Vec<(String, f64)>,
    /// The time step that it is about. That is below a given `time.dt` that does not fit the holds.
    pub dt: f64,
    /// What the search needed, on all ranks together.
    pub memory_bytes: f64,
    /// The field, with the axes (component, …, z, y, x). The program writes a snapshot in its place.
    #[serde(skip)]
    pub field: Option<ArrayD<f64>>,
    /// What the user should know about it.
    pub warnings: Vec<Warning>,
}

/// Seeks a steady state from the case's initial value. A case that is shown to have none is an error.
pub fn steady(case: &Case, options: &SteadyOptions) -> Result<Steady, Error> {
    alone(case, |source, team| {
        let mut search = Search::new(&Case::new(source)?, *options, team, None)?;
        let found = search.run()?;
        Ok(Steady { field: found.converged.then(|| search.solver().block_field()), ..found })
    })
}

/// Its methods are collective.
pub struct Search {
    step: StepOperator,
    options: SteadyOptions,
}

impl Search {
    pub fn new(
        case: &Case,
        options: SteadyOptions,
        team: &Team,
        ranks: Option<&[usize]>,
    ) -> Result<Self> {
        check_range("the basis", options.basis, SMALLEST_BASIS..=LARGEST_BASIS)?;
        if !(1e-15..=1e-2).contains(&options.tolerance) {
            refuse!("the tolerance must be from 1e-15 to 0.01, not {:e}", options.tolerance);
        }
        let step = own_step(case, team, ranks, steady::vectors(options.basis))?;
        Ok(Self { step, options })
    }

    /// After [`Self::run`], it holds the state.
    pub fn solver(&self) -> &Solver {
        self.step.solver()
    }

    pub fn run(&mut self) -> Result<Steady> {
        let step = &mut self.step;
        let steady::Outcome { residual, mut doubt, .. } =
            steady::find(step, self.options.tolerance, self.options.basis)?;
        let (l2_norm, values) = step.measure();
        let names = step.problem().controller.names.iter().cloned();
        let mut signals: Vec<_> = names.zip(values).collect();
        if let Some((name, _)) = signals.iter().find(|signal| !signal.1.is_finite()) {
            doubt.get_or_insert(format!("`{name}` is not finite at the state that was found"));
        }
        let converged = doubt.is_none();
        if converged {
            warn_of_negative_density(step);
        } else {
            signals.clear();
        }
        Ok(Steady {
            converged,
            doubt,
            residual,
            steps: step.steps,
            l2_norm: converged.then_some(l2_norm),
            signals,
            dt: step.problem().dt,
            memory_bytes: step.memory_bytes,
            field: None,
            warnings: warning::given(),
        })
    }
}

/// The case's own step at its initial value, with room for so many vectors. Collective.
pub(super) fn own_step(
    case: &Case,
    team: &Team,
    ranks: Option<&[usize]>,
    vectors: usize,
) -> Result<StepOperator> {
    if let Some(key) = case.problem.first_use_of_time() {
        refuse!("the case has no steady state: {key} uses t, so the step changes with time");
    }
    let mut fitted = case.clone();
    let period = fitted.problem.fit_holds()?;
    let problem = &fitted.problem;
    warn_of_inaccuracy(problem);
    caveats::of_fitted_step(case.problem.dt, problem.dt, period);
    caveats::of_small_step(problem);
    let plan = Plan::new(problem, team, ranks)?;
    let bytes = StepOperator::check_memory(problem, &plan, team, vectors)?;
    let mut step = StepOperator::of_solver(initialise(&fitted, team, ranks)?, period, bytes);
    let (memory, ranks) = (text::bytes(step.memory_bytes), text::count(team.size(), "rank"));
    log::info!("the search needs {memory} of memory in all, on {ranks}");
    step.expect_steps(32 * steps_per_vector(problem, problem.dt));
    Ok(step)
}

pub(super) fn warn_of_negative_density(step: &StepOperator) {
    if step.team().any(step.solver().has_negative_density()) {
        warning!(NegativeDensity, "the steady state has a negative density, so it is no gas");
    }
}
