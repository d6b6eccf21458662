//! A problem's linearisation at zero, without its sources and disturbances.

use super::Problem;
use super::expression::{Binary, Expression, Operation, TIME, Unary};
use crate::error::{Error, Result, refuse};

impl Problem {
    /// Its step is a linear operator, which repeats after the number of steps that is returned.
    /// That is 1 but for held controls, for which Δt is lowered until each hold is whole.
    pub fn linearised(&self) -> Result<(Self, u64)> {
        let mut linear = self.clone();
        linear.model.nonlinear = false;
        linear.medium.drop_source();
        linear.feedback.iter_mut().for_each(|term| term.limit = None);
        let controller = &mut linear.controller;
        let mut at_zero = vec![0.0; controller.names.len()];
        let replace = |expression: &mut Expression, at_zero: &[f64], key: &str, index: usize| {
            let (value, tangent) = Tangent::of(expression, at_zero).map_err(|cause| {
                Error::Input(format!("{key}.{} has no linearisation at zero: {cause}", index + 1))
            })?;
            *expression = tangent;
            Ok::<_, Error>(value)
        };
        let first_control = controller.first_control();
        for (index, control) in controller.controls.iter_mut().enumerate() {
            at_zero[first_control + index] =
                replace(&mut control.value, &at_zero, "control", index)?;
        }
        for (index, state) in controller.states.iter_mut().enumerate() {
            replace(&mut state.derivative, &at_zero, "state", index)?;
            state.initial = 0.0;
        }
        for (index, inflow) in controller.inflows.iter_mut().enumerate() {
            replace(&mut inflow.value, &at_zero, "inflow", index)?;
        }
        let period = linear.fit_holds()?;
        Ok((linear, period))
    }

    fn fit_holds(&mut self) -> Result<u64> {
        let holds: Vec<f64> = self.controller.controls.iter().filter_map(|c| c.hold).collect();
        let Some(shortest) = holds.iter().copied().reduce(f64::min) else { return Ok(1) };
        let is_whole = |ratio: f64| (ratio - ratio.round()).abs() <= 1e-12 * ratio;
        let multiples = || (1..=64).map(f64::from);
        let divides = |unit: &f64| holds.iter().all(|hold| is_whole(hold / unit));
        let unit = multiples().map(|parts| shortest / parts).find(divides);
        let repeats = |period: &f64| holds.iter().all(|hold| is_whole(period / hold));
        let period = multiples().map(|times| shortest * times).find(repeats);
        let (Some(unit), Some(period)) = (unit, period) else {
            refuse!("the controls' holds have no short common period, so the loop has no one rate");
        };
        self.dt = unit / (unit / self.dt * (1.0 - 1e-12)).ceil();
        Ok((period / self.dt).round() as u64)
    }
}

/// Whether its form makes it linear in the signals, but for a term without them.
pub fn is_affine(expression: &Expression) -> bool {
    let mut moves: Vec<bool> = Vec::new();
    expression.operations.iter().all(|operation| {
        let (moving, affine) = match *operation {
            Operation::Signal(_) => (true, true),
            Operation::Constant(_) | Operation::Variable(_) => (false, true),
            Operation::Unary(function, a) => (moves[a], function == Unary::Negate),
            Operation::Binary(function, a, b) => (
                moves[a] || moves[b],
                match function {
                    Binary::Add | Binary::Subtract => true,
                    Binary::Multiply => !(moves[a] && moves[b]),
                    Binary::Divide => !moves[b],
                    _ => false,
                },
            ),
        };
        moves.push(moving);
        affine || !moving
    })
}

/// An operation's value when the sensors and states are zero.
#[derive(Clone, Copy, PartialEq)]
enum Value {
    Number(f64),
    /// The position of an operation that gives it.
    Spatial(usize),
    Timed,
}

/// The operations of a derivative, as they are built.
struct Tangent(Vec<Operation>);

type Built<T> = Result<T, &'static str>;
const KINK: &str = "it has a kink, a jump or a pole there";
const SATURATED: &str =
    "it is at a limit there, which would hide the loop; leave out the set point";
const TIMED: &str = "a gain in it depends on t";
const SPATIAL: &str = "a nonlinear function in it takes a coordinate beside a signal";

impl Tangent {
    /// The value at zero, and the part that is linear in the signals.
    fn of(expression: &Expression, at_zero: &[f64]) -> Built<(f64, Expression)> {
        let mut tangent = Self(Vec::new());
        // With the position of each one's derivative, unless it has no signal.
        let mut parts: Vec<(Value, Option<usize>)> = Vec::new();
        for &operation in &expression.operations {
            parts.push(match operation {
                Operation::Constant(value) => (Value::Number(value), None),
                Operation::Variable(TIME) => (Value::Timed, None),
                Operation::Variable(_) => (Value::Spatial(tangent.push(operation)), None),
                Operation::Signal(tap) => {
                    (Value::Number(at_zero[tap.signal]), Some(tangent.push(operation)))
                }
                Operation::Unary(function, a) => tangent.unary(function, parts[a])?,
                Operation::Binary(function, a, b) => {
                    tangent.binary(function, parts[a], parts[b])?
                }
            });
        }
        let (value, derivative) = parts[parts.len() - 1];
        let value = if let Value::Number(value) = value { value } else { 0.0 };
        let Some(derivative) = derivative else { return Ok((value, Expression::constant(0.0))) };
        tangent.0.truncate(derivative + 1);
        Ok((value, Expression { operations: tangent.0 }))
    }

    fn push(&mut self, operation: Operation) -> usize {
        self.0.push(operation);
        self.0.len() - 1
    }

    fn operand(&mut self, value: Value) -> Built<usize> {
        match value {
            Value::Number(number) if !number.is_finite() => Err(KINK),
            Value::Number(number) => Ok(self.push(Operation::Constant(number))),
            Value::Spatial(position) => Ok(position),
            Value::Timed => Err(TIMED),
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
            _ if [a, b].contains(&Value::Timed) => Value::Timed,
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
            Value::Timed => Value::Timed,
        };
        let slope = match operand {
            _ if function == Unary::Negate || derivative.is_none() => -1.0,
            Value::Number(number) => slope(function, number),
            Value::Spatial(_) => return Err(SPATIAL),
            Value::Timed => return Err(TIMED),
        };
        Ok((value, self.times(Value::Number(slope), derivative)?))
    }

    fn binary(
        &mut self,
        function: Binary,
        (mut a, left): (Value, Option<usize>),
        (mut b, right): (Value, Option<usize>),
    ) -> Built<(Value, Option<usize>)> {
        if left.or(right).is_none() {
            return Ok((self.combine(function, a, b)?, None));
        }
        let slopes = match (function, a, b) {
            (Binary::Add | Binary::Subtract, ..) => {
                // A term in t that is added to a signal is a disturbance.
                [a, b] =
                    [a, b].map(|own| if own == Value::Timed { Value::Number(0.0) } else { own });
                [1.0, if function == Binary::Add { 1.0 } else { -1.0 }].map(Value::Number)
            }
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
            _ => return Err(if [a, b].contains(&Value::Timed) { TIMED } else { SPATIAL }),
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

/// Not finite where there is none.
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

/// In each operand, for the functions that are not arithmetic.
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
