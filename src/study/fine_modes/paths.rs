//! The loop that fast waves go round: each incoming value as a sum of earlier ones.

use std::collections::BTreeMap;

use super::line::Line;
use super::states::StateResponse;
use crate::problem::controller::{Place, Sensor};
use crate::problem::expression::Expression;
use crate::problem::grid::Face;

/// At the frequency ω, a path multiplies by `gain`, give or take `leak` / ω.
#[derive(Clone, Copy, Default)]
pub struct Path {
    pub gain: f64,
    pub leak: f64,
}

/// Paths by the node that they come from, and the bits of their delay. Those that share both may
/// cancel.
#[derive(Clone, Default)]
pub struct Sum(BTreeMap<(usize, u64), Path>);

impl Sum {
    fn single(node: usize, delay: f64, gain: f64) -> Self {
        Self(BTreeMap::from([((node, delay.to_bits()), Path { gain, leak: 0.0 })]))
    }

    /// The node, the delay and the path.
    pub fn paths(&self) -> impl Iterator<Item = (usize, f64, Path)> {
        self.0.iter().map(|(&(node, delay), &path)| (node, f64::from_bits(delay), path))
    }

    fn add(&mut self, other: &Self, factor: f64, later: f64) {
        for (node, delay, path) in other.paths().filter(|_| factor != 0.0) {
            let own = self.0.entry((node, (delay + later).to_bits())).or_default();
            own.gain += factor * path.gain;
            own.leak += factor.abs() * path.leak;
        }
    }

    /// Adds up to `size` / ω times `other`, in any phase.
    fn add_leak(&mut self, other: &Self, size: f64) {
        for (key, path) in other.0.iter().filter(|_| size != 0.0) {
            self.0.entry(*key).or_default().leak += size * path.gain.abs();
        }
    }
}

#[derive(Clone, Default)]
pub struct Node {
    pub sum: Sum,
    /// A held control passes its sum with any further delay up to this.
    pub hold: f64,
    /// A state, which passes 1 / ω of its sum.
    pub integrates: bool,
}

/// The fast waves at one place.
struct Station {
    /// What each component carries there itself.
    waves: Vec<Sum>,
}

impl Station {
    fn new(line: &Line, x: f64) -> Self {
        let transmission = line.transmission(x);
        let wave = |k: usize| {
            let mut sum = Sum::default();
            for from in line.components().filter(|&l| line.velocities[l] != 0.0) {
                let crossing = Sum::single(from, line.travel_time(from, x), 1.0);
                sum.add(&crossing, transmission[(k, from)], 0.0);
            }
            sum
        };
        Self { waves: line.components().map(wave).collect() }
    }

    /// What the other waves drag along of a component.
    fn dragged(&self, line: &Line, component: usize) -> Sum {
        let mut sum = Sum::default();
        for (from, wave) in self.waves.iter().enumerate() {
            sum.add_leak(wave, line.mixing(component, from));
        }
        sum
    }

    fn value(&self, line: &Line, component: usize) -> Sum {
        let mut sum = self.dragged(line, component);
        sum.add(&self.waves[component], 1.0, 0.0);
        sum
    }
}

struct Builder<'a> {
    line: &'a Line<'a>,
    /// At x- and x+.
    faces: [Station; 2],
    /// Each signal that is known so far.
    signals: Vec<Sum>,
    states: Option<&'a StateResponse>,
}

/// A node for each component's incoming value, and then for each signal of a linearised problem.
/// The response of the `states`, if it is given, stands in for the paths through them.
pub fn nodes(line: &Line, states: Option<&StateResponse>) -> Vec<Node> {
    let (problem, controller) = (line.problem, &line.problem.controller);
    let faces = [0.0, line.length].map(|x| Station::new(line, x));
    let mut builder = Builder { line, faces, signals: Vec::new(), states };
    let first = line.velocities.len();
    let mut nodes = vec![Node::default(); first + controller.names.len()];

    builder.signals = controller.sensors.iter().map(|sensor| builder.sensed(sensor)).collect();
    let states = controller.sensors.len()..controller.first_control();
    builder.signals.extend(states.clone().map(|signal| Sum::single(first + signal, 0.0, 1.0)));
    for control in &controller.controls {
        let (node, sum) = (first + builder.signals.len(), builder.expanded(&control.value, 0.0));
        let passed = if control.hold.is_some() { Sum::single(node, 0.0, 1.0) } else { sum.clone() };
        builder.signals.push(passed);
        nodes[node] = Node { sum, hold: control.hold.unwrap_or(0.0), integrates: false };
    }
    for (signal, state) in states.zip(&controller.states) {
        let mut sum = builder.expanded(&state.derivative, 0.0);
        // |i ω − a| ≥ ω, so a state's own rate a only lessens what it passes.
        sum.0.remove(&(first + signal, 0f64.to_bits()));
        nodes[first + signal] = Node { sum, hold: 0.0, integrates: true };
    }

    for k in line.components().filter(|&k| line.velocities[k] != 0.0) {
        let [entry, exit] = [0, 1].map(|end| &builder.faces[usize::from(line.ends(k)[end] > 0.0)]);
        nodes[k].sum = entry.dragged(line, k);
        if problem.grid.periodic[0] {
            nodes[k].sum.add(&exit.value(line, k), 1.0, 0.0);
        }
    }
    for term in problem.feedback.expanded().iter() {
        let gain = term.gain.evaluate([builder.place(term.to.face), 0.0, 0.0, 0.0], 0.0);
        let outgoing = builder.face(term.from.face).value(line, term.from.component);
        nodes[term.to.component].sum.add(&outgoing, gain, term.delay);
    }
    for inflow in &controller.inflows {
        let added = builder.expanded(&inflow.value, builder.place(inflow.to.face));
        nodes[inflow.to.component].sum.add(&added, 1.0, 0.0);
    }
    nodes
}

impl Builder<'_> {
    fn place(&self, face: Face) -> f64 {
        if face.upper { self.line.length } else { 0.0 }
    }

    fn face(&self, face: Face) -> &Station {
        &self.faces[usize::from(face.upper)]
    }

    fn sensed(&self, sensor: &Sensor) -> Sum {
        let (line, mut sum) = (self.line, Sum::default());
        let mut read = |station: &Station, x: f64| {
            for (k, weight) in &sensor.weights {
                sum.add(&station.value(line, *k), weight.evaluate([x, 0.0, 0.0, 0.0], 0.0), 0.0);
            }
        };
        match sensor.place {
            Place::Face(face) => read(self.face(face), self.place(face)),
            Place::Point([x, ..]) => read(&Station::new(line, x), x),
            Place::Domain => {
                for (k, weight) in &sensor.weights {
                    let size = line.amplitude(weight) * line.velocities[*k].abs();
                    self.faces.iter().for_each(|face| sum.add_leak(&face.waves[*k], size));
                }
            }
        }
        sum
    }

    /// An expression that is linear in the signals, at `x`.
    fn expanded(&self, expression: &Expression, x: f64) -> Sum {
        let controller = &self.line.problem.controller;
        let (mut sum, mut of_states) = (Sum::default(), Vec::new());
        for (tap, slope) in expression.slopes([x, 0.0, 0.0, 0.0]) {
            let states = controller.sensors.len()..controller.first_control();
            if self.states.is_some() && states.contains(&tap.signal) {
                of_states.push((tap.signal - states.start, slope));
                continue;
            }
            // A delayed control may depend on itself, so it is read from its node.
            let recurs = tap.delay > 0.0 && tap.signal >= controller.first_control();
            let node = Sum::single(self.line.velocities.len() + tap.signal, 0.0, 1.0);
            sum.add(if recurs { &node } else { &self.signals[tap.signal] }, slope, tap.delay);
        }
        if let Some(states) = self.states {
            for (position, tap) in states.taps.iter().enumerate() {
                let gain = states.largest_gain(position, &of_states);
                sum.add_leak(&self.signals[tap.signal], gain * states.frequency);
            }
        }
        sum
    }
}
