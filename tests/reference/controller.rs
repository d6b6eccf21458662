//! Random controllers, as plain numbers and as the tables of a case.

use fastrand::Rng;

use super::Spec;
use super::random::{between, numbers};
use super::spec::{AXES, End, affine_text};

pub enum Place {
    Face(usize, bool),
    Point(Vec<f64>),
    Domain,
}

pub struct Sensor {
    pub place: Place,
    /// An affine function for each component.
    pub weights: Vec<Vec<f64>>,
}

/// Σ gain × signal(t − delay) + disturbance × sin(t / Δt), clipped to ± limit.
pub struct Law {
    /// The signal, the gain and the delay.
    pub taps: Vec<(usize, f64, f64)>,
    pub disturbance: f64,
    pub limit: Option<f64>,
}

#[derive(Default)]
pub struct Controller {
    pub sensors: Vec<Sensor>,
    /// With the initial value of each.
    pub states: Vec<(Law, f64)>,
    /// With the hold of each.
    pub controls: Vec<(Law, Option<f64>)>,
    /// With an affine factor on each.
    pub inflows: Vec<(End, Law, Vec<f64>)>,
    /// The delay and the limit of the first feedback terms.
    pub terms: Vec<(f64, Option<f64>)>,
}

impl Law {
    fn text(&self, dt: f64) -> String {
        let tap = |&(signal, gain, delay): &(usize, f64, f64)| match delay {
            0.0 => format!(" + {gain:?}*s{signal}"),
            _ => format!(" + {gain:?}*delayed(s{signal}, {delay:?})"),
        };
        let taps: String = self.taps.iter().map(tap).collect();
        let sum = format!("({:?}*sin(t/{dt:?}){taps})", self.disturbance);
        self.limit.map_or(sum.clone(), |limit| format!("max(-{limit:?}, min({limit:?}, {sum}))"))
    }
}

impl Controller {
    pub fn toml(&self, dt: f64) -> String {
        let face =
            |axis: usize, upper: bool| format!("{}{}", AXES[axis], if upper { "+" } else { "-" });
        let (mut text, mut names) =
            (String::new(), (0..).map(|signal| format!("name = 's{signal}'")));
        for (Sensor { place, weights }, name) in self.sensors.iter().zip(&mut names) {
            let weights: Vec<String> = weights.iter().map(|weight| affine_text(weight)).collect();
            text += &format!("[[sensor]]\n{name}\nweights = {weights:?}\n");
            match place {
                Place::Face(axis, upper) => text += &format!("face = {:?}\n", face(*axis, *upper)),
                Place::Point(point) => text += &format!("at = {point:?}\n"),
                Place::Domain => {}
            }
        }
        for ((law, initial), name) in self.states.iter().zip(&mut names) {
            text += &format!(
                "[[state]]\n{name}\nderivative = {:?}\ninitial = {initial:?}\n",
                law.text(dt)
            );
        }
        for ((law, hold), name) in self.controls.iter().zip(&mut names) {
            text += &format!("[[control]]\n{name}\nvalue = {:?}\n", law.text(dt));
            text.extend(hold.map(|hold| format!("hold = {hold:?}\n")));
        }
        for ((axis, upper, k), law, factor) in &self.inflows {
            let (face, value) =
                (face(*axis, *upper), format!("{}*({})", law.text(dt), affine_text(factor)));
            text += &format!(
                "[[inflow]]\nto = {{ face = {face:?}, component = {} }}\nvalue = {value:?}\n",
                k + 1
            );
        }
        text
    }
}

fn random_affine(random: &mut Rng, dimension: usize) -> Vec<f64> {
    let count = if random.bool() { 1 } else { dimension + 1 };
    numbers(random, count, -0.5, 0.5)
}

/// No delay, a whole number of steps, or any number of at least `least`.
fn random_delay(random: &mut Rng, dt: f64, least: f64) -> f64 {
    dt * [least, f64::from(random.u8(1..4)), between(random, least, 4.0)][random.usize(..3)]
}

/// Gives a case, which may have a plant, each feature at random.
pub fn add_random_controller(spec: &mut Spec, random: &mut Rng) {
    let (dimension, count, dt) = (spec.intervals.len(), spec.velocities.len(), spec.dt);
    let bounded: Vec<usize> = (0..dimension).filter(|&axis| !spec.plant.periodic[axis]).collect();
    let mut controller = Controller::default();
    for _ in 0..random.usize(1..3) {
        let place = match (random.u8(..5), random.choice(&bounded)) {
            (0, _) if spec.plant.inside.is_none() => {
                Place::Point(spec.length.iter().map(|side| side * random.f64()).collect())
            }
            (2.., Some(&axis)) => Place::Face(axis, random.bool()),
            _ => Place::Domain,
        };
        let weights = (0..count).map(|_| random_affine(random, dimension)).collect();
        controller.sensors.push(Sensor { place, weights });
    }
    let (states, controls) = (random.usize(..3), random.usize(..3));
    let first_control = controller.sensors.len() + states;
    let signals = first_control + controls;
    let law = |random: &mut Rng, known: usize| {
        let tap = |_| {
            let signal = random.usize(..signals);
            (
                signal,
                between(random, -0.5, 0.5),
                random_delay(random, dt, f64::from(signal >= known)),
            )
        };
        let taps = (0..2).map(tap).collect();
        let disturbance = if random.bool() { 0.0 } else { 0.03 };
        Law { taps, disturbance, limit: (random.u8(..4) == 0).then_some(0.02) }
    };
    controller.states = (0..states).map(|_| (law(random, signals), 0.1 * random.f64())).collect();
    for known in first_control..signals {
        let hold = (random.u8(..3) == 0).then(|| dt * between(random, 0.7, 4.0));
        controller.controls.push((law(random, known), hold));
    }
    for _ in 0..4 {
        let (Some(&axis), k) = (random.choice(&bounded), random.usize(..count)) else { break };
        if spec.velocities[k][axis] != 0.0 {
            let end = (axis, spec.velocities[k][axis] < 0.0, k);
            controller.inflows.push((end, law(random, signals), random_affine(random, dimension)));
        }
    }
    let term = |_| (random_delay(random, dt, 0.0), (random.u8(..3) == 0).then_some(0.02));
    controller.terms = (0..spec.terms.len().min(3)).map(term).collect();
    spec.controller = controller;
}
