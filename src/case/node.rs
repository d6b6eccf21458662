//! The tree of a case's values, each with the place that it came from. Python's pickles hold it.

use std::path::Path;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Node {
    pub value: Value,
    pub origin: Origin,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Value {
    Number(f64),
    Flag(bool),
    Text(String),
    List(Vec<Node>),
    Table(Vec<(String, Node)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// 0 for a table that the case leaves out.
    Line(usize),
    /// From the command line, in place of the file's value.
    Override,
    /// From the command line, for a key that the file lacks.
    CommandLine,
}

impl Origin {
    /// What a message starts with. A case with no path has no lines that its user has seen.
    pub fn prefix(self, path: &Path) -> String {
        match self {
            _ if path.as_os_str().is_empty() => String::new(),
            Self::Line(0) => format!("{}: ", path.display()),
            Self::Line(line) => format!("{}:{line}: ", path.display()),
            _ => format!("{}, as set on the command line: ", path.display()),
        }
    }
}

impl Node {
    pub fn child(&self, key: &str) -> Option<&Self> {
        match &self.value {
            Value::Table(entries) => {
                entries.iter().find(|entry| entry.0 == key).map(|entry| &entry.1)
            }
            _ => None,
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        let entries = if let Value::Table(entries) = &self.value { &entries[..] } else { &[] };
        entries.iter().map(|entry| &entry.0[..])
    }

    /// Takes out what the parts of a dotted key lead to. A list's entries count from 1.
    pub fn remove(&mut self, parts: &[impl AsRef<str>]) -> Option<Self> {
        let (first, rest) = parts.split_first()?;
        match &mut self.value {
            Value::Table(entries) => {
                let position = entries.iter().position(|entry| entry.0 == first.as_ref())?;
                match rest {
                    [] => Some(entries.remove(position).1),
                    _ => entries[position].1.remove(rest),
                }
            }
            Value::List(items) => {
                let position = first.as_ref().parse::<usize>().ok()?.checked_sub(1)?;
                match rest {
                    [] => (position < items.len()).then(|| items.remove(position)),
                    _ => items.get_mut(position)?.remove(rest),
                }
            }
            _ => None,
        }
    }
}
