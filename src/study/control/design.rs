//! Candidates for a controller, from small models of the filtered plant.
//!
//! Each is an observer and a feedback of least energy, which mirror the model's slow poles, with the
//! filter behind them. Large models of two grids rank them. That only orders the search: no figure from
//! here is reported.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::closed_loop;
use super::identification::{Experiment, Record, SPARE_STATES};
use super::pulse::Plant;
use super::state_space::StateSpace;
use crate::linalg::dense::{self, Matrix, product, scaled};
use crate::linalg::modal::Modal;
use crate::scheme::order::Order;

/// The states of the filter, for each input.
pub const FILTER_STATES: usize = 2;
/// The sizes that are tried, as shares of the largest.
const SIZES: [f64; 10] = [0.04, 0.07, 0.14, 0.2, 0.27, 0.4, 0.54, 0.67, 0.8, 1.0];
/// How far the mirrors lie beyond zero and the open loop's rate, over the time scale.
const MIRRORS: [f64; 11] = [0.02, 0.05, 0.1, 0.16, 0.25, 0.35, 0.5, 0.65, 0.8, 1.0, 1.3];
/// Models are balanced on a line that lies this far beyond them, as the closed loop's poles will.
const BALANCED: f64 = 0.6;
/// A rate on the finer grid below this share of the other is worth an attempt to suit both.
const AGREEMENT: f64 = 0.8;
/// The share of a rate that counts on the plant's own grid, which is what a certificate can prove, and
/// on the finer one.
const SHARES: [f64; 2] = [0.94, 1.0];
/// The observer's mirror lies this much further, so that the closed loop has no double poles.
const OBSERVER: f64 = 1.1;

#[derive(Clone, Serialize, Deserialize)]
pub struct Candidate {
    pub system: StateSpace,
    /// The lesser of the rates that the large models foresee.
    pub promise: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Candidates {
    /// The smallest and gentlest first. The last may be one that was made to suit both grids.
    pub all: Vec<Candidate>,
    /// The decay rate and the frequency of each pole of the large model of the plant.
    pub poles: Vec<[f64; 2]>,
    /// Some had a pole too fast for Δt.
    pub were_too_fast: bool,
}

/// From the outputs to the filter's inputs.
fn observer_and_feedback(model: &Modal, nu: f64) -> Option<Modal> {
    let feedback = model.mirroring_feedback(nu);
    let observer = model.dual().mirroring_feedback(OBSERVER * nu).transpose().to_owned();
    let a = model.a() - product(&model.b, &feedback) - product(&observer, &model.c);
    (feedback.norm_max() > 0.0).then(|| Modal::new(&a, &observer, &scaled(&feedback, -1.0)))?
}

/// The controller with the filter behind it, as a sum of two first-order ones.
fn filtered(controller: &Modal, [slow, fast]: [f64; 2]) -> Option<Modal> {
    let (states, inputs) = (controller.states(), controller.c.nrows());
    let (unit, none) = (dense::identity(inputs), Matrix::zeros(inputs, inputs));
    let a = faer::concat![
        [controller.a(), Matrix::zeros(states, inputs), Matrix::zeros(states, inputs)],
        [controller.c, scaled(&unit, -slow), none],
        [controller.c, none, scaled(&unit, -fast)],
    ];
    let b = faer::concat![[controller.b], [Matrix::zeros(2 * inputs, controller.b.ncols())]];
    let share = slow * fast / (fast - slow);
    let c =
        faer::concat![[Matrix::zeros(inputs, states), scaled(&unit, share), scaled(&unit, -share)]];
    Modal::new(&a, &b, &c)
}

/// The system whose steps by Euler's method have the samples of this one's impulse response.
fn for_eulers_method(mut system: Modal, dt: f64) -> Modal {
    system.b = product(&system.function(|pole| (pole * dt).exp()), &system.b);
    system.poles.iter_mut().for_each(|pole| *pole = ((*pole * dt).exp() - 1.0) / dt);
    system
}

impl Candidates {
    /// Of up to so many `states`, the filter's included. The first record is from the plant's own grid.
    /// Each promises to decay faster than `open_rate`, and than zero.
    pub fn new(
        plant: &Plant,
        experiment: &Experiment,
        records: &[Record],
        states: usize,
        open_rate: f64,
    ) -> Self {
        let most = states - FILTER_STATES * plant.inputs.len();
        let (scale, least) = (1.0 / plant.time_scale(), open_rate.max(0.0));
        let realised = |record: &Record| record.realisation(least + BALANCED * scale);
        let realisations: Vec<_> = records.iter().map_while(realised).collect();
        let judges: Vec<(Modal, f64)> = realisations
            .iter()
            .map_while(|own| own.faithful_model(most + SPARE_STATES))
            .zip(SHARES)
            .collect();
        let Some((largest, _)) = judges.first() else { return Self::default() };
        let poles = largest.poles.iter().map(|pole| [-pole.re, pole.im.abs()]).collect();
        let mut found = Self { poles, ..Self::default() };
        let (dt, order) = (plant.linear.dt, plant.linear.order);
        let is_slow_enough = |pole: &Complex64| pole.norm() * dt < 0.95 * order.fastest_pole();
        let mut sizes: Vec<usize> =
            SIZES.iter().map(|share| ((share * most as f64) as usize).max(1)).collect();
        sizes.dedup();
        // Each controller that helps on the plant's own grid, with its rate there and its least rate.
        let judged = |controller: Modal| {
            let own = Some(closed_loop::rate(largest, &controller)).filter(|&rate| rate > least)?;
            let others = judges[1..].iter().map(|judge| closed_loop::rate(&judge.0, &controller));
            let worst = others.fold(own, f64::min);
            Some((controller, own, worst))
        };
        let mut controllers = Vec::new();
        for model in sizes.into_iter().filter_map(|size| realisations[0].model(size)) {
            let model = model.part(|pole| is_slow_enough(&pole));
            let designs = MIRRORS
                .iter()
                .filter_map(|mirror| observer_and_feedback(&model, least + mirror * scale));
            controllers.extend(designs.filter_map(judged));
        }
        let best = controllers.iter().map(|own| own.2).fold(f64::NEG_INFINITY, f64::max);
        let boldest = controllers.iter().map(|own| own.1).fold(0.0, f64::max);
        if best < AGREEMENT * boldest {
            let sizes = controllers.chunk_by(|a, b| a.0.states() == b.0.states());
            let starts = sizes.filter_map(|own| own.iter().max_by(|a, b| a.2.total_cmp(&b.2)));
            let starts = starts.filter(|own| own.2 >= best - 0.2 * best.abs()).take(3);
            let suited = starts.filter_map(|own| {
                judged(closed_loop::suited_to_all(&judges, &own.0, 0.5 * boldest))
            });
            let suited = suited.reduce(|best, own| if own.2 > 1.01 * best.2 { own } else { best });
            controllers.extend(suited);
        }
        for (controller, own, worst) in controllers {
            let Some(whole) = filtered(&controller, experiment.poles) else { continue };
            let is_valid = whole.poles.iter().all(is_slow_enough);
            let whole = if order == Order::First { for_eulers_method(whole, dt) } else { whole };
            if !(is_valid && whole.poles.iter().all(is_slow_enough)) {
                found.were_too_fast = true;
                continue;
            }
            // One that helps only on its own grid is a last resort.
            let promise = if worst > least { worst } else { least + 1e-3 * (own - least) };
            found.all.push(Candidate { system: StateSpace::of(&whole), promise });
        }
        found
    }

    /// Takes out the simplest that promises `enough`, or nearly the most of all.
    pub fn take(&mut self, enough: f64) -> Option<Candidate> {
        let most = self.all.iter().map(|own| own.promise).reduce(f64::max)?;
        let first = self.all.iter().position(|own| own.promise >= enough.min(0.93 * most))?;
        Some(self.all.remove(first))
    }
}
