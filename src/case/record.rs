//! The case as it was understood, with overrides applied and defaults filled in.

use std::fmt;

use toml::Value;

use super::item::Item;
#[cfg(feature = "cli")]
use super::syntax::{Parameter, Scope, Variables};

#[derive(Clone, Debug, Default)]
pub struct Record {
    /// Each header, such as `[model]`, with its keys.
    sections: Vec<(&'static str, Vec<Entry>)>,
}

#[derive(Clone, Debug)]
struct Entry {
    key: String,
    /// What a restart compares.
    value: Value,
    form: Form,
}

/// How an entry is written.
#[derive(Clone, Debug)]
enum Form {
    Value,
    /// With the expressions in the parameters that gave its numbers.
    Expressions(Value),
    /// A default that depends on the parameters, and would no longer follow them if it were given.
    Comment,
}

impl Entry {
    fn new(key: &str, value: impl Into<Value>) -> Self {
        Self { key: key.into(), value: value.into(), form: Form::Value }
    }
}

impl Record {
    pub fn open(&mut self, header: &'static str) {
        self.sections.push((header, Vec::new()));
    }

    /// Adds a key to the section that was opened last.
    pub fn put(&mut self, key: &str, value: impl Into<Value>) {
        if let Some((_, entries)) = self.sections.last_mut() {
            entries.push(Entry::new(key, value));
        }
    }

    fn section(&self, header: &str) -> &[Entry] {
        self.sections.iter().find(|section| section.0 == header).map_or(&[], |section| &section.1)
    }

    #[cfg(feature = "cli")]
    pub fn get(&self, header: &str, key: &str) -> Option<&Value> {
        self.section(header).iter().find(|entry| entry.key == key).map(|entry| &entry.value)
    }

    fn entries_mut(&mut self, header: &str) -> impl Iterator<Item = &mut Entry> {
        let sections = self.sections.iter_mut().filter(move |section| section.0 == header);
        sections.flat_map(|section| &mut section.1)
    }

    /// Has each number that the case gave in terms of its parameters written in those terms.
    pub fn keep_parameters_acting(&mut self, root: &Item) {
        let mut terms = root.section("feedback").list(usize::MAX).unwrap_or_default().into_iter();
        for (header, entries) in &mut self.sections {
            let section = match header.trim_matches(['[', ']']) {
                "feedback" => terms.next(),
                name => root.get(name),
            };
            for entry in entries {
                let item = section.as_ref().and_then(|section| section.get(&entry.key));
                let typed = item.map(|item| with_expressions(&entry.value, &item));
                if let Some(typed) = typed.filter(|typed| *typed != entry.value) {
                    entry.form = Form::Expressions(typed);
                }
            }
        }
        let varying: Vec<&str> = ["[model]", "[grid]", "[lyapunov]"]
            .into_iter()
            .flat_map(|header| self.section(header))
            .filter(|entry| matches!(entry.form, Form::Expressions(_)))
            .map(|entry| entry.key.as_str())
            .collect();
        let alpha_varies = !varying.is_empty();
        let beta_varies = varying
            .iter()
            .any(|key| ["speed", "velocities", "points", "dimension", "length"].contains(key));
        for entry in self.entries_mut("[lyapunov]") {
            let varies = if entry.key == "beta" { beta_varies } else { alpha_varies };
            if varies && root.section("lyapunov").get(&entry.key).is_none() {
                entry.form = Form::Comment;
            }
        }
    }

    /// Takes the keys of a section from another record. An expression that has another value with
    /// this record's parameters gives way to its number.
    #[cfg(feature = "cli")]
    pub fn copy_section(&mut self, header: &str, other: &Self) {
        let parameter = |entry: &Entry| Parameter::new(&entry.key, entry.value.as_float());
        let scope =
            Scope { parameters: self.section("[parameters]").iter().map(parameter).collect() };
        let evaluate = |typed: &Value| {
            let expression = scope.parse(typed.as_str()?, Variables::NONE).ok()?;
            Some(expression.evaluate(Default::default(), 0.0))
        };
        let copy = |entry: &Entry| match &entry.form {
            Form::Expressions(typed) if evaluate(typed) == as_number(&entry.value) => entry.clone(),
            _ => Entry::new(&entry.key, entry.value.clone()),
        };
        if let Some(section) = self.sections.iter_mut().find(|section| section.0 == header) {
            section.1 = other.section(header).iter().map(copy).collect();
        }
    }

    /// Puts `key` in the place of whichever of `old` the section has.
    #[cfg(feature = "cli")]
    pub fn replace(&mut self, header: &str, old: [&str; 2], key: &str, value: impl Into<Value>) {
        if let Some(entry) =
            self.entries_mut(header).find(|entry| old.contains(&entry.key.as_str()))
        {
            *entry = Entry::new(key, value);
        }
    }
}

#[cfg(feature = "cli")]
fn as_number(value: &Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|whole| whole as f64))
}

/// `value`, which was read from `item`, with the expressions that use a parameter put back.
fn with_expressions(value: &Value, item: &Item) -> Value {
    match value {
        Value::Array(values) => {
            // One number may stand for all axes.
            let items = item.list(usize::MAX).unwrap_or_else(|_| vec![item.clone(); values.len()]);
            values
                .iter()
                .zip(&items)
                .map(|(value, item)| with_expressions(value, item))
                .collect::<Vec<_>>()
                .into()
        }
        Value::Table(entries) => {
            let entry = |(key, value): (&String, &Value)| {
                (key.clone(), with_expressions(value, &item.section(key)))
            };
            Value::Table(entries.iter().map(entry).collect())
        }
        Value::Float(_) | Value::Integer(_) if !item.parameters().is_empty() => item.as_typed(),
        _ => value.clone(),
    }
}

pub fn table<const COUNT: usize>(entries: [(&str, Value); COUNT]) -> Value {
    Value::Table(entries.into_iter().map(|(key, value)| (key.into(), value)).collect())
}

/// As `toml` writes it, but for very large and small numbers, which it spells out in full.
fn inline(value: &Value) -> String {
    match value {
        Value::Float(number) => format!("{number:?}"),
        Value::Array(items) => format!("[{}]", crate::text::join(items.iter().map(inline), ", ")),
        other => other.to_string(),
    }
}

impl fmt::Display for Record {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sections = self.sections.iter().filter(|section| !section.1.is_empty());
        for (position, (header, entries)) in sections.enumerate() {
            writeln!(formatter, "{}{header}", if position == 0 { "" } else { "\n" })?;
            for Entry { key, value, form } in entries {
                let key = if key.is_ascii() { key.clone() } else { format!("\"{key}\"") };
                let value = if let Form::Expressions(typed) = form { typed } else { value };
                match value {
                    _ if matches!(form, Form::Comment) => {
                        writeln!(
                            formatter,
                            "# {key} = {}, the default for these parameters",
                            inline(value)
                        )?;
                    }
                    Value::Array(rows)
                        if rows.iter().any(|row| row.is_array() || row.is_table()) =>
                    {
                        writeln!(formatter, "{key} = [")?;
                        rows.iter()
                            .try_for_each(|row| writeln!(formatter, "  {},", inline(row)))?;
                        writeln!(formatter, "]")?;
                    }
                    _ => writeln!(formatter, "{key} = {}", inline(value))?,
                }
            }
        }
        Ok(())
    }
}
