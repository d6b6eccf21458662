//! A controller on large models of a plant: its rates there, and output gains that suit them all.

use num_complex::Complex64;

use crate::certificate::bfgs::Minimiser;
use crate::linalg::dense::{self, Matrix, product};
use crate::linalg::modal::Modal;

/// The sharpness of the soft minimum in each round, over the rate's scale, and a round's iterations.
const SHARPNESS: [f64; 3] = [10.0, 30.0, 100.0];
const ITERATIONS: usize = 20;

fn dynamics(plant: &Modal, controller: &Modal) -> Matrix {
    let (forth, back) = (product(&plant.b, &controller.c), product(&controller.b, &plant.c));
    faer::concat![[plant.a(), forth], [back, controller.a()]]
}

pub fn rate(plant: &Modal, controller: &Modal) -> f64 {
    let least =
        |poles: Vec<Complex64>| poles.iter().fold(f64::INFINITY, |rate, pole| rate.min(-pole.re));
    dense::eigenvalues(&dynamics(plant, controller)).map_or(f64::NEG_INFINITY, least)
}

/// A `share` of each pole's real part, with its slope in each entry of the controller's C, row by row. That is the
/// pole's residue from the plant's input to the controller's state.
fn poles_with_slopes(
    plant: &Modal,
    controller: &Modal,
    share: f64,
) -> Option<Vec<(f64, Vec<f64>)>> {
    let (states, inputs) = (controller.states(), plant.b.ncols());
    let b = faer::concat![[plant.b], [Matrix::zeros(states, inputs)]];
    let c = faer::concat![[Matrix::zeros(states, plant.states()), dense::identity(states)]];
    let closed = Modal::new(&dynamics(plant, controller), &b, &c)?;
    let poles = closed.blocks().flat_map(|(pole, own)| {
        let slope = |entry: usize| {
            let terms =
                own.clone().map(|k| closed.c[(entry % states, k)] * closed.b[(k, entry / states)]);
            share * terms.sum::<f64>() / own.len() as f64
        };
        vec![(share * pole.re, (0..states * inputs).map(slope).collect()); own.len()]
    });
    Some(poles.collect())
}

/// Changes C so that the least rate on all the `plants` rises, each times its share. That rate is about
/// `scale`.
pub fn suited_to_all(plants: &[(Modal, f64)], controller: &Modal, scale: f64) -> Modal {
    let (states, inputs) = (controller.states(), controller.c.nrows());
    // An entry moves in units of its block's size.
    let mut units = vec![0.0; states];
    for (_, own) in controller.blocks() {
        units[own.clone()].fill(0.2 * controller.c.subcols(own.start, own.len()).norm_l2());
    }
    let changed = |point: &[f64]| {
        let entry = |i: usize, j: usize| controller.c[(i, j)] + units[j] * point[i * states + j];
        Modal { c: Matrix::from_fn(inputs, states, entry), ..controller.clone() }
    };
    let mut minimiser = Minimiser::new(vec![0.0; states * inputs]);
    for sharpness in SHARPNESS {
        let soft_maximum = |point: &[f64]| {
            let controller = changed(point);
            let poles =
                plants.iter().map(|(plant, share)| poles_with_slopes(plant, &controller, *share));
            let poles = poles.collect::<Option<Vec<_>>>()?.concat();
            let top = poles.iter().map(|pole| pole.0).fold(f64::NEG_INFINITY, f64::max);
            let weights: Vec<f64> =
                poles.iter().map(|pole| (sharpness * (pole.0 - top) / scale).exp()).collect();
            let total: f64 = weights.iter().sum();
            let slope = |entry: usize| {
                let terms = poles.iter().zip(&weights).map(|(pole, weight)| weight * pole.1[entry]);
                units[entry % states] * terms.sum::<f64>() / (total * scale)
            };
            Some((top / scale + total.ln() / sharpness, (0..point.len()).map(slope).collect()))
        };
        minimiser.descend(soft_maximum, 1e-3, ITERATIONS);
    }
    changed(&minimiser.point)
}
