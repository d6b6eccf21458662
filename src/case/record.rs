//! The case as it was understood, with overrides applied and defaults filled in.

use std::fmt;

use toml::Value;

#[derive(Clone, Debug, Default)]
pub struct Record {
    /// Each header, such as `[model]`, with its keys.
    sections: Vec<(&'static str, Vec<(String, Value)>)>,
}

impl Record {
    pub fn open(&mut self, header: &'static str) {
        self.sections.push((header, Vec::new()));
    }

    /// Adds a key to the section that was opened last.
    pub fn put(&mut self, key: &str, value: impl Into<Value>) {
        if let Some((_, entries)) = self.sections.last_mut() {
            entries.push((key.into(), value.into()));
        }
    }

    pub fn section(&self, header: &str) -> &[(String, Value)] {
        self.sections.iter().find(|section| section.0 == header).map_or(&[], |section| &section.1)
    }

    pub fn get(&self, header: &str, key: &str) -> Option<&Value> {
        self.section(header).iter().find(|entry| entry.0 == key).map(|entry| &entry.1)
    }

    /// Takes the keys of a section from another record.
    pub fn copy_section(&mut self, header: &str, other: &Self) {
        if let Some(section) = self.sections.iter_mut().find(|section| section.0 == header) {
            section.1 = other.section(header).to_vec();
        }
    }

    /// Puts `key` in the place of whichever of `old` the section has.
    pub fn replace(&mut self, header: &str, old: [&str; 2], key: &str, value: impl Into<Value>) {
        let sections = self.sections.iter_mut().filter(|section| section.0 == header);
        if let Some(entry) =
            sections.flat_map(|s| &mut s.1).find(|entry| old.contains(&entry.0.as_str()))
        {
            *entry = (key.into(), value.into());
        }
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
            for (key, value) in entries {
                let key = if key.is_ascii() { key.clone() } else { format!("\"{key}\"") };
                match value {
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
