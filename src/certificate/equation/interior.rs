//! The growth λ_max(diag(v_k · b_k) / 2 + sym(W^½ Q W^−½)) inside the box.
//!
//! Here Q stands for strength · Q − absorption. The growth is convex in x for one Q, and convex in Q
//! for one x. So the corners of a cell, with the ends of the coefficients' enclosures, bound it.

use super::RATE_SLACK;
use super::cells::{self, Axes, Cell, Function};
use super::piecewise::{Coordinate, Piecewise};
use crate::certificate::weights::{Term, Weights};
use crate::linalg::dense::{self, Matrix};
use crate::problem::Problem;
use crate::problem::expression::{Binary, Expression};
use crate::problem::grid::{Grid, Point};
use crate::problem::interval::Interval;
use crate::problem::medium::Coefficient;

/// A term this many smoothings below another has no share in their soft maximum.
const NEGLIGIBLE: f64 = 30.0;

/// Q at a point.
pub struct Sample {
    matrix: Matrix,
    point: Point,
}

pub struct Interior<'a> {
    problem: &'a Problem,
    weights: &'a Weights<'a>,
    /// The medium's collision coefficients, and last `inside`.
    coefficients: Piecewise,
    /// The crossing time, by which a rate is of order 1.
    time_unit: f64,
}

/// The point of the box for one of the unit box.
pub fn point(grid: &Grid, share: Point) -> Point {
    std::array::from_fn(|axis| grid.length.get(axis).map_or(0.0, |length| length * share[axis]))
}

impl<'a> Interior<'a> {
    pub fn new(problem: &'a Problem, weights: &'a Weights<'a>) -> Self {
        let (medium, lengths) = (&problem.medium, point(&problem.grid, [1.0; 4]));
        let coordinates = std::array::from_fn(|axis| Coordinate::Along {
            axis,
            reversed: false,
            length: lengths[axis],
        });
        let mut coefficients = Piecewise::default();
        for coefficient in medium.collision_coefficients() {
            let expression = match coefficient {
                Coefficient::Uniform(value) => &Expression::constant(value),
                Coefficient::Varying(array) => &medium.arrays[array].expression,
            };
            coefficients.push(expression, &coordinates);
        }
        // In a uniform medium, an obstacle is not worth following.
        let inside = medium.inside.clone().filter(|_| coefficients.axes() != 0);
        let inside = inside.unwrap_or(Expression::constant(1.0));
        coefficients.push(&inside.combined(Binary::Greater, 0.0), &coordinates);
        Self { problem, weights, coefficients, time_unit: problem.time_scale() }
    }

    /// The coefficients on the part of a cell that is in the domain.
    fn enclosures(&self, cell: Cell) -> Vec<Vec<Interval>> {
        let mut lists = self.coefficients.enclosures(cell);
        lists.retain_mut(|list| list.pop().is_some_and(|inside| inside.high > 0.0));
        lists
    }

    pub fn is_bounded(&self) -> bool {
        let passes = |cell| self.enclosures(cell).iter().flatten().all(|own| own.is_bounded());
        cells::all_pass(self.varying(), passes)
    }

    /// The largest rate of collisions, times the crossing time.
    pub fn stiffness(&self, samples: &[Sample]) -> f64 {
        self.time_unit * samples.iter().map(|sample| sample.matrix.norm_max()).fold(0.0, f64::max)
    }

    /// The derivatives of v_k · b_k / 2 in component k's rises.
    fn drift_slopes(&self, k: usize) -> impl Iterator<Item = f64> {
        let (grid, velocity) = (&self.problem.grid, self.problem.model.velocities[k]);
        let slope = move |axis: usize| 0.5 * velocity[axis] / grid.length[axis];
        (0..grid.dimension()).map(move |axis| if grid.periodic[axis] { 0.0 } else { slope(axis) })
    }

    /// √w_k at a point.
    fn roots(&self, unknowns: &[f64], point: Point) -> Vec<f64> {
        let log_weight = self.weights.log_weight(unknowns);
        self.weights.components().map(|k| (0.5 * log_weight(k, point)).exp()).collect()
    }

    /// The matrix whose largest eigenvalue is the growth, and the skew part of W^½ Q W^−½.
    fn parts(&self, unknowns: &[f64], Sample { matrix, point }: &Sample) -> [Matrix; 2] {
        let (roots, size) = (self.roots(unknowns, *point), matrix.nrows());
        let weighted = Matrix::from_fn(size, size, |i, j| matrix[(i, j)] * (roots[i] / roots[j]));
        let [mut symmetric, skew] = [1.0, -1.0].map(|sign| {
            Matrix::from_fn(size, size, |i, j| 0.5 * (weighted[(i, j)] + sign * weighted[(j, i)]))
        });
        for k in 0..size {
            let rises = self.drift_slopes(k).zip(&unknowns[self.weights.rises(k)]);
            symmetric[(k, k)] += rises.map(|(slope, rise)| slope * rise).sum::<f64>();
        }
        [symmetric, skew]
    }

    /// The leading eigenvalues at each sample, times the crossing time. For the unit eigenvector u
    /// and the skew part N, dλ = Σ u_k (N u)_k d ln w_k + Σ u_k² d(v_k · b_k) / 2.
    pub fn terms(&self, unknowns: &[f64], samples: &[Sample], smoothing: f64) -> Option<Vec<Term>> {
        let (mut terms, mut top) = (Vec::new(), f64::NEG_INFINITY);
        for sample in samples {
            let [symmetric, skew] = self.parts(unknowns, sample);
            let (values, vectors) = dense::symmetric_eigenpairs(&symmetric)?;
            for (index, value) in
                values.iter().map(|value| value * self.time_unit).enumerate().rev()
            {
                top = top.max(value);
                if value < top - NEGLIGIBLE * smoothing {
                    break;
                }
                let (vector, mut gradient) =
                    (vectors.col_as_slice(index), vec![0.0; unknowns.len()]);
                for (k, &u) in vector.iter().enumerate() {
                    let turned: f64 =
                        skew.col_as_slice(k).iter().zip(vector).map(|(n, u)| -n * u).sum();
                    self.weights.add_gradient(
                        &mut gradient,
                        k,
                        sample.point,
                        self.time_unit * u * turned,
                    );
                    let rises =
                        gradient[self.weights.rises(k)].iter_mut().zip(self.drift_slopes(k));
                    rises.for_each(|(g, slope)| *g += self.time_unit * u * u * slope);
                }
                terms.push((value, gradient));
            }
        }
        Some(terms)
    }

    /// At least the growth at `point` for this strength, and any other coefficients in `list`.
    fn bound(&self, unknowns: &[f64], list: &[Interval], strength: f64, point: Point) -> f64 {
        let (model, medium) = (&self.problem.model, &self.problem.medium);
        let mut values: Vec<f64> = list.iter().map(|own| own.middle()).collect();
        (values[0], values[1]) = (strength, list[1].low);
        let sample = Sample { matrix: medium.matrix(model.collision.dense(), &values), point };
        let ([mut symmetric, skew], roots) =
            (self.parts(unknowns, &sample), self.roots(unknowns, point));
        // An entry that is off by r adds at most r |u_i u_j| ≤ r (u_i² + u_j²) / 2.
        for (entry, own) in medium.entries.iter().zip(&list[2..]) {
            let radius = strength.abs() * own.radius() * (roots[entry.row] / roots[entry.column]);
            symmetric[(entry.row, entry.row)] += 0.5 * radius;
            symmetric[(entry.column, entry.column)] += 0.5 * radius;
        }
        // Each entry is off by a few roundings of its terms, and more where ln w is large. The
        // eigenvalue is then off by a few roundings of the norm for each component.
        let largest = |values: &[f64]| values.iter().fold(0.0, |most, value| value.abs().max(most));
        let exponent = largest(unknowns) * (1 + model.dimension) as f64;
        let drift = exponent / model.crossing_time(&self.problem.grid);
        let size = symmetric.norm_l2() + skew.norm_l2() + values[1].abs() + drift;
        let rounding = 8.0 * f64::EPSILON * (roots.len() as f64 + 4.0 + exponent) * size;
        largest_eigenvalue(&symmetric) + rounding
    }
}

fn largest_eigenvalue(matrix: &Matrix) -> f64 {
    dense::symmetric_eigenpairs(matrix)
        .map_or(f64::INFINITY, |(values, _)| values[values.len() - 1])
}

impl Function for Interior<'_> {
    type Sample = Sample;

    fn varying(&self) -> Axes {
        self.coefficients.axes()
    }

    fn sloping(&self) -> Axes {
        let grid = &self.problem.grid;
        cells::axes((0..grid.dimension()).filter(|&axis| !grid.periodic[axis]))
    }

    fn cost(&self) -> usize {
        (1 + self.problem.model.components().pow(2) / 16) << self.sloping().count_ones()
    }

    fn bounds(&self, unknowns: &[f64], cell: Cell) -> Vec<(f64, Point)> {
        let mut bounds = Vec::new();
        for list in self.enclosures(cell) {
            let mut strengths = vec![list[0].low, list[0].high];
            strengths.dedup();
            for corner in cell.corners(self.sloping()) {
                let point = point(&self.problem.grid, corner);
                let bound =
                    |&strength: &f64| (self.bound(unknowns, &list, strength, point), corner);
                bounds.extend(strengths.iter().map(bound));
            }
        }
        bounds
    }

    fn samples(&self, speck: Cell, corner: Point) -> Vec<Sample> {
        let Problem { model, medium, grid, .. } = self.problem;
        let sample = |list: Vec<Interval>| {
            let values: Vec<f64> = list.iter().map(|own| own.middle()).collect();
            Sample {
                matrix: medium.matrix(model.collision.dense(), &values),
                point: point(grid, corner),
            }
        };
        self.enclosures(speck).into_iter().map(sample).collect()
    }

    fn value(&self, unknowns: &[f64], sample: &Sample) -> f64 {
        largest_eigenvalue(&self.parts(unknowns, sample)[0])
    }

    fn settles(&self, bound: f64, value: f64) -> bool {
        // Weights that allow growth prove nothing, so any point that shows it will do.
        bound - value <= if value < 0.0 { -RATE_SLACK * value } else { 0.5 * value }
    }
}
