//! With too many velocities for the bound, fine modes are ruled out only where no energy is added.

use super::NEGLIGIBLE;
use crate::problem::Problem;
use crate::problem::collision::DENSE_COMPONENTS;
use crate::problem::expression::Expression;
use crate::problem::grid::Face;
use crate::problem::interval::Interval;
use crate::problem::medium::Coefficient;
use crate::warning::{Kind, Warning};

/// Not yet given, for a problem on a line that has too many, and may gain energy.
pub fn warning(problem: &Problem) -> Option<Warning> {
    if problem.grid.dimension() > 1 || problem.model.components() <= DENSE_COMPONENTS {
        return None;
    }
    let is_controlled = |value: &Expression| value.taps().next().is_some();
    let cause = if problem.controller.actions().any(is_controlled) {
        "the controller"
    } else if may_produce(problem) {
        "a negative absorption"
    } else if energy_gain(problem) <= 1.0 + NEGLIGIBLE {
        return None;
    } else {
        "the feedback"
    };
    let text = format!(
        "modes finer than the grid may grow in the equation: {cause} may add energy, and they are bounded only for up to {DENSE_COMPONENTS} velocities"
    );
    Some(Warning { kind: Kind::FineModes, text })
}

fn may_produce(Problem { medium, grid, .. }: &Problem) -> bool {
    let line = std::array::from_fn(|_| Interval::new(0.0, grid.length[0]));
    let least = match medium.absorption {
        Coefficient::Uniform(value) => value,
        Coefficient::Varying(array) => medium.arrays[array].expression.enclosure(&line).low,
    };
    least.is_nan() || least < 0.0
}

/// A bound on what the feedback gives back of the flux of energy, Σ w |v| f², whatever its delays.
/// By Schur's test, the largest sum of a row of gains times that of a weighted column is one.
fn energy_gain(Problem { model, feedback, grid, .. }: &Problem) -> f64 {
    let flux = |k: usize| model.weight(k) * model.velocities[k][0].abs();
    let size = |gain: &Expression, face: Face| {
        gain.evaluate(grid.boundary_point(face, Default::default()), 0.0).abs()
    };
    let [mut rows, mut columns] = [0; 2].map(|_| vec![0.0; model.components()]);
    for term in &feedback.terms {
        let (to, from) = (term.to.component, term.from.component);
        let gain = size(&term.gain, term.to.face);
        rows[to] += gain;
        columns[from] += gain * flux(to) / flux(from);
    }
    for wall in &feedback.diffuse {
        let gain = size(&wall.gain, wall.face);
        let gathered: f64 = wall.gather.iter().map(|share| share.1).sum();
        let spread: f64 = wall.spread.iter().map(|&(k, share)| flux(k) * share).sum();
        wall.spread.iter().for_each(|&(k, share)| rows[k] += gain * share * gathered);
        wall.gather.iter().for_each(|&(k, share)| columns[k] += gain * spread * share / flux(k));
    }
    [rows, columns].map(|sums| sums.into_iter().fold(0.0, f64::max)).iter().product()
}
