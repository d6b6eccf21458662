//! Delay lines, and how a delay that is no whole number of steps is read from them.
//!
//! Each stage reads the same stage of earlier steps. Their errors vary smoothly from step to step,
//! so interpolating between them keeps the order of the scheme.

use crate::scheme::lagrange::lagrange;
use crate::scheme::order::Order;

/// The number, from 0, of the latest sample that is due at `time`.
pub fn latest_sample(time: f64, hold: f64) -> f64 {
    let holds = time / hold;
    (holds + 1e-14 * holds.abs() + 1e-9).floor()
}

/// A delayed value, as a weighted sum of earlier ones.
#[derive(Clone, Copy, Debug)]
pub struct Lag {
    /// How many stages back each lies, and its weight.
    terms: [(usize, f64); 4],
    count: usize,
    reach: usize,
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
        // Outside its middle interval a cubic amplifies the fastest mode. A parabola never does.
        let used = if count == 4 && steps < (first + 1) as f64 { 3 } else { count };
        let weight = |node: usize| lagrange(steps - first as f64, node, used);
        let term = |node: usize| ((first + node) * order.stages(), weight(node));
        let reach = (first + count - 1) * order.stages();
        Self { terms: std::array::from_fn(term), count: used, reach }
    }

    /// For a signal that is constant over each step: its mean over a step, so many steps ago.
    pub fn of_held_mean(self, steps: f64, order: Order) -> Self {
        let [newer, older] = [0, 1].map(|more| (steps as usize + more) * order.stages());
        self.unless_whole(&[(newer, 1.0 - steps.fract()), (older, steps.fract())])
    }

    /// For a held signal: the sample that was due so many `steps` before the `clock`. The `hold` is
    /// in steps too.
    pub fn of_held_sample(self, steps: f64, hold: f64, clock: u64, order: Order) -> Self {
        let stages = order.stages() as u64;
        let (step, back) = (clock / stages, steps - (clock % stages) as f64 / stages as f64);
        let due = |back: f64| latest_sample(step as f64 - back, hold);
        // A sample is taken at the first step after it is due, and lasts until the next is taken.
        let newer = back.floor().max(0.0);
        let chosen = if due(newer) > due(back) { newer + 1.0 } else { newer };
        // The present step's value may not be known yet, but past stage 0 that of its start is.
        let stages_back = chosen as u64 * stages + clock % stages;
        self.unless_whole(&[((stages_back as usize).min(self.reach), 1.0)])
    }

    fn unless_whole(mut self, terms: &[(usize, f64)]) -> Self {
        if self.count > 1 {
            self.count = terms.len();
            self.terms[..self.count].copy_from_slice(terms);
        }
        self
    }

    pub fn terms(&self) -> &[(usize, f64)] {
        &self.terms[..self.count]
    }

    /// The stages back that its line keeps. Snapshots store as many, so this must not change.
    pub fn reach(&self) -> usize {
        self.reach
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
