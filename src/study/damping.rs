//! The rate that the scheme adds to a wave on a line.
//!
//! At the wavenumber θ / Δx, a wave loses θ² / 2 in each cell at order 1. At order 3 it loses θ⁴ / 12,
//! and (ω Δt)⁴ / 24 in each step. At one frequency ω, the slowest wave loses most.

use crate::problem::Problem;
use crate::scheme::order::Order;

/// A frequency is resolved if the scheme takes no more than this from the logarithm of a wave's
/// amplitude in one crossing.
pub const RESOLVED_DAMPING: f64 = 0.3;

/// At most `coefficient` · ω to the `power`.
pub struct Damping {
    coefficient: f64,
    power: f64,
    /// In which the slowest wave crosses a cell.
    pub cell_time: f64,
}

impl Damping {
    pub fn of(problem: &Problem) -> Self {
        let speeds = problem.model.velocities.iter().map(|velocity| velocity[0].abs());
        let slowest = speeds.filter(|&speed| speed > 0.0).reduce(f64::min);
        let cell_time = slowest.map_or(problem.dt, |speed| problem.grid.spacing(0) / speed);
        Self::with_cell_time(problem, cell_time)
    }

    pub fn with_cell_time(problem: &Problem, cell_time: f64) -> Self {
        let coefficient = match problem.order {
            Order::First => cell_time / 2.0,
            Order::Third => cell_time.powi(3) / 12.0 + problem.dt.powi(3) / 24.0,
        };
        Self { coefficient, power: problem.order.number() as f64 + 1.0, cell_time }
    }

    pub fn at(&self, frequency: f64) -> f64 {
        self.coefficient * frequency.powf(self.power)
    }

    /// At which it adds this rate.
    pub fn frequency(&self, rate: f64) -> f64 {
        (rate / self.coefficient).powf(1.0 / self.power)
    }
}
