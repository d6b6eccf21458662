//! Interval arithmetic: bounds on an expression over a whole box, where samples would prove nothing.
//!
//! Sums and products are rounded outward unless they are exact, so that sqrt(1 − x) has a value up to
//! x = 1. The library's functions get a relative margin. What underflows counts as zero.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::expression::{Binary, Expression, Operation, TIME, Unary};
use super::grid::MAX_AXES;

/// The relative error allowed to the library's functions, which are good to a few roundings.
const MARGIN: f64 = 16.0 * f64::EPSILON;

/// The numbers from `low` to `high`, both included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    /// Any number, or none at all. Every operation passes it on.
    pub const UNBOUNDED: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// Between two numbers in either order, and unbounded if one is NaN.
    pub fn new(a: f64, b: f64) -> Self {
        if a.is_nan() || b.is_nan() {
            return Self::UNBOUNDED;
        }
        Self { low: a.min(b), high: a.max(b) }
    }

    pub fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    pub fn is_bounded(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    pub fn middle(self) -> f64 {
        self.low.midpoint(self.high)
    }

    /// At least the distance from the middle to either end.
    pub fn radius(self) -> f64 {
        (self - Self::point(self.middle())).abs().high
    }

    /// The least interval that holds both.
    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn abs(self) -> Self {
        Self::new(0.0f64.clamp(self.low, self.high).abs(), self.low.abs().max(self.high.abs()))
    }

    /// Around a result to which `error` must be added to make it exact.
    fn rounded(value: f64, error: f64) -> Self {
        let low = if error >= 0.0 { value } else { value.next_down() };
        Self::new(low, if error <= 0.0 { value } else { value.next_up() })
    }

    /// Around a result of the library.
    fn nearly(value: f64) -> Self {
        Self::new(value.clamp(f64::MIN, f64::MAX) * (1.0 - MARGIN), value * (1.0 + MARGIN))
    }

    /// The image under a monotone function.
    fn at_ends(self, function: impl Fn(f64) -> Self) -> Self {
        if self == Self::UNBOUNDED { self } else { function(self.low).hull(function(self.high)) }
    }

    /// The image under a function that is monotone in each argument.
    fn at_corners(self, other: Self, function: impl Fn(f64, f64) -> Self) -> Self {
        self.at_ends(|a| other.at_ends(|b| function(a, b)))
    }

    /// Whether it may hold `phase` plus a multiple of `period`.
    fn meets(self, phase: f64, period: f64) -> bool {
        let [first, last] = [self.low, self.high].map(|end| (end - phase) / period);
        let slack = MARGIN * (1.0 + first.abs().max(last.abs()));
        (first - slack).ceil() <= last + slack
    }

    /// The part from `low` to `high`, for a function whose values are known to lie there.
    fn within(self, low: f64, high: f64) -> Self {
        Self::new(self.low.max(low), self.high.min(high))
    }

    fn unary(self, function: Unary) -> Self {
        use Unary::*;
        let monotone = |over: Self| over.at_ends(|end| Self::nearly(function.apply(end)));
        match function {
            _ if self == Self::UNBOUNDED => self,
            Sin | Cos | Tan if !self.is_bounded() => Self::UNBOUNDED,
            Negate => -self,
            Abs => self.abs(),
            Square => self.abs() * self.abs(),
            Heaviside | Sign | Floor | Ceil | Round => {
                self.at_ends(|end| Self::point(function.apply(end)))
            }
            Sin | Cos => {
                let (crest, ends) = (if function == Sin { FRAC_PI_2 } else { 0.0 }, monotone(self));
                let low = if self.meets(crest + PI, TAU) { -1.0 } else { ends.low };
                let high = if self.meets(crest, TAU) { 1.0 } else { ends.high };
                Self::new(low, high).within(-1.0, 1.0)
            }
            Tan if self.meets(FRAC_PI_2, PI) => Self::UNBOUNDED,
            Acosh if self.low < 1.0 => Self::UNBOUNDED,
            Cosh => monotone(self.abs()).within(1.0, f64::INFINITY),
            Tanh | Erf => monotone(self).within(-1.0, 1.0),
            // An end beyond the domain gives NaN.
            Tan | Exp | Log | Log2 | Log10 | Sqrt | Sinh | Asin | Acos | Atan | Asinh | Acosh
            | Atanh | Erfc => monotone(self),
        }
    }

    fn binary(self, function: Binary, other: Self) -> Self {
        use Binary::*;
        let library = |a, b| Self::nearly(function.apply(a, b));
        let exact = |a, b| Self::point(function.apply(a, b));
        match function {
            _ if self == Self::UNBOUNDED || other == Self::UNBOUNDED => Self::UNBOUNDED,
            Add => self + other,
            Subtract => self - other,
            Multiply => self * other,
            Divide => self / other,
            Power if self.contains(0.0) && other.low < 0.0 => Self::UNBOUNDED,
            Power if other.width() == 0.0 && other.low % 2.0 == 0.0 => {
                self.abs().at_corners(other, library)
            }
            Power if self.low >= 0.0 || other.width() == 0.0 && other.low.fract() == 0.0 => {
                self.at_corners(other, library)
            }
            Power => Self::UNBOUNDED,
            // The angle jumps across the negative axis.
            Atan2 if self.contains(0.0) && other.low <= 0.0 => {
                Self::nearly(-PI).hull(Self::nearly(PI))
            }
            Atan2 => self.at_corners(other, library),
            Equal | Unequal if self.low <= other.high && other.low <= self.high => {
                self.at_corners(other, exact).hull(exact(0.0, 0.0))
            }
            Min | Max | Less | LessOrEqual | Greater | GreaterOrEqual | Equal | Unequal => {
                self.at_corners(other, exact)
            }
        }
    }
}

impl Neg for Interval {
    type Output = Self;

    fn neg(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }
}

impl Add for Interval {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.at_corners(other, |a, b| {
            let part = (a + b) - a;
            Self::rounded(a + b, (a - ((a + b) - part)) + (b - part))
        })
    }
}

impl Sub for Interval {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Interval {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.at_corners(other, |a, b| Self::rounded(a * b, a.mul_add(b, -(a * b))))
    }
}

impl Div for Interval {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        if other.contains(0.0) {
            return Self::UNBOUNDED;
        }
        self.at_corners(other, |a, b| Self::rounded(a / b, (a / b).mul_add(-b, a) * b.signum()))
    }
}

impl Operation {
    /// Its enclosure over a box, given those of the operations before it.
    pub fn enclosure(self, cell: &[Interval; MAX_AXES], earlier: &[Interval]) -> Interval {
        match self {
            Self::Constant(value) => Interval::point(value),
            Self::Signal(_) | Self::Variable(TIME) => Interval::point(0.0),
            Self::Variable(axis) => cell[axis],
            Self::Unary(function, a) => earlier[a].unary(function),
            Self::Binary(function, a, b) => earlier[a].binary(function, earlier[b]),
        }
    }
}

impl Expression {
    /// Holds its value at every point of the box, at t = 0 and with all signals at zero. It is not
    /// bounded if the box may hold a pole, or a point where the expression has no value.
    pub fn enclosure(&self, cell: &[Interval; MAX_AXES]) -> Interval {
        let mut values = Vec::with_capacity(self.operations.len());
        for operation in &self.operations {
            values.push(operation.enclosure(cell, &values));
        }
        values[values.len() - 1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use {Binary::*, Unary::*};

    const UNARY: [Unary; 27] = [
        Negate, Square, Sin, Cos, Tan, Exp, Log, Sqrt, Tanh, Abs, Heaviside, Sinh, Cosh, Asin,
        Acos, Atan, Asinh, Acosh, Atanh, Log2, Log10, Erf, Erfc, Floor, Ceil, Round, Sign,
    ];
    #[rustfmt::skip]
    const BINARY: [Binary; 14] = [
        Add, Subtract, Multiply, Divide, Power, Min, Max, Atan2, Less, LessOrEqual, Greater,
        GreaterOrEqual, Equal, Unequal,
    ];

    /// Often one at which some function has a jump, a pole or the end of its domain.
    fn number(random: &mut fastrand::Rng) -> f64 {
        match random.usize(..4) {
            0 => f64::from(random.i32(-6..=6)) / 2.0,
            1 => f64::from(random.i32(-4..=4)) * FRAC_PI_2,
            _ => (random.f64() - 0.5) * 10f64.powi(random.i32(-2..4)),
        }
    }

    #[test]
    fn samples_never_leave_the_enclosure() {
        let (mut random, mut bounded) = (fastrand::Rng::with_seed(21), 0);
        for _ in 0..100_000 {
            let mut operations = vec![Operation::Variable(0), Operation::Variable(1)];
            operations.push(Operation::Constant(number(&mut random)));
            for count in 3..random.usize(4..9) {
                let operands = [random.usize(count - 3..count), random.usize(..count)];
                operations.push(if random.bool() {
                    Operation::Unary(random.choice(UNARY).unwrap(), operands[0])
                } else {
                    Operation::Binary(random.choice(BINARY).unwrap(), operands[0], operands[1])
                });
            }
            let expression = Expression { operations };
            let cell = [0; MAX_AXES].map(|_| {
                let end = number(&mut random);
                Interval::new(end, end + number(&mut random) / 8f64.powi(random.i32(0..3)))
            });
            let enclosure = expression.enclosure(&cell);
            bounded += usize::from(enclosure.is_bounded());
            for _ in 0..20 {
                let point = cell.map(|side| {
                    let inner = side.low + random.f64() * side.width();
                    let choices = [inner, inner, inner, inner.round(), side.low, side.high];
                    random.choice(choices).unwrap().clamp(side.low, side.high)
                });
                let value = expression.evaluate(point, 0.0);
                assert!(
                    enclosure.contains(value) || enclosure == Interval::UNBOUNDED,
                    "{value} at {point:?} is outside {enclosure:?}: {expression:?} on {cell:?}"
                );
            }
        }
        assert!(bounded > 60_000, "{bounded}");
    }

    #[test]
    fn only_inexact_results_are_widened_and_poles_are_unbounded() {
        let (unit, one) = (Interval::new(0.0, 1.0), Interval::point(1.0));
        assert_eq!((one - unit.unary(Square)).unary(Sqrt).low, 0.0);
        let third = one / Interval::point(3.0);
        assert_eq!(third, Interval::new(1.0 / 3.0, (1.0f64 / 3.0).next_up()));
        assert_eq!((one + Interval::point(1e-30)).high, 1.0f64.next_up());
        assert_eq!(Interval::new(1.0, 2.0).unary(Sin).high, 1.0);
        for pole in [one / unit, unit.unary(Log), (unit + one).unary(Tan), (-unit).unary(Sqrt)] {
            assert!(!pole.is_bounded(), "{pole:?}");
        }
    }
}
