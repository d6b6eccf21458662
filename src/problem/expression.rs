//! Expressions in the coordinates and time.

use super::grid::{MAX_AXES, Point};

/// The variable after the coordinates.
pub const TIME: usize = MAX_AXES;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unary {
    Negate,
    Square,
    Sin,
    Cos,
    Tan,
    Exp,
    Log,
    Sqrt,
    Tanh,
    Abs,
    Heaviside,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, value: f64) -> f64 {
        match self {
            Self::Negate => -value,
            Self::Square => value * value,
            Self::Sin => value.sin(),
            Self::Cos => value.cos(),
            Self::Tan => value.tan(),
            Self::Exp => value.exp(),
            Self::Log => value.ln(),
            Self::Sqrt => value.sqrt(),
            Self::Tanh => value.tanh(),
            Self::Abs => value.abs(),
            Self::Heaviside if value.is_nan() => value,
            Self::Heaviside => f64::from(value > 0.0),
        }
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Power => left.powf(right),
            Self::Min | Self::Max if left.is_nan() || right.is_nan() => f64::NAN,
            Self::Min => left.min(right),
            Self::Max => left.max(right),
        }
    }
}

/// The operands are positions of earlier operations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Constant(f64),
    Variable(usize),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
}

/// A list of operations, the last of which gives the value. Being flat, it needs no recursion,
/// however long the sum.
#[derive(Clone, Debug, PartialEq)]
pub struct Expression {
    pub operations: Vec<Operation>,
}

impl Expression {
    pub fn constant(value: f64) -> Self {
        Self { operations: vec![Operation::Constant(value)] }
    }

    /// One bit for each variable that occurs.
    pub fn variables(&self) -> u8 {
        self.operations.iter().fold(0, |bits, operation| match operation {
            Operation::Variable(variable) => bits | 1 << variable,
            _ => bits,
        })
    }

    pub fn evaluate(&self, point: Point, time: f64) -> f64 {
        let mut values: Vec<f64> = Vec::with_capacity(self.operations.len());
        for operation in &self.operations {
            values.push(match *operation {
                Operation::Constant(value) => value,
                Operation::Variable(TIME) => time,
                Operation::Variable(axis) => point[axis],
                Operation::Unary(function, a) => function.apply(values[a]),
                Operation::Binary(function, a, b) => function.apply(values[a], values[b]),
            });
        }
        values[values.len() - 1]
    }
}
