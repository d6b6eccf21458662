//! Warnings of what an analysis of the linearised step leaves out.

use crate::error::Result;
use crate::problem::Problem;
use crate::run::warn_of_inaccuracy;
use crate::study::rate::steps_per_vector;
use crate::text;
use crate::warning::warning;

/// Warns of a nonlinear model, a source, and what the scheme treats poorly.
pub fn of_plant(problem: &Problem) {
    warn_of_inaccuracy(problem);
    if problem.model.nonlinear {
        warning!(Linearised, "the model is nonlinear; these results speak of its linearisation");
    }
    if problem.medium.is_forced() {
        warning!(
            Driven,
            "the case has a source; these results speak of the difference of two solutions"
        );
    }
}

/// Refuses a law that has no linearisation, and says what the one that it has leaves out.
pub fn of_law(problem: &Problem) -> Result<()> {
    let (linear, period) = problem.linearised()?;
    if problem.is_nonlinear() && !problem.model.nonlinear {
        warning!(
            Linearised,
            "the law is nonlinear; these results speak of its linearisation at zero, and hold only while all signals and disturbances stay small"
        );
    }
    if problem.is_driven() && !problem.medium.is_forced() {
        warning!(
            Driven,
            "these results leave out the controller's disturbances and constant terms"
        );
    }
    of_fitted_step(problem.dt, linear.dt, period);
    Ok(())
}

/// Says what the holds have made of the case's Δt, and after how many steps they repeat.
pub fn of_fitted_step(given: f64, fitted: f64, period: u64) {
    if (fitted - given).abs() > 1e-11 * given {
        warning!(
            OtherStep,
            "dt = {} does not divide the holds, so these results are about dt = {}. A run with the former may behave otherwise",
            text::exact(given),
            text::exact(fitted)
        );
    }
    if period > 1 {
        log::info!("the held controls repeat after {period} steps of dt = {}", text::exact(fitted));
    }
}

/// A search with the theorem's Δt can take so long that it looks like a hang.
pub fn of_small_step(problem: &Problem) {
    let (courant, steps) = (problem.courant_number(), steps_per_vector(problem, problem.dt));
    if courant < 0.01 && steps > 10_000 {
        warning!(
            SmallStep,
            "the Courant number is only {}, so each Krylov vector takes {steps} steps; a larger dt is faster in proportion",
            text::significant(courant, 3)
        );
    }
}
