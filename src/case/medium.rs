//! Reads `[medium]`: variable coefficients, sources and obstacles.

use super::item::Item;
use super::model::VaryingEntry;
use super::record::Record;
use super::syntax::Variables;
use crate::error::Result;
use crate::problem::expression::Expression;
use crate::problem::medium::{Array, Coefficient, Entry, Medium};
use crate::problem::model::Model;

/// Equal expressions share an array.
fn coefficient(
    arrays: &mut Vec<Array>,
    item: &Item,
    expression: Expression,
) -> Result<Coefficient> {
    if expression.variables() == 0 {
        return item.number().map(Coefficient::Uniform);
    }
    let known = arrays.iter().position(|array| array.expression == expression);
    Ok(Coefficient::Varying(known.unwrap_or_else(|| {
        arrays.push(Array { key: item.key.clone(), expression });
        arrays.len() - 1
    })))
}

pub fn read(
    section: &Item,
    model: &Model,
    entries: Vec<VaryingEntry>,
    record: &mut Record,
) -> Result<Medium> {
    let variables = |time| Variables { axes: model.dimension, time };
    let mut arrays = Vec::new();
    record.open("[medium]");
    let mut scalar = |key: &str, default: f64| {
        let Some(item) = section.get(key) else { return Ok(Coefficient::Uniform(default)) };
        record.put(key, item.as_typed());
        coefficient(&mut arrays, &item, item.expression(variables(false))?)
    };
    let (strength, absorption) = (scalar("strength", 1.0)?, scalar("absorption", 0.0)?);
    if matches!(strength, Coefficient::Uniform(strength) if strength < 0.0) {
        return section.require("strength")?.fail("must not be negative");
    }
    let entry = |VaryingEntry { row, column, item, expression }| {
        Ok(Entry { row, column, value: coefficient(&mut arrays, &item, expression)? })
    };
    let entries = entries.into_iter().map(entry).collect::<Result<_>>()?;

    let mut source = Vec::new();
    if let Some(list) = section.get("source") {
        let items = list.list_of(model.components(), "component")?;
        record.put("source", items.iter().map(Item::as_typed).collect::<Vec<_>>());
        for item in &items {
            source.push(coefficient(&mut arrays, item, item.expression(variables(true))?)?);
        }
    }
    if source.iter().all(|&source| source == Coefficient::Uniform(0.0)) {
        source.clear();
    }
    let read_inside = |item: Item| {
        record.put("inside", item.as_typed());
        item.expression(variables(false))
    };
    let inside = section.get("inside").map(read_inside).transpose()?;
    Ok(Medium { arrays, strength, absorption, entries, source, inside })
}
