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
/// The share of the start's size below which a state must be judged by its own.
const SHRUNK: f64 = 1e-2;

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
    /// The state is zero but for the tolerance, so only the start gives it a scale.
    pub tends_to_zero: bool,
}

/// Searches from the state that the solver holds, and leaves it with the last one, at step 0. It
/// refuses a linear case that is shown to have no steady state. Collective.
pub fn find(step: &mut StepOperator, tolerance: f64, basis: usize) -> Result<Outcome> {
    let _activity = activity::begin("seeking the steady state");
    let mut search = Search::new(step, basis);
    let mut attempt = search.begin_at_solver(tolerance);
    let rests_at_zero = |search: &mut Search| {
        let change = search.map.gap(1, &vec![0.0; search.map.step.length()]);
        search.map.norm(&change) == 0.0
    };
    let mut shrinkings = 0;
    // A residual beside a far larger start says little, so such a state is the start of a new search.
    // One that shrinks again and again is on its way to zero, if that is steady.
    let (settled, drift, tends_to_zero) = loop {
        let (settled, drift) = settle(&mut search, &mut attempt)?;
        let size = search.map.norm(&attempt.state);
        let has_shrunk = settled && size < SHRUNK * attempt.start;
        shrinkings += 1;
        if !has_shrunk || (shrinkings == 2 || size == 0.0) && rests_at_zero(&mut search) {
            break (settled, drift, has_shrunk);
        }
        attempt = search.begin(attempt.state, tolerance);
    };
    let Attempt { residual, .. } = attempt;
    let state = search.unscaled(attempt.state);
    let doubt = (!settled).then(|| match drift {
        Some(drift) => format!(
            "no steady state was found. Where the search ended, {drift}. The case is nonlinear, so another start may still find one"
        ),
        None if !residual.is_finite() => {
            "the search did not converge: a step from its state is not finite".into()
        }
        None if residual <= tolerance => {
            "the search did not converge: its state grew so large that its change is small only beside its size. There may be no steady state, or a very large one".into()
        }
        None => format!(
            "the search did not converge: it stalled at a residual of {residual:.1e} after {}, with a tolerance of {tolerance:e}. That does not show whether a steady state exists. Try a larger basis or tolerance, or another start",
            text::count(step.steps, "step")
        ),
    });
    step.restart_from(&state);
    Ok(Outcome { state, residual, doubt, tends_to_zero })
}

/// Whether the attempt ends at a steady state, and if not, what drifts.
fn settle(search: &mut Search, attempt: &mut Attempt) -> Result<(bool, Option<String>)> {
    let is_linear = !search.map.step.problem().is_nonlinear();
    // A linear case drifts alike from every state, so the first stall can tell.
    if search.settle(attempt, if is_linear { 1 } else { search::STALLS })? {
        return Ok((true, None));
    }
    match drift::find(search, attempt)? {
        Some(drift) if is_linear => {
            refuse!("the case has no steady state with its initial conserved quantities: {drift}")
        }
        drift => Ok((is_linear && search.settle(attempt, search::STALLS)?, drift)),
    }
}
