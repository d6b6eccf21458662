//! The frequency response, with an estimate of its distance from the equation's.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::band;
use super::identification::{Experiment, Record, SPARE_STATES};
use super::pulse::Plant;
use super::state_space::StateSpace;
use super::transfer::{self, Measurement, SAMPLING, Transfer, Values};
use crate::linalg::modal::Modal;
use crate::study::verdict::Verdict;
use crate::warning::Warning;

/// The runs resolve a frequency if making them longer changes it by no more than this share.
const UNSETTLED: f64 = 1e-2;
/// The grid does if the error is at most this share of the gain. Beyond it, the estimate itself fails.
const UNRESOLVED: f64 = 0.6;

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
    band::highest_resolved(&plant.linear).min(SAMPLING / (plant.period as f64 * plant.linear.dt))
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

/// The frequencies that were left out, for the runs' length and for the grid.
#[derive(Serialize, Deserialize)]
pub struct LeftOut {
    pub unsettled: Vec<f64>,
    /// At the lower end of the band and at the upper one.
    pub unresolved: [usize; 2],
    /// The largest gain is among those.
    pub has_peak: bool,
}

fn longest_run(flags: &[bool]) -> Range<usize> {
    let runs = flags.chunk_by(|a, b| a == b).scan(0, |end, run| {
        let start = std::mem::replace(end, *end + run.len());
        Some(if run[0] { start..*end } else { 0..0 })
    });
    runs.fold(0..0, |longest, run| if run.len() > longest.len() { run } else { longest })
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
        let mut left_out = LeftOut {
            unsettled: dropped.iter().map(|&at| all[at]).collect(),
            unresolved: [0; 2],
            has_peak: false,
        };
        if frequencies.is_empty() {
            return (None, left_out);
        }
        let transfers = [&own.transfer, &own.shorter, &other.measurement.transfer];
        let [mut values, shorter, compared] = transfers.map(|transfer| {
            by_channel(&frequencies.iter().map(|&own| transfer.at(own)).collect::<Vec<_>>())
        });
        let mut error = map(&values, |_| Vec::new());
        let mut is_resolved = vec![true; frequencies.len()];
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
            // A notch is judged by the gain nearby, and an output that is tiny by the largest one.
            let floor = 1e-3 * largest.iter().flatten().fold(0.0f64, |a, &b| a.max(b));
            let (own, near) = (gains(&values[i][j]), transfer::envelope(&values[i][j]));
            let mut sorted = own.clone();
            sorted.sort_by(f64::total_cmp);
            for (at, is_resolved) in is_resolved.iter_mut().enumerate() {
                let scale = own[at].max(near[at].min(sorted[own.len() / 2])).max(floor);
                *is_resolved &= error[i][j][at] <= UNRESOLVED * scale;
            }
        }
        let kept = longest_run(&is_resolved);
        left_out.unresolved = [kept.start, frequencies.len() - kept.end];
        if kept.is_empty() {
            return (None, left_out);
        }
        let height = |at: usize| values.iter().flatten().map(|own| own[at].norm_sqr()).sum::<f64>();
        let highest = (0..frequencies.len()).max_by(|&a, &b| height(a).total_cmp(&height(b)));
        left_out.has_peak = highest.is_some_and(|at| !kept.contains(&at));
        frequencies = frequencies[kept.clone()].into();
        values.iter_mut().flatten().for_each(|own| *own = own[kept.clone()].into());
        error.iter_mut().flatten().for_each(|own| *own = own[kept.clone()].into());

        let band = [frequencies[0], frequencies[kept.len() - 1]];
        let with_error = |found: [f64; 3]| {
            (found[0], (found[1] - found[0]).abs() + other.factor * (found[2] - found[0]).abs())
        };
        let is_whole = verdict == Verdict::Decays
            && left_out.unsettled.is_empty()
            && !left_out.has_peak
            && kept.len() > 1;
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
        let dominant = realisation
            .faithful_model(states + SPARE_STATES)
            .map(|own| own.dominant(states, frequencies));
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
