//! The decay rate of a nonlinear step's Jacobian at a steady state.
//!
//! The Jacobian comes from differences, at a state that is only nearly steady. So the rate is found
//! twice: the second time with a shorter difference, and after more of Newton's corrections. Where
//! the state is degenerate, as for s′ = −s³, those change the rate by a good part of itself.

use super::search::Search;
use crate::activity;
use crate::error::{Result, refuse};
use crate::linalg::krylov::add_multiple;
use crate::study::difference::{Difference, RELATIVE_STEP};
use crate::study::operator::StepOperator;
use crate::study::rate::{self, Rate, SAFETY};

/// The vectors that this holds beside those of a search for a rate or a state.
pub const VECTORS: usize = 1 + Difference::VECTORS;
/// The largest [`defect`] in a crossing time.
const SMOOTH: f64 = 1e-5;
/// The residual that the corrections aim for. They may stall before it.
const REFINED: f64 = 1e-14;

/// The solver holds the steady `state`, and `start` is the least magnitude that it is taken to have. The
/// step is left as that Jacobian. Collective.
pub fn find(step: &mut StepOperator, state: Vec<f64>, start: f64, basis: usize) -> Result<Rate> {
    let size = Some(step.largest(&state).max(start)).filter(|size| size.is_normal()).unwrap_or(1.0);
    let refined = {
        let mut search = Search::new(step, basis);
        let mut attempt = search.begin_at_solver(REFINED);
        search.settle(&mut attempt, 1)?;
        search.unscaled(attempt.state)
    };
    let reaches = [1.0, 16.0, 256.0].map(|shorter| RELATIVE_STEP * size / shorter);
    let defects = reaches.map(|reach| (defect(step, &refined, reach), reach));
    let (defect, reach) =
        defects.into_iter().fold(defects[0], |a, b| if b.0 < a.0 { b } else { a });
    activity::checkpoint()?;
    if defect * (step.problem().time_scale() / step.dt()).max(1.0) > SMOOTH {
        refuse!(
            "the step has no linearisation at the steady state that differences can find: a limit or a law has a kink, a jump or a very sharp bend there, or dt is very small"
        );
    }
    let [first, second] = [(state, reach), (refined, 0.5 * reach)].map(|(state, reach)| {
        step.set_difference(Some(Difference::new(state, reach)));
        rate::eigenvalue(step, basis)
    });
    let mut rate = Rate { steps: step.steps, ..second };
    let checked = match (first.decay_rate.zip(first.error), rate.decay_rate.zip(rate.error)) {
        (Some((first, first_error)), Some((second, error))) => {
            Ok(error.max(first_error) + SAFETY * ((first - second).abs() + defect / step.dt()))
        }
        _ => Err(rate.doubt.clone().or(first.doubt).unwrap_or_default()),
    };
    (rate.verdict, rate.doubt) = rate::judge(rate.decay_rate, &checked, step.problem());
    (rate.converged, rate.error) = (rate.doubt.is_none(), checked.ok());
    Ok(rate)
}

/// How far S is from a parabola along two lines through the state, relative to the displacement.
/// It is of the order of `reach` squared where S is smooth. At a kink it is the jump in slope.
fn defect(step: &mut StepOperator, state: &[f64], reach: f64) -> f64 {
    // The third and the fourth difference, on points half a reach apart.
    const STENCILS: [[f64; 5]; 2] = [[-1.0, 2.0, 0.0, -2.0, 1.0], [1.0, -4.0, 6.0, -4.0, 1.0]];
    let mut largest = 0.0f64;
    for (seed, mean) in [(1, 0.0), (2, 0.5)] {
        let mut sums = STENCILS.map(|_| vec![0.0; state.len()]);
        for (point, offset) in [-1.0, -0.5, 0.0, 0.5, 1.0].into_iter().enumerate() {
            let moved = |(x, noise): (&f64, f64)| x + offset * reach * (noise - mean);
            let mut image: Vec<f64> = state.iter().zip(step.noise(seed)).map(moved).collect();
            step.apply(1, &mut image);
            for (sum, stencil) in sums.iter_mut().zip(STENCILS) {
                add_multiple(sum, stencil[point] / reach, &image);
            }
        }
        for sum in sums {
            let is_broken = step.team().any(sum.iter().any(|value| value.is_nan()));
            largest = largest.max(if is_broken { f64::INFINITY } else { step.largest(&sum) });
        }
    }
    largest
}
