//! How a fast wave crosses the line. It sees only the entries of Q between components of its own
//! velocity, which form a *block*.

use crate::linalg::dense::{self, Matrix};
use crate::problem::Problem;
use crate::problem::expression::Expression;
use crate::problem::medium::Coefficient;

/// Of a coefficient that varies, over the line.
const SAMPLES: usize = 16_384;
/// Where matrices at different places need not commute, the line is cut into so many slices.
const SLICES: usize = 1024;

pub struct Line<'a> {
    pub problem: &'a Problem,
    pub velocities: Vec<f64>,
    pub length: f64,
    /// Q with the [`Self::amplitude`] of each coefficient, and no absorption.
    amplitudes: Matrix,
}

impl<'a> Line<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let (model, medium) = (&problem.model, &problem.medium);
        let mut line = Self {
            problem,
            velocities: model.velocities.iter().map(|velocity| velocity[0]).collect(),
            length: problem.grid.length[0],
            amplitudes: Matrix::new(),
        };
        let mut values = line.coefficients(|expression| line.amplitude(expression));
        values[1] = 0.0;
        line.amplitudes = medium.matrix(model.collision.dense(), &values);
        line
    }

    pub fn components(&self) -> std::ops::Range<usize> {
        0..self.velocities.len()
    }

    /// Where a moving component enters, and where it leaves.
    pub fn ends(&self, component: usize) -> [f64; 2] {
        if self.velocities[component] > 0.0 { [0.0, self.length] } else { [self.length, 0.0] }
    }

    /// From where a moving component enters, to `x`.
    pub fn travel_time(&self, component: usize, x: f64) -> f64 {
        ((x - self.ends(component)[0]) / self.velocities[component]).abs()
    }

    /// Half the total variation of a function that is zero off the line. For a constant that is its
    /// size. Against a wave of wavenumber κ, its integral is at most twice this over κ.
    pub fn amplitude(&self, function: &Expression) -> f64 {
        let (mut variation, mut last) = (0.0, 0.0);
        for value in samples(function, [0.0, self.length], SAMPLES).chain([0.0]) {
            (variation, last) = (variation + (value - last).abs(), value);
        }
        0.5 * variation
    }

    /// The medium's coefficients, given a number for each that varies.
    fn coefficients(&self, number: impl Fn(&Expression) -> f64) -> Vec<f64> {
        let medium = &self.problem.medium;
        let value = |own: Coefficient| own.value(|array| number(&medium.arrays[array].expression));
        medium.collision_coefficients().map(value).collect()
    }

    /// A block of the mean of Q over each of `count` slices, in order from one end to the other.
    fn slices(
        &self,
        block: &[usize],
        [from, to]: [f64; 2],
        count: usize,
    ) -> impl Iterator<Item = Matrix> {
        let (edge, each) =
            (move |index: usize| from + (to - from) * index as f64 / count as f64, SAMPLES / count);
        (0..count).map(move |index| {
            let ends = [edge(index), edge(index + 1)];
            let mean = |own: &Expression| samples(own, ends, each).sum::<f64>() / each as f64;
            let matrix = self
                .problem
                .medium
                .matrix(self.problem.model.collision.dense(), &self.coefficients(mean));
            Matrix::from_fn(block.len(), block.len(), |i, j| matrix[(block[i], block[j])])
        })
    }

    fn block(&self, velocity: f64) -> Vec<usize> {
        self.components().filter(|&k| self.velocities[k] == velocity).collect()
    }

    /// From incoming values to those at `x`: exp(∫ Q dx / |v|) for each block that moves.
    pub fn transmission(&self, x: f64) -> Matrix {
        let size = self.velocities.len();
        let count = if self.problem.medium.entries.is_empty() { 1 } else { SLICES };
        let mut transmission = Matrix::zeros(size, size);
        for (first, &velocity) in self.velocities.iter().enumerate() {
            let block = self.block(velocity);
            if velocity == 0.0 || block[0] != first {
                continue;
            }
            let time = self.travel_time(first, x) / count as f64;
            let cross = |before: Matrix, slice: Matrix| {
                dense::product(&dense::exponential(&dense::scaled(&slice, time)).0, &before)
            };
            let slices = self.slices(&block, [self.ends(first)[0], x], count);
            let whole = slices.fold(dense::identity(block.len()), cross);
            for (i, &row) in block.iter().enumerate() {
                for (j, &column) in block.iter().enumerate() {
                    transmission[(row, column)] = whole[(i, j)];
                }
            }
        }
        transmission
    }

    /// The least rate of the components at rest, which have that of their own block at each place.
    pub fn resting_rate(&self) -> f64 {
        let block = self.block(0.0);
        if block.is_empty() {
            return f64::INFINITY;
        }
        let count = if self.problem.medium.arrays.is_empty() { 1 } else { SLICES };
        let rate = |slice: Matrix| match dense::eigenpairs(&slice) {
            Some(pairs) => pairs.iter().map(|pair| -pair.0.re).fold(f64::INFINITY, f64::min),
            None => f64::NEG_INFINITY,
        };
        self.slices(&block, [0.0, self.length], count).map(rate).fold(f64::INFINITY, f64::min)
    }

    /// How fast a wave of `from` slips in phase past `to`, over its frequency.
    pub fn detuning(&self, to: usize, from: usize) -> f64 {
        let [own, other] = [to, from].map(|k| self.velocities[k]);
        if other == 0.0 { 1.0 } else { (1.0 - own / other).abs() }
    }

    /// The frequency |Q_kl / v_k| / |1 / v_k − 1 / v_l|, far above which the coupling from l to k
    /// averages out. A wave of l at the frequency ω drags along this over ω of k.
    pub fn mixing(&self, to: usize, from: usize) -> f64 {
        if self.velocities[to] == self.velocities[from] {
            return 0.0;
        }
        self.amplitudes[(to, from)].abs() / self.detuning(to, from)
    }

    /// The most that a wave's rate is changed at this frequency, by what it drags along.
    pub fn drag(&self, frequency: f64) -> f64 {
        let matrix = &self.amplitudes;
        let through = |k: usize, l: usize| {
            // The real part of Q_kl Q_lk / (i ω detuning + Q_kk − Q_ll).
            let (slip, gap) = (frequency * self.detuning(l, k), matrix[(k, k)] - matrix[(l, l)]);
            matrix[(k, l)].abs() * self.mixing(l, k) / frequency * (gap.abs() / slip).min(0.5)
        };
        let moving = self.components().filter(|&k| self.velocities[k] != 0.0);
        moving.map(|k| self.components().map(|l| through(k, l)).sum()).fold(0.0, f64::max)
    }

    /// The highest frequency at which the components of a block can turn into one another.
    pub fn turning(&self, component: usize) -> f64 {
        let block = self.block(self.velocities[component]);
        let skew =
            |k: usize, l: usize| (self.amplitudes[(k, l)] * -self.amplitudes[(l, k)]).max(0.0);
        block.iter().map(|&other| skew(component, other).sqrt()).sum()
    }
}

/// At the middles of so many equal parts.
fn samples(function: &Expression, [from, to]: [f64; 2], count: usize) -> impl Iterator<Item = f64> {
    let mut work = Vec::new();
    (0..count).map(move |index| {
        let x = from + (to - from) * (index as f64 + 0.5) / count as f64;
        function.evaluate_with([x, 0.0, 0.0, 0.0], 0.0, |_| 0.0, &mut work)
    })
}
