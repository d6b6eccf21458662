//! A controller: sensors, states and controls, which together are its *signals*, and inflows.

use super::Problem;
use super::delay::Lag;
use super::expression::{Expression, Tap};
use super::feedback::Port;
use super::grid::{Face, Point};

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
        let samples = |step: u64| (step as f64 * dt / hold * (1.0 + 1e-14) + 1e-9).floor();
        stage == 0 && (step == 0 || samples(step) > samples(step - 1))
    }
}

/// What is added to an incoming value.
#[derive(Clone, Debug, PartialEq)]
pub struct Actuator {
    pub to: Port,
    pub value: Expression,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Controller {
    /// Of the sensors, the states and the controls, in that order.
    pub names: Vec<String>,
    pub sensors: Vec<Sensor>,
    pub states: Vec<State>,
    pub controls: Vec<Control>,
    pub inflows: Vec<Actuator>,
}

impl Controller {
    pub fn is_empty(&self) -> bool {
        self.names.is_empty() && self.inflows.is_empty()
    }

    /// The position of the first control among the signals.
    pub fn first_control(&self) -> usize {
        self.sensors.len() + self.states.len()
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        self.readers().map(|reader| reader.0)
    }

    /// Each expression, with the number of signals that are known when it is evaluated.
    pub fn readers(&self) -> impl Iterator<Item = (&Expression, usize)> {
        let controls = self.controls.iter().map(|control| &control.value);
        let others = self.states.iter().map(|state| &state.derivative);
        let others = others.chain(self.inflows.iter().map(|inflow| &inflow.value));
        controls.zip(self.first_control()..).chain(others.map(|value| (value, self.names.len())))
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
    pub fn signal_memory(&self) -> Vec<usize> {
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

    /// How a feedback term is read, if it has a delay.
    pub fn term_lag(&self, term: usize) -> Option<Lag> {
        let lag = Lag::new(self.feedback[term].delay / self.dt, self.order, true);
        (lag.reach() > 0).then_some(lag)
    }
}
