//! Bounds on an expression's derivative over a box, by the chain rule in interval arithmetic.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LN_10};

use super::expression::{Binary, Expression, Operation, Unary};
use super::grid::MAX_AXES;
use super::interval::Interval;

const ZERO: Interval = Interval { low: 0.0, high: 0.0 };
const ONE: Interval = Interval { low: 1.0, high: 1.0 };

impl Operation {
    /// Whether it is constant between its jumps.
    pub fn is_step(self) -> bool {
        use {Binary::*, Unary::*};
        matches!(
            self,
            Self::Unary(Heaviside | Sign | Floor | Ceil | Round, _)
                | Self::Binary(Less | LessOrEqual | Greater | GreaterOrEqual | Equal | Unequal, ..)
        )
    }
}

impl Expression {
    /// Holds the derivative with respect to the operations at the positions that `is_varied` picks,
    /// wherever the box has no jump.
    pub fn slope(
        &self,
        cell: &[Interval; MAX_AXES],
        is_varied: impl Fn(usize) -> bool,
    ) -> Interval {
        let mut values = Vec::with_capacity(self.operations.len());
        let mut slopes: Vec<Interval> = Vec::with_capacity(self.operations.len());
        for (position, &operation) in self.operations.iter().enumerate() {
            let value = operation.enclosure(cell, &values);
            values.push(value);
            slopes.push(match operation {
                _ if is_varied(position) => ONE,
                Operation::Unary(function, a) if slopes[a] != ZERO => {
                    chain(derivative(function, values[a], value), slopes[a])
                }
                Operation::Binary(function, a, b) if [slopes[a], slopes[b]] != [ZERO; 2] => {
                    let [left, right] = partials(function, values[a], values[b], value);
                    chain(left, slopes[a]) + chain(right, slopes[b])
                }
                _ => ZERO,
            });
        }
        slopes[slopes.len() - 1]
    }
}

/// A product in which zero outweighs an unbounded factor.
fn chain(outer: Interval, inner: Interval) -> Interval {
    if outer == ZERO || inner == ZERO { ZERO } else { outer * inner }
}

fn apply(function: Unary, operand: Interval) -> Interval {
    Operation::Unary(function, 0).enclosure(&[ZERO; MAX_AXES], &[operand])
}

fn combine(function: Binary, left: Interval, right: Interval) -> Interval {
    Operation::Binary(function, 0, 1).enclosure(&[ZERO; MAX_AXES], &[left, right])
}

/// f′(a), given `value` = f(a).
fn derivative(function: Unary, a: Interval, value: Interval) -> Interval {
    use Unary::*;
    let (number, square) = (Interval::point, || apply(Square, a));
    match function {
        Heaviside | Sign | Floor | Ceil | Round => ZERO,
        Negate => -ONE,
        Square => a + a,
        Abs => apply(Sign, a),
        Sin => apply(Cos, a),
        Cos => -apply(Sin, a),
        Tan => ONE + apply(Square, value),
        Sinh => apply(Cosh, a),
        Cosh => apply(Sinh, a),
        Tanh => ONE - apply(Square, value),
        Exp => value,
        Log => ONE / a,
        Log2 => ONE / (number(LN_2) * a),
        Log10 => ONE / (number(LN_10) * a),
        Sqrt => number(0.5) / value,
        Asin => ONE / apply(Sqrt, ONE - square()),
        Acos => -ONE / apply(Sqrt, ONE - square()),
        Atan => ONE / (ONE + square()),
        Asinh => ONE / apply(Sqrt, square() + ONE),
        Acosh => ONE / apply(Sqrt, square() - ONE),
        Atanh => ONE / (ONE - square()),
        Erf => number(FRAC_2_SQRT_PI) * apply(Exp, -square()),
        Erfc => number(-FRAC_2_SQRT_PI) * apply(Exp, -square()),
    }
}

/// ∂f/∂a and ∂f/∂b, given `value` = f(a, b).
fn partials(function: Binary, a: Interval, b: Interval, value: Interval) -> [Interval; 2] {
    use Binary::*;
    match function {
        Less | LessOrEqual | Greater | GreaterOrEqual | Equal | Unequal => [ZERO; 2],
        Add => [ONE, ONE],
        Subtract => [ONE, -ONE],
        Multiply => [b, a],
        Divide => [ONE / b, -value / b],
        Power => [b * combine(Power, a, b - ONE), value * apply(Unary::Log, a)],
        Min => [combine(LessOrEqual, a, b), combine(Greater, a, b)],
        Max => [combine(GreaterOrEqual, a, b), combine(Less, a, b)],
        Atan2 => [b, -a].map(|side| side / (apply(Unary::Square, a) + apply(Unary::Square, b))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use {Binary::*, Unary::*};

    #[test]
    fn each_derivative_is_that_of_a_difference_quotient() {
        let unary = [
            Negate, Square, Sin, Cos, Tan, Exp, Log, Sqrt, Tanh, Abs, Heaviside, Sinh, Cosh, Asin,
            Acos, Atan, Asinh, Acosh, Atanh, Log2, Log10, Erf, Erfc, Floor,
        ];
        let binary = [Add, Subtract, Multiply, Divide, Power, Min, Max, Atan2, Less];
        let unary = unary.map(|function| Operation::Unary(function, 0));
        let binary = binary.map(|function| Operation::Binary(function, 0, 1));
        for last in unary.into_iter().chain(binary) {
            let operations = vec![Operation::Variable(0), Operation::Variable(1), last];
            let expression = Expression { operations };
            let point = [if last == Operation::Unary(Acosh, 0) { 1.3 } else { 0.3 }, 0.8, 0.0, 0.0];
            for axis in 0..2 {
                let [below, above] = [-1e-6, 1e-6].map(|shift| {
                    let mut point = point;
                    point[axis] += shift;
                    expression.evaluate(point, 0.0)
                });
                let slope = expression.slope(&point.map(Interval::point), |own| own == axis);
                let miss = (slope - Interval::point((above - below) / 2e-6)).abs().high;
                assert!(miss < 1e-8, "{last:?} along {axis}: {slope:?}");
            }
        }
    }
}
