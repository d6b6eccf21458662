//! `rate`: the decay rate of a case's step, and its slowest modes.

use super::steady::{own_step, warn_of_negative_density};
use super::{LARGEST_BASIS, SMALLEST_BASIS, alone, caveats, check_range};
use crate::case::Case;
use crate::error::{Error, Result};
use crate::parallel::Team;
use crate::scheme::order::Order;
use crate::solver::{Plan, Solver};
use crate::study::mode::Mode;
use crate::study::operator::StepOperator;
use crate::study::rate::{self, DEFAULT_BASIS, Rate};
use crate::study::{fine_modes, modes, steady};
use crate::warning::{self, Warning, warning};
use crate::{activity, text};

pub const MOST_MODES: usize = 64;
/// How far a differenced Jacobian's rate may miss the usual agreement, for its modes to be trusted.
const SHARP: f64 = 10.0;

/// The options of [`rate_with`]. Begin with `RateOptions::default()`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct RateOptions {
    /// Also finds this many of the slowest modes.
    pub modes: Option<usize>,
    /// The Krylov vectors, each the size of the field. Fewer need less memory and more steps.
    pub basis: usize,
    /// Linearises at the steady state that is found from the initial value, and not at zero.
    pub steady: bool,
}

impl Default for RateOptions {
    fn default() -> Self {
        Self { modes: None, basis: DEFAULT_BASIS, steady: false }
    }
}

/// The decay rate of the case's step, or a bound on it where no eigenvalue can be trusted.
pub fn rate(case: &Case) -> Result<Rate, Error> {
    rate_with(case, &RateOptions::default())
}

/// [`rate`], with options.
pub fn rate_with(case: &Case, options: &RateOptions) -> Result<Rate, Error> {
    alone(case, |source, team| {
        let mut fields = Vec::new();
        let mut rate =
            Search::new(&Case::new(source)?, *options, team, None)?.run(|_, solver| {
                fields.push(solver.block_field());
                Ok(())
            })?;
        for (mode, field) in rate.modes.iter_mut().flatten().zip(fields) {
            mode.field = Some(field);
        }
        Ok(rate)
    })
}

/// The steady state, which the solver then holds. Collective.
fn find_state(step: &mut StepOperator, basis: usize) -> Result<steady::Outcome> {
    let found = steady::find(step, steady::DEFAULT_TOLERANCE, basis)?;
    if let Some(doubt) = &found.doubt {
        return Err(Error::Other(format!("there is no state to linearise at, since {doubt}")));
    }
    warn_of_negative_density(step);
    Ok(found)
}

/// Its methods are collective.
pub struct Search {
    step: StepOperator,
    options: RateOptions,
}

impl Search {
    pub fn new(
        case: &Case,
        options: RateOptions,
        team: &Team,
        ranks: Option<&[usize]>,
    ) -> Result<Self> {
        let (problem, RateOptions { modes, basis, .. }) = (&case.problem, options);
        check_range("the number of modes", modes.unwrap_or(1), 1..=MOST_MODES)?;
        check_range("the basis", basis, SMALLEST_BASIS..=LARGEST_BASIS)?;
        let vectors = modes.map_or(rate::vectors(basis), |count| modes::vectors(count, basis));
        if options.steady {
            let vectors = vectors.max(steady::vectors(basis)) + steady::rate::VECTORS;
            let mut step = own_step(case, team, ranks, vectors)?;
            if problem.is_nonlinear() {
                warning!(
                    Linearised,
                    "the case is nonlinear; these results speak of its linearisation at the steady state, and hold only for small disturbances"
                );
                return Ok(Self { step, options });
            }
            // A linear case has one linearisation everywhere, so the state need only exist.
            find_state(&mut step, basis)?;
        }
        caveats::of_plant(problem);
        caveats::of_law(problem)?;
        caveats::of_small_step(problem);
        fine_modes::with_all_hidden(problem, 0.0).into_iter().for_each(Warning::give);
        let mut step = StepOperator::new(problem, Plan::new(problem, team, ranks)?, team, vectors)?;
        let (memory, ranks) = (text::bytes(step.memory_bytes), text::count(team.size(), "rank"));
        log::info!("Arnoldi needs {memory} of memory in all, on {ranks}");
        step.expect_steps(64 * rate::steps_per_vector(problem, problem.dt));
        Ok(Self { step, options })
    }

    /// `visit` gets each mode's number, from 1, and a solver that holds its real part.
    pub fn run(mut self, visit: impl FnMut(usize, &Solver) -> Result<()>) -> Result<Rate> {
        let (step, basis) = (&mut self.step, self.options.basis);
        let rate = if step.problem().is_nonlinear() {
            let start = step.largest_held();
            let found = find_state(step, basis)?;
            let start = if found.tends_to_zero { start } else { 0.0 };
            steady::rate::find(step, found.state, start, basis)?
        } else {
            rate::find(step, basis)
        };
        activity::checkpoint()?;
        let mut modes = self.options.modes.map(|count| self.modes(count, visit)).transpose()?;
        if self.step.is_differenced() {
            // Only the leading rate has been checked against the error of the Jacobian.
            let is_sharp =
                |(value, error)| error <= SHARP * rate::tolerance(self.step.problem(), value);
            let trusted = rate.converged && rate.decay_rate.zip(rate.error).is_some_and(is_sharp);
            modes.iter_mut().flatten().for_each(|mode| mode.converged &= trusted);
        }
        if let Some(doubt) = &rate.doubt {
            warning!(UntrustedRate, "no eigenvalue can be trusted: {doubt}");
        }
        Ok(Rate { modes, warnings: warning::given(), ..rate })
    }

    fn modes(
        &mut self,
        count: usize,
        mut visit: impl FnMut(usize, &Solver) -> Result<()>,
    ) -> Result<Vec<Mode>> {
        let found =
            modes::find(&mut self.step, count, self.options.basis, |step, position, shape| {
                let mut squares =
                    [step.weights().zip(shape).map(|(weight, f)| weight * f * f).sum::<f64>()];
                step.team().sum(&mut squares);
                // At order 1 the shape has a length of 1 as it is.
                let squares = if step.problem().order == Order::First { 1.0 } else { squares[0] };
                let scale = 1.0 / (step.problem().grid.cell_volume() * squares).sqrt();
                step.restart_from(&shape.iter().map(|value| scale * value).collect::<Vec<_>>());
                visit(position + 1, step.solver())
            })?;
        activity::checkpoint()?;
        if found.len() < count {
            warning!(MissingModes, "only {} of the {count} modes could be told apart", found.len());
        }
        Ok(found)
    }
}
