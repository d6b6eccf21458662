//! An expression with places for the parts of a velocity.

use crate::problem::expression::{Binary, Expression, Operation, Unary};
use crate::problem::grid::Point;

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
}
