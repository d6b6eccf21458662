//! Enclosures of several expressions at once, on each side of their jumps.
//!
//! On a cell across x = 2, however small, plain interval arithmetic lets 5 (x < 2) + 3 (x > 2) be
//! anything from 0 to 8. Here each comparison that a cell leaves open is taken one way and then the
//! other, in all expressions together, which gives 5 or 3. A set without volume is left out, since
//! the equation does not see it.

use std::cmp::Ordering;
use std::collections::HashMap;

use super::cells::{Axes, Cell};
use crate::problem::expression::{Binary, Expression, Operation, Unary};
use crate::problem::grid::{MAX_AXES, Point};
use crate::problem::interval::Interval;

/// The most comparisons that are taken both ways on one cell. Any others are merely enclosed.
const MOST_BRANCHES: usize = 4;

/// A coordinate, in terms of the unit box.
#[derive(Clone, Copy)]
pub enum Coordinate {
    Fixed(f64),
    /// The length times u, or times 1 − u if reversed.
    Along {
        axis: usize,
        reversed: bool,
        length: f64,
    },
}

impl Coordinate {
    pub fn at(self, share: Point) -> f64 {
        match self {
            Self::Fixed(value) => value,
            Self::Along { axis, reversed: true, length } => length * (1.0 - share[axis]),
            Self::Along { axis, length, .. } => length * share[axis],
        }
    }
}

/// How an operation's value depends on the position.
#[derive(Clone, Copy, Default)]
struct Dependence {
    axes: Axes,
    /// It takes no value on a set with volume.
    never_flat: bool,
}

/// Expressions on the unit box, in which equal parts are one operation.
#[derive(Default)]
pub struct Piecewise {
    operations: Vec<Operation>,
    dependences: Vec<Dependence>,
    positions: HashMap<(u8, u64, usize, usize), usize>,
    results: Vec<usize>,
}

/// The values so far, under an order for some pairs of operations.
#[derive(Clone, Default)]
struct Branch {
    values: Vec<Interval>,
    orders: Vec<([usize; 2], Ordering)>,
}

impl Piecewise {
    pub fn push(&mut self, expression: &Expression, coordinates: &[Coordinate; MAX_AXES]) {
        let mut own: Vec<usize> = Vec::new();
        for &operation in &expression.operations {
            own.push(match operation {
                Operation::Variable(axis) if axis < MAX_AXES => self.coordinate(coordinates[axis]),
                Operation::Unary(Unary::Heaviside, a) => self.step(own[a]),
                Operation::Unary(function, a) => self.intern(Operation::Unary(function, own[a])),
                Operation::Binary(function, a, b) => {
                    self.intern(Operation::Binary(function, own[a], own[b]))
                }
                _ => self.intern(operation),
            });
        }
        self.results.extend(own.last());
    }

    /// The axes along which any expression varies.
    pub fn axes(&self) -> Axes {
        self.results.iter().fold(0, |axes, &result| axes | self.dependences[result].axes)
    }

    /// Lists with an enclosure for each expression. At almost every point of the cell, one of the
    /// lists holds all the values.
    pub fn enclosures(&self, cell: Cell) -> Vec<Vec<Interval>> {
        let (mut open, mut lists) = (vec![Branch::default()], Vec::new());
        while let Some(mut branch) = open.pop() {
            while let Some(&operation) = self.operations.get(branch.values.len()) {
                let value = self.compare(operation, &mut branch, &mut open);
                branch
                    .values
                    .push(value.unwrap_or_else(|| operation.enclosure(&cell.0, &branch.values)));
            }
            let list: Vec<_> = self.results.iter().map(|&result| branch.values[result]).collect();
            if !lists.contains(&list) {
                lists.push(list);
            }
        }
        lists
    }

    /// The value of a comparison under one order of its operands. Other orders go to `open`.
    fn compare(
        &self,
        operation: Operation,
        branch: &mut Branch,
        open: &mut Vec<Branch>,
    ) -> Option<Interval> {
        use Binary::*;
        let Operation::Binary(
            function @ (Less | LessOrEqual | Greater | GreaterOrEqual | Equal | Unequal),
            a,
            b,
        ) = operation
        else {
            return None;
        };
        let pair = [a.min(b), a.max(b)];
        let order = match branch.orders.iter().find(|known| known.0 == pair) {
            Some(known) => known.1,
            None => {
                let [first, second] = pair.map(|operand| branch.values[operand]);
                let orders = [
                    (first.low < second.high, Ordering::Less),
                    (first.high > second.low, Ordering::Greater),
                    (!self.of_sum(a, b).never_flat, Ordering::Equal),
                ];
                let overlap = first.low <= second.high && second.low <= first.high;
                let bounded = first.is_bounded() && second.is_bounded();
                if !overlap || !bounded || branch.orders.len() == MOST_BRANCHES {
                    return None;
                }
                let mut orders = orders.into_iter().filter(|order| order.0).map(|order| order.1);
                let own = orders.next()?;
                for other in orders {
                    let mut other_branch = branch.clone();
                    other_branch.orders.push((pair, other));
                    open.push(other_branch);
                }
                branch.orders.push((pair, own));
                own
            }
        };
        let order = if a <= b { order } else { order.reverse() };
        Some(Interval::point(function.apply(f64::from(order as i8), 0.0)))
    }

    fn coordinate(&mut self, coordinate: Coordinate) -> usize {
        let (axis, reversed, length) = match coordinate {
            Coordinate::Fixed(value) => return self.intern(Operation::Constant(value)),
            Coordinate::Along { axis, reversed, length } => (axis, reversed, length),
        };
        let mut share = self.intern(Operation::Variable(axis));
        let [one, length] = [1.0, length].map(|value| self.intern(Operation::Constant(value)));
        if reversed {
            share = self.intern(Operation::Binary(Binary::Subtract, one, share));
        }
        self.intern(Operation::Binary(Binary::Multiply, length, share))
    }

    /// heaviside(a − b) as a > b, so that it shares its jump with heaviside(b − a).
    fn step(&mut self, argument: usize) -> usize {
        let (a, b) = match self.operations[argument] {
            Operation::Binary(Binary::Subtract, a, b) => (a, b),
            _ => (argument, self.intern(Operation::Constant(0.0))),
        };
        self.intern(Operation::Binary(Binary::Greater, a, b))
    }

    fn intern(&mut self, operation: Operation) -> usize {
        let key = match operation {
            Operation::Constant(value) => (0, value.to_bits(), 0, 0),
            Operation::Variable(variable) => (1, 0, variable, 0),
            Operation::Signal(tap) => (2, tap.delay.to_bits(), tap.signal, 0),
            Operation::Unary(function, a) => (3, function as u64, a, 0),
            Operation::Binary(function, a, b) => (4, function as u64, a, b),
        };
        let position = *self.positions.entry(key).or_insert(self.operations.len());
        if position == self.operations.len() {
            self.dependences.push(self.dependence(operation));
            self.operations.push(operation);
        }
        position
    }

    fn dependence(&self, operation: Operation) -> Dependence {
        use {Binary::*, Unary::*};
        let scales = |a: usize| matches!(self.operations[a], Operation::Constant(value) if value.is_normal());
        match operation {
            Operation::Variable(axis) if axis < MAX_AXES => {
                Dependence { axes: 1 << axis, never_flat: true }
            }
            Operation::Unary(Negate | Square | Abs | Sqrt | Sin | Cos, a) => self.dependences[a],
            Operation::Unary(_, a) => Dependence { never_flat: false, ..self.dependences[a] },
            Operation::Binary(Add | Subtract, a, b) => self.of_sum(a, b),
            Operation::Binary(Multiply, a, b) if scales(a) => self.dependences[b],
            Operation::Binary(Multiply | Divide, a, b) if scales(b) => self.dependences[a],
            Operation::Binary(_, a, b) => Dependence { never_flat: false, ..self.of_sum(a, b) },
            _ => Dependence::default(),
        }
    }

    /// Or of a difference. Terms along different axes cannot cancel on a set with volume.
    fn of_sum(&self, a: usize, b: usize) -> Dependence {
        let (a, b) = (self.dependences[a], self.dependences[b]);
        let never_flat = a.axes & b.axes == 0 && (a.never_flat || b.never_flat);
        Dependence { axes: a.axes | b.axes, never_flat }
    }
}
