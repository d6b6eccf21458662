//! `design`: a controller from small models, which is checked on the whole plant.

use serde::Serialize;

use super::response::{MOST_STATES, on_other_grid};
use super::{alone, caveats, check_range};
use crate::activity;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::parallel::Team;
use crate::solver::Plan;
use crate::study::control::design::{Candidates, FILTER_STATES};
use crate::study::control::identification::Experiment;
use crate::study::control::pulse::Plant;
use crate::study::control::state_space::StateSpace;
use crate::study::fine_modes;
use crate::study::operator::StepOperator;
use crate::study::rate::{self, DEFAULT_BASIS, Rate};
use crate::study::sweep::rate_of;
use crate::study::verdict::Verdict;
use crate::text;
use crate::warning::{self, Warning, warning};

/// The most candidates that are checked on the whole plant.
const TRIALS: usize = 6;
/// A stable plant gets a controller only if that makes it this many times as fast.
const WORTHWHILE: f64 = 1.1;
/// The share by which the finer grid's rate may fall short without a warning.
const AGREEMENT: f64 = 0.25;
/// A run that the case leaves open lasts until the norm's logarithm has fallen by about this.
const FALL: f64 = 24.0;

/// The options of [`design`]. Begin with `DesignOptions::default()`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DesignOptions {
    /// The most states of the controller.
    pub states: usize,
}

impl Default for DesignOptions {
    fn default() -> Self {
        Self { states: 32 }
    }
}

/// A controller, and the scheme's rates without and with it. The fields are the keys of
/// `dvstab design --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Design {
    /// The decay rate of the case as it was given, if it can be trusted.
    pub open_rate: Option<f64>,
    /// That of the closed loop, from `rate` on the whole plant.
    pub decay_rate: Option<f64>,
    /// Of the closed loop, or of the case as it was given if no controller was found.
    pub verdict: Verdict,
    /// The closed loop's rate on a grid twice as fine, if it can be trusted.
    pub finer_rate: Option<f64>,
    /// The controller's states. It is 0 if the plant is left alone.
    pub states: usize,
    /// From the outputs to what is added to the inputs.
    pub compensator: Option<StateSpace>,
    /// The likely cause, if no controller was found that decays.
    pub doubt: Option<String>,
    /// The closed loop, unless there is a `doubt`. The program writes a file in its place.
    #[serde(skip)]
    pub case: Option<Case>,
    /// What the user should know about it.
    pub warnings: Vec<Warning>,
}

/// Seeks a controller that reads some signals, adds to some controls, and makes the case decay.
pub fn design(
    case: &Case,
    inputs: &[&str],
    outputs: &[&str],
    options: &DesignOptions,
) -> Result<Design, Error> {
    alone(case, |source, team| {
        Search::new(&Case::new(source)?, inputs, outputs, *options, team)?.run()
    })
}

/// A closed loop that `rate` has judged.
struct Trial {
    case: Case,
    system: Option<StateSpace>,
    rate: Rate,
}

fn trusted(rate: &Rate) -> Option<f64> {
    rate.decay_rate.filter(|_| rate.converged)
}

/// The rate that it decays at, or at least at.
fn decay(rate: &Rate) -> Option<f64> {
    trusted(rate).or(rate.at_least).filter(|_| rate.verdict == Verdict::Decays)
}

/// Its methods are collective.
pub struct Search {
    case: Case,
    plant: Plant,
    states: usize,
    team: Team,
}

impl Search {
    pub fn new(
        case: &Case,
        inputs: &[&str],
        outputs: &[&str],
        options: DesignOptions,
        team: &Team,
    ) -> Result<Self> {
        let (problem, plant) = (&case.problem, Plant::new(&case.problem, inputs, outputs)?);
        check_range(
            "the number of states",
            options.states,
            FILTER_STATES * inputs.len() + 1..=MOST_STATES,
        )?;
        let plan = Plan::new(&plant.linear, team, None)?;
        StepOperator::check_memory(&plant.linear, &plan, team, rate::vectors(DEFAULT_BASIS))?;
        caveats::of_plant(problem);
        caveats::of_law(problem)?;
        caveats::of_small_step(problem);
        Ok(Self { case: case.clone(), plant, states: options.states, team: team.clone() })
    }

    pub fn run(&self) -> Result<Design> {
        let (plant, team) = (&self.plant, &self.team);
        let open = rate_of(&self.case, team)?;
        let experiment = Experiment::new(plant, &open);
        let finer = on_other_grid(&self.case, plant, 2.0, team).ok();
        let records = [plant].into_iter().chain(&finer).map(|own| experiment.run(own, team));
        let records = records.collect::<Result<Vec<_>>>()?;
        let least = decay(&open).map_or(0.0, |rate| WORTHWHILE * rate);
        let mut candidates = team.on_root(|| {
            let _activity = activity::begin("designing on small models");
            Ok(Candidates::new(plant, &experiment, &records, self.states, least))
        })?;
        let trials = self.try_candidates(&mut candidates)?;
        let mut found = Design {
            open_rate: trusted(&open),
            decay_rate: None,
            verdict: open.verdict,
            finer_rate: None,
            states: 0,
            compensator: None,
            doubt: None,
            case: None,
            warnings: Vec::new(),
        };
        // Each trial is simpler than the last, so a later one wins a near tie.
        let worthwhile = trials
            .iter()
            .filter_map(|own| Some((own, decay(&own.rate).filter(|&rate| rate > least)?)));
        let best = worthwhile.reduce(|best, own| if own.1 >= 0.98 * best.1 { own } else { best });
        let left_alone;
        let chosen = match (best, decay(&open)) {
            (Some((best, _)), _) => best,
            (None, Some(rate)) => {
                left_alone = self.trial(None, rate)?;
                &left_alone
            }
            (None, None) => {
                let cause = self.likely_cause(&open, &trials, &candidates, records[0].growth);
                found.doubt = Some(format!(
                    "no controller was found that makes the whole plant decay: {cause}"
                ));
                return Ok(Design { warnings: warning::given(), ..found });
            }
        };
        fine_modes::with_all_hidden(&chosen.case.problem, 0.0).into_iter().for_each(Warning::give);
        if let Some((doubt, bound)) = chosen.rate.doubt.as_ref().zip(chosen.rate.at_least) {
            let bound = text::limit(bound);
            warning!(
                UntrustedRate,
                "the closed loop decays at least at {bound}, but no eigenvalue can be trusted: {doubt}"
            );
        }
        found.finer_rate = self.check_on_finer_grid(chosen)?;
        Ok(Design {
            decay_rate: trusted(&chosen.rate),
            verdict: chosen.rate.verdict,
            states: chosen.system.as_ref().map_or(0, |system| system.a.len()),
            compensator: chosen.system.clone(),
            case: Some(chosen.case.clone()),
            warnings: warning::given(),
            ..found
        })
    }

    /// The time in which a loop shows this rate.
    pub fn horizon(&self, rate: f64) -> f64 {
        let scale = self.plant.time_scale();
        let time = (FALL / rate).clamp(FALL * scale / 2.0, 1000.0 * scale);
        text::significant(time, 2).parse().unwrap_or(time)
    }

    fn trial(&self, system: Option<StateSpace>, promise: f64) -> Result<Trial> {
        let mut case = self.case.runnable(self.horizon(promise))?;
        if let Some(StateSpace { a, b, c, .. }) = &system {
            let [reads, drives] = [&self.plant.outputs, &self.plant.inputs]
                .map(|own| toml::Value::from(self.plant.names(own)));
            let keys =
                format!("{{reads = {reads}, drives = {drives}, A = {a:?}, B = {b:?}, C = {c:?}}}");
            case = case.with_compensator(None, &keys)?;
        }
        let rate = rate_of(&case, &self.team)?;
        Ok(Trial { case, system, rate })
    }

    /// Goes from the boldest to gentler ones, until one keeps its promise.
    fn try_candidates(&self, candidates: &mut Candidates) -> Result<Vec<Trial>> {
        let (mut trials, mut enough) = (Vec::<Trial>::new(), f64::INFINITY);
        while trials.len() < TRIALS
            && let Some(candidate) = candidates.take(enough)
        {
            let states = text::count(candidate.system.a.len(), "state");
            let trial = self.trial(Some(candidate.system), candidate.promise)?;
            let (rate, is_stuck) = (
                decay(&trial.rate),
                trials.iter().any(|own| self.is_same_mode(&own.rate, &trial.rate)),
            );
            log::info!(
                "with {states}, the whole plant's decay rate is {}",
                text::optional(trusted(&trial.rate))
            );
            let is_kept =
                trial.rate.converged && rate.is_some_and(|rate| rate >= 0.9 * candidate.promise);
            trials.push(trial);
            if is_kept || is_stuck {
                break;
            }
            enough = (0.7 * candidate.promise).max(1.1 * rate.unwrap_or(0.0));
        }
        Ok(trials)
    }

    fn is_same_mode(&self, one: &Rate, other: &Rate) -> bool {
        let near =
            |(a, b): (f64, f64)| (a - b).abs() <= 2e-3 * a.abs().max(1.0 / self.plant.time_scale());
        trusted(one).zip(trusted(other)).is_some_and(near)
    }

    fn likely_cause(
        &self,
        open: &Rate,
        trials: &[Trial],
        candidates: &Candidates,
        growth: f64,
    ) -> String {
        let [inputs, outputs] = [&self.plant.inputs, &self.plant.outputs].map(|own| {
            text::join(self.plant.names(own).iter().map(|name| format!("`{name}`")), ", ")
        });
        let scale = 1.0 / self.plant.time_scale();
        let is_recorded = |mode: &Rate| {
            let (rate, frequency) = (mode.decay_rate.unwrap_or(0.0), mode.frequency);
            let distance = |pole: &[f64; 2]| {
                (pole[0] - rate).hypot(frequency.map_or(0.0, |own| pole[1] - own))
            };
            candidates.poles.iter().any(|pole| distance(pole) <= 0.02 * rate.abs().max(scale))
        };
        let repeats = |rate: &&Rate| {
            trials.iter().filter(|own| self.is_same_mode(&own.rate, rate)).count() > 1
        };
        let unmoved = [open].into_iter().chain(trials.iter().map(|own| &own.rate).filter(repeats));
        if let Some(mode) = unmoved.filter(|mode| mode.converged).find(|mode| !is_recorded(mode)) {
            let rate = mode.decay_rate.unwrap_or(0.0);
            let which = match mode.verdict {
                Verdict::Grows => format!("the mode that grows at {}", text::significant(-rate, 3)),
                _ => "a neutral mode, such as a conserved quantity".into(),
            };
            return match (growth + rate).abs() <= 0.1 * rate.abs().max(0.1 * scale) {
                true => format!(
                    "the output {outputs} cannot see {which}, so it cannot be moved. Add a sensor, or move this one"
                ),
                false if growth < -rate => format!(
                    "the input {inputs} cannot reach {which}, so it cannot be moved. Add an actuator, or move this one"
                ),
                false => format!(
                    "the input {inputs} cannot reach {which}, or the output {outputs} cannot see it"
                ),
            };
        }
        let growing = candidates.poles.iter().filter(|pole| pole[0] < 0.0);
        let growing: usize = growing.map(|pole| 1 + usize::from(pole[1] > 0.0)).sum();
        if growing + FILTER_STATES * self.plant.inputs.len() > self.states {
            format!(
                "at least {growing} modes grow, which is too many for {} states. Raise --states, or lower the plant's own gains",
                self.states
            )
        } else if trials.is_empty() && candidates.were_too_fast {
            "each that would do has a pole too fast for dt. Lower time.cfl, or refine the grid"
                .into()
        } else {
            format!(
                "no model of up to {} states gave one that works. That is common where the plant grows much during a hold, or in the time that {inputs} takes to reach {outputs}. More --states or a finer grid may help",
                self.states
            )
        }
    }

    fn check_on_finer_grid(&self, chosen: &Trial) -> Result<Option<f64>> {
        let finer = chosen.case.refined(2.0).and_then(|case| rate_of(&case, &self.team));
        activity::checkpoint()?;
        let own = decay(&chosen.rate).unwrap_or(0.0);
        let finding = match &finer {
            Ok(finer) if decay(finer).is_some_and(|rate| rate >= (1.0 - AGREEMENT) * own) => None,
            Ok(finer) => Some(match trusted(finer) {
                Some(rate) => format!(
                    "there the decay rate is {}, and not {}",
                    text::significant(rate, 3),
                    text::significant(own, 3)
                ),
                None => "there no rate can be trusted".into(),
            }),
            Err(cause) => Some(format!("it cannot be solved, since {cause}")),
        };
        if let Some(finding) = finding {
            warning!(
                FinerGrid,
                "a grid twice as fine does not confirm the closed loop: {finding}. The equation may behave otherwise, so design on a finer grid"
            );
        }
        Ok(finer.ok().as_ref().and_then(trusted))
    }
}
