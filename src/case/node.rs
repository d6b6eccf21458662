//! The tree of a case's values, each with the place that it came from.

use std::path::Path;

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub enum Value {
    Number(f64),
    Flag(bool),
    Text(String),
    List(Vec<Node>),
    Table(Vec<(String, Node)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Line(usize),
    /// From the command line, in place of the file's value.
    Override,
    /// From the command line, for a key that the file lacks.
    CommandLine,
}

impl Origin {
    pub fn prefix(self, path: &Path) -> String {
        match self {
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
}
