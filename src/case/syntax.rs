//! The grammar of expressions. It is written out because the solver needs the operations
//! themselves, to evaluate them a row at a time, and `-x^2` must be −(x²).
//!
//! ```text
//! comparison = sum { ("<" | "<=" | ">" | ">=" | "==" | "!=") sum }
//! sum        = product { ("+" | "-") product }
//! product    = signed { ("*" | "/") signed }
//! signed     = ("+" | "-") signed | atom [ "^" signed ]
//! atom       = number | name | name "(" comparison [ "," comparison ] ")" | "(" comparison ")"
//! ```

use std::cell::Cell;

use super::limits;
use super::slips::{DASH, DECIMAL_COMMA};
use super::template::Template;
use crate::problem::expression::{Binary, Expression, Operation, TIME, Tap, Unary};
use crate::problem::grid::AXIS_NAMES;
use crate::text;

const FUNCTIONS: [(&str, Unary); 25] = [
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("exp", Unary::Exp),
    ("log", Unary::Log),
    ("sqrt", Unary::Sqrt),
    ("tanh", Unary::Tanh),
    ("abs", Unary::Abs),
    ("heaviside", Unary::Heaviside),
    ("sinh", Unary::Sinh),
    ("cosh", Unary::Cosh),
    ("asin", Unary::Asin),
    ("acos", Unary::Acos),
    ("atan", Unary::Atan),
    ("asinh", Unary::Asinh),
    ("acosh", Unary::Acosh),
    ("atanh", Unary::Atanh),
    ("log2", Unary::Log2),
    ("log10", Unary::Log10),
    ("erf", Unary::Erf),
    ("erfc", Unary::Erfc),
    ("floor", Unary::Floor),
    ("ceil", Unary::Ceil),
    ("round", Unary::Round),
    ("sign", Unary::Sign),
];
const BINARY_FUNCTIONS: [(&str, Binary); 3] =
    [("min", Binary::Min), ("max", Binary::Max), ("atan2", Binary::Atan2)];
const CONSTANTS: [(&str, f64); 2] = [("pi", std::f64::consts::PI), ("e", std::f64::consts::E)];
const VELOCITY_NAMES: [&str; 4] = ["vx", "vy", "vz", "vw"];
/// `<=` comes before `<`, which would match its start.
const COMPARISONS: [(&str, Binary); 6] = [
    ("<=", Binary::LessOrEqual),
    ("<", Binary::Less),
    (">=", Binary::GreaterOrEqual),
    (">", Binary::Greater),
    ("==", Binary::Equal),
    ("!=", Binary::Unequal),
];
/// No parameter may have these names. The list must not grow, since a stored case may have a
/// parameter of any other name: that hides a constant, and brackets tell it from a function.
const RESERVED: [&str; 12] =
    ["pi", "sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "abs", "heaviside", "min", "max"];

fn function_names() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().map(|entry| entry.0).chain(BINARY_FUNCTIONS.iter().map(|entry| entry.0))
}

/// Whether it names a constant, or one of so many `parts` of a velocity.
pub fn has_own_meaning(name: &str, parts: usize) -> bool {
    CONSTANTS.iter().any(|own| own.0 == name) || VELOCITY_NAMES[..parts].contains(&name)
}

/// The variables that an expression may use.
#[derive(Clone, Copy)]
pub struct Variables {
    pub axes: usize,
    pub time: bool,
}

impl Variables {
    pub const NONE: Self = Self { axes: 0, time: false };

    fn named(self) -> impl Iterator<Item = (&'static str, usize)> {
        AXIS_NAMES.into_iter().zip(0..self.axes).chain(self.time.then_some(("t", TIME)))
    }

    /// Whether no parameter may be called `name`.
    pub fn reserves(self, name: &str) -> bool {
        RESERVED.contains(&name) || self.named().any(|named| named.0 == name)
    }
}

/// The signals that an expression may use, in lower case. Those past `known` need a delay.
#[derive(Clone, Copy, Default)]
pub struct Signals<'a> {
    pub names: &'a [String],
    pub known: usize,
}

pub struct Parameter {
    pub name: String,
    /// `None` until the parameters above it, and then its own expression, have been read.
    pub value: Option<f64>,
    pub used: Cell<bool>,
}

impl Parameter {
    pub fn new(name: &str, value: Option<f64>) -> Self {
        Self { name: name.into(), value, used: false.into() }
    }
}

#[derive(Default)]
pub struct Scope {
    pub parameters: Vec<Parameter>,
}

pub fn is_name_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

impl Scope {
    /// Also marks the parameters in it as used.
    #[cfg(feature = "cli")]
    pub fn parse(&self, typed: &str, variables: Variables) -> Result<Expression, String> {
        self.parse_with(typed, variables, Signals::default(), 0).map(|parsed| parsed.expression)
    }

    /// The expression may use so many `parts` of a velocity.
    pub fn parse_with(
        &self,
        typed: &str,
        variables: Variables,
        signals: Signals,
        parts: usize,
    ) -> Result<Template, String> {
        let (template, parameters) = self.analyse(typed, variables, signals, parts)?;
        parameters.into_iter().for_each(|parameter| parameter.used.set(true));
        Ok(template)
    }

    /// The parameters in the expression of a number.
    pub fn parameters_in(&self, typed: &str) -> Vec<&Parameter> {
        self.analyse(typed, Variables::NONE, Signals::default(), 0)
            .map_or(Vec::new(), |(_, parameters)| parameters)
    }

    fn analyse(
        &self,
        typed: &str,
        variables: Variables,
        signals: Signals,
        parts: usize,
    ) -> Result<(Template, Vec<&Parameter>), String> {
        if typed.chars().count() > limits::EXPRESSION_LENGTH {
            return Err(format!(
                "longer than the limit of {} characters",
                limits::EXPRESSION_LENGTH
            ));
        }
        if let Some(dash) = typed.chars().find(|character| ('‐'..='―').contains(character)) {
            return Err(format!("`{dash}`: {DASH}"));
        }
        let spellings = [("−", "-"), ("**", "^"), ("≤", "<="), ("≥", ">="), ("≠", "!=")];
        let text =
            spellings.iter().fold(typed.to_lowercase(), |text, (from, to)| text.replace(from, to));
        let mut parser = Parser {
            rest: &text,
            scope: self,
            variables,
            signals,
            velocity_names: &VELOCITY_NAMES[..parts],
            slots: Vec::new(),
            operations: Vec::new(),
            parameters: Vec::new(),
            depth: 0,
        };
        parser.comparison()?;
        if !parser.rest.trim().is_empty() {
            return Err(parser.unexpected("an operator such as *"));
        }
        let expression = Expression { operations: parser.operations };
        Ok((Template { expression, slots: parser.slots }, parser.parameters))
    }
}

struct Parser<'text, 'scope> {
    rest: &'text str,
    scope: &'scope Scope,
    variables: Variables,
    signals: Signals<'text>,
    velocity_names: &'static [&'static str],
    slots: Vec<(usize, usize)>,
    operations: Vec<Operation>,
    parameters: Vec<&'scope Parameter>,
    depth: usize,
}

/// The position of the operation that gives the value just parsed, which is always the last.
type Parsed = Result<usize, String>;

impl Parser<'_, '_> {
    fn take(&mut self, symbol: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn take_operator(&mut self, operators: &[(&str, Binary)]) -> Option<Binary> {
        operators.iter().find(|operator| self.take(operator.0)).map(|operator| operator.1)
    }

    fn unexpected(&self, wanted: &str) -> String {
        match self.rest.trim() {
            "" => format!("expected {wanted} at the end"),
            rest if rest.starts_with(',') => format!("unexpected comma; {DECIMAL_COMMA}"),
            rest => format!("expected {wanted} before `{}`", text::excerpt(rest)),
        }
    }

    fn push(&mut self, operation: Operation) -> usize {
        self.operations.push(operation);
        self.operations.len() - 1
    }

    /// 1 if it holds, else 0. `a < x < b` means `(a < x) * (x < b)`.
    fn comparison(&mut self) -> Parsed {
        let mut left = self.sum()?;
        let mut chain = None;
        while let Some(operator) = self.take_operator(&COMPARISONS) {
            let right = self.sum()?;
            let holds = self.push(Operation::Binary(operator, left, right));
            chain = Some(chain.map_or(holds, |earlier| {
                self.push(Operation::Binary(Binary::Multiply, earlier, holds))
            }));
            left = right;
        }
        Ok(chain.unwrap_or(left))
    }

    fn sum(&mut self) -> Parsed {
        let mut left = self.product()?;
        while let Some(operator) =
            self.take_operator(&[("+", Binary::Add), ("-", Binary::Subtract)])
        {
            let right = self.product()?;
            left = self.push(Operation::Binary(operator, left, right));
        }
        Ok(left)
    }

    fn product(&mut self) -> Parsed {
        let mut left = self.signed()?;
        while let Some(operator) =
            self.take_operator(&[("*", Binary::Multiply), ("/", Binary::Divide)])
        {
            let right = self.signed()?;
            left = self.push(Operation::Binary(operator, left, right));
        }
        Ok(left)
    }

    fn signed(&mut self) -> Parsed {
        if self.depth > limits::EXPRESSION_DEPTH {
            return Err(format!("nested deeper than the limit of {}", limits::EXPRESSION_DEPTH));
        }
        self.depth += 1;
        let value = if self.take("-") {
            let operand = self.signed()?;
            self.push(Operation::Unary(Unary::Negate, operand))
        } else if self.take("+") {
            self.signed()?
        } else {
            self.power()?
        };
        self.depth -= 1;
        Ok(value)
    }

    fn power(&mut self) -> Parsed {
        let base = self.atom()?;
        if !self.take("^") {
            return Ok(base);
        }
        let exponent = self.signed()?;
        if self.operations[exponent] == Operation::Constant(2.0) {
            self.operations[exponent] = Operation::Unary(Unary::Square, base);
            return Ok(exponent);
        }
        Ok(self.push(Operation::Binary(Binary::Power, base, exponent)))
    }

    fn close(&mut self, value: usize) -> Parsed {
        if self.take(")") { Ok(value) } else { Err(self.unexpected("`)`")) }
    }

    fn atom(&mut self) -> Parsed {
        if self.take("(") {
            let inner = self.comparison()?;
            return self.close(inner);
        }
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        let (name, rest) = self
            .rest
            .split_at(self.rest.find(|c| !is_name_character(c)).unwrap_or(self.rest.len()));
        if name.is_empty() {
            return Err(self.unexpected("a number or a name"));
        }
        self.rest = rest;
        if self.take("(") { self.call(name) } else { self.name(name) }
    }

    fn number(&mut self) -> Parsed {
        let digits =
            |text: &str| text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
        let mut end = digits(self.rest);
        if let Some(exponent) = self.rest[end..].strip_prefix('e') {
            let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits(unsigned) > 0 {
                end = self.rest.len() - unsigned.len() + digits(unsigned);
            }
        }
        let (typed, rest) = self.rest.split_at(end);
        self.rest = rest;
        let value =
            typed.parse().map_err(|_| format!("`{}` is not a number", text::excerpt(typed)))?;
        Ok(self.push(Operation::Constant(value)))
    }

    fn tap(&mut self, signal: usize, delay: f64) -> Parsed {
        if signal >= self.signals.known && delay == 0.0 {
            let name = &self.signals.names[signal];
            return Err(format!(
                "a control may use itself, or a control below it, only with a delay, as in delayed({name}, 0.1)"
            ));
        }
        Ok(self.push(Operation::Signal(Tap { signal, delay })))
    }

    /// The arguments of `delayed(NAME, TIME)`.
    fn delayed(&mut self) -> Parsed {
        let (name, rest) = self.rest.split_once(',').ok_or("delayed takes a name and a time")?;
        let Some(signal) = self.signals.names.iter().position(|own| own == name.trim()) else {
            let names: Vec<&str> = self.signals.names.iter().map(String::as_str).collect();
            let advice = text::suggestion(name.trim(), &names);
            return Err(format!(
                "`{}` is no sensor, state or control; {advice}",
                text::excerpt(name.trim())
            ));
        };
        self.rest = rest;
        let (outer, slots) = (std::mem::take(&mut self.operations), self.slots.len());
        self.comparison()?;
        let time = Expression { operations: std::mem::replace(&mut self.operations, outer) };
        let delay = time.evaluate(Default::default(), 0.0);
        if time.variables() != 0 || self.slots.len() > slots || !delay.is_finite() {
            return Err("a delay must be a finite constant".into());
        } else if delay < 0.0 {
            return Err(format!(
                "a delay must not be negative, and this is {}",
                text::number(delay)
            ));
        }
        let value = self.tap(signal, delay)?;
        self.close(value)
    }

    fn call(&mut self, name: &str) -> Parsed {
        if name == "delayed" && !self.signals.names.is_empty() {
            return self.delayed();
        }
        if let Some(&(_, function)) = FUNCTIONS.iter().find(|entry| entry.0 == name) {
            let argument = self.comparison()?;
            let value = self.push(Operation::Unary(function, argument));
            return self.close(value);
        }
        let Some(&(_, function)) = BINARY_FUNCTIONS.iter().find(|entry| entry.0 == name) else {
            let delayed = (!self.signals.names.is_empty()).then_some("delayed");
            let advice =
                text::suggestion(name, &function_names().chain(delayed).collect::<Vec<_>>());
            return Err(format!("unknown function `{}`; {advice}", text::excerpt(name)));
        };
        // Exactly two arguments, so that max(0,5, x) is not read as three.
        let left = self.comparison()?;
        if !self.take(",") {
            return Err(format!("{name} takes two arguments"));
        }
        let right = self.comparison()?;
        let value = self.push(Operation::Binary(function, left, right));
        self.close(value).map_err(|cause| format!("{name} takes two arguments: {cause}"))
    }

    fn name(&mut self, name: &str) -> Parsed {
        if let Some(signal) = self.signals.names.iter().position(|own| own == name) {
            return self.tap(signal, 0.0);
        }
        let parameters = &self.scope.parameters;
        let operation = if let Some((_, variable)) = self.variables.named().find(|v| v.0 == name) {
            Operation::Variable(variable)
        } else if let Some(parameter) = parameters.iter().find(|parameter| parameter.name == name) {
            let unread = || {
                format!(
                    "a parameter may use only those above it, and `{}` is not",
                    text::excerpt(name)
                )
            };
            self.parameters.push(parameter);
            Operation::Constant(parameter.value.ok_or_else(unread)?)
        } else if let Some(axis) = self.velocity_names.iter().position(|&own| own == name) {
            self.slots.push((self.operations.len(), axis));
            Operation::Constant(f64::NAN)
        } else if let Some(&(_, value)) = CONSTANTS.iter().find(|constant| constant.0 == name) {
            Operation::Constant(value)
        } else if function_names().any(|function| function == name) {
            return Err(format!("{name} needs its argument in brackets"));
        } else {
            let read = parameters.iter().filter(|parameter| parameter.value.is_some());
            let mut known: Vec<&str> = self.variables.named().map(|v| v.0).collect();
            known.extend(self.signals.names.iter().map(String::as_str));
            known.extend(CONSTANTS.map(|constant| constant.0));
            known.extend(self.velocity_names);
            known.extend(read.take(20).map(|parameter| parameter.name.as_str()));
            return Err(format!(
                "unknown name `{}`; the names here are: {}",
                text::excerpt(name),
                known.join(", ")
            ));
        };
        Ok(self.push(operation))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(text: &str) -> Result<f64, String> {
        let expression = Scope::default().parse(text, Variables { axes: 2, time: false })?;
        Ok(expression.evaluate([3.0, 0.5, 0.0, 0.0], 0.0))
    }

    #[test]
    fn precedence_is_that_of_mathematics() {
        let expected = [
            ("-x^2", -9.0),
            ("1/2", 0.5),
            ("2^3^2", 512.0),
            ("2^-1", 0.5),
            ("x^(2)", 9.0),
            ("x^-2*9", 1.0),
            ("1 - 2 - 3", -4.0),
            ("12/x/2", 2.0),
            ("2*-X**2", -18.0),
            ("1.5e1 + .5 + 2E-1*5", 16.5),
            ("heaviside(0) + heaviside(y)", 1.0),
            ("min(x, y) + max(x, -y)", 3.5),
            ("(x < 3) + 2*(x <= 3) + 4*(x > 3) + 8*(x >= 3) + 16*(x == 3) + 32*(x != 3)", 26.0),
            ("(y < 3) + 2*(y ≤ 3) + 4*(y > 3) + 8*(y ≥ 3) + 16*(y == 3) + 32*(y ≠ 3)", 35.0),
            ("1 + x > 2*y + 2", 1.0),
            ("(0 < x < 2) + 2*(2 < x < 4) + 4*(4 < x < 5)", 2.0),
            ("max(x < 1, y < 1)", 1.0),
            ("sign(-x) + 2*sign(0) + 4*sign(y)", 3.0),
            ("floor(-y) + 10*ceil(y) + 100*round(2.5)", 309.0),
            ("2*e-1", 2.0 * std::f64::consts::E - 1.0),
        ];
        for (text, expected) in expected {
            assert_eq!(value(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn functions_have_their_known_values() {
        let identities = [
            ("sinh(log(2))", "3/4"),
            ("cosh(log(2))", "5/4"),
            ("asinh(3/4)", "log(2)"),
            ("acosh(5/4)", "log(2)"),
            ("atanh(3/5)", "log(2)"),
            ("asin(y)", "pi/6"),
            ("acos(y)", "pi/3"),
            ("atan(sqrt(x))", "pi/3"),
            ("atan2(1, -sqrt(x))", "5*pi/6"),
            ("log2(8)", "3"),
            ("log10(0.01)", "-2"),
            ("log(e)", "1"),
            ("erf(y)", "0.5204998778130465"),
            ("erfc(10)", "2.088487583762545e-45"),
        ];
        for (left, right) in identities {
            assert!((value(left).unwrap() / value(right).unwrap() - 1.0).abs() < 1e-15, "{left}");
        }
    }

    #[test]
    fn nothing_hides_an_operand_that_has_no_value() {
        let comparisons = COMPARISONS.map(|(symbol, _)| format!("1 {symbol} log(-1)"));
        let unary = FUNCTIONS.map(|(name, _)| format!("{name}(log(-1))"));
        let binary = BINARY_FUNCTIONS.map(|(name, _)| format!("{name}(log(-1), 1)"));
        for text in comparisons.iter().chain(&unary).chain(&binary) {
            assert!(value(text).unwrap().is_nan(), "{text}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        let expected = [
            ("2x", "operator"),
            ("0,5*x", "with a point"),
            ("max(0,5, x)", "two arguments"),
            ("z", "unknown name `z`"),
            ("sinn(x)", "did you mean `sin`"),
            ("arcsin(x)", "did you mean `asin`"),
            ("atan2(x)", "two arguments"),
            ("x <", "a number or a name"),
            ("(x", "`)`"),
            ("", "a number or a name"),
        ];
        for (text, expected) in expected {
            assert!(value(text).unwrap_err().contains(expected), "{text}");
        }
    }
}
