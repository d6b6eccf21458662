//! `response`: the frequency response of a case's linearised loop, and a small model of it.

use super::{alone, caveats, check_range};
use crate::case::Case;
use crate::error::{Error, Result, refuse};
use crate::parallel::Team;
use crate::solver::{Plan, check_memory};
use crate::study::control::band;
use crate::study::control::identification::Experiment;
use crate::study::control::pulse::Plant;
use crate::study::control::response::{self, Comparison, LeftOut, ReducedModel, Response};
use crate::study::control::transfer;
use crate::study::fine_modes;
use crate::study::operator::StepOperator;
use crate::study::rate::{self, DEFAULT_BASIS};
use crate::study::sweep::rate_of;
use crate::study::verdict::Verdict;
use crate::text;
use crate::warning::{self, Warning, warning};

pub const MOST_STATES: usize = 128;
/// The least bandwidth of a pulse, over the time scale. A narrower one would only last longer.
const BANDWIDTH: f64 = 10.0;
/// The fewest intervals along an axis that are halved for the error. Smaller grids are doubled.
const HALVED: usize = 16;

/// The options of [`response`]. Begin with `ResponseOptions::default()`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ResponseOptions {
    /// The lowest angular frequency.
    pub from: f64,
    /// The highest. By default, and at most, it is the highest that the grid resolves.
    pub to: Option<f64>,
    /// Also makes a model with up to this many states.
    pub states: Option<usize>,
}

/// How some signals answer what is added to some controls.
pub fn response(
    case: &Case,
    inputs: &[&str],
    outputs: &[&str],
    options: &ResponseOptions,
) -> Result<Response, Error> {
    alone(case, |source, team| {
        Study::new(&Case::new(source)?, inputs, outputs, *options, team)?.run()
    })
}

/// Its methods are collective.
pub struct Study {
    case: Case,
    plant: Plant,
    /// On another grid, with the factor from the difference of the two to an error.
    compared: (Plant, f64),
    band: [f64; 2],
    options: ResponseOptions,
    team: Team,
}

/// The plant on a grid that is finer by a factor, if that is valid and fits the job. Collective.
pub(super) fn on_other_grid(case: &Case, plant: &Plant, factor: f64, team: &Team) -> Result<Plant> {
    let other = plant.on_grid_of(&case.refined(factor)?.problem)?;
    let plan = Plan::new(&other.linear, team, None)?;
    check_memory(&other.linear, team, plan.bytes(&other.linear, team.rank())).map(|()| other)
}

impl Study {
    pub fn new(
        case: &Case,
        inputs: &[&str],
        outputs: &[&str],
        options: ResponseOptions,
        team: &Team,
    ) -> Result<Self> {
        check_range("the number of states", options.states.unwrap_or(1), 1..=MOST_STATES)?;
        let (problem, plant) = (&case.problem, Plant::new(&case.problem, inputs, outputs)?);
        let highest = response::highest_frequency(&plant);
        let (from, to, shown) = (options.from, options.to.unwrap_or(highest), text::limit(highest));
        if !(from >= 0.0 && to.is_finite()) || options.to.is_some_and(|to| to - from <= 1e-9 * to) {
            refuse!("--band must rise from a frequency that is not negative, as in 0:5");
        } else if from >= 0.999 * highest {
            refuse!(
                "--band starts at {}, but this grid resolves frequencies only up to {shown}",
                text::number(from)
            );
        }
        let plan = Plan::new(&plant.linear, team, None)?;
        StepOperator::check_memory(&plant.linear, &plan, team, rate::vectors(DEFAULT_BASIS))?;
        // At order 1 or more, the error is at most the difference from half the grid, or twice that
        // from double the grid. The factors leave a margin.
        let can_halve = problem.grid.intervals.iter().all(|&count| count >= HALVED);
        let halved = can_halve.then(|| on_other_grid(case, &plant, 0.5, team).ok()).flatten();
        let compared = match halved {
            Some(coarser) => (coarser, 2.0),
            None => (
                on_other_grid(case, &plant, 2.0, team).map_err(|cause| {
                    Error::Input(format!("the error needs a grid twice as fine, and there {cause}"))
                })?,
                3.0,
            ),
        };
        caveats::of_plant(problem);
        caveats::of_law(problem)?;
        caveats::of_small_step(problem);
        fine_modes::with_all_hidden(problem, 0.0).into_iter().for_each(Warning::give);
        if to > highest {
            warning!(
                UnresolvedBand,
                "the band ends at {shown}, the highest frequency that this grid resolves"
            );
        }
        Ok(Self {
            case: case.clone(),
            plant,
            compared,
            band: [from, to.min(highest)],
            options,
            team: team.clone(),
        })
    }

    pub fn run(self) -> Result<Response> {
        let (plant, team) = (&self.plant, &self.team);
        let open = rate_of(&self.case, team)?;
        let decays = open.verdict == Verdict::Decays;
        let slowest =
            open.decay_rate.filter(|_| open.converged && open.verdict != Verdict::Neutral);
        let all = band::frequencies(self.band, slowest.map_or(f64::INFINITY, f64::abs));
        let highest = self.band[1]
            .max(BANDWIDTH / plant.time_scale())
            .min(response::highest_frequency(plant));
        let own = transfer::measure(plant, &all, highest, decays, team)?;
        let measurement = transfer::measure(&self.compared.0, &all, highest, decays, team)?;
        let other = Comparison { measurement, factor: self.compared.1 };
        let (found, left_out) =
            team.on_root(|| Ok(Response::new(plant, open.verdict, &all, &own, &other)))?;
        let Some(mut found) = found else {
            return Err(Error::Other(match (left_out.unresolved[1], open.verdict) {
                (0, Verdict::Grows) => {
                    "no frequency is resolved: the loop grows so fast that rounding hides all else"
                        .into()
                }
                (0, _) => "no frequency is resolved: the runs did not settle".into(),
                _ => "no frequency is resolved: the error is near the gain, so raise grid.n".into(),
            }));
        };
        self.warn_of(&left_out, &found);
        if let Some(states) = self.options.states {
            let experiment = Experiment::new(plant, &open);
            let record = experiment.run(plant, team)?;
            let model = || {
                ReducedModel::new((&experiment, &record), states, &own.transfer, &found.frequencies)
            };
            let lack = || Error::Other("no output answers an input, so there is no model".into());
            found.model = Some(team.on_root(|| model().ok_or_else(lack))?);
        }
        Ok(Response { warnings: warning::given(), ..found })
    }

    fn warn_of(&self, LeftOut { unsettled, unresolved, has_peak }: &LeftOut, found: &Response) {
        let shown = |frequency: &f64| text::significant(*frequency, 3);
        let place = match &unsettled[..] {
            [] => None,
            [only] => Some(format!("the frequency {} is", shown(only))),
            [first, .., last] => Some(format!(
                "{} frequencies from {} to {} are",
                unsettled.len(),
                shown(first),
                shown(last)
            )),
        };
        if let Some(place) = place {
            let loss =
                if found.verdict == Verdict::Decays { ", and so are the peak and h2" } else { "" };
            warning!(UnresolvedBand, "{place} left out{loss}, since the runs did not settle there");
        }
        if *has_peak || unresolved[0] > 0 || (unresolved[1] > 0 && self.options.to.is_some()) {
            let [from, to] =
                [0, found.frequencies.len() - 1].map(|at| shown(&found.frequencies[at]));
            let loss = if *has_peak {
                ". The largest gain lies there, so there is no peak and no h2"
            } else {
                ""
            };
            warning!(
                UnresolvedBand,
                "the band is only {from} to {to}, since beside it the error is near the gain{loss}"
            );
        }
    }
}
