//! Why a search has stalled: part of a step's change may repeat for ever.
//!
//! That part z is what remains of S(x) − x under the Jacobian J, so J z = z. It is itself a steady
//! state, of v ↦ J v, and the same search finds it.

use super::search::{Attempt, RESOLUTION, STALLS, Search};
use crate::error::Result;
use crate::linalg::krylov::{dot, normalise};
use crate::study::difference::{Difference, RELATIVE_STEP};
use crate::text;

/// The least drift in a crossing time, for the size of the state, that is told from rounding.
const LEAST_DRIFT: f64 = 1e-8;
/// The least share of the change that counts as a drift, and of that for which a part is named.
const NAMED: f64 = 1e-3;

/// Says what drifts, if anything is shown to. Collective.
pub fn find(search: &mut Search, attempt: &Attempt) -> Result<Option<String>> {
    if !attempt.residual.is_finite() {
        return Ok(None);
    }
    let map = &mut search.map;
    let (size, change) = (map.norm(&attempt.state), map.gap(1, &attempt.state));
    let least = (LEAST_DRIFT / map.per_crossing()).max(RESOLUTION) * size.max(attempt.start);
    let least = least.max(NAMED * map.norm(&change));
    let (relative_step, tolerance) =
        if map.step.problem().is_nonlinear() { (RELATIVE_STEP, 1e-7) } else { (1.0, 1e-11) };
    let reach = relative_step * size.max(attempt.given);
    let difference = Difference::new(search.unscaled(attempt.state.clone()), reach);
    search.map.step.set_difference(Some(difference));
    let drift = lasting_part(search, change, least, tolerance);
    search.map.step.set_difference(None);
    Ok(drift?.map(|drift| describe(search, &drift, tolerance)))
}

/// z as a unit vector, if it is longer than `least`.
fn lasting_part(
    search: &mut Search,
    mut vector: Vec<f64>,
    least: f64,
    tolerance: f64,
) -> Result<Option<Vec<f64>>> {
    // The second search holds z to the tolerance for its own length, and must leave most of it.
    let mut length = normalise(search.map.step.team(), &mut vector);
    for kept in [least / length, 0.9] {
        if length <= least {
            return Ok(None);
        }
        let mut attempt = search.begin(vector, tolerance);
        let settled = search.settle(&mut attempt, STALLS)?;
        vector = attempt.state;
        let share = normalise(search.map.step.team(), &mut vector);
        if !settled || share < kept {
            return Ok(None);
        }
        length *= share;
    }
    Ok(Some(vector))
}

fn describe(search: &Search, drift: &[f64], tolerance: f64) -> String {
    let step = &search.map.step;
    let controller = &step.problem().controller;
    let (field, auxiliary) = drift.split_at(step.length() - step.solver().auxiliary_length());
    let mut squares = vec![0.0; 1 + controller.states.len()];
    squares[0] = dot(field, field);
    for (index, value) in auxiliary.iter().take(step.solver().own_states().len()).enumerate() {
        squares[1 + index] = value * value;
    }
    step.team().sum(&mut squares);
    let states = controller.names[controller.sensors.len()..].iter();
    let names = std::iter::once("the field".into()).chain(states.map(|name| format!("`{name}`")));
    let named: Vec<String> =
        names.zip(&squares).filter(|part| *part.1 > NAMED * NAMED).map(|part| part.0).collect();
    let subject = if named.is_empty() { "a control".into() } else { text::join(named, " and ") };
    let cause = if squares[0] > NAMED * NAMED {
        "a source or an inflow feeds a closed box"
    } else {
        "an integrator cannot bring its input to zero"
    };
    format!(
        "{subject} would drift at a constant rate, as when {cause} (under {tolerance:e} of that drift is lost in a crossing time)"
    )
}
