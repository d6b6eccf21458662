//! A controller: sensors, states and controls, which together are its *signals*, and inflows.

use std::ops::Range;

use super::Problem;
use super::delay::{Lag, latest_sample};
use super::expression::{Expression, Tap};
use super::feedback::Port;
use super::grid::{Face, Point, Region};
use crate::error::{Result, refuse};
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    Face(Face),
    Point(Point),
    Domain,
}

/// The integral of Σ weight · f over its place.
#[derive(Clone, Debug, PartialEq)]
pub struct Sensor {
    pub place: Place,
    /// With the component of each.
    pub weights: Vec<(usize, Expression)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub derivative: Expression,
    pub initial: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Control {
    pub value: Expression,
    /// The time between its samples.
    pub hold: Option<f64>,
}

impl Control {
    /// It is sampled at the first step at or after each multiple of `hold`.
    pub fn is_sampled(&self, step: u64, stage: usize, dt: f64) -> bool {
        let Some(hold) = self.hold else { return true };
        let samples = |step: u64| latest_sample(step as f64 * dt, hold);
        stage == 0 && (step == 0 || samples(step) > samples(step - 1))
    }
}

/// What is added to an incoming value.
#[derive(Clone, Debug, PartialEq)]
pub struct Actuator {
    /// The position of its `[[inflow]]`, which may feed many components.
    pub entry: usize,
    pub to: Port,
    pub value: Expression,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Controller {
    /// The names of the sensors, the states and the controls, in that order.
    pub names: Vec<String>,
    pub sensors: Vec<Sensor>,
    pub states: Vec<State>,
    pub controls: Vec<Control>,
    pub inflows: Vec<Actuator>,
    /// Copies of the medium's sources that read signals.
    pub sources: Vec<Expression>,
}

impl Controller {
    pub fn is_empty(&self) -> bool {
        self.names.is_empty() && self.inflows.is_empty()
    }

    /// The position of the first control among the signals.
    pub fn first_control(&self) -> usize {
        self.sensors.len() + self.states.len()
    }

    /// The position of a name `among` the signals of one `kind`, in any letter case.
    pub fn find(
        names: &[String],
        among: Range<usize>,
        name: &str,
        kind: &str,
    ) -> Result<usize, String> {
        let wanted = name.trim().to_lowercase();
        among.clone().find(|&own| names[own].to_lowercase() == wanted).ok_or_else(|| {
            let choices: Vec<&str> = names[among].iter().map(String::as_str).collect();
            let advice = match choices[..] {
                [] => "it has none".into(),
                _ => text::suggestion(&wanted, &choices),
            };
            format!("`{}` is no {kind} of the case; {advice}", text::excerpt(name))
        })
    }

    /// What acts on the field: the inflows and the sources.
    pub fn actions(&self) -> impl Iterator<Item = &Expression> {
        self.inflows.iter().map(|inflow| &inflow.value).chain(&self.sources)
    }

    /// The taps of the sources, each once.
    pub fn source_taps(&self) -> Vec<Tap> {
        let mut taps = Vec::new();
        for tap in self.sources.iter().flat_map(Expression::taps) {
            taps.extend((!taps.contains(&tap)).then_some(tap));
        }
        taps
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        self.readers().map(|reader| reader.0)
    }

    /// Each expression, with the number of signals that are known when it is evaluated.
    pub fn readers(&self) -> impl Iterator<Item = (&Expression, usize)> {
        let controls = self.controls.iter().map(|control| &control.value);
        let others = self.states.iter().map(|state| &state.derivative);
        let others = others.chain(self.actions());
        controls.zip(self.first_control()..).chain(others.map(|value| (value, self.names.len())))
    }

    /// The taps by which a control reads itself or one below it, with that control's position
    /// among the signals. Each needs a delay of a whole step.
    pub fn recursive_taps(&self) -> impl Iterator<Item = (usize, Tap)> {
        let taps = self.readers().flat_map(|(own, known)| own.taps().map(move |tap| (known, tap)));
        taps.filter(|(known, tap)| tap.signal >= *known)
    }

    /// The components on faces that sensors read.
    pub fn sensed_ports(&self) -> impl Iterator<Item = Port> {
        self.sensors.iter().flat_map(|sensor| {
            sensor.weights.iter().filter_map(|&(component, _)| match sensor.place {
                Place::Face(face) => Some(Port { face, component }),
                _ => None,
            })
        })
    }

    /// Whether a sensor reads what lies beyond the few layers behind a face.
    pub fn senses_interior(&self) -> bool {
        self.sensors.iter().any(|sensor| !matches!(sensor.place, Place::Face(_)))
    }
}

impl Problem {
    /// How a tap is read when the first `known` signals have their present values.
    pub fn tap_lag(&self, tap: Tap, known: usize) -> Lag {
        Lag::new(tap.delay / self.dt, self.order, tap.signal < known)
    }

    /// For each signal, the earlier stages whose values the next step may read.
    pub fn signal_reach(&self) -> Vec<usize> {
        let controller = &self.controller;
        let held = controller.controls.iter().map(|control| usize::from(control.hold.is_some()));
        let mut stages: Vec<usize> = vec![0; controller.first_control()];
        stages.extend(held);
        for (expression, known) in controller.readers() {
            for tap in expression.taps() {
                stages[tap.signal] = stages[tap.signal].max(self.tap_lag(tap, known).reach());
            }
        }
        stages
    }

    /// Refuses an inflow that has no value at the start, on a `layer` of its face, through no fault
    /// of the signals.
    pub fn check_inflow(&self, index: usize, layer: Region) -> Result<()> {
        let Actuator { entry, to, value } = &self.controller.inflows[index];
        let (signalled, mut parts) = (value.signalled(), Vec::new());
        let is_inside = |node| {
            let point = self.grid.point(node);
            self.medium.inside.as_ref().is_none_or(|inside| inside.evaluate(point, 0.0) > 0.0)
        };
        for node in layer.nodes() {
            let point = self.grid.boundary_point(to.face, node);
            if !value.evaluate_with(point, 0.0, |_| 0.0, &mut parts).is_finite()
                && parts.iter().zip(&signalled).any(|(part, &by)| !by && !part.is_finite())
                && is_inside(node)
            {
                let place = self.grid.describe(point);
                refuse!("inflow.{}.value is not finite at {place} and t = 0", entry + 1);
            }
        }
        Ok(())
    }

    /// How a feedback term is read, if it has a delay.
    pub fn term_lag(&self, term: usize) -> Option<Lag> {
        let lag = Lag::new(self.feedback.terms[term].delay / self.dt, self.order, true);
        (lag.reach() > 0).then_some(lag)
    }
}
