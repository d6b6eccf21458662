//! The equation's certificate: the sharp one as Δx and Δt go to zero, so for any order, grid and Δt.
//!
//! With W = diag(exp(a_k + b_k · x)), the integral of fᵀ W f falls at the rate 2ν or faster, where
//! ν = −max over x of λ_max(diag(v_k · b_k) / 2 + sym(W^½ Q W^−½)), if the feedback norm on the faces
//! is at most 1.
//!
//! The optimiser sees a few points. Its weights are then checked over the whole box and the whole
//! faces, and the worst points join the others for another round.

mod boundary;
mod cells;
mod interior;
mod piecewise;

use super::feedback_norm::Block;
use super::scope::{self, Uncovered};
use super::weights::{FEEDBACK_MARGIN, STAGES, Weights};
use crate::activity;
use crate::problem::Problem;
use boundary::Loop;
use cells::{Cell, Function};
use interior::{Interior, Sample};

/// ‖f(t)‖ ≤ `constant` · exp(−`nu` t) ‖f(0)‖ for the equation, or its linearisation at zero.
#[derive(Clone, Debug)]
pub struct Certificate {
    /// Positive.
    pub nu: f64,
    pub constant: f64,
    pub a: Vec<f64>,
    pub b: Vec<Vec<f64>>,
}

/// The most rounds of optimising and checking.
const ROUNDS: i32 = 24;
/// The share of ν that is not worth another round, or finer cells.
const RATE_SLACK: f64 = 2e-3;
/// The share of the feedback norm that is not worth finer cells.
const NORM_SLACK: f64 = 1e-4;

/// The best certificate that was found, or why no such proof applies. `None` proves nothing.
pub fn find(problem: &Problem) -> Result<Option<Certificate>, Uncovered> {
    let _activity = activity::begin("seeking the equation's certificate");
    let of_law = scope::of_law(&problem.feedback, &problem.controller);
    if let Some(feature) = of_law.or(scope::beyond_search(problem)) {
        return Err(feature);
    }
    let weights = Weights::new(problem);
    let (interior, loops) = (Interior::new(problem, &weights), Loop::all(problem, &weights));
    let mut unknowns = weights.first_guess();
    if !interior.is_bounded() {
        return Err(scope::UNBOUNDED_MEDIUM);
    } else if !loops.iter().all(Loop::is_bounded) {
        return Err(scope::UNBOUNDED_GAIN);
    }
    let mut samples: Vec<Sample> = interior.first_samples();
    let mut blocks: Vec<Block> = loops.iter().flat_map(Loop::first_samples).collect();
    if samples.is_empty() {
        samples.extend(interior.largest(&unknowns).worst.map(|worst| worst.1));
    }
    let mut best: Option<Certificate> = None;
    for round in 0..ROUNDS {
        // Stiff collisions can leave a rate as small as the inverse of the stiffness.
        let stages = STAGES + (interior.stiffness(&samples).log(4.0) - 2.0).clamp(0.0, 8.0) as i32;
        let growth = |unknowns: &[f64], smoothing| interior.terms(unknowns, &samples, smoothing);
        unknowns = weights.optimise(unknowns, growth, &blocks, 10.0 * FEEDBACK_MARGIN, stages);
        let hoped =
            -samples.iter().map(|own| interior.value(&unknowns, own)).fold(f64::MIN, f64::max);
        let passes = |norm: f64| norm <= 1.0 - FEEDBACK_MARGIN;
        let log_weight = weights.log_weight(&unknowns);
        if hoped <= 0.0 || !blocks.iter().all(|block| passes(boundary::norm(block, &log_weight))) {
            break;
        }

        let mut feedback_passes = true;
        for found in loops.iter().map(|own| own.largest(&unknowns)) {
            if let (false, Some((norm, mut block))) = (passes(found.bound), found.worst) {
                // The worst point moves with the weights. A little more gain ends that chase.
                let factor = found.bound / norm * (1.0 + NORM_SLACK * 1.5f64.powi(round));
                block.entries.iter_mut().for_each(|entry| entry.2 *= factor);
                blocks.push(block);
            }
            feedback_passes &= passes(found.bound);
        }
        let found = interior.largest(&unknowns);
        if feedback_passes && -found.bound > best.as_ref().map_or(0.0, |best| best.nu) {
            best = certificate(problem, &weights, &unknowns, -found.bound).or(best);
        }
        match found.worst {
            Some((growth, sample)) if -growth < (1.0 - RATE_SLACK) * hoped => samples.push(sample),
            _ if feedback_passes => break,
            _ => {}
        }
    }
    Ok(best)
}

fn certificate(
    problem: &Problem,
    weights: &Weights,
    unknowns: &[f64],
    nu: f64,
) -> Option<Certificate> {
    let (log_weight, grid) = (weights.log_weight(unknowns), &problem.grid);
    let (mut lowest, mut highest) = (f64::INFINITY, f64::NEG_INFINITY);
    for corner in Cell::WHOLE.corners(cells::axes(0..grid.dimension())) {
        for k in weights.components() {
            let value = log_weight(k, interior::point(grid, corner)) - problem.model.weight(k).ln();
            (lowest, highest) = (lowest.min(value), highest.max(value));
        }
    }
    let constant = (0.5 * (highest - lowest)).exp() * (1.0 + 1e-12);
    let (a, b) = weights.exponents(unknowns);
    (nu.is_finite() && constant.is_finite()).then_some(Certificate { nu, constant, a, b })
}
