//! Reads `[medium]`: variable coefficients, sources and obstacles.

use std::collections::HashMap;

use super::item::Item;
use super::model::VaryingEntry;
use super::record::Record;
use super::syntax::{Signals, Variables, has_own_meaning};
use crate::error::Result;
use crate::problem::expression::Expression;
use crate::problem::medium::{Array, Coefficient, Entry, Medium};
use crate::problem::model::Model;
use crate::warning::warning;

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
    signals: &[String],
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

    let (mut source, mut source_factors) = (Vec::new(), Vec::new());
    if let Some(item) = section.get("source") {
        record.put("source", item.as_typed());
        (source, source_factors) =
            read_source(&item, model, signals, &mut arrays)?.into_iter().unzip();
    }
    if source.iter().all(|&source| source == Coefficient::Uniform(0.0)) {
        (source, source_factors) = Default::default();
    }
    let read_inside = |item: Item| {
        record.put("inside", item.as_typed());
        item.expression(variables(false))
    };
    let inside = section.get("inside").map(read_inside).transpose()?;
    Ok(Medium { arrays, strength, absorption, entries, source, source_factors, inside })
}

/// Each component's source, as a coefficient and its factor.
fn read_source(
    item: &Item,
    model: &Model,
    signals: &[String],
    arrays: &mut Vec<Array>,
) -> Result<Vec<(Coefficient, f64)>> {
    // A stored case may have a signal `e` or `vx`, and mean the number or the velocity here.
    let all: Vec<String> = signals.iter().map(|name| name.to_lowercase()).collect();
    let keeps_meaning = |name: &String| has_own_meaning(name, model.parts);
    let visible = |name: &String| if keeps_meaning(name) { "?".into() } else { name.clone() };
    let visible: Vec<String> = all.iter().map(visible).collect();
    let template = |item: &Item, names: &[String]| {
        let variables = Variables { axes: model.dimension, time: true };
        item.template(variables, Signals { names, known: names.len() }, model.parts)
    };
    let entries = match item.is_list() {
        true => item.list_of(model.components(), "component")?,
        false => vec![item.clone(); model.components()],
    };
    let velocities = &model.whole_velocities;
    // The arrays that depend on the velocity, which may be too many to search in turn.
    let mut known: HashMap<String, usize> = HashMap::new();
    let read_entry = |(k, item): (usize, &Item)| {
        let whole = template(item, &visible)?;
        if all != visible
            && let Some(tap) =
                template(item, &all)?.expression.taps().find(|tap| keeps_meaning(&all[tap.signal]))
        {
            let name = &signals[tap.signal];
            warning!(
                HiddenSignal,
                "in medium.source, `{name}` is not the signal of that name; rename the signal to use it there"
            );
        }
        if whole.slots.is_empty() {
            return Ok((coefficient(arrays, item, whole.expression)?, 1.0));
        } else if whole.expression.variables() == 0 {
            return Ok((Coefficient::Uniform(whole.number(item, velocities, k)?), 1.0));
        }
        let [factor, rest] = whole.separated();
        let (factor, expression) = (factor.number(item, velocities, k)?, rest.at(velocities[k]));
        if factor == 0.0 {
            return Ok((Coefficient::Uniform(0.0), 1.0));
        }
        let position = *known.entry(format!("{expression:?}")).or_insert_with(|| {
            arrays.push(Array { key: item.key.clone(), expression });
            arrays.len() - 1
        });
        Ok((Coefficient::Varying(position), factor))
    };
    entries.iter().enumerate().map(read_entry).collect()
}
