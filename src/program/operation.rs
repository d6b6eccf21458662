//! What a program can do to its rows.

use super::band::Band;
use super::row::{Row, Weight};
use super::series::Series;
use crate::problem::Problem;
use crate::problem::medium::{Coefficient, Extremes};
use crate::scheme::functions::Scheme;

#[derive(Clone)]
pub enum Operation {
    /// A band of one sum.
    Sum(Band),
    /// Bands of several.
    Bands(Vec<Band>),
    Closure(Closure),
    Scalar(ScalarFunctions),
    Matrix(MatrixFunctions),
    Implicit(Implicit),
    /// Notes the lowest density in these rows, each with its fᵉ.
    Densities(Vec<(Row, f64)>),
    /// The stencil takes the padding of these rows for zeros beyond the block.
    ClearPadding(Vec<Row>),
}

impl Operation {
    /// The cost of its sums, which is all that differs between the forms of one step.
    pub fn cost(&self) -> usize {
        match self {
            Self::Sum(band) => band.cost(),
            Self::Bands(bands) => bands.iter().map(Band::cost).sum(),
            _ => 0,
        }
    }
}

/// Completes a component's row of Δt T f.
#[derive(Clone)]
pub struct Closure {
    pub component: usize,
    pub result: Row,
    /// For each axis along which it moves, the values at j − 2, j − 1, j and j + 1, and g.
    pub stencils: Vec<[Row; 5]>,
}

/// Weighted sums of C(z), g₁(z) and g₂(z), for z = `rate` · strength − `time` · absorption.
#[derive(Clone)]
pub struct ScalarFunctions {
    pub scheme: Scheme,
    pub series: Series,
    pub strength: Weight,
    pub absorption: Weight,
    pub rate: f64,
    pub time: f64,
    /// Each result, the weights of 1 and the functions in it, and what is taken from it.
    pub results: Vec<(Row, [f64; 4], Weight)>,
}

/// Solves f (1 + Δt absorption) = f̃ + Δt source + strength · Δt R(f). The rows hold the first two
/// terms over that factor, and then f.
#[derive(Clone)]
pub struct Implicit {
    pub rows: Vec<Row>,
    pub strength: Weight,
    pub absorption: Weight,
    pub dt: f64,
}

/// (C − I) x₀ + g₁ x₁ + g₂ x₂, for A = `time` (strength · Q − absorption).
#[derive(Clone)]
pub struct MatrixFunctions {
    pub size: usize,
    pub scheme: Scheme,
    pub series: Series,
    pub time: f64,
    pub strength: Weight,
    pub absorption: Weight,
    /// Q, row by row.
    pub entries: Vec<Weight>,
    /// Each has a row for each component, or none if it is zero.
    pub arguments: [Vec<Row>; 3],
    pub results: Vec<Row>,
}

impl MatrixFunctions {
    pub fn new(
        problem: &Problem,
        extremes: &Extremes,
        time: f64,
        mut weight: impl FnMut(Coefficient) -> Weight,
        arguments: [Vec<Row>; 3],
        results: Vec<Row>,
    ) -> Self {
        let (matrix, size) = (problem.model.collision.dense(), problem.model.components());
        let uniform = |index: usize| Weight::Number(matrix[(index / size, index % size)]);
        let mut entries: Vec<_> = (0..size * size).map(uniform).collect();
        for entry in &problem.medium.entries {
            entries[entry.row * size + entry.column] = weight(entry.value);
        }
        // Without doublings the series acts on one vector, which is worth many more terms.
        let norm = extremes.norm(problem);
        let series = Series::new(norm, if norm <= 2.0 { 2.0 } else { 0.25 });
        let [strength, absorption] =
            [problem.medium.strength, problem.medium.absorption].map(weight);
        Self {
            size,
            scheme: problem.scheme,
            series,
            time,
            strength,
            absorption,
            entries,
            arguments,
            results,
        }
    }
}
