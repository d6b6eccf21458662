//! Typed reading of a case's values, with messages that name the line and the key.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::node::{Node, Origin, Value};
use super::slips::{DECIMAL_COMMA, has_decimal_comma};
use super::source::Source;
use super::syntax::{Parameter, Scope, Signals, Variables};
use super::template::Template;
use crate::error::{Error, Result};
use crate::problem::expression::Expression;
use crate::text;

/// A node, with all that a message about it needs.
#[derive(Clone)]
pub struct Item<'a> {
    pub node: &'a Node,
    pub key: String,
    source: &'a Source,
    scope: &'a Scope,
}

/// Stands in for a table that the case leaves out.
static EMPTY: Node = Node { value: Value::Table(Vec::new()), origin: Origin::Line(0) };

impl<'a> Item<'a> {
    pub fn root(source: &'a Source, scope: &'a Scope) -> Self {
        Self { node: &source.root, key: String::new(), source, scope }
    }

    fn descend(&self, key: impl Display, node: &'a Node) -> Self {
        let dot = if self.key.is_empty() { "" } else { "." };
        Self { node, key: format!("{}{dot}{}", self.key, text::excerpt(&key.to_string())), ..*self }
    }

    pub fn error(&self, cause: impl Display) -> Error {
        let prefix = self.node.origin.prefix(&self.source.path);
        Error::Input(format!("{prefix}{}: {cause}", self.key))
    }

    pub fn fail<T>(&self, cause: impl Display) -> Result<T> {
        Err(self.error(cause))
    }

    fn expected<T>(&self, what: &str) -> Result<T> {
        let found = match &self.node.value {
            Value::Number(number) => text::exact(*number),
            Value::Flag(flag) => flag.to_string(),
            Value::Text(text) => format!("\"{}\"", text::excerpt(text)),
            Value::List(_) => "a list".into(),
            Value::Table(_) => "a table".into(),
        };
        self.fail(format!("expected {what}, found {found}"))
    }

    pub fn entries(&self) -> Result<Vec<(&'a str, Self)>> {
        match &self.node.value {
            Value::Table(entries) => Ok(entries
                .iter()
                .map(|(key, node)| (key.as_str(), self.descend(key, node)))
                .collect()),
            _ => self.expected("a table"),
        }
    }

    /// Refuses anything but a table with no other keys than these.
    pub fn allow(&self, keys: &[&str]) -> Result<&Self> {
        let Some((key, item)) = self.entries()?.into_iter().find(|(key, _)| !keys.contains(key))
        else {
            return Ok(self);
        };
        let home = super::SECTIONS.iter().find(|(_, keys)| keys.contains(&key));
        // In an entry of a list, a key that such entries have has not strayed from a plain table.
        let of_entries = super::KINDS.iter().any(|(_, keys)| keys.contains(&key));
        let home = home.filter(|_| !(of_entries && self.key.contains('.')));
        match home.filter(|_| text::closest(key, keys.iter().copied()).is_none()) {
            Some((section, _)) => {
                item.fail(format!("unknown key; did you mean `{section}.{key}`?"))
            }
            None => {
                // `--set` also takes a parameter's name alone.
                let parameters =
                    self.get("parameters").filter(|_| item.node.origin == Origin::CommandLine);
                let parameters =
                    parameters.and_then(|table| table.entries().ok()).unwrap_or_default();
                let names = parameters.iter().map(|entry| entry.0).chain(keys.iter().copied());
                item.fail(format!(
                    "unknown key; {}",
                    text::suggestion(key, &names.collect::<Vec<_>>())
                ))
            }
        }
    }

    pub fn get(&self, key: &str) -> Option<Self> {
        self.node.child(key).map(|node| self.descend(key, node))
    }

    /// The table under `key`, or an empty one.
    pub fn section(&self, key: &str) -> Self {
        self.get(key).unwrap_or_else(|| self.descend(key, &EMPTY))
    }

    pub fn require(&self, key: &str) -> Result<Self> {
        let missing = || Self { node: self.node, ..self.descend(key, &EMPTY) }.error("is missing");
        self.get(key).ok_or_else(missing)
    }

    /// Refuses `key` together with any of `others`.
    pub fn exclude(&self, key: &str, others: &[&str]) -> Result<()> {
        match (self.get(key), others.iter().find_map(|other| self.get(other))) {
            (Some(first), Some(other)) => {
                other.fail(format!("cannot be given together with {}", first.key))
            }
            _ => Ok(()),
        }
    }

    pub fn is_list(&self) -> bool {
        matches!(self.node.value, Value::List(_))
    }

    pub fn list(&self, most: usize) -> Result<Vec<Self>> {
        match &self.node.value {
            Value::List(items) if items.len() > most => {
                self.fail(format!("has {} entries; the limit is {most}", items.len()))
            }
            Value::List(items) => {
                Ok(items.iter().zip(1..).map(|(node, number)| self.descend(number, node)).collect())
            }
            _ => self.expected("a list"),
        }
    }

    /// The entries of a list, or else this value alone.
    pub fn one_or_more(&self) -> Result<Vec<Self>> {
        if self.is_list() { self.list(usize::MAX) } else { Ok(vec![self.clone()]) }
    }

    /// The tables under `[[key]]`.
    pub fn tables(&self, key: &str, most: usize) -> Result<Vec<Self>> {
        match self.get(key) {
            Some(list) if list.is_list() => list.list(most),
            Some(other) => other.fail(format!("must be a list of terms, each under [[{key}]]")),
            None => Ok(Vec::new()),
        }
    }

    /// A list with one entry for each of `length` things that `each` names.
    pub fn list_of(&self, length: usize, each: &str) -> Result<Vec<Self>> {
        let items = self.list(usize::MAX)?;
        if items.len() == length {
            return Ok(items);
        }
        let comma = |item: &Self| match item.node.origin {
            Origin::Line(line) => {
                self.source.text.lines().nth(line - 1).is_some_and(has_decimal_comma)
            }
            _ => false,
        };
        let advice = items.len() > length && items.iter().take(200).any(comma);
        let advice = if advice { format!("; {DECIMAL_COMMA}") } else { String::new() };
        self.fail(format!(
            "needs {length} {}, one for each {each}, but has {}{advice}",
            if length == 1 { "entry" } else { "entries" },
            items.len()
        ))
    }

    pub fn expression(&self, variables: Variables) -> Result<Expression> {
        self.template(variables, Signals::default(), 0).map(|template| template.expression)
    }

    pub fn has_parameter(&self, name: &str) -> bool {
        self.scope.parameters.iter().any(|parameter| parameter.name == name)
    }

    /// An expression that may also use signals, and so many `parts` of a velocity.
    pub fn template(
        &self,
        variables: Variables,
        signals: Signals,
        parts: usize,
    ) -> Result<Template> {
        match &self.node.value {
            Value::Number(number) if number.is_finite() => {
                Ok(Template { expression: Expression::constant(*number), slots: Vec::new() })
            }
            Value::Number(_) => self.expected("a finite number"),
            Value::Text(text) => self
                .scope
                .parse_with(text, variables, signals, parts)
                .map_err(|cause| self.error(format!("in \"{}\": {cause}", text::excerpt(text)))),
            _ => self.expected("a number"),
        }
    }

    /// A finite number, which may be quoted or an expression in the parameters.
    pub fn number(&self) -> Result<f64> {
        let number = self.expression(Variables::NONE)?.evaluate(Default::default(), 0.0);
        if number.is_finite() { Ok(number) } else { self.expected("a finite number") }
    }

    /// The parameters in the expression of a number.
    pub fn parameters(&self) -> Vec<&'a Parameter> {
        match &self.node.value {
            Value::Text(text) => self.scope.parameters_in(text),
            _ => Vec::new(),
        }
    }

    pub fn positive(&self) -> Result<f64> {
        match self.number()? {
            number if number >= f64::MIN_POSITIVE => Ok(number),
            _ => self.expected("a positive number"),
        }
    }

    pub fn non_negative(&self) -> Result<f64> {
        match self.number()? {
            number if number >= 0.0 => Ok(number),
            _ => self.expected("a number that is not negative"),
        }
    }

    pub fn whole(&self, range: RangeInclusive<u64>) -> Result<u64> {
        match self.number()? {
            number
                if number.fract() == 0.0 && number >= 0.0 && range.contains(&(number as u64)) =>
            {
                Ok(number as u64)
            }
            _ => {
                self.expected(&format!("a whole number from {} to {}", range.start(), range.end()))
            }
        }
    }

    pub fn text(&self) -> Result<&'a str> {
        match &self.node.value {
            Value::Text(text) if text.contains('\u{fffd}') => {
                self.fail("holds bytes of a legacy code page; save the file as UTF-8")
            }
            Value::Text(text) => Ok(text),
            _ => self.expected("a string"),
        }
    }

    /// Whether this is the string `word`, in any letter case.
    pub fn is_word(&self, word: &str) -> bool {
        self.text().is_ok_and(|text| text.trim().eq_ignore_ascii_case(word))
    }

    /// The position of this string among `choices`.
    pub fn choice(&self, choices: &[&str]) -> Result<usize> {
        let word = self.text()?.trim().to_lowercase().replace('−', "-");
        choices.iter().position(|choice| *choice == word).ok_or_else(|| {
            let advice = match word.len() {
                ..=2 => format!("expected one of: {}", choices.join(", ")),
                _ => text::suggestion(&word, choices),
            };
            self.error(format!("`{}` is not known here; {advice}", text::excerpt(&word)))
        })
    }

    pub fn flag(&self) -> Result<bool> {
        match self.node.value {
            Value::Flag(flag) => Ok(flag),
            _ if self.is_word("true") || self.is_word("false") => Ok(self.is_word("true")),
            _ => self.expected("true or false"),
        }
    }

    /// An expression, or a list of them, as it was typed, for the record.
    pub fn as_typed(&self) -> toml::Value {
        match &self.node.value {
            Value::Number(number) => (*number).into(),
            Value::List(_) => self
                .list(usize::MAX)
                .iter()
                .flatten()
                .map(Self::as_typed)
                .collect::<Vec<_>>()
                .into(),
            _ => self.text().unwrap_or_default().into(),
        }
    }
}
