//! Reads `output.moments`: the sums over the velocities that a snapshot holds beside its field.

use super::item::Item;
use super::record::Record;
use super::velocity::moment_weights;
use crate::error::Result;
use crate::problem::grid::AXIS_NAMES;
use crate::problem::model::Model;

/// Σ weight_k f_k at each node.
#[derive(Clone, Debug, PartialEq)]
pub struct Moment {
    pub name: String,
    pub weights: Vec<f64>,
}

/// In the order of their names. The record's open section is `[output]`.
pub fn read(output: &Item, model: &Model, record: &mut Record) -> Result<Vec<Moment>> {
    let Some(table) = output.get("moments") else { return Ok(Vec::new()) };
    let mut entries = table.entries()?;
    entries.sort_by_key(|entry| entry.0);
    let typed = entries.iter().map(|(name, item)| (name.to_string(), item.as_typed()));
    record.put("moments", toml::Value::Table(typed.collect()));
    let moment = |(name, item): &(&str, Item)| {
        if !name.starts_with(|letter: char| letter.is_ascii_alphabetic())
            || !name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
        {
            return item.fail(
                "a moment's name is a letter from a to z, and then such letters, digits or _",
            );
        }
        let is_component = name.strip_prefix('f').is_some_and(|rest| rest.parse::<u64>().is_ok());
        if is_component || AXIS_NAMES.contains(name) || ["inside", "step", "time"].contains(name) {
            return item.fail("a snapshot already uses this name; choose another");
        }
        Ok(Moment { name: name.to_string(), weights: moment_weights(item, model)? })
    };
    entries.iter().map(moment).collect()
}
