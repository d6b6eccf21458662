//! A problem's linearisation at zero, without its sources and disturbances.

use super::Problem;
use super::controller::Controller;
use super::expression::{Binary, Expression, Operation, Unary};
use super::medium::Coefficient;
use super::tangent::{Rest, Tangent};
use crate::error::{Error, Result, refuse};

impl Problem {
    /// Its step is a linear operator, which repeats after the number of steps that is returned.
    /// That is 1 but for held controls, for which Δt is lowered until each hold is whole.
    pub fn linearised(&self) -> Result<(Self, u64)> {
        let mut linear = self.clone();
        linear.model.nonlinear = false;
        linear.medium.drop_source();
        linear.feedback.iter_mut().for_each(|term| term.limit = None);
        let signals = self.controller.signals_at_rest();
        // The first part of the loop that is not linear, and the first that moves it away from zero.
        let limited = self.feedback.iter().find(|term| term.limit.is_some());
        let mut bent = limited.map(|term| format!("{}.limit", term.key));
        let mut moved = self.has_steady_source().then(|| "medium.source".to_owned());
        let mut replace = |expression: &mut Expression, kind: &str, index: usize| {
            let key = format!("{kind}.{}", index + 1);
            let (rest, tangent) = Tangent::of(expression, &signals).map_err(|cause| {
                Error::Input(format!("{key} has no linearisation at zero: {cause}"))
            })?;
            *expression = tangent;
            // A control acts only through the states and the inflows.
            if kind != "control" && rest.bends {
                bent.get_or_insert(format!("the law behind {key}"));
            }
            if kind != "control" && rest.has_constant_term() {
                moved.get_or_insert(format!("a set point or a constant term in {key}"));
            }
            Result::<_>::Ok(())
        };
        let controller = &mut linear.controller;
        for (index, control) in controller.controls.iter_mut().enumerate() {
            replace(&mut control.value, "control", index)?;
        }
        for (index, state) in controller.states.iter_mut().enumerate() {
            replace(&mut state.derivative, "state", index)?;
            state.initial = 0.0;
        }
        for (index, inflow) in controller.inflows.iter_mut().enumerate() {
            replace(&mut inflow.value, "inflow", index)?;
        }
        if let (Some(bent), Some(moved)) = (bent, moved) {
            refuse!(
                "the loop has no linearisation at zero: {moved} moves its equilibrium away from there, and {bent} is not linear. Write the case in deviations from the equilibrium"
            );
        }
        let period = linear.fit_holds()?;
        Ok((linear, period))
    }

    fn has_steady_source(&self) -> bool {
        self.medium.source.iter().any(|source| match *source {
            Coefficient::Uniform(value) => value != 0.0,
            Coefficient::Varying(position) => {
                has_constant_term(&self.medium.arrays[position].expression, 0)
            }
        })
    }
}

impl Controller {
    /// Each signal while the sensors and states stay zero, once the delays have passed.
    fn signals_at_rest(&self) -> Vec<Rest> {
        let mut signals = vec![Rest::ZERO; self.names.len()];
        self.settle(&mut signals);
        // Only now is it known which factors of a product are given, and so leave it linear.
        signals.iter_mut().for_each(|signal| signal.bends = false);
        self.settle(&mut signals);
        signals
    }

    fn settle(&self, signals: &mut [Rest]) {
        let mut restless = vec![false; signals.len()];
        // A control may read one below it, so a value may need a round for each to arrive. One that
        // changes for longer feeds on itself, as a counter does.
        for round in 0.. {
            let mut changed = false;
            for (control, signal) in self.controls.iter().zip(self.first_control()..) {
                let Ok((mut rest, _)) = Tangent::of(&control.value, signals) else { continue };
                rest.bends |= signals[signal].bends;
                restless[signal] |= rest != signals[signal] && round > 2 * self.controls.len();
                let rest = if restless[signal] { rest.restless() } else { rest };
                changed |= std::mem::replace(&mut signals[signal], rest) != rest;
            }
            if !changed {
                break;
            }
        }
    }

    /// A control that may be a gain, and is read with a delay although it is not zero at rest.
    /// Until that delay has passed, the loop is another than its linearisation.
    pub fn late_gain(&self) -> Option<&str> {
        let signals = self.signals_at_rest();
        let mut taps = self.expressions().flat_map(Expression::taps);
        let late = taps.find(|tap| tap.delay > 0.0 && signals[tap.signal].has_constant_term())?;
        (!self.expressions().all(is_affine)).then(|| self.names[late.signal].as_str())
    }
}

/// Whether its form leaves a term that does not depend on t, when so many `signals` are all zero.
pub fn has_constant_term(expression: &Expression, signals: usize) -> bool {
    Tangent::of(expression, &vec![Rest::NOTHING; signals])
        .map_or(true, |(rest, _)| rest.has_constant_term())
}

/// Whether its form makes it linear in the signals, but for a term without them.
pub fn is_affine(expression: &Expression) -> bool {
    let moves = expression.signalled();
    expression.operations.iter().zip(&moves).all(|(operation, &moving)| match *operation {
        Operation::Unary(function, _) if moving => function == Unary::Negate,
        Operation::Binary(Binary::Multiply, a, b) => !(moves[a] && moves[b]),
        Operation::Binary(Binary::Divide, _, b) => !moves[b],
        Operation::Binary(function, ..) if moving => {
            matches!(function, Binary::Add | Binary::Subtract)
        }
        _ => true,
    })
}
