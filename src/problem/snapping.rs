//! An expression in which rounding decides no sign, so that mirror images of a node fall on the same
//! side of an obstacle's edge.

use super::expression::{Binary, Expression, Operation, Unary};

/// A result counts as zero below this share of its operands.
const CANCELLED: f64 = 1e-10;

struct Builder(Vec<Operation>);

impl Builder {
    fn push(&mut self, operation: Operation) -> usize {
        self.0.push(operation);
        self.0.len() - 1
    }

    fn binary(&mut self, function: Binary, a: usize, b: usize) -> usize {
        self.push(Operation::Binary(function, a, b))
    }

    /// `value`, or zero if it is negligible beside `operand`.
    fn snap(&mut self, value: usize, operand: usize) -> usize {
        let [size, scale] =
            [value, operand].map(|own| self.push(Operation::Unary(Unary::Abs, own)));
        let share = self.push(Operation::Constant(CANCELLED));
        let least = self.binary(Binary::Multiply, share, scale);
        let counts = self.binary(Binary::GreaterOrEqual, size, least);
        self.binary(Binary::Multiply, counts, value)
    }

    /// Where a sum or a difference cancels, either operand gives its scale.
    fn sum(&mut self, function: Binary, a: usize, b: usize) -> usize {
        let sum = self.binary(function, a, b);
        self.snap(sum, a)
    }

    fn unary(&mut self, function: Unary, a: usize) -> usize {
        use Unary::*;
        match function {
            Sin | Cos | Tan => {
                let value = self.push(Operation::Unary(function, a));
                self.snap(value, a)
            }
            Log | Log2 | Log10 => {
                let value = self.push(Operation::Unary(function, a));
                let one = self.push(Operation::Constant(1.0));
                self.snap(value, one)
            }
            // These jump at multiples of one half.
            Floor | Ceil | Round => {
                let two = self.push(Operation::Constant(2.0));
                let doubled = self.binary(Binary::Multiply, two, a);
                let whole = self.push(Operation::Unary(Round, doubled));
                let nearest = self.binary(Binary::Divide, whole, two);
                let rest = self.sum(Binary::Subtract, a, nearest);
                let snapped = self.binary(Binary::Add, nearest, rest);
                self.push(Operation::Unary(function, snapped))
            }
            _ => self.push(Operation::Unary(function, a)),
        }
    }
}

impl Expression {
    /// With each result that is zero but for rounding set to zero, and such numbers compared as equal.
    pub fn snapped(&self) -> Self {
        use Binary::*;
        let (mut builder, mut moved) = (Builder(Vec::new()), Vec::<usize>::new());
        for &operation in &self.operations {
            let position = match operation {
                Operation::Unary(function, a) => builder.unary(function, moved[a]),
                Operation::Binary(function, a, b) => match (function, moved[a], moved[b]) {
                    (Add | Subtract, a, b) => builder.sum(function, a, b),
                    (Less | LessOrEqual | Greater | GreaterOrEqual | Equal | Unequal, a, b) => {
                        let difference = builder.sum(Subtract, a, b);
                        let zero = builder.push(Operation::Constant(0.0));
                        builder.binary(function, difference, zero)
                    }
                    (_, a, b) => builder.binary(function, a, b),
                },
                leaf => builder.push(leaf),
            };
            moved.push(position);
        }
        Self { operations: builder.0 }
    }
}
