//! The sharp certificate: the paper's proof with free weights w_k(x) = exp(a_k + b_k · x).
//!
//! With r_k = 1 − Σ_i c_ki (1 − exp(sign(v_ki) b_ki Δx_i)), the sum Σ r_k w_k f_k² shrinks by ρ² a
//! step, where ρ = max ‖diag(√(r w)) C diag(1/√w)‖₂, if the feedback norm is at most 1.
//!
//! Holding nodes at zero only lowers the sum, and a source drops out of the difference of two
//! solutions.

use serde::Serialize;

use super::feedback_norm::{Block, Terms, largest, worst_blocks};
use super::materials::{self, Materials};
use super::scope;
use super::weights::{FEEDBACK_MARGIN, STAGES, Term, Weights};
use crate::activity;
use crate::error::Result;
use crate::linalg::dense::{self, Matrix};
use crate::problem::Problem;
use crate::problem::grid::Point;

/// ‖fⁿ‖ ≤ `constant` · exp(−`nu` t) ‖f⁰‖.
#[derive(Clone, Debug, Serialize)]
pub struct Certificate {
    pub nu: f64,
    pub constant: f64,
    /// The contraction factor, with a margin for rounding.
    pub rho: f64,
    pub feedback_norm: f64,
    pub a: Vec<f64>,
    pub b: Vec<Vec<f64>>,
}

/// Nodes along each axis of a face that are tried before all are.
const COARSE_SAMPLES: usize = 48;

/// The best certificate that was found. `None` proves nothing.
pub fn find(problem: &Problem) -> Result<Option<Certificate>> {
    let _activity = activity::begin("seeking the sharp certificate");
    if scope::beyond_both(problem).or(scope::beyond_search(problem)).is_some() {
        return Ok(None);
    }
    let Some(materials) = Materials::survey(problem)? else { return Ok(None) };
    let search = Search::new(problem, materials);
    if !problem.satisfies_courant_condition() || !search.rate_unit.is_normal() {
        return Ok(None);
    }
    let (weights, growth) =
        (&search.weights, |unknowns: &[f64], _| search.contraction_terms(unknowns));
    let mut unknowns = weights.first_guess();
    let expanded = problem.feedback.expanded();
    let law = Terms::new(&expanded);
    let mut blocks: Vec<Block> = Vec::new();
    let mut margin = 10.0 * FEEDBACK_MARGIN;
    let mut worst = worst_blocks(problem, &law, &weights.log_weight(&unknowns), COARSE_SAMPLES)?;
    // Only the blocks of G that have been the worst so far constrain the optimiser.
    for round in 0..40 {
        blocks.extend(worst.drain(..).filter(|block| block.0 > 0.0).map(|block| block.1));
        unknowns = weights.optimise(unknowns, growth, &blocks, margin, STAGES);
        if search.log_contraction(&unknowns) >= 0.0 {
            break;
        }
        worst = worst_blocks(problem, &law, &weights.log_weight(&unknowns), COARSE_SAMPLES)?;
        if largest(&worst) <= 1.0 - FEEDBACK_MARGIN {
            worst = worst_blocks(problem, &law, &weights.log_weight(&unknowns), usize::MAX)?;
        }
        let norm = largest(&worst);
        if norm <= 1.0 - FEEDBACK_MARGIN {
            return Ok(search.certificate(&unknowns, norm));
        }
        // The worst node moves with the weights. A little more margin ends that chase.
        margin = margin.max(norm.ln().min(1e-4 * 1.5f64.powi(round)));
        worst.retain(|block| block.0 > 1.0 - FEEDBACK_MARGIN && !blocks.contains(&block.1));
        if worst.is_empty() && round > 3 {
            break;
        }
    }
    Ok(None)
}

struct Search<'a> {
    problem: &'a Problem,
    materials: Materials,
    corners: Vec<Point>,
    weights: Weights<'a>,
    /// Δt over the crossing time, by which ln ρ is divided to be of order 1.
    rate_unit: f64,
}

impl<'a> Search<'a> {
    fn new(problem: &'a Problem, materials: Materials) -> Self {
        let grid = &problem.grid;
        Self {
            problem,
            materials,
            corners: materials::corners(problem),
            weights: Weights::new(problem),
            rate_unit: problem.dt / problem.model.crossing_time(grid),
        }
    }

    /// ln r_k, with its derivatives in the rises.
    fn log_transport(&self, unknowns: &[f64], k: usize) -> (f64, Point) {
        let (mut change, mut slopes) = (0.0, Point::default());
        let grid = &self.problem.grid;
        for (axis, &intervals) in
            grid.intervals.iter().enumerate().filter(|axis| !grid.periodic[axis.0])
        {
            let step = self.problem.model.velocities[k][axis].signum() / intervals as f64;
            let growth = (step * unknowns[self.weights.rises(k)][axis]).exp_m1();
            change += self.problem.courant(k, axis) * growth;
            slopes[axis] = self.problem.courant(k, axis) * step * (1.0 + growth);
        }
        (change.ln_1p(), slopes.map(|slope| slope / (1.0 + change)))
    }

    /// diag(√(r w)) C diag(1/√w) at `x`.
    fn weighted_step(&self, unknowns: &[f64], step: &Matrix, x: Point) -> Matrix {
        let weights: Vec<f64> =
            self.weights.components().map(|k| self.weights.log_weight(unknowns)(k, x)).collect();
        let transport: Vec<f64> =
            self.weights.components().map(|k| self.log_transport(unknowns, k).0).collect();
        Matrix::from_fn(weights.len(), weights.len(), |i, j| {
            step[(i, j)] * (0.5 * (transport[i] + (weights[i] - weights[j]))).exp()
        })
    }

    /// Each collision step with each of its corners.
    fn samples(&self) -> impl Iterator<Item = (&Matrix, Point)> {
        let materials = self.materials.samples.iter();
        materials.flat_map(|material| material.corners.iter().map(|&x| (&material.step, x)))
    }

    fn norm(&self, unknowns: &[f64], step: &Matrix, x: Point) -> f64 {
        dense::spectral_norm(&self.weighted_step(unknowns, step, x))
    }

    /// ln ρ over the samples, raised by the most that rounding can have hidden.
    fn log_contraction(&self, unknowns: &[f64]) -> f64 {
        let norms = self.samples().map(|(step, x)| self.norm(unknowns, step, x));
        self.log_with_rounding(unknowns, norms.fold(0.0, f64::max))
    }

    /// The log of a norm, raised by the rounding of the step and by any rate that it has lost. In a
    /// medium, the solver forms each node's step in another way, and stiffness magnifies that.
    fn log_with_rounding(&self, unknowns: &[f64], norm: f64) -> f64 {
        let (model, stiffness) = (&self.problem.model, self.materials.stiffness);
        let spread = |&x: &Point| {
            let logs =
                || self.weights.components().map(|k| self.weights.log_weight(unknowns)(k, x));
            (0.5 * (logs().fold(f64::MIN, f64::max) - logs().fold(f64::MAX, f64::min))).exp()
        };
        let mut lost = 2.0 * model.collision.lost_rate();
        if lost > 0.0 {
            lost *= self.problem.dt.max(stiffness / model.collision.dense().norm_max());
            lost *= self.corners.iter().map(spread).fold(0.0, f64::max);
        }
        // A rounding of one entry counts for more between components of unlike weights.
        let magnified = model.weights().map_or(1.0, |weights| {
            let least = weights.iter().copied().fold(f64::INFINITY, f64::min);
            (weights.iter().copied().fold(0.0, f64::max) / least).sqrt()
        });
        let rounding = 64.0 * f64::EPSILON * model.components() as f64 * (1.0 + stiffness);
        (norm + lost).ln() + magnified * rounding
    }

    /// A bound on the log of the contraction, over all collision steps that occur in the medium.
    fn proved_log_contraction(&self, unknowns: &[f64]) -> f64 {
        let Some(range) = &self.materials.range else { return self.log_contraction(unknowns) };
        let at_corners = |value: &dyn Fn(Point) -> f64| {
            self.corners.iter().map(|&x| value(x)).fold(0.0, f64::max)
        };
        // max √(r w / Λ₀) × max √(Λ₀ / w), which is log-convex in x too.
        let condition = |x: Point| {
            let (mut left, mut right) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
            for k in self.weights.components() {
                let excess = self.weights.log_weight(unknowns)(k, x)
                    - self.problem.model.symmetrizer_entry(k).ln();
                (left, right) =
                    (left.max(excess + self.log_transport(unknowns, k).0), right.max(-excess));
            }
            (0.5 * (left + right)).exp()
        };
        let norm = |step: &Matrix| at_corners(&|x| self.norm(unknowns, step, x));
        self.log_with_rounding(unknowns, range.bound(norm, at_corners(&condition)))
    }

    /// The log of every singular value at every corner. For M = diag(eᵖ) C diag(e⁻ᵠ),
    /// d ln σ = Σ u² dp − Σ v² dq.
    fn contraction_terms(&self, unknowns: &[f64]) -> Option<Vec<Term>> {
        let slopes: Vec<Point> =
            self.weights.components().map(|k| self.log_transport(unknowns, k).1).collect();
        let mut terms = Vec::new();
        for (step, x) in self.samples() {
            let (left, values, right) =
                dense::singular_triplets(&self.weighted_step(unknowns, step, x))?;
            for (index, value) in values.iter().enumerate().filter(|(_, value)| **value > 0.0) {
                let mut gradient = vec![0.0; unknowns.len()];
                for k in self.weights.components() {
                    let [u, v] =
                        [&left, &right].map(|side| 0.5 * side[(k, index)].powi(2) / self.rate_unit);
                    self.weights.add_gradient(&mut gradient, k, x, u - v);
                    let rises = &mut gradient[self.weights.rises(k)];
                    rises.iter_mut().zip(slopes[k]).for_each(|(g, slope)| *g += u * slope);
                }
                terms.push((value.ln() / self.rate_unit, gradient));
            }
        }
        Some(terms)
    }

    fn certificate(&self, unknowns: &[f64], feedback_norm: f64) -> Option<Certificate> {
        let (log_rho, log_weight) =
            (self.proved_log_contraction(unknowns), self.weights.log_weight(unknowns));
        let (mut lowest, mut highest) = (f64::INFINITY, f64::NEG_INFINITY);
        for k in self.weights.components() {
            let in_norm = self.problem.model.weight(k).ln();
            for &x in &self.corners {
                let value = self.log_transport(unknowns, k).0 + log_weight(k, x) - in_norm;
                (lowest, highest) = (lowest.min(value), highest.max(value));
            }
        }
        let (a, b) = self.weights.exponents(unknowns);
        let certificate = Certificate {
            nu: -log_rho / self.problem.dt,
            constant: (0.5 * (highest - lowest)).exp(),
            rho: log_rho.exp(),
            feedback_norm,
            a,
            b,
        };
        (certificate.nu > 0.0 && certificate.nu.is_finite() && certificate.constant.is_finite())
            .then_some(certificate)
    }
}
