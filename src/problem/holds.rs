//! Sample-and-hold controls (zero-order hold): the time step that fits them, and their period.

use super::Problem;
use super::controller::Controller;
use super::expression::{TIME, Tap};
use crate::error::{Result, refuse};
use crate::text;

/// The largest factor by which Δt is lowered for a hold.
const MOST_REFINEMENT: f64 = 1024.0;
/// A period is too long to analyse if it passes both: in steps, and in the problem's time scale.
const LONGEST_PERIOD: [f64; 2] = [1048576.0, 64.0];
/// The relative rounding of a time step that comes from a few divisions.
pub const STEP_ROUNDING: f64 = 4e-15;

fn is_whole(ratio: f64) -> bool {
    (ratio - ratio.round()).abs() <= 1e-12 * ratio
}

fn multiples() -> impl Iterator<Item = f64> {
    (1..=64).map(f64::from)
}

impl Controller {
    /// Each hold, with the name of its control.
    fn holds(&self) -> impl Iterator<Item = (f64, &String)> {
        let controls = self.controls.iter().zip(&self.names[self.first_control()..]);
        controls.filter_map(|(control, name)| Some((control.hold?, name)))
    }

    fn shortest_hold(&self) -> Option<(f64, &String)> {
        self.holds().min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// The largest step up to `dt` that divides every hold. `None` if there are no holds, or if
    /// they have no common unit.
    pub fn fitted_step(&self, dt: f64) -> Result<Option<f64>> {
        let Some((shortest, name)) = self.shortest_hold() else { return Ok(None) };
        let divides = |unit: &f64| self.holds().all(|(hold, _)| is_whole(hold / unit));
        let Some(unit) = multiples().map(|parts| shortest / parts).find(divides) else {
            return Ok(None);
        };
        if unit * MOST_REFINEMENT < dt {
            refuse!(
                "control `{name}` has a hold of {}, which needs a time step over {MOST_REFINEMENT} times below dt = {}. Leave out the hold, or give such a time.dt",
                text::number(shortest),
                text::number(dt)
            );
        }
        let fitted = unit / (unit / dt * (1.0 - 1e-12)).ceil();
        let fits = unit / dt > 1e12 || (fitted - dt).abs() <= STEP_ROUNDING * dt;
        Ok(Some(if fits { dt } else { fitted }))
    }

    /// For each signal, the hold between whose multiples it is constant: its own, or that of all
    /// the signals that it is made of.
    pub fn signal_holds(&self) -> Vec<Option<f64>> {
        let mut holds = vec![None; self.first_control()];
        holds.extend(self.controls.iter().map(|control| control.hold));
        loop {
            let inherited =
                self.controls.iter().zip(self.first_control()..).find_map(|(own, at)| {
                    let of_tap =
                        |tap: Tap| holds[tap.signal].filter(|hold| is_whole(tap.delay / hold));
                    let hold =
                        own.value.taps().next().filter(|_| holds[at].is_none()).and_then(of_tap)?;
                    let is_timed = own.value.variables() & 1 << TIME != 0;
                    (!is_timed && own.value.taps().all(|tap| of_tap(tap) == Some(hold)))
                        .then_some((at, hold))
                });
            let Some((signal, hold)) = inherited else { return holds };
            holds[signal] = Some(hold);
        }
    }
}

impl Problem {
    /// Lowers Δt until each hold is whole, and returns the steps after which all of them repeat.
    pub fn fit_holds(&mut self) -> Result<u64> {
        let controller = &self.controller;
        let Some((shortest, name)) = controller.shortest_hold() else { return Ok(1) };
        let repeats = |period: &f64| controller.holds().all(|(hold, _)| is_whole(period / hold));
        let period = multiples().map(|times| shortest * times).find(repeats);
        let (Some(dt), Some(period)) = (controller.fitted_step(self.dt)?, period) else {
            refuse!("the controls' holds have no short common period, so the loop has no one rate");
        };
        let steps = (period / dt).round();
        if steps > LONGEST_PERIOD[0] && period > LONGEST_PERIOD[1] * self.time_scale() {
            refuse!(
                "control `{name}` has a hold of {}, so the loop repeats only after {} steps, which is too long to analyse",
                text::number(shortest),
                text::number(steps)
            );
        }
        self.dt = dt;
        Ok(steps as u64)
    }
}
