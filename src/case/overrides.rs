//! `--set KEY=VALUE`, and Python's `set`.

use std::collections::BTreeSet;

use toml::de::DeValue;

use super::node::{Node, Origin, Value};
use super::source::{Source, convert};
use super::{KINDS, SECTIONS, feedback, wall};
use crate::error::{Error, Result, refuse};
use crate::text;

/// Setting one key of a pair drops the other.
const ALTERNATIVES: [(&str, [&str; 2]); 3] =
    [("time", ["dt", "cfl"]), ("time", ["end", "steps"]), ("initial", ["value", "file"])];

impl Source {
    /// Sets each dotted key to its TOML, or removes it for `None`. Removals from lists come last,
    /// so that they renumber no entry for a later change.
    pub fn merge(&mut self, changes: &[(String, Option<String>)]) -> Result<()> {
        let mut entries: BTreeSet<(usize, usize, Vec<String>)> = BTreeSet::new();
        for (key, value) in changes {
            let parts = self.parts(key)?;
            entries.retain(|(.., entry)| !entry.starts_with(&parts));
            let number = parts.last().and_then(|last| last.parse().ok());
            match (value, number) {
                (Some(value), _) => self.assign(&format!("{key}={value}"))?,
                (None, _) if !self.can_hold(&parts) => refuse!(
                    "{}: the case has no such key, so it cannot be removed",
                    text::excerpt(key)
                ),
                (None, Some(number)) => _ = entries.insert((parts.len(), number, parts)),
                (None, None) => _ = self.root.remove(&parts),
            }
        }
        // The deepest first, and each list from its end.
        entries.iter().rev().for_each(|(.., entry)| _ = self.root.remove(entry));
        Ok(())
    }

    /// Whether the case gives this key, or leaves it at its default.
    fn can_hold(&self, parts: &[String]) -> bool {
        let gives = |parts: &[String]| self.root.clone().remove(parts).is_some();
        let lists = KINDS.map(|(header, keys)| (header.trim_matches(['[', ']']), keys));
        let lists = [&lists[..], &[("feedback", feedback::KEYS), ("wall", wall::KEYS)]].concat();
        let has = |tables: &[(&str, &[&str])], name: &str, key: &str| {
            tables.iter().any(|table| table.0 == name && table.1.contains(&key))
        };
        gives(parts)
            || match parts {
                [name] => {
                    name == "parameters"
                        || SECTIONS.iter().chain(&lists).any(|table| table.0 == name)
                }
                [name, key] => has(&SECTIONS, name, key),
                [name, _, key] => gives(&parts[..2]) && has(&lists, name, key),
                _ => false,
            }
    }

    /// Applies `KEY=VALUE`, where VALUE is TOML or else a bare string.
    pub fn assign(&mut self, assignment: &str) -> Result<()> {
        let shown = text::excerpt(assignment);
        let Some((key, typed)) = assignment.split_once('=') else {
            refuse!("--set {shown}: expected KEY=VALUE, as in grid.n=256");
        };
        let value = match DeValue::parse(typed.trim()) {
            Ok(value) => {
                convert(value.get_ref(), 0, &|_| Origin::CommandLine)
                    .map_err(|(_, cause)| Error::Input(format!("--set {shown}: {cause}")))?
                    .value
            }
            Err(error) if typed.trim_start().starts_with(['[', '{', '"']) => {
                refuse!("--set {shown}: {}", error.message())
            }
            Err(_) => Value::Text(typed.trim().into()),
        };
        self.set(key, value)
    }

    /// Adds an entry, in TOML, to a list of tables.
    pub(super) fn append(&mut self, list: &str, entry: &str) -> Result<()> {
        let mut entries = match self.root.remove(&[list]) {
            Some(Node { value: Value::List(entries), .. }) => entries,
            _ => Vec::new(),
        };
        entries.push(Node { value: Value::Table(Vec::new()), origin: Origin::CommandLine });
        let number = entries.len();
        self.set(list, Value::List(entries))?;
        self.assign(&format!("{list}.{number}={entry}"))
    }

    pub fn set_number(&mut self, key: &str, value: f64) -> Result<()> {
        self.set(key, Value::Number(value))
    }

    pub fn set_intervals(&mut self, intervals: &[usize]) -> Result<()> {
        let node =
            |&n: &usize| Node { value: Value::Number(n as f64), origin: Origin::CommandLine };
        self.set("grid.n", Value::List(intervals.iter().map(node).collect()))
    }

    /// A number in the key picks an entry of a list, counting from 1. A parameter's name alone
    /// stands for `parameters.NAME`.
    fn parts(&self, key: &str) -> Result<Vec<String>> {
        let dotted = key.to_lowercase().replace('[', ".").replace(']', "");
        let mut parts: Vec<&str> = dotted.split('.').map(str::trim).collect();
        if parts.len() > 8 || parts.contains(&"") {
            refuse!("--set {}: expected a dotted key, as in grid.n", text::excerpt(key));
        }
        let parameters = self.root.child("parameters");
        if parts.len() == 1 && parameters.is_some_and(|table| table.child(parts[0]).is_some()) {
            parts.insert(0, "parameters");
        }
        Ok(parts.into_iter().map(String::from).collect())
    }

    fn set(&mut self, key: &str, value: Value) -> Result<()> {
        let (parts, shown) = (self.parts(key)?, text::excerpt(key));
        let mut node = &mut self.root;
        for (depth, part) in parts.iter().map(String::as_str).enumerate() {
            let parent = parts[..depth].join(".");
            node = match &mut node.value {
                Value::Table(entries) => {
                    let pairs = ALTERNATIVES
                        .iter()
                        .filter(|(section, pair)| *section == parent && pair.contains(&part));
                    for (_, pair) in pairs {
                        entries.retain(|(key, _)| key == part || !pair.contains(&key.as_str()));
                    }
                    let position =
                        entries.iter().position(|(key, _)| key == part).unwrap_or_else(|| {
                            let empty = Node {
                                value: Value::Table(Vec::new()),
                                origin: Origin::CommandLine,
                            };
                            entries.push((part.into(), empty));
                            entries.len() - 1
                        });
                    &mut entries[position].1
                }
                Value::List(items) => match part.parse::<usize>() {
                    Ok(number) if (1..=items.len()).contains(&number) => &mut items[number - 1],
                    _ => refuse!(
                        "--set {shown}: {parent} is a list; pick an entry from 1 to {}",
                        items.len()
                    ),
                },
                _ => refuse!("--set {shown}: {parent} is a single value, with no `{part}` in it"),
            };
        }
        let replaces_file_value = node.origin != Origin::CommandLine;
        *node = Node {
            value,
            origin: if replaces_file_value { Origin::Override } else { Origin::CommandLine },
        };
        Ok(())
    }
}
