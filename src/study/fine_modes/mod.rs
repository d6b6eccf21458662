//! Modes finer than the grid, in one dimension.
//!
//! At high frequencies the coupling between different velocities averages out. Each wave then only
//! crosses the line and comes back through the feedback, and that loop bounds its rate. This is an
//! estimate, not a proof.

mod bounds;
mod line;
mod many_velocities;
mod paths;
mod states;
#[cfg(test)]
mod tests;

use self::line::Line;
use self::paths::Node;
use self::states::StateResponse;
use super::damping::{Damping, RESOLVED_DAMPING};
use crate::certificate::equation;
use crate::linalg::dense::{Matrix, spectral_norm};
use crate::problem::collision::DENSE_COMPONENTS;
use crate::problem::{Problem, resolution};
use crate::text;
use crate::warning::{Kind, Warning};

/// A coupling has averaged out where the frequency is this many times its own.
const AVERAGED: f64 = 2.0;
/// Two speeds are close if they differ by less than this share.
const CLOSE_SPEEDS: f64 = 0.1;
/// How far, over the time scale, the bound may fall when it counts what has not averaged out.
const LARGEST_FALL: f64 = 1.0;
/// A bound below this, over the time scale, is zero but for rounding and quadrature.
const NEGLIGIBLE: f64 = 1e-7;

/// All that the grid hides, as warnings that are not yet given: what [`resolution`] finds, and fine
/// modes that may grow faster than `tolerance` over the time scale.
pub fn with_all_hidden(problem: &Problem, tolerance: f64) -> Vec<Warning> {
    let fine = || FineModes::of(&problem.linearised().ok()?.0).ok()?.warning(tolerance);
    resolution::hidden(problem)
        .into_iter()
        .chain(many_velocities::warning(problem).or_else(fine))
        .collect()
}

pub struct FineModes<'a> {
    line: Line<'a>,
    nodes: Vec<Node>,
    /// In absolute values, as the frequency goes to infinity.
    plain_bound: f64,
}

impl<'a> FineModes<'a> {
    /// For a linearised problem. Fails with the reason why they cannot be bounded.
    pub fn of(problem: &'a Problem) -> Result<Self, String> {
        if problem.grid.dimension() > 1 {
            return Err("in more than one dimension, only the certificate speaks for them".into());
        } else if problem.medium.inside.is_some() {
            return Err("the bound does not cover obstacles".into());
        } else if problem.model.components() > DENSE_COMPONENTS {
            return Err(format!("the bound covers at most {DENSE_COMPONENTS} velocities"));
        }
        let line = Line::new(problem);
        let nodes = paths::nodes(&line, None);
        let plain_bound = bounds::by_absolute_values(&nodes, f64::INFINITY, problem.time_scale());
        Ok(Self { line, nodes, plain_bound })
    }

    /// A rate at which they decay at least, which may be infinite. Little is spent on raising it
    /// past `enough`.
    pub fn bound(&self, enough: f64) -> f64 {
        let bound = self.loop_bound(enough).min(self.line.resting_rate());
        if (bound * self.line.problem.time_scale()).abs() < NEGLIGIBLE { 0.0 } else { bound }
    }

    /// Not yet given, if they may grow faster than `tolerance` over the time scale.
    pub fn warning(&self, tolerance: f64) -> Option<Warning> {
        let problem = self.line.problem;
        let bound = self.bound(0.0);
        let text = if bound == f64::NEG_INFINITY {
            "modes finer than the grid may grow arbitrarily fast in the equation".into()
        } else if bound * problem.time_scale() < -tolerance {
            format!(
                "modes finer than the grid may grow in the equation, as fast as exp({} t), even where the scheme damps them",
                text::significant(-bound, 3)
            )
        } else if let Some(frequency) = self.unresolved_states(tolerance) {
            format!(
                "modes finer than the grid may grow in the equation: the controller's states still act above the frequency {}, the highest that the grid resolves",
                text::significant(frequency, 2)
            )
        } else {
            // Close speeds keep their coupling up to frequencies far beyond the grid's.
            let is_close = |[k, l]: [usize; 2]| self.line.detuning(k, l) < CLOSE_SPEEDS;
            let doubt = self.unresolved_coupling(is_close)?;
            let is_open = problem.feedback.is_empty() && problem.controller.actions().count() == 0;
            let is_certified = || matches!(equation::find(problem), Ok(Some(_)));
            if (is_open && !problem.grid.periodic[0]) || self.is_passive() || is_certified() {
                return None;
            }
            format!("modes finer than the grid may grow in the equation: {doubt}")
        };
        Some(Warning { kind: Kind::FineModes, text })
    }

    /// The highest resolved frequency, if what states pass beyond it, as at a resonance, could close a
    /// loop that grows.
    fn unresolved_states(&self, tolerance: f64) -> Option<f64> {
        let (problem, frequency) = (self.line.problem, self.resolved_frequency());
        let may_grow = |nodes: &[Node]| {
            bounds::by_absolute_values(nodes, frequency, problem.time_scale())
                * problem.time_scale()
                < -tolerance
        };
        // Only a warning depends on this sharper estimate.
        let with_phases = || {
            let states = StateResponse::new(&problem.controller, frequency);
            states.is_none_or(|states| may_grow(&paths::nodes(&self.line, Some(&states))))
        };
        (!problem.controller.states.is_empty() && may_grow(&self.nodes) && with_phases())
            .then_some(frequency)
    }

    /// The logarithm of √(|v| Λ₀), whose square weights the flux of energy.
    fn log_flux(&self, component: usize) -> f64 {
        match self.line.velocities[component].abs() {
            0.0 => 0.0,
            speed => 0.5 * (speed * self.line.problem.model.symmetrizer_entry(component)).ln(),
        }
    }

    /// Whether neither the model's collisions nor the feedback can add energy, as in a closed box.
    fn is_passive(&self) -> bool {
        let Problem { model, feedback, controller, .. } = self.line.problem;
        let mut gains = Matrix::zeros(model.components(), model.components());
        for term in feedback.expanded().iter() {
            let (to, from) = (term.to.component, term.from.component);
            let gain = term.gain.evaluate([self.line.ends(to)[0], 0.0, 0.0, 0.0], 0.0);
            gains[(to, from)] += gain * (self.log_flux(to) - self.log_flux(from)).exp();
        }
        let is_static =
            controller.actions().count() == 0 && feedback.terms.iter().all(|own| own.delay == 0.0);
        model.collision.symmetrizer().is_some()
            && is_static
            && spectral_norm(&gains) <= 1.0 + NEGLIGIBLE
    }

    fn loop_bound(&self, enough: f64) -> f64 {
        let plain = self.plain_bound;
        let may_cancel =
            self.nodes.iter().flat_map(|node| node.sum.paths()).any(|path| path.2.gain < 0.0);
        if plain >= enough || !plain.is_finite() || !may_cancel {
            return plain;
        }
        let scaling = self.line.components().map(|k| self.log_flux(k)).collect();
        bounds::by_scaled_norm(&self.nodes, scaling, plain).map_or(plain, |sharp| sharp.max(plain))
    }

    fn resolved_frequency(&self) -> f64 {
        let damping = Damping::of(self.line.problem);
        let crossing = damping.cell_time * self.line.problem.grid.intervals[0] as f64;
        damping.frequency(RESOLVED_DAMPING / crossing)
    }

    /// Names the coupled pair that averages out last, if the grid does not resolve that.
    fn unresolved_coupling(&self, counts: impl Fn([usize; 2]) -> bool) -> Option<String> {
        let (line, resolved) = (&self.line, self.resolved_frequency());
        let turning: Vec<f64> = line.components().map(|k| line.turning(k)).collect();
        let pairs = line.components().flat_map(|k| line.components().map(move |l| [k, l]));
        let (averaged, [k, l]) = pairs
            .filter(|&[k, l]| line.mixing(k, l) != 0.0 && counts([k, l]))
            .map(|[k, l]| (AVERAGED * (line.mixing(k, l) + turning[k] + turning[l]), [k, l]))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .filter(|last| last.0.is_nan() || last.0 > resolved)?;
        Some(format!(
            "the coupling of components {} and {} averages out only above the frequency {}, and the grid resolves {}",
            k.min(l) + 1,
            k.max(l) + 1,
            text::significant(averaged, 2),
            text::significant(resolved, 2)
        ))
    }

    /// The lesser of the bound and `resolved`, the least rate of the modes that the grid resolves.
    /// Fails with the reason if slower modes could lie between the two kinds.
    pub fn joined_with(&self, resolved: f64) -> Result<f64, String> {
        let (frequency, time_scale) = (self.resolved_frequency(), self.line.problem.time_scale());
        if let Some(doubt) = self.unresolved_coupling(|_| true) {
            return Err(doubt);
        } else if !self.line.problem.controller.sources.is_empty() {
            return Err("the bound does not cover signals in medium.source".into());
        }
        let least = self.bound(resolved).min(resolved);
        if !least.is_finite() {
            return Err("their loop has a gain of 1 or more with no delay".into());
        }
        // The bound at the grid's own frequency, with all that has not yet averaged out.
        let mut cautious = bounds::by_absolute_values(&self.nodes, frequency, time_scale);
        if self.plain_bound.is_finite() {
            cautious += self.loop_bound(f64::INFINITY) - self.plain_bound;
        }
        cautious -= self.line.drag(frequency);
        let keeps_its_sign = least <= 0.0 || cautious > 0.0;
        if keeps_its_sign && (least - cautious) * time_scale <= LARGEST_FALL {
            return Ok(least);
        }
        Err(format!(
            "at the frequency {}, the highest that the grid resolves, collisions or the controller still pass enough to change the answer",
            text::significant(frequency, 2)
        ))
    }
}
