//! The scheme's transfer function on one grid: the transform of each output over that of a Gaussian
//! pulse, from one run an input.

use num_complex::Complex64;

use super::pulse::{self, Plant, PulseRun};
use crate::activity;
use crate::error::Result;
use crate::linalg::dense::{self, Matrix};
use crate::linalg::prediction::Transform;
use crate::parallel::Team;
use crate::study::refine::{self, Sample};

/// The pulse's width, times the highest frequency. Its spectrum is exp(−2) there.
const WIDTH: f64 = 2.0;
/// The widths from its centre at which the pulse, and likewise its spectrum, is below 1e-12.
const REACH: f64 = 7.5;
/// The time between samples, times the highest frequency, at which no alias reaches the band.
pub const SAMPLING: f64 = 1.2;
/// A run is made this much longer, until that changes the result by no more than this share.
const LONGER: f64 = 1.5;
const SETTLED: f64 = 1e-7;
/// It ends sooner after so many transits, or once rounding swamps all but what grows.
const LONGEST: f64 = 128.0;
const GROWN: f64 = 1e11;
/// An output that is this small beside the field is rounding.
const NEGLIGIBLE: f64 = 1e-9;
/// The points on each side that give a frequency its scale, so that a notch does not.
const NEIGHBOURS: usize = 8;

/// By output and input.
pub type Values = Vec<Vec<Complex64>>;

/// The outputs of one input's run, up to some time.
#[derive(Clone)]
struct Column {
    pulse: Transform,
    outputs: Vec<Transform>,
}

impl Column {
    fn at(&self, angle: f64) -> Vec<Complex64> {
        let pulse = self.pulse.at(angle);
        self.outputs.iter().map(|output| output.at(angle) / pulse).collect()
    }
}

#[derive(Clone)]
pub struct Transfer {
    /// For each input.
    columns: Vec<Column>,
    interval: f64,
}

/// The largest gain near each of some frequencies.
pub fn envelope(values: &[Complex64]) -> Vec<f64> {
    let near =
        |at: usize| &values[at.saturating_sub(NEIGHBOURS)..values.len().min(at + NEIGHBOURS + 1)];
    let largest = |at: usize| near(at).iter().map(|value| value.norm()).fold(0.0, f64::max);
    (0..values.len()).map(largest).collect()
}

/// What the runs on one grid have found.
pub struct Measurement {
    pub transfer: Transfer,
    /// From shorter runs. The difference estimates the error.
    pub shorter: Transfer,
    /// At each frequency, the largest such difference over the gain nearby.
    pub unsettled: Vec<f64>,
}

/// Runs until the values at the `frequencies` have settled, or all but a few if the loop does not
/// decay. The pulse covers those up to `highest`. Collective.
pub fn measure(
    plant: &Plant,
    frequencies: &[f64],
    highest: f64,
    decays: bool,
    team: &Team,
) -> Result<Measurement> {
    let (width, every) = (WIDTH / highest, plant.steps_within(SAMPLING / highest));
    let (shape, interval) = (pulse::gaussian(REACH * width, width), every as f64 * plant.linear.dt);
    let free = (2.0 * REACH * width / interval).ceil() as usize;
    let samples: Vec<f64> = (0..free)
        .map(|sample| shape.evaluate(Default::default(), sample as f64 * interval))
        .collect();
    let (pulse, transit) = (Transform::new(&samples, free), plant.transit_time() / interval);
    let angles: Vec<f64> = frequencies.iter().map(|frequency| frequency * interval).collect();
    let [mut transfer, mut shorter] = [0; 2].map(|_| Transfer { columns: Vec::new(), interval });
    let mut unsettled = vec![0.0f64; frequencies.len()];
    for (&input, name) in plant.inputs.iter().zip(plant.names(&plant.inputs)) {
        let _activity = activity::begin(format!("following a pulse in `{name}`"));
        let mut run = PulseRun::new(plant, input, &shape, every, team)?;
        let mut length = transit.max(16.0);
        let mut next = |run: &mut PulseRun| {
            run.extend(free + length as usize)?;
            length *= LONGER;
            let outputs = run.outputs.iter().map(|samples| Transform::new(samples, free)).collect();
            Result::<_>::Ok(Column { pulse: pulse.clone(), outputs })
        };
        let mut earlier = next(&mut run)?;
        let size = run.norms[..free].iter().fold(0.0, |size, norm| norm.max(size));
        let mut best: Option<(f64, Vec<f64>, [Column; 2])> = None;
        loop {
            let column = next(&mut run)?;
            // Processors round the fits differently, but all ranks must end together.
            let changes: Vec<f64> =
                team.on_root(|| Ok(changes(&earlier, &column, &angles, NEGLIGIBLE * size)))?;
            let mut sorted = changes.clone();
            sorted.sort_by(f64::total_cmp);
            // A pole on the axis keeps the frequencies beside it from settling.
            let change = sorted[if decays { sorted.len() - 1 } else { sorted.len() * 19 / 20 }];
            if best.as_ref().is_none_or(|best| change < best.0) {
                best = Some((change, changes, [earlier, column.clone()]));
            }
            let is_swamped = !decays && !run.norms.last().is_some_and(|&norm| norm <= GROWN * size);
            let is_long = (run.norms.len() - free) as f64 > LONGEST * transit;
            if change <= SETTLED || team.any(is_swamped) || is_long {
                break;
            }
            earlier = column;
        }
        let (_, changes, [earlier, column]) = best.expect("the loop has had a round");
        unsettled.iter_mut().zip(changes).for_each(|(most, change)| *most = most.max(change));
        shorter.columns.push(earlier);
        transfer.columns.push(column);
    }
    Ok(Measurement { transfer, shorter, unsettled })
}

/// At each angle, the largest change in an output over its gain nearby, or over `least`.
fn changes(earlier: &Column, later: &Column, angles: &[f64], least: f64) -> Vec<f64> {
    let [earlier, later] =
        [earlier, later].map(|own| angles.iter().map(|&angle| own.at(angle)).collect::<Vec<_>>());
    let mut changes = vec![0.0f64; angles.len()];
    for output in 0..later[0].len() {
        let [before, now] =
            [&earlier, &later].map(|all| all.iter().map(|own| own[output]).collect::<Vec<_>>());
        // Beside a pole on the axis, the gain nearby is no scale.
        let gains =
            envelope(&now).into_iter().zip(&now).map(|(near, own)| near.min(100.0 * own.norm()));
        for (((most, gain), before), now) in changes.iter_mut().zip(gains).zip(before).zip(&now) {
            let change = if *now == before { 0.0 } else { (now - before).norm() / gain.max(least) };
            *most = if change.is_nan() { f64::INFINITY } else { most.max(change) };
        }
    }
    changes
}

pub fn largest_singular_value(values: &Values) -> f64 {
    let (rows, columns) = (values.len(), values[0].len());
    if rows.min(columns) == 1 {
        return square_sum(values).sqrt();
    }
    // The real form has each singular value twice.
    dense::spectral_norm(&Matrix::from_fn(2 * rows, 2 * columns, |i, j| {
        let value = values[i / 2][j / 2];
        [[value.re, -value.im], [value.im, value.re]][i % 2][j % 2]
    }))
}

fn square_sum(values: &Values) -> f64 {
    values.iter().flatten().map(Complex64::norm_sqr).sum()
}

impl Transfer {
    pub fn at(&self, frequency: f64) -> Values {
        let columns: Vec<_> =
            self.columns.iter().map(|own| own.at(frequency * self.interval)).collect();
        (0..columns[0].len())
            .map(|output| columns.iter().map(|own| own[output]).collect())
            .collect()
    }

    /// Frequencies that pass over nothing: they are as close as the runs resolve, and meet each sharper
    /// resonance.
    fn scan(&self, [from, to]: [f64; 2]) -> Vec<f64> {
        let transforms = || self.columns.iter().flat_map(|column| &column.outputs);
        let time = self.interval * transforms().map(Transform::length).max().unwrap_or(0) as f64;
        let count = (((to - from) * time / 4.0) as usize).clamp(400, 20_000);
        let even = (0..=count).map(|point| from + (to - from) * point as f64 / count as f64);
        let sharp = transforms().flat_map(|own| own.resonances(to * self.interval));
        let sharp = sharp.map(|angle| angle / self.interval).filter(|&own| from < own && own < to);
        let mut all: Vec<f64> = even.chain(sharp).collect();
        all.sort_by(f64::total_cmp);
        all.dedup();
        all
    }

    /// The largest singular value in a band, and its frequency.
    pub fn peak(&self, band: [f64; 2]) -> Sample {
        let sample = |position: f64| Sample {
            position,
            value: largest_singular_value(&self.at(position)),
            error: 0.0,
        };
        let samples: Vec<Sample> = self.scan(band).into_iter().map(sample).collect();
        let highest = samples.iter().map(|own| own.value).fold(0.0, f64::max);
        let refined = (0..samples.len()).filter_map(|at| {
            let [before, after] =
                [at.saturating_sub(1), (at + 1).min(samples.len() - 1)].map(|own| samples[own]);
            let is_summit = samples[at].value > before.value.min(after.value)
                && samples[at].value >= before.value.max(after.value).max(0.5 * highest);
            is_summit.then(|| {
                refine::maximum(
                    |own| Some(sample(own)),
                    before.position..after.position,
                    samples[at],
                )
            })
        });
        refined.fold(samples[0], |best, own| if own.value > best.value { own } else { best })
    }

    /// The root of (1/π) ∫ Σ |G|² dω, over a band.
    pub fn h2(&self, band: [f64; 2]) -> f64 {
        let point = |frequency: f64| (frequency, square_sum(&self.at(frequency)));
        let points: Vec<_> = self.scan(band).into_iter().map(point).collect();
        let mut open: Vec<_> = points.windows(2).map(|ends| (ends[0], ends[1], 0)).collect();
        let floor = 1e-12 * points.iter().map(|own| own.1).sum::<f64>() / points.len() as f64;
        let mut integral = 0.0;
        // Simpson's rule, on halves wherever it is far from the trapezoid's.
        while let Some((low, high, depth)) = open.pop() {
            let middle = point(low.0.midpoint(high.0));
            let bend = middle.1 - low.1.midpoint(high.1);
            if depth < 24 && bend.abs() > 3e-3 * middle.1 + floor {
                open.extend([(low, middle, depth + 1), (middle, high, depth + 1)]);
            } else {
                integral += (high.0 - low.0) * (middle.1 - bend / 3.0);
            }
        }
        (integral / std::f64::consts::PI).sqrt()
    }
}
