//! A discrete-velocity model: ∂t f_k + v_k · ∇f_k = (Q f)_k.

use super::collision::{Collision, Gas};
use super::grid::{Face, Grid, Point};

#[derive(Clone, Debug)]
pub struct Model {
    pub dimension: usize,
    /// Their parts along the box's axes, and zeros beyond those.
    pub velocities: Vec<Point>,
    /// With all of their `parts`, which may be more than the box has axes.
    pub whole_velocities: Vec<Point>,
    pub parts: usize,
    weights: Option<Vec<f64>>,
    pub collision: Collision,
    /// The gas itself is to be solved.
    pub nonlinear: bool,
}

impl Model {
    /// A linear model in a box of some `dimension`, whose velocities have so many `parts`.
    pub fn new(
        [dimension, parts]: [usize; 2],
        whole_velocities: Vec<Point>,
        weights: Option<Vec<f64>>,
        collision: Collision,
    ) -> Self {
        let mut velocities = whole_velocities.clone();
        velocities.iter_mut().for_each(|velocity| velocity[dimension..].fill(0.0));
        Self {
            dimension,
            velocities,
            whole_velocities,
            parts,
            weights,
            collision,
            nonlinear: false,
        }
    }

    /// The velocities' quadrature weights. With them, the components are intensities, Λ₀ is the
    /// weights, and ‖f‖² = ∫ Σ w_k f_k².
    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// w_k, or 1 for a model that has no weights.
    pub fn weight(&self, component: usize) -> f64 {
        self.weights().map_or(1.0, |weights| weights[component])
    }

    /// Whether there are so many that a few rows of each overflow a core's cache.
    pub fn has_many_components(&self) -> bool {
        self.components() > 64
    }

    pub fn components(&self) -> usize {
        self.velocities.len()
    }

    /// The gas, if it is to be solved itself and not its linearisation.
    pub fn nonlinear_gas(&self) -> Option<&Gas> {
        self.collision.gas().filter(|_| self.nonlinear)
    }

    /// Λ₀,k, or 1 for a model that has no Λ₀.
    pub fn symmetrizer_entry(&self, component: usize) -> f64 {
        self.weights().or(self.collision.symmetrizer()).map_or(1.0, |diagonal| diagonal[component])
    }

    /// The face through which a component enters along `axis`.
    pub fn inflow_face(&self, component: usize, axis: usize) -> Option<Face> {
        let velocity = self.velocities[component][axis];
        (velocity != 0.0).then_some(Face { axis, upper: velocity < 0.0 })
    }

    /// A component's whole velocity, reversed along one axis or else along all. A part beyond the box
    /// that is never negative stands for both signs, and stays.
    pub fn reflection(&self, axis: Option<usize>) -> impl Fn(usize) -> Point {
        let is_signed = |part: usize| {
            part < self.dimension || self.whole_velocities.iter().any(|v| v[part] < 0.0)
        };
        let signs: Point = std::array::from_fn(|part| {
            if axis.map_or_else(|| is_signed(part), |axis| axis == part) { -1.0 } else { 1.0 }
        });
        move |k| std::array::from_fn(|part| signs[part] * self.whole_velocities[k][part])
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
