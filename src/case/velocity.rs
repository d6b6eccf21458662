//! Expressions in a component's velocity: `vx`, `vy`, `vz` and `vw`.

use super::item::Item;
use super::syntax::{Signals, Variables};
use crate::error::Result;
use crate::problem::expression::{Binary, Expression, Operation, Unary};
use crate::problem::grid::Point;
use crate::problem::model::Model;

/// An expression that is complete once it is given a velocity.
#[derive(Clone)]
pub struct Template {
    pub expression: Expression,
    /// The position of each constant that stands for a part of the velocity, with that part's axis.
    pub slots: Vec<(usize, usize)>,
}

impl Template {
    pub fn at(&self, velocity: Point) -> Expression {
        let mut expression = self.expression.clone();
        for &(position, axis) in &self.slots {
            expression.operations[position] = Operation::Constant(velocity[axis]);
        }
        expression
    }

    /// Splits a product into the factors that use no coordinate or time, and the rest.
    pub fn separated(&self) -> [Self; 2] {
        let operations = &self.expression.operations;
        let varies = self.expression.depends_on(|leaf| !matches!(leaf, Operation::Constant(_)));
        let (mut factors, mut open) = (Vec::new(), vec![operations.len() - 1]);
        let mut is_negative = false;
        while let Some(position) = open.pop() {
            match operations[position] {
                Operation::Binary(Binary::Multiply | Binary::Divide, a, b) => open.extend([a, b]),
                Operation::Unary(Unary::Negate, a) => {
                    is_negative = !is_negative;
                    open.push(a);
                }
                _ => factors.push(position),
            }
        }
        let (varying, fixed): (Vec<_>, Vec<_>) = factors.iter().partition(|&&own| varies[own]);
        let [mut of_velocity, rest] = [varying, fixed].map(|dropped| self.without(&dropped));
        // Both parts have kept the signs.
        if is_negative {
            of_velocity.expression = of_velocity.expression.combined(Binary::Multiply, -1.0);
        }
        [of_velocity, rest]
    }

    /// With 1 in place of some operations, and of all that only they use.
    fn without(&self, dropped: &[usize]) -> Self {
        let mut operations = self.expression.operations.clone();
        let mut is_used = vec![false; operations.len()];
        is_used[operations.len() - 1] = true;
        for position in (0..operations.len()).rev() {
            is_used[position] &= !dropped.contains(&position);
            match operations[position] {
                _ if !is_used[position] => operations[position] = Operation::Constant(1.0),
                Operation::Unary(_, a) => is_used[a] = true,
                Operation::Binary(_, a, b) => (is_used[a], is_used[b]) = (true, true),
                _ => {}
            }
        }
        let slots = self.slots.iter().copied().filter(|slot| is_used[slot.0]).collect();
        Self { expression: Expression { operations }, slots }
    }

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
