//! Reads `[time]`: the time step, its CFL condition, and when to stop.

use super::item::Item;
use super::limits;
use super::record::Record;
use crate::certificate::scope::Uncovered;
use crate::error::Result;
use crate::problem::COURANT_SLACK;
use crate::problem::collision::Scheme;
use crate::problem::controller::Controller;
use crate::problem::holds::STEP_ROUNDING;
use crate::problem::model::Model;
use crate::scheme::order::Order;
use crate::text;

#[derive(Clone, Copy, Debug, Default)]
pub struct Schedule {
    pub steps: u64,
    /// `time.end`, if the case gives it.
    pub end: Option<f64>,
    /// The last step lies past `end`, since Δt has to fit a hold.
    pub overshoots: bool,
    /// `time.dt`, if it had to change for the run to land on `end`.
    pub adjusted_from: Option<f64>,
}

pub struct Timing {
    pub dt: f64,
    /// If the case says when to stop.
    pub schedule: Option<Schedule>,
    /// The Δt that `cfl` asks for, unless the case gives `dt`.
    pub courant_step: Option<f64>,
}

impl Timing {
    /// Lowers a Δt that comes from `cfl` until it divides the holds, if it can.
    pub fn fit_holds(&mut self, controller: &Controller) {
        let Some(largest) = self.courant_step else { return };
        // A control's delay may be a whole step only once Δt has been lowered to land on `end`.
        let needs_lower = controller.recursive_taps().any(|(_, tap)| tap.delay < largest);
        let largest = if needs_lower { self.dt } else { largest };
        // A stored run may go on with holds that are too short, so a new one is refused later.
        let Ok(Some(fitted)) = controller.fitted_step(largest) else { return };
        if (fitted - self.dt).abs() <= STEP_ROUNDING * fitted {
            return;
        }
        self.dt = fitted;
        if let Some(Schedule { steps, end: Some(end), overshoots, .. }) = &mut self.schedule {
            let count = steps_to_reach(*end, fitted);
            (*steps, *overshoots) = (count as u64, count - *end / fitted > 1e-9 + 1e-15 * count);
        }
    }
}

/// ceil(end / Δt − 1e-9).
pub fn steps_to_reach(end: f64, dt: f64) -> f64 {
    (end / dt - 1e-9).ceil().max(1.0)
}

pub fn read_scheme(section: &Item, model: &Model, order: Order) -> Result<Scheme> {
    let stiff = if order.is_single_stage() { Scheme::Implicit } else { Scheme::Exponential };
    let Some(item) = section.get("collision") else {
        return Ok(stiff);
    };
    match Scheme::ALL[item.choice(&Scheme::ALL.map(Scheme::name))?] {
        Scheme::Implicit => Ok(stiff),
        Scheme::Exponential if model.nonlinear && order.is_single_stage() => item.fail(
            "exponential needs a linear model; with model.nonlinear, use explicit or implicit",
        ),
        scheme => Ok(scheme),
    }
}

/// What bounds Δt.
pub struct StepLimits<'a> {
    /// From (3.5).
    pub transport: f64,
    /// Whether a Δt past `transport` is refused.
    pub enforced: bool,
    /// A feature that the theorem does not cover.
    pub uncovered: Option<Uncovered>,
    /// Finds the theorem's largest Δt, if the model has one.
    pub theorem: &'a dyn Fn() -> Option<f64>,
}

pub fn read(section: &Item, limits: &StepLimits, record: &mut Record) -> Result<Timing> {
    section.exclude("dt", &["cfl"])?;
    section.exclude("end", &["steps"])?;
    record.open("[time]");
    let dt = read_step(section, limits, record)?;
    if !dt.is_normal() {
        return section
            .fail(format!("the velocities and the grid give a time step of {dt}; give time.dt"));
    }
    let courant_step = section.get("dt").is_none().then_some(dt);
    let (dt, schedule) = match (section.get("end"), section.get("steps")) {
        (Some(item), _) => {
            let end = item.positive()?;
            let steps = steps_to_reach(end, dt);
            if steps > limits::STEPS as f64 {
                return item.fail(format!(
                    "needs {} steps; the limit is {:e}",
                    text::number(steps),
                    limits::STEPS
                ));
            }
            record.put("end", end);
            let given = section.get("dt").is_some_and(|dt| !dt.is_word("theorem"));
            let adjusted_from = (given && (end / steps - dt).abs() > 1e-12 * dt).then_some(dt);
            (
                end / steps,
                Some(Schedule {
                    steps: steps as u64,
                    end: Some(end),
                    overshoots: false,
                    adjusted_from,
                }),
            )
        }
        (_, Some(item)) => {
            let steps = item.whole(0..=limits::STEPS)?;
            record.put("steps", steps as i64);
            (dt, Some(Schedule { steps, ..Schedule::default() }))
        }
        _ => (dt, None),
    };
    Ok(Timing { dt, schedule, courant_step })
}

fn read_step(section: &Item, limits: &StepLimits, record: &mut Record) -> Result<f64> {
    let largest = text::exact(limits.transport);
    let too_large = |courant: f64| limits.enforced && courant > 1.0 + COURANT_SLACK;
    match (section.get("dt"), section.get("cfl")) {
        (Some(item), _) if item.is_word("theorem") => {
            record.put("dt", "theorem");
            let usual = "it needs a symmetrizer and no zero velocity";
            let cause = limits.uncovered.map_or(usual, |feature| feature.reason);
            let absent = format!("the theorem gives no time step here: {cause}");
            let largest = limits.uncovered.is_none().then(limits.theorem).flatten();
            largest.ok_or_else(|| item.error(absent))
        }
        (Some(item), _) => {
            let misspelt = item.text().is_ok_and(|word| text::closest(word, ["theorem"]).is_some());
            let dt = item.positive().or_else(|error| {
                if misspelt { item.fail("did you mean `theorem`?") } else { Err(error) }
            })?;
            if too_large(dt / limits.transport) {
                return item.fail(format!(
                    "{} breaks the CFL condition (3.5); the largest dt allowed is {largest}",
                    text::exact(dt)
                ));
            }
            record.put("dt", dt);
            Ok(dt)
        }
        (_, item) => {
            let courant = item.as_ref().map_or(Ok(0.9), Item::positive)?;
            if let Some(item) = item.filter(|_| too_large(courant)) {
                return item.fail(format!("{courant} breaks the CFL condition (3.5); the largest allowed is 1, which is dt = {largest}"));
            }
            record.put("cfl", courant);
            Ok(courant * limits.transport)
        }
    }
}
