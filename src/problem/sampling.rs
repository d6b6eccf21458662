//! An expression's values on the grid, a row at a time.
//!
//! Parts that do not vary along the row are computed once a row, and parts that vary along it alone
//! once for all rows, so a product of sines costs one multiplication a point.

use std::ops::Range;

use super::elementary::{SINE_RANGE, exponential, sine};
use super::expression::{Binary, Expression, Operation, SIGNAL, TIME, Tap, Unary};
use super::grid::{Grid, Index, MAX_AXES, Point, Region};

/// Nodes along x that are evaluated together.
const PIECE: usize = 256;

#[derive(Clone, Copy, Debug)]
pub enum Sampling {
    /// The average over the cell centred on the node, by the 2-point Gauss rule along each axis.
    CellAverage,
    Node,
    /// The mean at x ± 10⁻⁶ Δx, which is that of both sides where a jump lies on the node.
    Coefficient,
}

/// Calls `take` with the first node and the values of each piece of each row of `region`.
pub fn sample(
    expression: &Expression,
    grid: &Grid,
    region: Region,
    (sampling, time): (Sampling, f64),
    mut take: impl FnMut(Index, &mut [f64]),
) {
    let mut values = [0.0; PIECE];
    for first in region.range(0).step_by(PIECE) {
        let piece = first..(first + PIECE).min(region.range(0).end);
        let mut sampler = RowSampler::new(expression, grid, 0, piece.clone(), sampling);
        let values = &mut values[..piece.len()];
        for node in region.with_range(0, piece.clone()).rows() {
            sampler.fill(grid.point(node), time, values);
            take(node, values);
        }
    }
}

/// An expression along parallel rows. A node's value does not depend on the row that it lies in.
pub struct RowSampler {
    mean: Mean,
    seams: Option<Box<Seams>>,
}

/// For a smooth coefficient, which may still jump where a periodic axis closes.
struct Seams {
    /// The periodic axes on which it depends, other than that of the rows.
    across: Vec<usize>,
    /// The means over both sides of a seam: for a row in one, and for a row's first node in one.
    row: Option<Mean>,
    first_node: Option<Mean>,
}

impl RowSampler {
    pub fn new(
        expression: &Expression,
        grid: &Grid,
        axis: usize,
        range: Range<usize>,
        sampling: Sampling,
    ) -> Self {
        let over = |range: Range<usize>, offsets| Mean::new(expression, grid, axis, range, offsets);
        let both_sides = |range: Range<usize>| over(range, corners(expression, grid, 5e5));
        let mean = match sampling {
            Sampling::CellAverage => over(range.clone(), corners(expression, grid, 3f64.sqrt())),
            Sampling::Coefficient if !expression.is_smooth() => both_sides(range.clone()),
            _ => over(range.clone(), vec![Point::default()]),
        };
        let closes = |&own: &usize| grid.periodic[own] && expression.variables() & 1 << own != 0;
        let is_one_sided = matches!(sampling, Sampling::Coefficient) && mean.offsets.len() == 1;
        let seams = (is_one_sided && (0..MAX_AXES).any(|own| closes(&own))).then(|| Seams {
            across: (0..MAX_AXES).filter(|&own| own != axis).filter(closes).collect(),
            first_node: (closes(&axis) && range.start == 0).then(|| both_sides(0..1)),
            row: (0..MAX_AXES).any(|own| own != axis && closes(&own)).then(|| both_sides(range)),
        });
        Self { mean, seams: seams.map(Box::new) }
    }

    /// For the rows that follow.
    pub fn set_signals(&mut self, signal: impl Fn(Tap) -> f64) {
        let seams =
            self.seams.iter_mut().flat_map(|own| own.row.iter_mut().chain(&mut own.first_node));
        let evaluators = seams.chain([&mut self.mean]).flat_map(|mean| &mut mean.evaluators);
        for RowEvaluator { operations, values, .. } in evaluators {
            for (operation, value) in operations.iter().zip(values) {
                if let Operation::Signal(tap) = operation {
                    value[0] = signal(*tap);
                }
            }
        }
    }

    /// The values of the row through `centre`.
    pub fn fill(&mut self, centre: Point, time: f64, row: &mut [f64]) {
        let Some(seams) = &mut self.seams else { return self.mean.fill(centre, time, row) };
        if let Some(mean) = &mut seams.row
            && seams.across.iter().any(|&axis| centre[axis] == 0.0)
        {
            return mean.fill(centre, time, row);
        }
        self.mean.fill(centre, time, row);
        seams.first_node.iter_mut().for_each(|mean| mean.fill(centre, time, &mut row[..1]));
    }
}

/// The mean over some points around each node. Those before the origin lie at the far end of a
/// periodic axis, so none is outside the box.
struct Mean {
    axis: usize,
    offsets: Vec<Point>,
    lengths: Point,
    /// For the offsets that go down the row, and those that go up.
    evaluators: [RowEvaluator; 2],
}

fn wrapped(coordinate: f64, length: f64) -> f64 {
    if coordinate < 0.0 { coordinate + length } else { coordinate }
}

impl Mean {
    fn new(
        expression: &Expression,
        grid: &Grid,
        axis: usize,
        range: Range<usize>,
        offsets: Vec<Point>,
    ) -> Self {
        let lengths: Point =
            std::array::from_fn(|own| grid.length.get(own).copied().unwrap_or(0.0));
        let evaluators = [offsets[0], offsets[offsets.len() - 1]].map(|offset| {
            let place = |j| wrapped(grid.coordinate(axis, j) + offset[axis], lengths[axis]);
            RowEvaluator::new(expression, axis, &range.clone().map(place).collect::<Vec<_>>())
        });
        Self { axis, offsets, lengths, evaluators }
    }

    fn fill(&mut self, centre: Point, time: f64, row: &mut [f64]) {
        let weight = 1.0 / self.offsets.len() as f64;
        row.fill(0.0);
        for offset in &self.offsets {
            let point = std::array::from_fn(|axis| {
                wrapped(centre[axis] + offset[axis], self.lengths[axis])
            });
            let values =
                self.evaluators[usize::from(offset[self.axis] > 0.0)].evaluate(point, time);
            row.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
        }
    }
}

/// The corners of a cell that is shrunk by `divisor`, along the axes on which the expression depends.
fn corners(expression: &Expression, grid: &Grid, divisor: f64) -> Vec<Point> {
    let varies = |axis: usize| expression.variables() & 1 << axis != 0;
    let points = Region::of_extent(std::array::from_fn(|axis| 1 + usize::from(varies(axis))));
    let offset = |sides: Index| {
        let mut offset = Point::default();
        for axis in (0..MAX_AXES).filter(|&axis| varies(axis)) {
            offset[axis] = (sides[axis] as f64 - 0.5) * grid.spacing(axis) / divisor;
        }
        offset
    };
    points.nodes().map(offset).collect()
}

struct RowEvaluator {
    operations: Vec<Operation>,
    axis: usize,
    /// For each operation, one value, or one a node if it varies along the row.
    values: Vec<Vec<f64>>,
    /// The operations that differ between rows.
    changing: Vec<usize>,
    /// A result that does not vary along the row, repeated.
    repeated: Vec<f64>,
}

impl RowEvaluator {
    fn new(expression: &Expression, axis: usize, along: &[f64]) -> Self {
        let mut evaluator = Self {
            operations: expression.operations.clone(),
            axis,
            values: Vec::new(),
            changing: Vec::new(),
            repeated: along.to_vec(),
        };
        let mut variables: Vec<u8> = Vec::new();
        for (position, operation) in expression.operations.iter().enumerate() {
            let bits = match *operation {
                Operation::Constant(_) => 0,
                Operation::Variable(variable) => 1 << variable,
                Operation::Signal(_) => 1 << SIGNAL,
                Operation::Unary(_, a) => variables[a],
                Operation::Binary(_, a, b) => variables[a] | variables[b],
            };
            variables.push(bits);
            evaluator.values.push(if bits & 1 << axis != 0 { along.to_vec() } else { vec![0.0] });
            if bits & !(1 << axis) != 0 {
                evaluator.changing.push(position);
            } else {
                evaluator.compute(position, Point::default(), 0.0);
            }
        }
        evaluator
    }

    fn evaluate(&mut self, point: Point, time: f64) -> &[f64] {
        pulp::Arch::new().dispatch(Evaluation { evaluator: self, point, time });
        match &self.values[self.values.len() - 1][..] {
            [value] => {
                self.repeated.fill(*value);
                &self.repeated
            }
            row => row,
        }
    }

    #[inline(always)]
    fn compute(&mut self, position: usize, point: Point, time: f64) {
        let (earlier, later) = self.values.split_at_mut(position);
        let result = &mut later[0][..];
        match self.operations[position] {
            Operation::Constant(value) => result[0] = value,
            Operation::Signal(_) => {}
            Operation::Variable(axis) if axis == self.axis => {}
            Operation::Variable(TIME) => result[0] = time,
            Operation::Variable(axis) => result[0] = point[axis],
            Operation::Unary(function, a) => unary_row(function, &earlier[a], result),
            Operation::Binary(function, a, b) => {
                binary_row(function, &earlier[a], &earlier[b], result);
            }
        }
    }
}

/// The changing operations, compiled for each instruction set.
struct Evaluation<'a> {
    evaluator: &'a mut RowEvaluator,
    point: Point,
    time: f64,
}

impl pulp::WithSimd for Evaluation<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        for index in 0..self.evaluator.changing.len() {
            self.evaluator.compute(self.evaluator.changing[index], self.point, self.time);
        }
    }
}

/// The common operations get a loop each, which the compiler vectorises.
#[inline(always)]
fn unary_row(function: Unary, operand: &[f64], result: &mut [f64]) {
    match function {
        Unary::Negate => combine(operand, operand, result, |a, _| -a),
        Unary::Square => combine(operand, operand, result, |a, _| a * a),
        Unary::Sqrt => combine(operand, operand, result, |a, _| a.sqrt()),
        Unary::Exp => {
            for (result, &a) in result.iter_mut().zip(operand) {
                *result = exponential(a);
            }
        }
        Unary::Sin | Unary::Cos => {
            let quarter_turns = u64::from(matches!(function, Unary::Cos));
            for (result, &a) in result.iter_mut().zip(operand) {
                *result = sine(a, quarter_turns);
            }
            if operand.iter().fold(false, |beyond, a| beyond | (a.abs() > SINE_RANGE)) {
                let beyond = result.iter_mut().zip(operand).filter(|(_, a)| a.abs() > SINE_RANGE);
                beyond.for_each(|(result, &a)| *result = function.apply(a));
            }
        }
        _ => combine(operand, operand, result, |a, _| function.apply(a)),
    }
}

#[inline(always)]
fn binary_row(function: Binary, left: &[f64], right: &[f64], result: &mut [f64]) {
    match function {
        Binary::Add => combine(left, right, result, |a, b| a + b),
        Binary::Subtract => combine(left, right, result, |a, b| a - b),
        Binary::Multiply => combine(left, right, result, |a, b| a * b),
        Binary::Divide => combine(left, right, result, |a, b| a / b),
        _ => combine(left, right, result, |a, b| function.apply(a, b)),
    }
}

#[inline(always)]
fn combine(left: &[f64], right: &[f64], result: &mut [f64], apply: impl Fn(f64, f64) -> f64) {
    match (left, right) {
        (&[a], _) => {
            for (result, &b) in result.iter_mut().zip(right) {
                *result = apply(a, b);
            }
        }
        (_, &[b]) => {
            for (result, &a) in result.iter_mut().zip(left) {
                *result = apply(a, b);
            }
        }
        _ => {
            for ((result, &a), &b) in result.iter_mut().zip(left).zip(right) {
                *result = apply(a, b);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_of_sines_may_mix_small_and_huge_angles() {
        let angles = [0.3, 1e22, -7.0, -3e9];
        for function in [Unary::Sin, Unary::Cos] {
            let mut row = [0.0; 4];
            unary_row(function, &angles, &mut row);
            for (found, angle) in row.into_iter().zip(angles) {
                assert!((found - function.apply(angle)).abs() < 3e-16, "{angle}: {found}");
            }
        }
    }
}
