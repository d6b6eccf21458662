//! The frequency response, with an estimate of its distance from the equation's.

use std::f64::consts::TAU;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::identification::{Experiment, Record, SPARE_STATES};
use super::pulse::Plant;
use super::state_space::StateSpace;
use super::transfer::{self, Measurement, SAMPLING, Transfer, Values};
use crate::linalg::modal::Modal;
use crate::study::damping::{Damping, RESOLVED_DAMPING};
use crate::study::verdict::Verdict;
use crate::warning::Warning;

/// The even steps across a band. Near zero each frequency is instead this many times the last.
const POINTS: f64 = 300.0;
const RATIO: f64 = 1.06;
/// The runs resolve a frequency if making them longer changes it by no more than this share.
const UNSETTLED: f64 = 1e-2;

/// The scheme's frequency response. Its fields are the keys of `dvstab response --json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Response {
    /// The controls to which an input is added.
    pub inputs: Vec<String>,
    /// The signals that are read.
    pub outputs: Vec<String>,
    /// Angular, and rising.
    pub frequencies: Vec<f64>,
    /// By output, input and frequency.
    pub gain: Vec<Vec<Vec<f64>>>,
    /// Likewise, in radians, without jumps of 2π.
    pub phase: Vec<Vec<Vec<f64>>>,
    /// Likewise, an estimate of each complex value's distance from the equation's. It is no proof.
    pub error: Vec<Vec<Vec<f64>>>,
    /// What `rate` says of the loop. Unless it decays, no run settles to this response.
    pub verdict: Verdict,
    /// The largest singular value in the band, if the loop decays.
    pub peak: Option<Peak>,
    /// The root of (1/π) ∫ Σ gain² dω over the band, if the loop decays.
    pub h2: Option<f64>,
    /// An estimate of its distance from the equation's.
    pub h2_error: Option<f64>,
    /// If one was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub model: Option<ReducedModel>,
    /// What the user should know about it.
    pub warnings: Vec<Warning>,
}

/// The top of a [`Response`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peak {
    /// The largest singular value.
    pub gain: f64,
    /// Its angular frequency.
    pub frequency: f64,
    /// An estimate of the gain's distance from the equation's.
    pub error: f64,
}

/// A small system with about the same [`Response`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReducedModel {
    /// From the inputs to the outputs.
    #[serde(flatten)]
    pub system: StateSpace,
    /// The largest norm of its difference from the response, at the response's frequencies.
    pub error: f64,
    /// Its own gain, by output, input and frequency.
    pub gain: Vec<Vec<Vec<f64>>>,
    /// Its own phase, likewise.
    pub phase: Vec<Vec<Vec<f64>>>,
}

/// The highest frequency that the grid resolves, and the holds let through.
pub fn highest_frequency(plant: &Plant) -> f64 {
    let (problem, period) = (&plant.linear, plant.period as f64 * plant.linear.dt);
    let along = |axis: usize| {
        let damping = Damping::at_mean_speed(problem, axis)?;
        let crossing = damping.cell_time * problem.grid.intervals[axis] as f64;
        Some(damping.frequency(RESOLVED_DAMPING / crossing))
    };
    (0..problem.grid.dimension()).filter_map(along).fold(SAMPLING / period, f64::min)
}

/// The points of a band. They come close enough to zero to show a mode of this rate.
pub fn frequencies([from, to]: [f64; 2], slowest: f64) -> Vec<f64> {
    let step = (to - from) / POINTS;
    let least = (0.1 * slowest).clamp(1e-9 * to, step / 3.0);
    let next =
        |&own: &f64| Some(own + ((RATIO - 1.0) * own).min(step).max(f64::from(own == 0.0) * least));
    let points = std::iter::successors(Some(from), next);
    points.take_while(|&own| own < to - 0.01 * step).chain([to]).collect()
}

/// The runs on another grid, and the factor from their difference to an error.
pub struct Comparison {
    pub measurement: Measurement,
    pub factor: f64,
}

/// By output, input and frequency, from values by frequency, output and input.
fn by_channel(values: &[Values]) -> Vec<Vec<Vec<Complex64>>> {
    let channel = |i: usize, j: usize| values.iter().map(|own| own[i][j]).collect();
    (0..values[0].len()).map(|i| (0..values[0][0].len()).map(|j| channel(i, j)).collect()).collect()
}

fn map<T>(channels: &[Vec<Vec<Complex64>>], each: impl Fn(&[Complex64]) -> T) -> Vec<Vec<T>> {
    channels.iter().map(|row| row.iter().map(|own| each(own)).collect()).collect()
}

fn gains(values: &[Complex64]) -> Vec<f64> {
    values.iter().map(|value| value.norm()).collect()
}

fn phases(values: &[Complex64]) -> Vec<f64> {
    let nearest = |last: &mut f64, value: &Complex64| {
        *last = value.arg() + TAU * ((*last - value.arg()) / TAU).round_ties_even();
        Some(*last)
    };
    values.iter().scan(0.0, nearest).collect()
}

fn difference(one: &Values, other: &Values) -> Values {
    let row = |(one, other): (&Vec<Complex64>, &Vec<Complex64>)| {
        one.iter().zip(other).map(|(a, b)| a - b).collect()
    };
    one.iter().zip(other).map(row).collect()
}

/// How many of the frequencies were left out, for the runs' length and for the grid.
#[derive(Serialize, Deserialize)]
pub struct LeftOut {
    pub unsettled: Vec<f64>,
    pub unresolved: usize,
}

impl Response {
    /// `None` in its place if no frequency is resolved.
    pub(crate) fn new(
        plant: &Plant,
        verdict: Verdict,
        all: &[f64],
        own: &Measurement,
        other: &Comparison,
    ) -> (Option<Self>, LeftOut) {
        let is_settled =
            |at: &usize| own.unsettled[*at].max(other.measurement.unsettled[*at]) <= UNSETTLED;
        let (kept, dropped): (Vec<usize>, Vec<usize>) = (0..all.len()).partition(is_settled);
        let mut frequencies: Vec<f64> = kept.iter().map(|&at| all[at]).collect();
        let mut left_out =
            LeftOut { unsettled: dropped.iter().map(|&at| all[at]).collect(), unresolved: 0 };
        if frequencies.is_empty() {
            return (None, left_out);
        }
        let transfers = [&own.transfer, &own.shorter, &other.measurement.transfer];
        let [mut values, shorter, compared] = transfers.map(|transfer| {
            by_channel(&frequencies.iter().map(|&own| transfer.at(own)).collect::<Vec<_>>())
        });
        let mut error = map(&values, |_| Vec::new());
        let mut resolved = frequencies.len();
        let largest = map(&values, |own| gains(own).into_iter().fold(0.0, f64::max));
        for (i, j) in (0..values.len()).flat_map(|i| (0..plant.inputs.len()).map(move |j| (i, j))) {
            let apart = |others: &[Complex64]| {
                values[i][j].iter().zip(others).map(|(a, b)| a - b).collect::<Vec<_>>()
            };
            // Two grids may agree at one frequency by chance, but hardly at those nearby.
            let (of_grid, of_runs) =
                (transfer::envelope(&apart(&compared[i][j])), gains(&apart(&shorter[i][j])));
            error[i][j] = of_grid
                .iter()
                .zip(of_runs)
                .map(|(grid, runs)| other.factor * grid + runs)
                .collect();
            // The band ends where the error swallows the gain, unless both have become tiny.
            let floor = 1e-3 * largest.iter().flatten().fold(0.0f64, |a, &b| a.max(b));
            let near = transfer::envelope(&values[i][j]);
            let last = (0..frequencies.len()).rfind(|&at| error[i][j][at] <= near[at].max(floor));
            resolved = resolved.min(last.map_or(0, |last| last + 1));
        }
        left_out.unresolved = frequencies.len() - resolved;
        if resolved == 0 {
            return (None, left_out);
        }
        frequencies.truncate(resolved);
        values.iter_mut().flatten().for_each(|own| own.truncate(resolved));
        error.iter_mut().flatten().for_each(|own| own.truncate(resolved));

        let band = [frequencies[0], frequencies[resolved - 1]];
        let with_error = |found: [f64; 3]| {
            (found[0], (found[1] - found[0]).abs() + other.factor * (found[2] - found[0]).abs())
        };
        let is_whole = verdict == Verdict::Decays && left_out.unsettled.is_empty() && resolved > 1;
        let peak = is_whole.then(|| {
            let peaks = transfers.map(|transfer| transfer.peak(band));
            let (gain, of_grid) = with_error(peaks.map(|peak| peak.value));
            Peak { gain, frequency: peaks[0].position, error: of_grid }
        });
        let h2 =
            is_whole.then(|| with_error(transfers.map(|transfer: &Transfer| transfer.h2(band))));
        let response = Self {
            inputs: plant.names(&plant.inputs),
            outputs: plant.names(&plant.outputs),
            frequencies,
            gain: map(&values, gains),
            phase: map(&values, phases),
            error,
            verdict,
            peak,
            h2: h2.map(|own| own.0),
            h2_error: h2.map(|own| own.1),
            model: None,
            warnings: Vec::new(),
        };
        (Some(response), left_out)
    }
}

impl ReducedModel {
    /// With at most so many states. `None` if the record holds none.
    pub(crate) fn new(
        (experiment, record): (&Experiment, &Record),
        states: usize,
        transfer: &Transfer,
        frequencies: &[f64],
    ) -> Option<Self> {
        let values: Vec<Values> = frequencies.iter().map(|&own| transfer.at(own)).collect();
        let realisation = record.realisation(0.0)?;
        // A small balanced model suits a wide band, and the true modes of a large one a narrow band.
        let dominant =
            realisation.model(states + SPARE_STATES).map(|own| own.dominant(states, frequencies));
        let models = realisation.model(states).into_iter().chain(dominant);
        let models = models.filter_map(|own| experiment.unfiltered(own, frequencies, &values));
        let found = models.map(|model| Self::of(&model, frequencies, &values));
        found.min_by(|a, b| a.error.total_cmp(&b.error))
    }

    fn of(model: &Modal, frequencies: &[f64], values: &[Values]) -> Self {
        let at = |&frequency: &f64| -> Values {
            let row = |i| {
                (0..model.b.ncols())
                    .map(|j| model.transfer(i, j, Complex64::new(0.0, frequency)))
                    .collect()
            };
            (0..model.c.nrows()).map(row).collect()
        };
        let own: Vec<Values> = frequencies.iter().map(at).collect();
        let misfits = own
            .iter()
            .zip(values)
            .map(|(a, b)| transfer::largest_singular_value(&difference(a, b)));
        let channels = by_channel(&own);
        Self {
            system: StateSpace::of(model),
            error: misfits.fold(0.0, f64::max),
            gain: map(&channels, gains),
            phase: map(&channels, phases),
        }
    }
}
