//! The weights w_k(x) = exp(a_k + b_k · x), and the search for the best of them.
//!
//! The growth of the weighted norm and the log of the feedback norm are both convex in (a, b). Their
//! maxima are smoothed, less and less, for the optimiser. Its answer must then be checked on its own,
//! since any weights that pass are a proof. Along a periodic axis b is zero.

use super::bfgs::Minimiser;
use super::feedback_norm::{Block, End};
use crate::activity;
use crate::linalg::dense::{self, Matrix};
use crate::problem::Problem;
use crate::problem::grid::Point;

/// How far below 1 the feedback norm must stay.
pub const FEEDBACK_MARGIN: f64 = 1e-10;
/// The price of a feedback norm above 1, in decay rate times crossing time. It only has to exceed
/// the constraint's multiplier, which is about 1.
const PENALTY: f64 = 100.0;
/// Unknowns beyond this size are held back, so that the constant stays finite.
const LARGEST_EXPONENT: f64 = 30.0;
/// The stages of smoothing that resolve a rate of 1e-6 over the crossing time.
pub const STAGES: i32 = 9;

/// A value with its gradient.
pub type Term = (f64, Vec<f64>);

/// The unknowns are, for each component, ln w at the centre of the box and its rise across the box
/// along each axis.
pub struct Weights<'a> {
    problem: &'a Problem,
    /// Unknowns for each component.
    width: usize,
}

impl<'a> Weights<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        Self { problem, width: problem.grid.dimension() + 1 }
    }

    pub fn components(&self) -> std::ops::Range<usize> {
        0..self.problem.model.components()
    }

    /// w = Λ₀, under which collisions do not grow.
    pub fn first_guess(&self) -> Vec<f64> {
        let log = |k| self.problem.model.symmetrizer_entry(k).ln();
        let mean = self.components().map(log).sum::<f64>() / self.components().len() as f64;
        let unknowns = |k| std::iter::once(log(k) - mean).chain(vec![0.0; self.width - 1]);
        self.components().flat_map(unknowns).collect()
    }

    /// The derivatives of ln w_k(x) in component k's unknowns.
    fn basis(&self, x: Point) -> impl Iterator<Item = f64> {
        let grid = &self.problem.grid;
        let rise = move |axis: usize| {
            if grid.periodic[axis] { 0.0 } else { x[axis] / grid.length[axis] - 0.5 }
        };
        std::iter::once(1.0).chain((0..grid.dimension()).map(rise))
    }

    pub fn log_weight(&self, unknowns: &[f64]) -> impl Fn(usize, Point) -> f64 {
        move |k, x| self.basis(x).zip(&unknowns[k * self.width..]).map(|(basis, u)| basis * u).sum()
    }

    pub fn add_gradient(&self, gradient: &mut [f64], k: usize, x: Point, factor: f64) {
        gradient[k * self.width..]
            .iter_mut()
            .zip(self.basis(x))
            .for_each(|(g, basis)| *g += factor * basis);
    }

    /// The positions of component k's rises among the unknowns.
    pub fn rises(&self, k: usize) -> std::ops::Range<usize> {
        k * self.width + 1..(k + 1) * self.width
    }

    /// a and b.
    pub fn exponents(&self, unknowns: &[f64]) -> (Vec<f64>, Vec<Vec<f64>>) {
        let grid = &self.problem.grid;
        let slope = |(axis, rise): (usize, &f64)| {
            if grid.periodic[axis] { 0.0 } else { rise / grid.length[axis] }
        };
        let slopes = |k| unknowns[self.rises(k)].iter().enumerate().map(slope).collect();
        let at_origin = |k| self.log_weight(unknowns)(k, Point::default());
        self.components().map(|k| (at_origin(k), slopes(k))).unzip()
    }

    /// The log of every singular value of every block, and a zero for "no violation".
    fn feedback_terms(&self, unknowns: &[f64], blocks: &[Block], margin: f64) -> Option<Vec<Term>> {
        let mut terms = vec![(0.0, vec![0.0; unknowns.len()])];
        let mut matrix = Matrix::new();
        for block in blocks {
            block.weigh(&self.log_weight(unknowns), &mut matrix);
            let (left, values, right) = dense::singular_triplets(&matrix)?;
            for (index, value) in values.iter().enumerate().filter(|(_, value)| **value > 0.0) {
                let mut gradient = vec![0.0; unknowns.len()];
                let mut add = |ends: &[End], vectors: &Matrix, factor: f64| {
                    for (end, entry) in ends.iter().zip(vectors.col(index).iter()) {
                        self.add_gradient(
                            &mut gradient,
                            end.component,
                            end.point,
                            factor * entry * entry,
                        );
                    }
                };
                add(&block.incoming, &left, 0.5);
                add(&block.outgoing, &right, -0.5);
                terms.push((value.ln() + margin, gradient));
            }
        }
        Some(terms)
    }

    /// Lowers the largest of the `growth` terms, which are rates times the crossing time, while the
    /// log of each block's norm stays below −`margin`. `growth` is also given the smoothing, which is
    /// quartered in each of the `stages`.
    pub fn optimise(
        &self,
        start: Vec<f64>,
        growth: impl Fn(&[f64], f64) -> Option<Vec<Term>>,
        blocks: &[Block],
        margin: f64,
        stages: i32,
    ) -> Vec<f64> {
        let mut minimiser = Minimiser::new(start);
        for stage in 0..stages {
            let smoothing = 0.05 * 0.25f64.powi(stage);
            let objective = |unknowns: &[f64]| {
                activity::checkpoint().ok()?;
                let (mut value, mut gradient) =
                    soft_maximum(&growth(unknowns, smoothing)?, smoothing)?;
                let (violation, slopes) =
                    soft_maximum(&self.feedback_terms(unknowns, blocks, margin)?, 0.2 * smoothing)?;
                value += PENALTY * violation;
                for ((g, slope), u) in gradient.iter_mut().zip(slopes).zip(unknowns) {
                    let excess = u - u.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT);
                    value += 1e-9 * u * u + excess * excess;
                    *g += PENALTY * slope + 2e-9 * u + 2.0 * excess;
                }
                value.is_finite().then_some((value, gradient))
            };
            minimiser.descend(objective, 1e-4 * smoothing, 300);
        }
        minimiser.point
    }
}

/// τ ln Σ exp(value / τ), which exceeds the maximum by at most τ ln(count).
fn soft_maximum(terms: &[Term], smoothing: f64) -> Option<Term> {
    let top = terms.iter().map(|term| term.0).reduce(f64::max)?;
    let share = |term: &Term| ((term.0 - top) / smoothing).exp();
    let total: f64 = terms.iter().map(share).sum();
    let mut gradient = vec![0.0; terms[0].1.len()];
    for term in terms {
        let share = share(term) / total;
        gradient.iter_mut().zip(&term.1).for_each(|(g, slope)| *g += share * slope);
    }
    Some((top + smoothing * total.ln(), gradient))
}
