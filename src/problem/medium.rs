//! What varies in space: f′ = … + strength · Q(x) f − absorption · f + source, inside a domain.

use std::ops::Range;

use super::Problem;
use super::collision::Scheme;
use super::expression::{Expression, TIME};
use super::grid::{Grid, Index};
use super::sampling::{RowSampler, Sampling};
use crate::error::{Result, refuse};
use crate::linalg::dense::Matrix;
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coefficient {
    Uniform(f64),
    /// A position in [`Medium::arrays`].
    Varying(usize),
}

impl Coefficient {
    /// Its value, given that of each array.
    pub fn value(self, array: impl Fn(usize) -> f64) -> f64 {
        match self {
            Self::Uniform(value) => value,
            Self::Varying(position) => array(position),
        }
    }
}

/// An expression that needs a value at each node.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    /// Its first use in the case.
    pub key: String,
    pub expression: Expression,
}

impl Array {
    pub fn depends_on_time(&self) -> bool {
        self.expression.variables() & 1 << TIME != 0
    }

    pub fn reads_signals(&self) -> bool {
        self.expression.taps().next().is_some()
    }

    /// Whether it must be evaluated anew at each stage.
    pub fn changes(&self) -> bool {
        self.depends_on_time() || self.reads_signals()
    }
}

/// An entry of Q that depends on the position. It is zero in the model's matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub row: usize,
    pub column: usize,
    pub value: Coefficient,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Medium {
    /// The coefficients that vary. Any that only the source uses come last.
    pub arrays: Vec<Array>,
    pub strength: Coefficient,
    pub absorption: Coefficient,
    pub entries: Vec<Entry>,
    /// One for each component, or none.
    pub source: Vec<Coefficient>,
    /// A factor on each of those that varies, so that a source g(x, t) m(v) takes one array.
    pub source_factors: Vec<f64>,
    /// The domain is where this is positive.
    pub inside: Option<Expression>,
}

impl Medium {
    /// Whether the collision matrix is other than the model's anywhere.
    pub fn changes_collisions(&self) -> bool {
        self.collision_coefficients().ne([1.0, 0.0].map(Coefficient::Uniform))
    }

    /// The strength, the absorption and the entries.
    pub fn collision_coefficients(&self) -> impl Iterator<Item = Coefficient> {
        [self.strength, self.absorption].into_iter().chain(self.entries.iter().map(|e| e.value))
    }

    pub fn has_source(&self) -> bool {
        !self.source.is_empty()
    }

    /// The components' sources that read no signal.
    pub fn given_sources(&self) -> impl Iterator<Item = Coefficient> {
        self.source.iter().copied().filter(|source| match *source {
            Coefficient::Uniform(value) => value != 0.0,
            Coefficient::Varying(position) => !self.arrays[position].reads_signals(),
        })
    }

    /// Whether it has any of those.
    pub fn is_forced(&self) -> bool {
        self.given_sources().next().is_some()
    }

    /// The expressions of the other sources.
    pub fn controlled_sources(&self) -> Vec<Expression> {
        let arrays = self.arrays.iter().filter(|array| array.reads_signals());
        arrays.map(|array| array.expression.clone()).collect()
    }

    /// Leaves the medium that the difference of two solutions sees.
    pub fn drop_given_sources(&mut self) {
        let is_used = |position: &usize| {
            self.collision_coefficients().any(|used| used == Coefficient::Varying(*position))
        };
        let used = (0..self.arrays.len()).filter(is_used).count();
        let mut places = vec![None; self.arrays.len()];
        for (array, position) in self.arrays.split_off(used).into_iter().zip(used..) {
            if array.reads_signals() {
                places[position] = Some(Coefficient::Varying(self.arrays.len()));
                self.arrays.push(array);
            }
        }
        for source in &mut self.source {
            let kept =
                if let Coefficient::Varying(position) = *source { places[position] } else { None };
            *source = kept.unwrap_or(Coefficient::Uniform(0.0));
        }
        if self.arrays.len() == used {
            (self.source, self.source_factors) = Default::default();
        }
    }

    /// strength · Q − absorption, for values in the order of [`Self::collision_coefficients`].
    pub fn matrix(&self, model_matrix: &Matrix, values: &[f64]) -> Matrix {
        let mut matrix = model_matrix.clone();
        for (entry, &value) in self.entries.iter().zip(&values[2..]) {
            matrix[(entry.row, entry.column)] = value;
        }
        Matrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| {
            values[0] * matrix[(i, j)] - if i == j { values[1] } else { 0.0 }
        })
    }
}

/// The largest magnitudes in the domain.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extremes {
    pub strength: f64,
    pub absorption: f64,
    pub entry: f64,
    /// The largest magnitude of a negative absorption.
    pub production: f64,
    pub has_nodes: bool,
}

impl Extremes {
    /// A bound on the ∞-norm of Δt (strength · Q − absorption).
    pub fn norm(&self, problem: &Problem) -> f64 {
        let (sums, entries) = (problem.model.collision.row_sums(), &problem.medium.entries);
        let row_sum = |row: usize| {
            let varying = entries.iter().filter(|entry| entry.row == row).count();
            sums[row] + varying as f64 * self.entry
        };
        let largest = (0..sums.len()).map(row_sum).fold(0.0, f64::max);
        problem.dt * (self.strength * largest + self.absorption)
    }

    pub fn check(&self, problem: &Problem) -> Result<()> {
        if problem.scheme == Scheme::Implicit && problem.dt * self.production >= 1.0 {
            refuse!(
                "medium.absorption produces at a rate of {}, which the implicit step would turn into decay unless dt < {}. Lower dt, or set time.collision = \"exponential\"",
                text::number(self.production),
                text::limit(1.0 / self.production)
            );
        }
        if !self.has_nodes {
            refuse!("medium.inside is not positive at any node, so the domain is empty");
        }
        Ok(())
    }
}

/// A medium's values along rows of nodes, checked, and zero outside the domain.
pub struct MediumRows<'a> {
    medium: &'a Medium,
    grid: &'a Grid,
    axis: usize,
    domain: Option<RowSampler>,
    samplers: Vec<RowSampler>,
    /// For the latest row: a number that is positive in the domain, and each array at t = 0.
    pub inside: Vec<f64>,
    pub values: Vec<Vec<f64>>,
    /// Over all rows so far.
    pub extremes: Extremes,
}

impl<'a> MediumRows<'a> {
    /// For rows that run along `axis`, over `range`.
    pub fn new(problem: &'a Problem, axis: usize, range: Range<usize>) -> Self {
        let (medium, grid) = (&problem.medium, &problem.grid);
        let sampler = |expression: &Expression, sampling| {
            RowSampler::new(expression, grid, axis, range.clone(), sampling)
        };
        let coefficient = |array: &'a Array| sampler(&array.expression, Sampling::Coefficient);
        Self {
            medium,
            grid,
            axis,
            domain: medium.inside.as_ref().map(|inside| sampler(&inside.snapped(), Sampling::Node)),
            samplers: medium.arrays.iter().map(coefficient).collect(),
            inside: vec![1.0; range.len()],
            values: vec![vec![0.0; range.len()]; medium.arrays.len()],
            extremes: Extremes::default(),
        }
    }

    /// Moves to the row that starts at `node`.
    pub fn evaluate(&mut self, node: Index) -> Result<()> {
        let (point, medium) = (self.grid.point(node), self.medium);
        let place = |offset: usize| {
            let mut node = node;
            node[self.axis] += offset;
            self.grid.describe(self.grid.point(node))
        };
        if let Some(domain) = &mut self.domain {
            domain.fill(point, 0.0, &mut self.inside);
            if let Some(offset) = self.inside.iter().position(|value| value.is_nan()) {
                refuse!("medium.inside is not a number at {}", place(offset));
            }
        }
        for (position, (sampler, row)) in self.samplers.iter_mut().zip(&mut self.values).enumerate()
        {
            sampler.fill(point, 0.0, row);
            for (value, &inside) in row.iter_mut().zip(&self.inside) {
                *value = if inside > 0.0 { *value } else { 0.0 };
            }
            if let Some(offset) = row.iter().position(|value| !value.is_finite()) {
                refuse!("{} is not finite near {}", medium.arrays[position].key, place(offset));
            }
            if medium.strength == Coefficient::Varying(position)
                && let Some(offset) = row.iter().position(|&value| value < 0.0)
            {
                refuse!("medium.strength is negative at {}", place(offset));
            }
        }
        let largest = |coefficient: Coefficient| {
            let of_row = |array: usize| self.values[array].iter().fold(0.0, |a, b| b.abs().max(a));
            coefficient.value(of_row).abs()
        };
        let least = |array: usize| self.values[array].iter().fold(0.0, |a, b| b.min(a));
        let so_far = self.extremes;
        self.extremes = Extremes {
            strength: so_far.strength.max(largest(medium.strength)),
            absorption: so_far.absorption.max(largest(medium.absorption)),
            entry: medium.entries.iter().fold(so_far.entry, |a, entry| a.max(largest(entry.value))),
            production: so_far.production.max(-medium.absorption.value(least)),
            has_nodes: so_far.has_nodes || self.inside.iter().any(|&inside| inside > 0.0),
        };
        Ok(())
    }
}
