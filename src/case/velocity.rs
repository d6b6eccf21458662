//! Reads the scale of the velocities, and expressions in them: `vx`, `vy`, `vz` and `vw`.

use super::item::Item;
use super::record::Record;
use super::syntax::{Signals, Variables};
use super::template::Template;
use crate::error::Result;
use crate::problem::expression::Expression;
use crate::problem::grid::Point;
use crate::problem::model::Model;

impl Template {
    /// The value for a component, if it uses no coordinate or time. `item` is where it was typed.
    pub fn number(&self, item: &Item, velocities: &[Point], component: usize) -> Result<f64> {
        match self.at(velocities[component]).evaluate(Point::default(), 0.0) {
            value if value.is_finite() => Ok(value),
            _ => item.fail(format!("is not finite for component {}", component + 1)),
        }
    }
}

/// An expression in the velocity and the coordinates, and in t if `time` is allowed.
pub fn template(item: &Item, model: &Model, time: bool) -> Result<Template> {
    item.template(Variables { axes: model.dimension, time }, Signals::default(), model.parts)
}

/// An expression for each component, from a list or from one that stands for all.
pub fn for_each_component(item: &Item, model: &Model, time: bool) -> Result<Vec<Expression>> {
    let velocities = model.whole_velocities.iter().copied();
    if !item.is_list() {
        let shared = template(item, model, time)?;
        return Ok(velocities.map(|velocity| shared.at(velocity)).collect());
    }
    let entries = item.list_of(model.components(), "component")?;
    entries.iter().zip(velocities).map(|(own, v)| Ok(template(own, model, time)?.at(v))).collect()
}

/// m(v_k), for an expression m in the first `parts` of the velocity.
pub fn values(item: &Item, velocities: &[Point], parts: usize) -> Result<Vec<f64>> {
    let template = item.template(Variables::NONE, Signals::default(), parts)?;
    (0..velocities.len()).map(|k| template.number(item, velocities, k)).collect()
}

/// w_k m(v_k), for an expression m in the velocity. The moment is the sum of these times f_k.
pub fn moment_weights(item: &Item, model: &Model) -> Result<Vec<f64>> {
    let values = values(item, &model.whole_velocities, model.parts)?;
    Ok(values.iter().enumerate().map(|(k, value)| model.weight(k) * value).collect())
}

/// Scales a preset's velocities.
pub fn read_speed(section: &Item, velocities: &mut [Point], record: &mut Record) -> Result<()> {
    let speed = section.get("speed").map_or(Ok(1.0), |speed| speed.positive())?;
    velocities.as_flattened_mut().iter_mut().for_each(|part| *part *= speed);
    record.put("speed", speed);
    Ok(())
}
