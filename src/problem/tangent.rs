//! Forward automatic differentiation: an expression's value when the sensors and states are zero,
//! and its slope there.

use super::expression::{Binary, Expression, Operation, TIME, Unary};

/// An operation's value when the sensors and states are zero.
#[derive(Clone, Copy, PartialEq)]
enum Value {
    Number(f64),
    /// The position of an operation that gives it.
    Spatial(usize),
    /// It depends on t. With the term in it that does not, if that is a number.
    Timed(Option<f64>),
}

impl Value {
    fn is_timed(self) -> bool {
        matches!(self, Self::Timed(_))
    }

    /// What is left without the terms in t, if that is a number.
    fn steady(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Spatial(_) => None,
            Self::Timed(steady) => steady.filter(|steady| steady.is_finite()),
        }
    }
}

/// A signal or an expression, when the sensors and states are zero.
#[derive(Clone, Copy, PartialEq)]
pub struct Rest {
    value: Value,
    /// It has a part that follows the signals. Otherwise it is given in advance.
    pub responds: bool,
    /// That part is not linear.
    pub bends: bool,
}

impl Rest {
    /// A sensor or a state at rest.
    pub const ZERO: Self = Self { value: Value::Number(0.0), responds: true, bends: false };

    /// The constant zero.
    pub const NOTHING: Self = Self { responds: false, ..Self::ZERO };

    /// With a value that never settles.
    pub fn restless(self) -> Self {
        Self { value: Value::Timed(None), ..self }
    }

    pub fn has_constant_term(self) -> bool {
        self.value.steady() != Some(0.0)
    }
}

/// The operations of a derivative, as they are built.
pub struct Tangent {
    operations: Vec<Operation>,
    bends: bool,
}

type Built<T> = Result<T, &'static str>;
const KINK: &str = "it has a kink, a jump or a pole there";
const SATURATED: &str =
    "it is at a limit there, which would hide the loop; leave out the set point";
const TIMED: &str = "a gain in it depends on t";
const SPATIAL: &str = "a nonlinear function in it takes a coordinate beside a signal";

impl Tangent {
    /// The value at zero, and the part that is linear in the signals.
    pub fn of(expression: &Expression, signals: &[Rest]) -> Built<(Rest, Expression)> {
        let mut tangent = Self { operations: Vec::new(), bends: false };
        // With the position of each one's derivative, unless it has no signal.
        let mut parts: Vec<(Value, Option<usize>)> = Vec::new();
        for &operation in &expression.operations {
            parts.push(match operation {
                Operation::Constant(value) => (Value::Number(value), None),
                Operation::Variable(TIME) => (Value::Timed(Some(0.0)), None),
                Operation::Variable(_) => (Value::Spatial(tangent.push(operation)), None),
                Operation::Signal(tap) => {
                    let Rest { value, responds, bends } = signals[tap.signal];
                    tangent.bends |= bends;
                    (value, responds.then(|| tangent.push(operation)))
                }
                Operation::Unary(function, a) => tangent.unary(function, parts[a])?,
                Operation::Binary(function, a, b) => {
                    tangent.binary(function, parts[a], parts[b])?
                }
            });
        }
        let (value, derivative) = parts[parts.len() - 1];
        // A value that is not a number would never equal itself.
        let value = match value {
            Value::Number(number) if number.is_nan() => Value::Number(f64::INFINITY),
            Value::Timed(_) => Value::Timed(value.steady()),
            _ => value,
        };
        let rest = Rest { value, responds: derivative.is_some(), bends: tangent.bends };
        let Some(derivative) = derivative else { return Ok((rest, Expression::constant(0.0))) };
        tangent.operations.truncate(derivative + 1);
        Ok((rest, Expression { operations: tangent.operations }))
    }

    fn push(&mut self, operation: Operation) -> usize {
        self.operations.push(operation);
        self.operations.len() - 1
    }

    fn operand(&mut self, value: Value) -> Built<usize> {
        match value {
            Value::Number(number) if !number.is_finite() => Err(KINK),
            Value::Number(number) => Ok(self.push(Operation::Constant(number))),
            Value::Spatial(position) => Ok(position),
            Value::Timed(_) => Err(TIMED),
        }
    }

    fn times(&mut self, factor: Value, derivative: Option<usize>) -> Built<Option<usize>> {
        let Some(derivative) = derivative else { return Ok(None) };
        let factor = self.operand(factor)?;
        Ok(Some(self.push(Operation::Binary(Binary::Multiply, factor, derivative))))
    }

    fn combine(&mut self, function: Binary, a: Value, b: Value) -> Built<Value> {
        Ok(match (a, b) {
            (Value::Number(a), Value::Number(b)) => Value::Number(function.apply(a, b)),
            _ if function == Binary::Multiply && [a, b].contains(&Value::Number(0.0)) => {
                Value::Number(0.0)
            }
            (Value::Number(0.0), _) if function == Binary::Divide => a,
            _ if a.is_timed() || b.is_timed() => {
                let steady = a.steady().zip(b.steady()).map(|(a, b)| function.apply(a, b));
                Value::Timed(match function {
                    Binary::Multiply if [a, b].map(Value::steady).contains(&Some(0.0)) => Some(0.0),
                    Binary::Divide if b.is_timed() || a.steady() == Some(0.0) => Some(0.0),
                    Binary::Add | Binary::Subtract | Binary::Multiply | Binary::Divide => steady,
                    Binary::Min | Binary::Max => steady,
                    _ => Some(0.0),
                })
            }
            _ => {
                let (a, b) = (self.operand(a)?, self.operand(b)?);
                Value::Spatial(self.push(Operation::Binary(function, a, b)))
            }
        })
    }

    fn unary(
        &mut self,
        function: Unary,
        (operand, derivative): (Value, Option<usize>),
    ) -> Built<(Value, Option<usize>)> {
        let value = match operand {
            Value::Number(number) => Value::Number(function.apply(number)),
            Value::Spatial(position) => {
                Value::Spatial(self.push(Operation::Unary(function, position)))
            }
            Value::Timed(steady) if function == Unary::Negate => Value::Timed(steady.map(|x| -x)),
            Value::Timed(_) => Value::Timed(Some(0.0)),
        };
        self.bends |= function != Unary::Negate && derivative.is_some();
        let slope = match operand {
            _ if function == Unary::Negate || derivative.is_none() => -1.0,
            Value::Number(number) => slope(function, number),
            Value::Spatial(_) => return Err(SPATIAL),
            Value::Timed(_) => return Err(TIMED),
        };
        Ok((value, self.times(Value::Number(slope), derivative)?))
    }

    fn binary(
        &mut self,
        function: Binary,
        (a, left): (Value, Option<usize>),
        (b, right): (Value, Option<usize>),
    ) -> Built<(Value, Option<usize>)> {
        if left.or(right).is_none() {
            return Ok((self.combine(function, a, b)?, None));
        }
        self.bends |= match function {
            Binary::Add | Binary::Subtract => false,
            Binary::Multiply => left.and(right).is_some(),
            Binary::Divide => right.is_some(),
            _ => true,
        };
        // Between its limits a signal passes with the same slope, whatever disturbance is on it.
        let undisturbed = |own: Value, derivative: Option<usize>| match own.steady() {
            Some(steady)
                if matches!(function, Binary::Min | Binary::Max) && derivative.is_some() =>
            {
                Value::Number(steady)
            }
            _ => own,
        };
        let slopes = match (function, undisturbed(a, left), undisturbed(b, right)) {
            (Binary::Add, ..) => [1.0, 1.0].map(Value::Number),
            (Binary::Subtract, ..) => [1.0, -1.0].map(Value::Number),
            (Binary::Multiply, ..) => [b, a],
            (Binary::Divide, ..) => {
                let inverse = self.combine(function, Value::Number(1.0), b)?;
                let square = self.combine(Binary::Multiply, inverse, inverse)?;
                let negated = self.combine(Binary::Multiply, Value::Number(-1.0), a)?;
                [inverse, self.combine(Binary::Multiply, negated, square)?]
            }
            (Binary::Min | Binary::Max, Value::Number(a), Value::Number(b))
                if [right, left][usize::from(function.apply(a, b) == a)].is_none() && a != b =>
            {
                return Err(SATURATED);
            }
            (_, Value::Number(a), Value::Number(b)) => slopes(function, a, b).map(Value::Number),
            _ => return Err(if a.is_timed() || b.is_timed() { TIMED } else { SPATIAL }),
        };
        let value = self.combine(function, a, b)?;
        let derivative = match (self.times(slopes[0], left)?, self.times(slopes[1], right)?) {
            (Some(left), Some(right)) => {
                Some(self.push(Operation::Binary(Binary::Add, left, right)))
            }
            (left, right) => left.or(right),
        };
        Ok((value, derivative))
    }
}

/// The derivative at `x`, which is not finite where there is none.
fn slope(function: Unary, x: f64) -> f64 {
    let flat_unless = |jumps: bool| if jumps { f64::NAN } else { 0.0 };
    let bell = std::f64::consts::FRAC_2_SQRT_PI * (-x * x).exp();
    match function {
        Unary::Negate => -1.0,
        Unary::Square => 2.0 * x,
        Unary::Sin => x.cos(),
        Unary::Cos => -x.sin(),
        Unary::Tan => x.cos().powi(-2),
        Unary::Exp => x.exp(),
        Unary::Log => 1.0 / x,
        Unary::Log2 => std::f64::consts::LOG2_E / x,
        Unary::Log10 => std::f64::consts::LOG10_E / x,
        Unary::Sqrt => 0.5 / x.sqrt(),
        Unary::Abs => x / x.abs(),
        Unary::Sinh => x.cosh(),
        Unary::Cosh => x.sinh(),
        Unary::Tanh => x.cosh().powi(-2),
        Unary::Asin => 1.0 / (1.0 - x * x).sqrt(),
        Unary::Acos => -1.0 / (1.0 - x * x).sqrt(),
        Unary::Atan => 1.0 / (1.0 + x * x),
        Unary::Asinh => 1.0 / (x * x + 1.0).sqrt(),
        Unary::Acosh => 1.0 / (x * x - 1.0).sqrt(),
        Unary::Atanh => 1.0 / (1.0 - x * x),
        Unary::Erf => bell,
        Unary::Erfc => -bell,
        Unary::Heaviside | Unary::Sign => flat_unless(x == 0.0),
        Unary::Floor | Unary::Ceil => flat_unless(x.fract() == 0.0),
        Unary::Round => flat_unless(x.fract().abs() == 0.5),
    }
}

/// The derivative in each operand, for the functions that are not arithmetic.
fn slopes(function: Binary, a: f64, b: f64) -> [f64; 2] {
    match function {
        Binary::Power => [b * a.powf(b - 1.0), a.powf(b) * a.ln()],
        Binary::Atan2 => [b, -a].map(|part| part / (a * a + b * b)),
        _ if a == b => [f64::NAN; 2],
        Binary::Min => [a < b, a > b].map(f64::from),
        Binary::Max => [a > b, a < b].map(f64::from),
        _ => [0.0; 2],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_are_those_of_differences() {
        use Unary::*;
        let functions = [
            Negate, Square, Sin, Cos, Tan, Exp, Log, Log2, Log10, Sqrt, Abs, Sinh, Cosh, Tanh,
            Asin, Acos, Atan, Asinh, Acosh, Atanh, Erf, Erfc, Sign, Floor,
        ];
        for function in functions {
            let x = if function == Acosh { 1.3 } else { 0.3 };
            let difference = (function.apply(x + 1e-6) - function.apply(x - 1e-6)) / 2e-6;
            assert!((slope(function, x) - difference).abs() < 1e-8, "{function:?}");
        }
    }
}
