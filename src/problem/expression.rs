//! Expressions in the coordinates, time and a controller's signals.

use super::grid::{MAX_AXES, Point};

/// The variable after the coordinates.
pub const TIME: usize = MAX_AXES;
/// The bit of [`Expression::variables`] that stands for all signals.
pub const SIGNAL: usize = TIME + 1;

/// A signal, as it was `delay` ago.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tap {
    pub signal: usize,
    pub delay: f64,
}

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
    Sinh,
    Cosh,
    Asin,
    Acos,
    Atan,
    Asinh,
    Acosh,
    Atanh,
    Log2,
    Log10,
    Erf,
    Erfc,
    Floor,
    Ceil,
    Round,
    Sign,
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
    Atan2,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    Unequal,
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
            Self::Heaviside | Self::Sign if value.is_nan() => value,
            Self::Heaviside => f64::from(value > 0.0),
            Self::Sign => f64::from(value > 0.0) - f64::from(value < 0.0),
            Self::Floor => value.floor(),
            Self::Ceil => value.ceil(),
            Self::Round => value.round(),
            Self::Sinh => libm::sinh(value),
            Self::Cosh => libm::cosh(value),
            Self::Asin => libm::asin(value),
            Self::Acos => libm::acos(value),
            Self::Atan => libm::atan(value),
            Self::Asinh => libm::asinh(value),
            // `libm` gives a number for some that are far below 1.
            Self::Acosh if value < 1.0 => f64::NAN,
            Self::Acosh => libm::acosh(value),
            Self::Atanh => libm::atanh(value),
            Self::Log2 => libm::log2(value),
            Self::Log10 => libm::log10(value),
            Self::Erf => libm::erf(value),
            Self::Erfc => libm::erfc(value),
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
            Self::Atan2 => libm::atan2(left, right),
            // The rest would hide an operand that has no value.
            _ if left.is_nan() || right.is_nan() => f64::NAN,
            Self::Min => left.min(right),
            Self::Max => left.max(right),
            Self::Less => f64::from(left < right),
            Self::LessOrEqual => f64::from(left <= right),
            Self::Greater => f64::from(left > right),
            Self::GreaterOrEqual => f64::from(left >= right),
            Self::Equal => f64::from(left == right),
            Self::Unequal => f64::from(left != right),
        }
    }
}

/// The operands are positions of earlier operations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Constant(f64),
    Variable(usize),
    Signal(Tap),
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

    /// This expression and a number, under an operator.
    pub fn combined(mut self, operator: Binary, number: f64) -> Self {
        let last = self.operations.len() - 1;
        self.operations.push(Operation::Constant(number));
        self.operations.push(Operation::Binary(operator, last, last + 1));
        self
    }

    /// A function of this expression.
    pub fn inside(mut self, function: Unary) -> Self {
        self.operations.push(Operation::Unary(function, self.operations.len() - 1));
        self
    }

    /// Adds each signal times its factor.
    pub fn add_signals(&mut self, terms: &[(usize, f64)]) {
        for &(signal, factor) in terms {
            let operations = vec![Operation::Signal(Tap { signal, delay: 0.0 })];
            self.add(&Self { operations }.combined(Binary::Multiply, factor));
        }
    }

    pub fn add(&mut self, other: &Self) {
        let by = self.operations.len();
        self.operations.extend(other.operations.iter().map(|&operation| match operation {
            Operation::Unary(function, a) => Operation::Unary(function, a + by),
            Operation::Binary(function, a, b) => Operation::Binary(function, a + by, b + by),
            leaf => leaf,
        }));
        self.operations.push(Operation::Binary(Binary::Add, by - 1, self.operations.len() - 1));
    }

    /// Whether its form rules out a jump, a kink or a pole in space.
    pub fn is_smooth(&self) -> bool {
        use {Binary::*, Unary::*};
        let varies = self.depends_on(|leaf| matches!(leaf, Operation::Variable(..MAX_AXES)));
        self.operations.iter().zip(&varies).all(|(&operation, &spatial)| match operation {
            Operation::Unary(function, _) if spatial => {
                matches!(function, Negate | Square | Sin | Cos | Exp)
            }
            Operation::Binary(Divide, _, b) => !varies[b],
            Operation::Binary(function, ..) if spatial => {
                matches!(function, Add | Subtract | Multiply)
            }
            _ => true,
        })
    }

    /// One bit for each variable that occurs.
    pub fn variables(&self) -> u8 {
        self.operations.iter().fold(0, |bits, operation| match operation {
            Operation::Variable(variable) => bits | 1 << variable,
            Operation::Signal(_) => bits | 1 << SIGNAL,
            _ => bits,
        })
    }

    /// For each operation, whether a constant, variable or signal that is `chosen` enters it.
    pub fn depends_on(&self, chosen: impl Fn(Operation) -> bool) -> Vec<bool> {
        let mut depends: Vec<bool> = Vec::new();
        for &operation in &self.operations {
            depends.push(match operation {
                Operation::Unary(_, a) => depends[a],
                Operation::Binary(_, a, b) => depends[a] || depends[b],
                leaf => chosen(leaf),
            });
        }
        depends
    }

    /// For each operation, whether a signal enters it.
    pub fn signalled(&self) -> Vec<bool> {
        self.depends_on(|leaf| matches!(leaf, Operation::Signal(_)))
    }

    pub fn taps(&self) -> impl Iterator<Item = Tap> {
        self.operations.iter().filter_map(|operation| match operation {
            Operation::Signal(tap) => Some(*tap),
            _ => None,
        })
    }

    /// Each tap once, with its factor at a point. The expression must be linear in them.
    pub fn slopes(&self, point: Point) -> Vec<(Tap, f64)> {
        let (mut slopes, mut work) = (Vec::<(Tap, f64)>::new(), Vec::new());
        for tap in self.taps() {
            if slopes.iter().all(|own| own.0 != tap) {
                let unit = |other: Tap| f64::from(other == tap);
                slopes.push((tap, self.evaluate_with(point, 0.0, unit, &mut work)));
            }
        }
        slopes
    }

    /// With all signals at zero.
    pub fn evaluate(&self, point: Point, time: f64) -> f64 {
        self.evaluate_with(point, time, |_| 0.0, &mut Vec::with_capacity(self.operations.len()))
    }

    /// `values` is room for each operation's.
    pub fn evaluate_with(
        &self,
        point: Point,
        time: f64,
        signal: impl Fn(Tap) -> f64,
        values: &mut Vec<f64>,
    ) -> f64 {
        values.clear();
        for operation in &self.operations {
            values.push(match *operation {
                Operation::Constant(value) => value,
                Operation::Signal(tap) => signal(tap),
                Operation::Variable(TIME) => time,
                Operation::Variable(axis) => point[axis],
                Operation::Unary(function, a) => function.apply(values[a]),
                Operation::Binary(function, a, b) => function.apply(values[a], values[b]),
            });
        }
        values[values.len() - 1]
    }
}
