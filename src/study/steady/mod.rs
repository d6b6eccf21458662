//! The state that a step leaves unchanged.

mod drift;
pub mod rate;
mod search;

use super::difference::Difference;
use super::operator::StepOperator;
use crate::activity;
use crate::error::{Result, refuse};
use crate::text;
use search::{Attempt, Search};

pub const DEFAULT_TOLERANCE: f64 = 1e-10;
pub const DEFAULT_BASIS: usize = 30;

/// The vectors that a search with this basis holds.
pub const fn vectors(basis: usize) -> usize {
    basis + 7 + Difference::VECTORS
}

pub struct Outcome {
    /// This rank's part of the state at which the search ended.
    pub state: Vec<f64>,
    pub residual: f64,
    /// Why that state is not steady.
    pub doubt: Option<String>,
}

/// Searches from the state that the solver holds, and leaves it with the last one, at step 0. It
/// refuses a linear case that is shown to have no steady state. Collective.
pub fn find(step: &mut StepOperator, tolerance: f64, basis: usize) -> Result<Outcome> {
    let _activity = activity::begin("seeking the steady state");
    let is_linear = !step.problem().is_nonlinear();
    let mut search = Search::new(step, basis);
    let mut attempt = search.begin_at_solver(tolerance);
    // A linear case drifts alike from every state, so the first stall can tell.
    let mut settled = search.settle(&mut attempt, if is_linear { 1 } else { search::STALLS })?;
    let drift = if settled { None } else { drift::find(&mut search, &attempt)? };
    if let Some(drift) = drift.as_ref().filter(|_| is_linear) {
        refuse!("the case has no steady state with its initial conserved quantities: {drift}");
    }
    if is_linear && !settled {
        settled = search.settle(&mut attempt, search::STALLS)?;
    }
    let Attempt { residual, .. } = attempt;
    let state = search.unscaled(attempt.state);
    let doubt = (!settled).then(|| match drift {
        Some(drift) => format!(
            "no steady state was found. Where the search ended, {drift}. The case is nonlinear, so another start may still find one"
        ),
        None if !residual.is_finite() => {
            "the search did not converge: a step from its state is not finite".into()
        }
        None => format!(
            "the search did not converge: it stalled at a residual of {residual:.1e} after {}, with a tolerance of {tolerance:e}. That does not show whether a steady state exists. Try a larger basis or tolerance, or another start",
            text::count(step.steps, "step")
        ),
    });
    step.restart_from(&state);
    Ok(Outcome { state, residual, doubt })
}
