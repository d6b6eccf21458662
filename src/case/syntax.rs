//! The grammar of expressions. It is written out because the solver needs the operations
//! themselves, to evaluate them a row at a time, and `-x^2` must be −(x²).
//!
//! ```text
//! sum     = product { ("+" | "-") product }
//! product = signed { ("*" | "/") signed }
//! signed  = ("+" | "-") signed | atom [ "^" signed ]
//! atom    = number | name | name "(" sum { "," sum } ")" | "(" sum ")"
//! ```

use std::cell::Cell;

use super::limits;
use super::source::DECIMAL_COMMA;
use crate::problem::expression::{Binary, Expression, Operation, TIME, Unary};
use crate::problem::grid::AXIS_NAMES;
use crate::text;

const FUNCTIONS: [(&str, Unary); 9] = [
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("exp", Unary::Exp),
    ("log", Unary::Log),
    ("sqrt", Unary::Sqrt),
    ("tanh", Unary::Tanh),
    ("abs", Unary::Abs),
    ("heaviside", Unary::Heaviside),
];
const FOLDS: [(&str, Binary); 2] = [("min", Binary::Min), ("max", Binary::Max)];

fn function_names() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().map(|entry| entry.0).chain(FOLDS.iter().map(|entry| entry.0))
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

    /// Whether an expression gives `name` a meaning of its own.
    pub fn reserves(self, name: &str) -> bool {
        name == "pi"
            || self.named().any(|named| named.0 == name)
            || function_names().any(|f| f == name)
    }
}

pub struct Parameter {
    pub name: String,
    pub value: f64,
    pub used: Cell<bool>,
}

#[derive(Default)]
pub struct Scope {
    pub parameters: Vec<Parameter>,
}

pub fn is_name_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

impl Scope {
    pub fn parse(&self, typed: &str, variables: Variables) -> Result<Expression, String> {
        if typed.chars().count() > limits::EXPRESSION_LENGTH {
            return Err(format!(
                "longer than the limit of {} characters",
                limits::EXPRESSION_LENGTH
            ));
        }
        let text = typed.to_lowercase().replace('−', "-").replace("**", "^");
        let mut parser =
            Parser { rest: &text, scope: self, variables, operations: Vec::new(), depth: 0 };
        parser.sum()?;
        if !parser.rest.trim().is_empty() {
            return Err(parser.unexpected("an operator such as *"));
        }
        Ok(Expression { operations: parser.operations })
    }
}

struct Parser<'a> {
    rest: &'a str,
    scope: &'a Scope,
    variables: Variables,
    operations: Vec<Operation>,
    depth: usize,
}

/// The position of the operation that gives the value just parsed, which is always the last.
type Parsed = Result<usize, String>;

impl Parser<'_> {
    fn take(&mut self, symbol: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn take_operator(&mut self, operators: [(char, Binary); 2]) -> Option<Binary> {
        operators.into_iter().find(|operator| self.take(operator.0)).map(|operator| operator.1)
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

    fn sum(&mut self) -> Parsed {
        let mut left = self.product()?;
        while let Some(operator) = self.take_operator([('+', Binary::Add), ('-', Binary::Subtract)])
        {
            let right = self.product()?;
            left = self.push(Operation::Binary(operator, left, right));
        }
        Ok(left)
    }

    fn product(&mut self) -> Parsed {
        let mut left = self.signed()?;
        while let Some(operator) =
            self.take_operator([('*', Binary::Multiply), ('/', Binary::Divide)])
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
        let value = if self.take('-') {
            let operand = self.signed()?;
            self.push(Operation::Unary(Unary::Negate, operand))
        } else if self.take('+') {
            self.signed()?
        } else {
            self.power()?
        };
        self.depth -= 1;
        Ok(value)
    }

    fn power(&mut self) -> Parsed {
        let base = self.atom()?;
        if !self.take('^') {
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
        if self.take(')') { Ok(value) } else { Err(self.unexpected("`)`")) }
    }

    fn atom(&mut self) -> Parsed {
        if self.take('(') {
            let inner = self.sum()?;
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
        if self.take('(') { self.call(name) } else { self.name(name) }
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

    fn call(&mut self, name: &str) -> Parsed {
        if let Some(&(_, function)) = FUNCTIONS.iter().find(|entry| entry.0 == name) {
            let argument = self.sum()?;
            let value = self.push(Operation::Unary(function, argument));
            return self.close(value);
        }
        let Some(&(_, function)) = FOLDS.iter().find(|entry| entry.0 == name) else {
            let advice = text::suggestion(name, &function_names().collect::<Vec<_>>());
            return Err(format!("unknown function `{}`; {advice}", text::excerpt(name)));
        };
        // Exactly two arguments, so that max(0,5, x) is not read as three.
        let left = self.sum()?;
        if !self.take(',') {
            return Err(format!("{name} takes two arguments"));
        }
        let right = self.sum()?;
        let value = self.push(Operation::Binary(function, left, right));
        self.close(value).map_err(|cause| format!("{name} takes two arguments: {cause}"))
    }

    fn name(&mut self, name: &str) -> Parsed {
        let parameters = &self.scope.parameters;
        let operation = if let Some((_, variable)) = self.variables.named().find(|v| v.0 == name) {
            Operation::Variable(variable)
        } else if name == "pi" {
            Operation::Constant(std::f64::consts::PI)
        } else if let Some(parameter) = parameters.iter().find(|parameter| parameter.name == name) {
            parameter.used.set(true);
            Operation::Constant(parameter.value)
        } else if function_names().any(|function| function == name) {
            return Err(format!("{name} needs its argument in brackets"));
        } else {
            let mut known: Vec<&str> = self.variables.named().map(|v| v.0).chain(["pi"]).collect();
            known.extend(parameters.iter().take(20).map(|parameter| parameter.name.as_str()));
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
        ];
        for (text, expected) in expected {
            assert_eq!(value(text), Ok(expected), "{text}");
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
            ("(x", "`)`"),
            ("", "a number or a name"),
        ];
        for (text, expected) in expected {
            assert!(value(text).unwrap_err().contains(expected), "{text}");
        }
    }
}
