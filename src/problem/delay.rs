//! Delay lines, and how a delay that is no whole number of steps is read from them.
//!
//! Each stage reads the same stage of earlier steps. Their errors vary smoothly from step to step,
//! so interpolating between them keeps the order of the scheme.

use super::order::Order;
use super::quadrature::lagrange;

/// A delayed value, as a weighted sum of earlier ones.
#[derive(Clone, Copy, Debug)]
pub struct Lag {
    /// How many stages back each lies, and its weight.
    terms: [(usize, f64); 4],
    count: usize,
}

impl Lag {
    /// A delay of so many steps. Unless the `present` value is known, only earlier ones are read.
    pub fn new(steps: f64, order: Order, present: bool) -> Self {
        let earliest = usize::from(!present);
        let whole = (steps - steps.round()).abs() <= 1e-9 && steps.round() >= earliest as f64;
        let (first, count) = match order.number() + 1 {
            _ if whole => (steps.round() as usize, 1),
            count => ((steps as usize).saturating_sub(count / 2 - 1).max(earliest), count),
        };
        let weight = |node: usize| lagrange(steps - first as f64, node, count);
        let term = |node: usize| ((first + node) * order.stages(), weight(node));
        Self { terms: std::array::from_fn(term), count }
    }

    pub fn terms(&self) -> &[(usize, f64)] {
        &self.terms[..self.count]
    }

    /// The most stages back that it reads.
    pub fn reach(&self) -> usize {
        self.terms[self.count - 1].0
    }
}

/// The latest values of `width` quantities, in a ring. The *clock* counts stages from t = 0, before
/// which all values are zero.
pub struct DelayLine {
    values: Vec<f64>,
    width: usize,
    slots: usize,
}

impl DelayLine {
    /// It reaches so many stages back from the latest.
    pub fn new(width: usize, reach: usize) -> Self {
        let mut values = vec![0.0; width * (reach + 1)];
        // The system finds the pages now, so that memory cannot run out in the middle of a run.
        values.iter_mut().step_by(512).for_each(|value| *value = std::hint::black_box(0.0));
        Self { values, width, slots: reach + 1 }
    }

    /// The sum of the squares of the values so many stages back.
    pub fn square(&self, clock: u64, back: usize) -> f64 {
        self.at(clock, back).iter().map(|value| value * value).sum()
    }

    fn start(&self, clock: u64, back: usize) -> usize {
        ((clock + (self.slots - back) as u64) % self.slots as u64) as usize * self.width
    }

    pub fn at(&self, clock: u64, back: usize) -> &[f64] {
        &self.values[self.start(clock, back)..][..self.width]
    }

    pub fn at_mut(&mut self, clock: u64, back: usize) -> &mut [f64] {
        let start = self.start(clock, back);
        &mut self.values[start..][..self.width]
    }

    /// Sets `values` to the delayed ones.
    pub fn interpolate(&self, clock: u64, lag: &Lag, values: &mut [f64]) {
        values.fill(0.0);
        for &(back, weight) in lag.terms() {
            values.iter_mut().zip(self.at(clock, back)).for_each(|(sum, old)| *sum += weight * old);
        }
    }
}
