//! The plant's impulse response behind a low-pass filter, from which small models are made.
//!
//! Waves that go round a box never die out at high frequencies, so no small model fits the bare plant.

use num_complex::Complex64;

use super::pulse::{self, Plant, PulseRun};
use crate::activity;
use crate::error::Result;
use crate::linalg::dense::{self, Matrix};
use crate::linalg::modal::Modal;
use crate::linalg::realisation::Realisation;
use crate::parallel::Team;
use crate::study::rate::Rate;

/// The filter's corner, over the time scale.
const CORNER: f64 = 6.0;
/// Its two poles, over the corner. A double pole would have no modal form.
const POLES: [f64; 2] = [0.8, 1.25];
/// The corner's limit, over the period of the holds, and the starts within a period that are averaged.
const HELD: f64 = 1.0;
const PHASES: u64 = 6;
/// The samples in the time 1 / corner, and the most in a record.
const SAMPLES: f64 = 5.5;
const MOST_SAMPLES: usize = 500;
/// The length of a record, in time scales, unless the logarithm of its growth would pass this.
const LENGTH: f64 = 12.0;
const GROWTH: f64 = 11.0;

/// The states that a large model has beyond those of a small one.
pub const SPARE_STATES: usize = 32;

/// What is put before each input, and for how long the outputs are recorded.
#[derive(Clone, Copy)]
pub struct Experiment {
    pub poles: [f64; 2],
    corner: f64,
    time: f64,
}

pub struct Record {
    /// By output and input.
    samples: Vec<Vec<Vec<f64>>>,
    interval: f64,
    /// The fastest rate at which the field's norm grew in the second half of a run.
    pub growth: f64,
}

impl Experiment {
    /// The filter lets the slowest mode of the open loop pass.
    pub fn new(plant: &Plant, open: &Rate) -> Self {
        let (scale, trusted) =
            (plant.time_scale(), |own: Option<f64>| own.filter(|_| open.converged));
        let growth = (-trusted(open.decay_rate).unwrap_or(0.0)).max(0.0);
        let slowest = growth.hypot(trusted(open.frequency).unwrap_or(0.0));
        let (dt, held) = (plant.linear.dt, plant.period as f64 * plant.linear.dt);
        let fastest = (0.4 * plant.linear.order.fastest_pole() / dt).min(HELD / held);
        let corner = (CORNER / scale).max(1.5 * slowest).min(fastest);
        let time = (LENGTH * scale).min(GROWTH / growth).max(LENGTH / corner);
        Self { poles: POLES.map(|pole| pole * corner), corner, time }
    }

    /// One run for each input. With holds, the response depends on when the pulse starts, so it is the
    /// mean of several runs. Collective.
    pub fn run(&self, plant: &Plant, team: &Team) -> Result<Record> {
        let (dt, phases) = (plant.linear.dt, plant.period.min(PHASES));
        let every = ((1.0 / (SAMPLES * self.corner * dt)).round() as usize).max(1);
        let interval = every as f64 * dt;
        let count = ((self.time / interval) as usize).clamp(24, MOST_SAMPLES);
        let samples = vec![vec![vec![0.0; count]; plant.inputs.len()]; plant.outputs.len()];
        let mut record = Record { samples, interval, growth: f64::NEG_INFINITY };
        for (j, name) in plant.names(&plant.inputs).into_iter().enumerate() {
            let _activity = activity::begin(format!("recording the impulse response to `{name}`"));
            for start in (0..phases).map(|phase| (phase * plant.period / phases) as usize) {
                let pulse = pulse::filtered_impulse(self.poles, start as f64 * dt);
                let stride = if phases == 1 { every } else { 1 };
                let mut run = PulseRun::new(plant, plant.inputs[j], &pulse, stride as u64, team)?;
                run.extend((start + (count - 1) * every) / stride + 1)?;
                for (row, own) in record.samples.iter_mut().zip(&run.outputs) {
                    let own = own[start..].iter().step_by(every / stride);
                    row[j].iter_mut().zip(own).for_each(|(mean, own)| *mean += own / phases as f64);
                }
                let quarter = run.norms.len() / 4;
                let largest = |first: usize| {
                    run.norms[first * quarter..][..quarter].iter().fold(0.0, |a, b| b.max(a))
                };
                let growth = (largest(3) / largest(2)).ln() / ((quarter * stride) as f64 * dt);
                record.growth = record.growth.max(growth);
            }
        }
        Ok(record)
    }

    /// A model of the plant without the filter. It keeps A and C of a `filtered` one, and fits B and D
    /// to the plant's `values`, which are by frequency, output and input.
    pub fn unfiltered(
        &self,
        mut filtered: Modal,
        frequencies: &[f64],
        values: &[Vec<Vec<Complex64>>],
    ) -> Option<Modal> {
        let (states, outputs, inputs) = (filtered.states(), filtered.c.nrows(), filtered.b.ncols());
        let rows = 2 * outputs * frequencies.len();
        let (mut terms, mut targets) =
            (Matrix::zeros(rows, states + outputs), Matrix::zeros(rows, inputs));
        for output in 0..outputs {
            let gains = values.iter().flat_map(|own| &own[output]).map(|value| value.norm());
            let unit = Some(gains.fold(0.0, f64::max)).filter(|&gain| gain > 0.0).unwrap_or(1.0);
            for (point, (&frequency, values)) in frequencies.iter().zip(values).enumerate() {
                let weight = 1.0 / (unit * (1.0 + (frequency / self.corner).powi(2)));
                let row = 2 * (output * frequencies.len() + point);
                let put = |matrix: &mut Matrix, entries: &[Complex64]| {
                    for (column, entry) in entries.iter().enumerate() {
                        (matrix[(row, column)], matrix[(row + 1, column)]) =
                            (weight * entry.re, weight * entry.im);
                    }
                };
                put(&mut terms, &filtered.observed(output, Complex64::new(0.0, frequency)));
                put(&mut targets, &values[output]);
                terms[(row, states + output)] = weight;
            }
        }
        let lengths: Vec<f64> =
            terms.col_iter().map(|own| own.norm_l2().max(f64::MIN_POSITIVE)).collect();
        let unit_terms = Matrix::from_fn(rows, lengths.len(), |i, j| terms[(i, j)] / lengths[j]);
        let fitted = dense::least_squares(&unit_terms, &targets)?;
        let part = |first: usize, count: usize| {
            Matrix::from_fn(count, inputs, |i, j| fitted[(first + i, j)] / lengths[first + i])
        };
        (filtered.b, filtered.d) = (part(0, states), part(states, outputs));
        Some(filtered.balanced())
    }
}

impl Record {
    /// Balanced on the line Re s = −`shift`. `None` if no output has moved, or one has overflowed.
    pub fn realisation(&self, shift: f64) -> Option<Realisation> {
        Realisation::new(&self.samples, self.interval, shift)
    }
}
