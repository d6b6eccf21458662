//! Rates ν at which the loop's gain at s = −ν + i ω is below 1, whatever the phases of its delays.

use super::paths::Node;
use crate::certificate::bfgs::Minimiser;
use crate::linalg::dense::{self, Matrix};

/// Rates are sought up to sinh of this over the time scale. Beyond that they count as infinite.
const RANGE: f64 = 16.0;

/// The rate at which the spectral radius, in absolute values, is 1 at this frequency.
pub fn by_absolute_values(nodes: &[Node], frequency: f64, time_scale: f64) -> f64 {
    let rate = |position: f64| position.sinh() / time_scale;
    let holds = |position: f64| radius_is_below_one(magnitudes(nodes, frequency, rate(position)));
    let (mut low, mut high) = (-RANGE, RANGE);
    if holds(high) {
        return f64::INFINITY;
    } else if !holds(low) {
        return f64::NEG_INFINITY;
    }
    for _ in 0..50 {
        let middle = 0.5 * (low + high);
        if holds(middle) { low = middle } else { high = middle }
    }
    rate(low)
}

fn magnitudes(nodes: &[Node], frequency: f64, rate: f64) -> Vec<Vec<f64>> {
    let row = |node: &Node| {
        let mut row = vec![0.0; nodes.len()];
        let passed = if node.integrates { 1.0 / frequency } else { 1.0 };
        for (from, delay, path) in node.sum.paths() {
            let size = passed * (path.gain.abs() + path.leak / frequency);
            if size != 0.0 {
                row[from] += (size.ln() + rate * delay + rate.max(0.0) * node.hold).exp();
            }
        }
        row
    };
    nodes.iter().map(row).collect()
}

/// For M ≥ 0, that is so just if all pivots of I − M are positive.
fn radius_is_below_one(mut rows: Vec<Vec<f64>>) -> bool {
    while let Some(mut last) = rows.pop() {
        let pivot = 1.0 - last.pop().unwrap_or(0.0);
        if pivot.is_nan() || pivot <= 0.0 {
            return false;
        }
        for row in &mut rows {
            let Some(factor) = row.pop().filter(|&factor| factor != 0.0) else { continue };
            let entries = row.iter_mut().zip(&last).filter(|pair| *pair.1 != 0.0);
            entries.for_each(|(entry, other)| *entry += factor * other / pivot);
        }
    }
    true
}

/// The rate at which the 2-norm is 1 under the best diagonal scaling that is found, starting from
/// the logarithms `scaling`, one for each component. `None` unless the gains are static: each
/// incoming value comes back after one delay.
pub fn by_scaled_norm(nodes: &[Node], scaling: Vec<f64>, mut rate: f64) -> Option<f64> {
    let size = scaling.len();
    let (mut gains, mut delays) = (Matrix::zeros(size, size), vec![None; size]);
    for (to, node) in nodes[..size].iter().enumerate() {
        for (from, delay, path) in node.sum.paths().filter(|path| path.2.gain != 0.0) {
            if nodes[from].integrates {
                continue;
            } else if from >= size || *delays[from].get_or_insert(delay) != delay {
                return None;
            }
            gains[(to, from)] = path.gain;
        }
    }
    let shortest = delays.iter().flatten().copied().reduce(f64::min).filter(|&time| time > 0.0)?;
    let delays: Vec<f64> = delays.iter().map(|delay| delay.unwrap_or(0.0)).collect();
    // The logarithm of the norm, with its slopes in the scaling and in the rate.
    let norm = |scaling: &[f64], rate: f64| {
        let entry =
            |i: usize, j: usize| gains[(i, j)] * (scaling[i] - scaling[j] + rate * delays[j]).exp();
        let (left, values, right) = dense::singular_triplets(&Matrix::from_fn(size, size, entry))?;
        let slopes = (0..size).map(|k| left[(k, 0)].powi(2) - right[(k, 0)].powi(2)).collect();
        let in_rate: f64 = (0..size).map(|k| right[(k, 0)].powi(2) * delays[k]).sum();
        (values[0] > 0.0).then(|| (values[0].ln(), slopes, in_rate))
    };
    let mut best = f64::NEG_INFINITY;
    let mut scaling = scaling;
    for _ in 0..12 {
        let mut minimiser = Minimiser::new(scaling);
        minimiser.descend(|point| norm(point, rate).map(|found| (found.0, found.1)), 1e-10, 60);
        scaling = minimiser.point;
        let Some((excess, _, slope)) = norm(&scaling, rate) else { break };
        // Lowering the rate by δ divides the norm by at least exp(δ · shortest).
        best = best.max(rate - excess.max(0.0) / shortest);
        if excess.abs() < 1e-9 {
            break;
        }
        rate -= excess / slope;
    }
    Some(best)
}
