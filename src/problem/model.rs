//! A discrete-velocity model: ∂t f_k + v_k · ∇f_k = (Q f)_k.

use super::collision::{Collision, Gas};
use super::grid::{Face, Grid, Point};

#[derive(Clone, Debug)]
pub struct Model {
    pub dimension: usize,
    pub velocities: Vec<Point>,
    pub collision: Collision,
    /// The gas itself is to be solved.
    pub nonlinear: bool,
}

impl Model {
    pub fn components(&self) -> usize {
        self.velocities.len()
    }

    /// The gas, if it is to be solved itself and not its linearisation.
    pub fn nonlinear_gas(&self) -> Option<&Gas> {
        self.collision.gas().filter(|_| self.nonlinear)
    }

    /// Λ₀,k, or 1 for a model that has no Λ₀.
    pub fn symmetrizer_entry(&self, component: usize) -> f64 {
        self.collision.symmetrizer().map_or(1.0, |diagonal| diagonal[component])
    }

    /// The face through which a component enters along `axis`.
    pub fn inflow_face(&self, component: usize, axis: usize) -> Option<Face> {
        let velocity = self.velocities[component][axis];
        (velocity != 0.0).then_some(Face { axis, upper: velocity < 0.0 })
    }

    pub fn resting_component(&self) -> Option<usize> {
        self.velocities.iter().position(|velocity| velocity.iter().all(|&v| v == 0.0))
    }

    /// The largest Δt that (3.5) allows.
    pub fn transport_limit(&self, grid: &Grid) -> f64 {
        1.0 / self.largest_sum(|axis, speed| speed / grid.spacing(axis))
    }

    /// max over k of Σ_i |v_ki| ℓ_i, the range of the weight's exponent at β = 1.
    pub fn exponent_range(&self, grid: &Grid) -> f64 {
        self.largest_sum(|axis, speed| speed * grid.length[axis])
    }

    /// The time in which the fastest component crosses the box.
    pub fn crossing_time(&self, grid: &Grid) -> f64 {
        1.0 / self.largest_sum(|axis, speed| speed / grid.length[axis])
    }

    fn largest_sum(&self, term: impl Fn(usize, f64) -> f64) -> f64 {
        let sum = |v: &Point| (0..self.dimension).map(|axis| term(axis, v[axis].abs())).sum();
        self.velocities.iter().map(sum).fold(0.0, f64::max)
    }
}
