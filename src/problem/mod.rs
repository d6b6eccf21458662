//! The mathematics of one problem: model, grid, scheme, feedback law and Lyapunov weight.

pub mod collision;
pub mod controller;
pub mod delay;
mod elementary;
pub mod expression;
pub mod feedback;
mod gauss;
pub mod grid;
pub mod holds;
pub mod interval;
mod linearisation;
pub mod medium;
pub mod model;
pub mod presets;
pub mod quadrature;
pub mod resolution;
pub mod sampling;
mod slope;
mod snapping;
mod tangent;
pub mod velocity_sets;
pub mod wall;

use collision::Scheme;
use controller::Controller;
use feedback::Law;
use grid::Grid;
use medium::Medium;
use model::Model;

use crate::scheme::order::Order;

/// Everything that defines the step and its diagnostics.
#[derive(Clone, Debug)]
pub struct Problem {
    pub model: Model,
    pub grid: Grid,
    pub medium: Medium,
    pub dt: f64,
    pub order: Order,
    pub scheme: Scheme,
    pub feedback: Law,
    pub controller: Controller,
    pub weight: Weight,
}

/// The Lyapunov weight w_k(x) = α Λ₀,k + exp(−β v_k · x). In a model with weights, they
/// multiply the second term too.
#[derive(Clone, Copy, Debug)]
pub struct Weight {
    pub alpha: f64,
    pub beta: f64,
}

/// How far rounding may carry Σ c past 1 in (3.5).
pub const COURANT_SLACK: f64 = 1e-12;

impl Problem {
    /// |v_ki| / Δx_i.
    pub fn crossing_rate(&self, component: usize, axis: usize) -> f64 {
        self.model.velocities[component][axis].abs() / self.grid.spacing(axis)
    }

    /// c_ki = Δt |v_ki| / Δx_i.
    pub fn courant(&self, component: usize, axis: usize) -> f64 {
        self.dt * self.crossing_rate(component, axis)
    }

    /// The left side of (3.5): max over k of Σ_i c_ki.
    pub fn courant_number(&self) -> f64 {
        self.dt / self.model.transport_limit(&self.grid)
    }

    /// Whether the model's lost rate could show beside the slowest decay, which is that of diffusion
    /// across the box.
    pub fn loses_a_rate(&self) -> bool {
        let (model, crossing) = (&self.model, self.model.crossing_time(&self.grid));
        model.collision.lost_rate() * crossing * (1.0 + model.collision.largest_rate() * crossing)
            > 1e-9
    }

    /// The crossing time, or Δt if nothing moves, plus the longest delay.
    pub fn time_scale(&self) -> f64 {
        let crossing = self.model.crossing_time(&self.grid);
        let taps = self.controller.expressions().flat_map(|expression| expression.taps());
        let delays =
            taps.map(|tap| tap.delay).chain(self.feedback.terms.iter().map(|term| term.delay));
        delays.fold(0.0, f64::max) + if crossing.is_finite() { crossing } else { self.dt }
    }

    /// The faces whose outgoing values go elsewhere: to feedback, to a sensor, or round a periodic axis.
    pub fn read_faces(&self) -> Vec<grid::Face> {
        let ports =
            self.feedback.terms.iter().map(|term| term.from).chain(self.controller.sensed_ports());
        let mut faces: Vec<_> = ports.map(|port| port.face).collect();
        for axis in (0..self.grid.dimension()).filter(|&axis| self.grid.periodic[axis]) {
            for entry in
                (0..self.model.components()).filter_map(|k| self.model.inflow_face(k, axis))
            {
                // A stencil that reaches further than one node reads downwind too.
                faces.extend(
                    [entry.opposite()].into_iter().chain((self.order.reach() > 1).then_some(entry)),
                );
            }
        }
        faces.sort_unstable();
        faces.dedup();
        faces
    }

    /// The time after so many stages.
    pub fn stage_time(&self, clock: u64) -> f64 {
        clock as f64 / self.order.stages() as f64 * self.dt
    }

    /// The time at which a stage of a step, both counted from 0, takes the source.
    pub fn source_time(&self, step: u64, stage: usize) -> f64 {
        let share = match self.scheme {
            _ if !self.order.is_single_stage() => self.order.tableau().times[stage],
            Scheme::Explicit => 0.0,
            Scheme::Exponential => 0.5,
            Scheme::Implicit => 1.0,
        };
        (step as f64 + share) * self.dt
    }

    /// The largest Lyapunov weight on the closed box, over the norm's. L is at most this times ‖f‖².
    #[cfg(feature = "cli")]
    pub fn largest_weight(&self) -> f64 {
        let weight = |(k, velocity): (usize, &grid::Point)| {
            let against =
                self.grid.length.iter().zip(velocity).map(|(length, v)| (-v * length).max(0.0));
            let exponential = (self.weight.beta * against.sum::<f64>()).exp();
            self.weight.alpha * self.model.symmetrizer_entry(k) / self.model.weight(k) + exponential
        };
        self.model.velocities.iter().enumerate().map(weight).fold(0.0, f64::max)
    }

    /// Whether something other than the field drives it: a source, or a part of the controller that
    /// is not zero at zero.
    pub fn is_driven(&self) -> bool {
        let drives = |expression: &expression::Expression| {
            expression.variables() & 1 << expression::TIME != 0
                || linearisation::has_constant_term(expression, self.controller.names.len())
        };
        self.medium.is_forced() || self.controller.expressions().any(drives)
    }

    /// The key of an expression that makes the step change with time.
    pub fn first_use_of_time(&self) -> Option<String> {
        let Controller { states, controls, inflows, .. } = &self.controller;
        let timed = |kind: &str, expressions: Vec<&expression::Expression>| {
            let uses_time =
                |own: &&expression::Expression| own.variables() & 1 << expression::TIME != 0;
            Some(format!("{kind}.{}", expressions.iter().position(uses_time)? + 1))
        };
        let source = self.medium.arrays.iter().find(|array| array.depends_on_time());
        source
            .map(|array| array.key.clone())
            .or_else(|| timed("state", states.iter().map(|own| &own.derivative).collect()))
            .or_else(|| timed("control", controls.iter().map(|own| &own.value).collect()))
            .or_else(|| timed("inflow", inflows.iter().map(|own| &own.value).collect()))
    }

    /// Whether the step is other than linear in the state.
    pub fn is_nonlinear(&self) -> bool {
        self.model.nonlinear
            || self.feedback.terms.iter().any(|term| term.limit.is_some())
            || !self.controller.expressions().all(linearisation::is_affine)
    }

    pub fn satisfies_courant_condition(&self) -> bool {
        self.courant_number() <= 1.0 + COURANT_SLACK
    }
}
