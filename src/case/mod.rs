//! From a case file to a validated problem.

mod compensator;
#[cfg(feature = "cli")]
mod continuation;
mod controller;
pub mod examples;
mod feedback;
mod item;
mod kinetic;
mod limits;
mod medium;
mod model;
mod moments;
mod node;
mod overrides;
mod parameters;
mod record;
mod sections;
mod slips;
pub mod source;
mod syntax;
mod template;
#[cfg(test)]
pub mod tests;
mod time;
mod variants;
mod velocity;
mod wall;

use std::path::Path;
use std::sync::OnceLock;

use item::Item;
#[cfg(feature = "cli")]
pub use moments::Moment;
use record::Record;
pub use sections::{Initial, Snapshots};
pub use source::Source;
use syntax::Variables;
pub use time::steps_to_reach;

use crate::certificate::scope;
use crate::certificate::theorem::Constants;
use crate::error::{Error, Result};
use crate::linalg::underflow::Underflow;
use crate::problem::expression::Expression;
use crate::problem::{Problem, Weight};

/// The plain tables of a case, with their keys.
pub const SECTIONS: [(&str, &[&str]); 9] = [
    (
        "model",
        &[
            "preset",
            "dimension",
            "points",
            "speed",
            "steady_state",
            "sigma",
            "nonlinear",
            "velocities",
            "collisions",
            "matrix",
            "symmetrizer",
            "weights",
            "conserved",
        ],
    ),
    ("grid", &["n", "length", "periodic"]),
    ("medium", &["strength", "absorption", "source", "inside"]),
    ("scheme", &["order"]),
    ("time", &["end", "steps", "dt", "cfl", "collision"]),
    ("initial", &["value", "file"]),
    ("exact", &["value"]),
    ("lyapunov", &["alpha", "beta"]),
    ("output", &["history_every", "snapshots", "keep", "moments"]),
];

/// The header and the keys of each kind of a controller's entries.
const KINDS: [(&str, &[&str]); 5] = [
    ("[[sensor]]", &["name", "face", "at", "component", "weight", "weights", "moment"]),
    ("[[state]]", &["name", "derivative", "initial"]),
    ("[[control]]", &["name", "value", "hold"]),
    ("[[inflow]]", &["to", "value"]),
    ("[[compensator]]", &["name", "reads", "drives", "a", "b", "c", "d"]),
];

/// What a case is refused for.
#[derive(Clone, Copy, PartialEq)]
enum Checks {
    All,
    /// Not for a Δt past (3.5).
    ButCourant,
    /// Not for what a smaller Δt would mend, unless that is (3.5).
    ButOwnStep,
}

/// A validated case: the problem, and its initial value and number of steps if it is to be run.
#[derive(Clone, Debug)]
pub struct Case {
    pub(crate) problem: Problem,
    /// No steps, if the case does not say when to stop.
    pub(crate) schedule: time::Schedule,
    /// The Δt that `cfl` asks for, unless the case gives `dt`.
    pub(crate) courant_step: Option<f64>,
    /// Zero, if the case gives none.
    pub(crate) initial: Initial,
    /// Names whichever of those two the case leaves out.
    lack: Option<Error>,
    pub(crate) exact: Option<Vec<Expression>>,
    pub(crate) output: sections::Output,
    #[cfg_attr(
        not(any(feature = "cli", feature = "python")),
        expect(dead_code, reason = "only snapshots hold them")
    )]
    pub(crate) moments: Vec<moments::Moment>,
    /// The theorem's constants, once something has asked for them.
    constants: OnceLock<Option<Constants>>,
    /// β is below the paper's 1 although the case did not ask for that.
    pub(crate) lowered_beta: bool,
    /// The case says "implicit", which at order 3 means exponential.
    pub(crate) implicit_as_exponential: bool,
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the program reads it"))]
    default_alpha: bool,
    record: Record,
    pub(crate) source: Source,
}

impl Case {
    /// Reads the text of a case file. Paths in it are relative to the working folder.
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        Self::new(&Source::from_bytes(Path::new("case.toml"), text.as_bytes())?)
    }

    /// Reads a case file. Paths in it are relative to the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::new(&Source::from_bytes(path.as_ref(), &source::read_bytes(path.as_ref())?)?)
    }

    /// A built-in case, by the name that `dvstab example` lists.
    pub fn example(name: &str) -> Result<Self, Error> {
        Self::new(&Source::from_bytes(Path::new(""), examples::text(name)?.as_bytes())?)
    }

    /// This case with some keys changed. Each is `KEY=VALUE`, as for `--set`.
    pub fn with_overrides(
        &self,
        assignments: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, Error> {
        let mut source = self.source.unread();
        assignments.into_iter().try_for_each(|assignment| source.assign(assignment.as_ref()))?;
        Self::new(&source)
    }

    /// The same for [`Source::merge`].
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub(crate) fn merged(&self, changes: &[(String, Option<String>)]) -> Result<Self> {
        let mut source = self.source.unread();
        source.merge(changes)?;
        Self::new(&source)
    }

    /// The text of a case file that repeats this case, with its defaults filled in.
    pub fn to_toml(&self) -> String {
        self.resolved_text()
    }

    /// The number of steps that the case asks for, or 0 if it does not say when to stop.
    pub fn steps(&self) -> u64 {
        self.schedule.steps
    }

    /// The time step Δt.
    pub fn dt(&self) -> f64 {
        self.problem.dt
    }

    pub(crate) fn new(source: &Source) -> Result<Self> {
        Self::read(source, Checks::All)
    }

    /// Lets a Δt past (3.5) through, for a caller that reports it and takes no step.
    pub(crate) fn with_any_step(source: &Source) -> Result<Self> {
        Self::read(source, Checks::ButCourant)
    }

    /// For a study that takes other grids, and so never the Δt of this one.
    pub(crate) fn for_other_grids(source: &Source) -> Result<Self> {
        Self::read(source, Checks::ButOwnStep)
    }

    fn read(source: &Source, checks: Checks) -> Result<Self> {
        Underflow::Gradual.apply(|| Self::interpret(source, checks))
    }

    fn interpret(source: &Source, checks: Checks) -> Result<Self> {
        let mut record = Record::default();
        let scope = parameters::read(source, &mut record)?;
        let root = Item::root(source, &scope);
        root.allow(
            &[
                &SECTIONS.map(|section| section.0)[..],
                &["parameters", "feedback", "wall"],
                &controller::kinds(),
            ]
            .concat(),
        )?;
        for (name, keys) in SECTIONS {
            root.section(name).allow(keys)?;
        }
        let (time, lyapunov) = (root.section("time"), root.section("lyapunov"));

        let (model, entries) = model::read(&root.section("model"), &mut record)?;
        let order = sections::read_order(&root.section("scheme"), &mut record)?;
        let grid = sections::read_grid(&root.section("grid"), &model, order, &mut record)?;
        let law = controller::Entries::new(&root, model.dimension)?;
        let medium =
            medium::read(&root.section("medium"), &model, entries, &law.names, &mut record)?;
        let scheme = time::read_scheme(&time, &model, order)?;
        let beta = sections::read_beta(&lyapunov, model.exponent_range(&grid))?;
        let constants = OnceLock::new();
        let theorem =
            || constants.get_or_init(|| Constants::new(&model, &grid, beta, scheme)).as_ref();
        let uncovered = scope::beyond_theorem(order, &grid, &medium);
        let limits = time::StepLimits {
            transport: model.transport_limit(&grid),
            enforced: checks != Checks::ButCourant,
            uncovered,
            theorem: &|| theorem().map(|constants| constants.dt_max),
        };
        let mut timing = time::read(&time, &limits, &mut record)?;
        record.put("collision", scheme.name());

        let initial =
            sections::read_initial(&root.section("initial"), &model, &source.folder, &mut record)?;
        record.open("[exact]");
        let read_exact = |exact: Item| {
            sections::read_values(&exact.require("value")?, &model, true, &mut record)
        };
        let exact = root.get("exact").map(read_exact).transpose()?;
        let terms = feedback::read(&root, &model, &grid, &mut record)?;
        let feedback = wall::read(&root, terms, &model, &grid, &mut record)?;
        let controller = law.read(&model, &grid, &medium, &mut record)?;
        timing.fit_holds(&controller);
        let time::Timing { dt, schedule, courant_step } = timing;
        if schedule.is_some_and(|schedule| schedule.steps > limits::STEPS) {
            let cause =
                format!("with a dt that fits the holds, it needs over {:e} steps", limits::STEPS);
            return time.section("end").fail(cause);
        }
        if checks != Checks::ButOwnStep
            && !medium.changes_collisions()
            && !model.collision.has_finite_step(dt, scheme)
        {
            return time.fail(format!(
                "the {} collision step is singular or overflows at this dt",
                scheme.name()
            ));
        }

        let lack = match (&schedule, &initial) {
            (Some(_), Some(_)) => None,
            (Some(_), None) => root.section("initial").require("value").err(),
            (None, Some(_)) => Some(time.error("needs time.end or time.steps")),
            (None, None) => {
                Some(time.error("needs time.end or time.steps, and initial.value is missing too"))
            }
        };
        let zero = || Initial::Expressions(vec![Expression::constant(0.0); model.components()]);
        let (schedule, initial) = (schedule.unwrap_or_default(), initial.unwrap_or_else(zero));
        if let Some(feature) = scope::of_law(&feedback, &controller)
            && time.section("dt").is_word("theorem")
        {
            return time.require("dt")?.fail(feature.reason);
        }

        // The theorem's α gives L the same weight in cases that the theorem is not about.
        let alpha = match lyapunov.get("alpha") {
            Some(alpha) => alpha.non_negative()?,
            None if model.weights().is_some() => 1.0,
            None => theorem().map_or(1.0, |constants| constants.alpha),
        };
        record.open("[lyapunov]");
        record.put("alpha", alpha);
        record.put("beta", beta);
        let output = sections::read_output(&root.section("output"), schedule.steps, &mut record)?;
        let moments = moments::read(&root.section("output"), &model, &mut record)?;
        let variables = Variables {
            axes: model.dimension,
            time: exact.is_some()
                || !controller.is_empty()
                || root.section("medium").get("source").is_some(),
        };
        parameters::check(source, &scope, variables)?;
        record.keep_parameters_acting(&root);

        let problem = Problem {
            model,
            grid,
            medium,
            dt,
            order,
            scheme,
            feedback,
            controller,
            weight: Weight { alpha, beta },
        };
        controller::check_sensors(&problem)?;
        if checks != Checks::ButOwnStep {
            controller::check_delays(&problem)?;
            law.compensators.iter().try_for_each(|own| own.check_poles(&problem))?;
        }
        let lowered_beta = beta < 1.0 && lyapunov.get("beta").is_none();
        let default_alpha = lyapunov.get("alpha").is_none();
        Ok(Self {
            implicit_as_exponential: !order.is_single_stage()
                && time.section("collision").is_word("implicit"),
            default_alpha,
            problem,
            schedule,
            courant_step,
            initial,
            lack,
            exact,
            output,
            moments,
            constants,
            lowered_beta,
            record,
            source: source.clone(),
        })
    }

    /// The theorem's constants, if the model has them and the theorem is about such a case.
    pub(crate) fn theorem(&self) -> Option<&Constants> {
        let Problem { model, grid, medium, order, scheme, weight, .. } = &self.problem;
        if scope::beyond_both(&self.problem)
            .or(scope::beyond_theorem(*order, grid, medium))
            .is_some()
        {
            return None;
        }
        let find = || Constants::new(model, grid, weight.beta, *scheme);
        self.constants.get_or_init(|| Underflow::Gradual.apply(find)).as_ref()
    }

    /// Refuses a case that does not say where a run starts, or when it stops.
    pub(crate) fn check_runnable(&self) -> Result<()> {
        self.lack.clone().map_or(Ok(()), Err)
    }

    /// Refuses a new run whose holds are too short for a Δt from `cfl` to fit them.
    pub(crate) fn check_holds(&self) -> Result<()> {
        self.courant_step.map_or(Ok(()), |dt| self.problem.controller.fitted_step(dt).map(drop))
    }

    /// The case with overrides applied and defaults filled in. Running it repeats the run, and
    /// its parameters act as they did in the original.
    pub(crate) fn resolved_text(&self) -> String {
        self.record.to_string()
    }

    /// The time of a step. The last lands on `time.end` exactly, unless a hold prevents that.
    pub(crate) fn time_at(&self, step: u64) -> f64 {
        let end =
            self.schedule.end.filter(|_| step == self.schedule.steps && !self.schedule.overshoots);
        end.unwrap_or(step as f64 * self.problem.dt)
    }
}
