//! The frequencies that a grid resolves, and those at which a response is given.

use crate::problem::Problem;
use crate::problem::interval::Interval;
use crate::problem::medium::Coefficient;
use crate::study::damping::{Damping, RESOLVED_DAMPING};

/// The even steps across a band. Near zero each frequency is instead this many times the last.
const POINTS: f64 = 300.0;
const RATIO: f64 = 1.06;

/// For each component, a rate at which collisions and absorption take from its fast waves anywhere.
fn least_losses(Problem { model, medium, grid, .. }: &Problem) -> Vec<f64> {
    let sides = std::array::from_fn(|axis| {
        Interval::new(0.0, grid.length.get(axis).copied().unwrap_or(0.0))
    });
    let [strength, absorption] = [medium.strength, medium.absorption].map(|own| match own {
        Coefficient::Uniform(value) => value,
        Coefficient::Varying(array) => medium.arrays[array].expression.enclosure(&sides).low,
    });
    let factors = model.collision.factors();
    let entry = |k: usize, l: usize| {
        (0..factors.rank()).map(|r| factors.spread[(k, r)] * factors.moments[(r, l)]).sum::<f64>()
    };
    let loss = |k: usize| {
        // What goes to a component of the same velocity stays in the wave.
        let companions = (0..model.components())
            .filter(|&l| l != k && model.velocities[l] == model.velocities[k]);
        let own = -factors.shift - entry(k, k) - companions.map(|l| entry(k, l).abs()).sum::<f64>();
        if own >= 0.0 && medium.entries.is_empty() {
            (strength.max(0.0) * own + absorption).max(0.0)
        } else {
            0.0
        }
    };
    (0..model.components()).map(loss).collect()
}

/// The highest at which the scheme damps no wave much before it leaves the box or is lost. Two grids
/// that both lose a slow wave would agree, so comparing them cannot tell this.
pub fn highest_resolved(problem: &Problem) -> f64 {
    let (model, grid, losses) = (&problem.model, &problem.grid, least_losses(problem));
    let resolved = |axis: usize, speed: f64, lifetime: f64| {
        Damping::with_cell_time(problem, grid.spacing(axis) / speed)
            .frequency(RESOLVED_DAMPING / lifetime)
    };
    let along = |axis: usize| {
        let speed = |k: usize| model.velocities[k][axis].abs();
        let moving = (0..model.components()).filter(|&k| speed(k) > 0.0);
        let of_component = |k: usize| {
            let exits =
                (0..grid.dimension()).filter(|&other| other == axis || !grid.periodic[other]);
            let paces = exits.map(|other| model.velocities[k][other].abs() / grid.length[other]);
            resolved(axis, speed(k), 1.0 / paces.fold(losses[k], f64::max))
        };
        // Where collisions are frequent, waves such as sound go at about the mean speed.
        let sum = |power: i32| {
            moving.clone().map(|k| model.weight(k) * speed(k).powi(power)).sum::<f64>()
        };
        let mean = (sum(2) / sum(0)).sqrt();
        moving
            .clone()
            .map(of_component)
            .fold(resolved(axis, mean, grid.length[axis] / mean), f64::min)
    };
    (0..grid.dimension()).map(along).fold(f64::INFINITY, f64::min)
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
