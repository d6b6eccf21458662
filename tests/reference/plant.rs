//! Periodic axes, walls and a medium, as plain numbers.

use fastrand::Rng;

use super::random::{between, numbers};
use super::spec::{AXES, affine, affine_text};
use super::{Collisions, Reference, Spec};

/// mean + amplitude × g(affine(x) + frequency × t), where g is a sine or a step.
#[derive(Clone)]
pub struct Profile {
    pub mean: f64,
    pub amplitude: f64,
    phase: Vec<f64>,
    frequency: f64,
    jumps: bool,
}

impl Profile {
    pub fn random(random: &mut Rng, dimension: usize, mean: f64, amplitude: f64) -> Self {
        let mut phase = numbers(random, dimension + 1, -4.0, 4.0);
        phase[0] = -0.4 * phase[1..].iter().sum::<f64>();
        let amplitude = if random.u8(..5) == 0 { 0.0 } else { amplitude * random.f64() };
        Self { mean, amplitude, phase, frequency: 0.0, jumps: random.bool() }
    }

    pub fn at(&self, point: &[f64], time: f64) -> f64 {
        let phase = affine(&self.phase, point) + self.frequency * time;
        self.mean + self.amplitude * if self.jumps { f64::from(phase > 0.0) } else { phase.sin() }
    }

    pub fn around(&self, spec: &Spec, point: &[f64], time: f64) -> f64 {
        Reference::coefficient(spec, point, |side| self.at(side, time))
    }

    pub fn text(&self) -> String {
        let Self { mean, amplitude, frequency, .. } = self;
        if *amplitude == 0.0 {
            return format!("{mean:?}");
        }
        let time = if *frequency == 0.0 { String::new() } else { format!(" + {frequency:?}*t") };
        let function = if self.jumps { "heaviside" } else { "sin" };
        format!("{mean:?} + {amplitude:?}*{function}({}{time})", affine_text(&self.phase))
    }
}

pub struct Wall {
    pub axis: usize,
    pub upper: bool,
    pub kind: &'static str,
    pub gain: f64,
}

#[derive(Default)]
pub struct Plant {
    pub periodic: [bool; 4],
    pub walls: Vec<Wall>,
    pub strength: Option<Profile>,
    pub absorption: Option<Profile>,
    pub source: Vec<Profile>,
    /// The domain is where this is positive. It holds the first node.
    pub inside: Option<Profile>,
    /// A row and a column of the matrix, and what stands there.
    pub entry: Option<(usize, usize, Profile)>,
}

impl Plant {
    /// The tables `[medium]` and `[[wall]]`.
    pub fn toml(&self) -> String {
        let mut text = "[medium]\n".to_string();
        let scalars = [
            ("strength", &self.strength),
            ("absorption", &self.absorption),
            ("inside", &self.inside),
        ];
        for (key, profile) in scalars {
            text.extend(profile.as_ref().map(|profile| format!("{key} = {:?}\n", profile.text())));
        }
        if !self.source.is_empty() {
            let source: Vec<String> = self.source.iter().map(Profile::text).collect();
            text += &format!("source = {source:?}\n");
        }
        for Wall { axis, upper, kind, gain } in &self.walls {
            let face = format!("{}{}", AXES[*axis], if *upper { "+" } else { "-" });
            text += &format!("[[wall]]\nface = {face:?}\nkind = {kind:?}\ngain = {gain:?}\n");
        }
        text
    }
}

/// Gives a case each feature at random.
pub fn add_random_plant(spec: &mut Spec, random: &mut Rng) {
    let (dimension, count) = (spec.intervals.len(), spec.velocities.len());
    let mut plant = Plant::default();
    (0..dimension).for_each(|axis| plant.periodic[axis] = random.u8(..4) == 0);
    let axis = random.usize(..dimension);
    if !plant.periodic[axis] && count > 1 && random.bool() {
        plant.walls = random_walls(spec, random, axis);
    }
    keep_valid_terms(spec, plant.periodic);

    let rate = 1.0 / spec.sigma;
    let mut profile = |chance: u8, mean: f64, amplitude: f64| {
        (random.u8(..chance) == 0).then(|| Profile::random(random, dimension, mean, amplitude))
    };
    plant.strength = profile(2, 0.7, 0.6);
    plant.absorption = profile(3, 0.5 * rate, rate);
    plant.inside = profile(3, 0.0, 1.0).map(|mut inside| {
        let first = |axis: usize| {
            f64::from(!plant.periodic[axis]) * spec.length[axis] / spec.intervals[axis] as f64
        };
        (inside.amplitude, inside.jumps) = (1.0, false);
        inside.mean = 0.3 - inside.at(&(0..dimension).map(first).collect::<Vec<_>>(), 0.0);
        inside
    });
    if let Collisions::Matrix(_, None) = spec.collisions {
        plant.entry = profile(2, 0.1, 0.3).map(|entry| (count - 1, 0, entry));
    }
    if random.u8(..3) == 0 {
        let source = |_| {
            let mut source = Profile::random(random, dimension, 0.01 * rate, 0.02 * rate);
            source.frequency = if source.jumps { 0.0 } else { between(random, 0.0, 3.0 * rate) };
            source
        };
        plant.source = (0..count).map(source).collect();
    }
    spec.plant = plant;
}

/// Also makes each odd velocity the image of the one before.
fn random_walls(spec: &mut Spec, random: &mut Rng, axis: usize) -> Vec<Wall> {
    let kinds = if matches!(spec.collisions, Collisions::Gas(..)) { 3 } else { 2 };
    let kind = ["specular", "bounce-back", "diffuse"][random.usize(..kinds)];
    for pair in spec.velocities.chunks_mut(2) {
        if let [first, second] = pair {
            let sign = |own: usize| if own == axis || kind == "bounce-back" { -1.0 } else { 1.0 };
            *second = first.iter().enumerate().map(|(own, v)| sign(own) * v).collect();
        } else {
            pair[0][axis] = 0.0;
        }
    }
    let sides = [&[false][..], &[true], &[false, true]][random.usize(..3)];
    sides.iter().map(|&upper| Wall { axis, upper, kind, gain: random.f64() }).collect()
}

fn keep_valid_terms(spec: &mut Spec, periodic: [bool; 4]) {
    let Spec { terms, velocities, intervals, .. } = spec;
    terms.retain_mut(|term| {
        let inward = |(axis, upper, k): (usize, bool, usize)| {
            velocities[k][axis] * f64::from(!periodic[axis]) * if upper { -1.0 } else { 1.0 }
        };
        term.axes.iter_mut().for_each(|(other, reversed)| *reversed &= !periodic[*other]);
        let mut pairs = (0..intervals.len()).filter(|&axis| axis != term.to.0).zip(&term.axes);
        let alike = pairs.all(|(own, &(other, _))| periodic[own] == periodic[other]);
        alike && inward(term.to) > 0.0 && inward(term.from) < 0.0
    });
}
