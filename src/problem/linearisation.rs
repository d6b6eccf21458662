//! A problem's linearisation at zero, without its sources and disturbances.

use super::Problem;
use super::controller::Controller;
use super::expression::{Binary, Expression, Operation, TIME, Unary};
use super::medium::Coefficient;
use super::tangent::{Rest, Tangent};
use crate::error::{Error, Result, refuse};

impl Problem {
    /// Its step is a linear operator, which repeats after the number of steps that is returned.
    /// That is 1 but for held controls, for which Δt is lowered until each hold is whole.
    pub fn linearised(&self) -> Result<(Self, u64)> {
        self.linearised_with_inputs(&[])
    }

    /// The same, for a loop in which something small may be added to these signals, which are controls.
    pub fn linearised_with_inputs(&self, inputs: &[usize]) -> Result<(Self, u64)> {
        let mut linear = self.clone();
        linear.model.nonlinear = false;
        linear.feedback.terms.iter_mut().for_each(|term| term.limit = None);
        let signals = self.controller.signals_at_rest(inputs);
        // The first part of the loop that is not linear, and the first that moves it away from zero.
        let limited = self.feedback.terms.iter().find(|term| term.limit.is_some());
        let mut bent = limited.map(|term| format!("{}.limit", term.key));
        let mut moved = self.has_steady_source().then(|| "medium.source".to_owned());
        if self.has_step_in_time() && !self.controller.expressions().all(is_clipped_affine) {
            moved.get_or_insert("a step in t".into());
        }
        if let Some(state) = self.controller.starting_gain(&signals) {
            refuse!(
                "the loop has no linearisation at zero: the state `{state}` starts away from there, and multiplies another signal. Write the case in deviations from the equilibrium, or make that gain a control"
            );
        }
        let mut replace = |expression: &mut Expression, key: String| {
            let (rest, tangent) = Tangent::of(expression, &signals).map_err(|cause| {
                Error::Input(format!("{key} has no linearisation at zero: {cause}"))
            })?;
            *expression = tangent;
            // A control acts only through the states, the inflows and the sources.
            let acts = !key.starts_with("control");
            if acts && rest.bends {
                bent.get_or_insert(format!("the law behind {key}"));
            }
            if acts && rest.has_constant_term() {
                moved.get_or_insert(format!("a set point or a constant term in {key}"));
            }
            Result::<_>::Ok(())
        };
        let controller = &mut linear.controller;
        for (index, control) in controller.controls.iter_mut().enumerate() {
            replace(&mut control.value, format!("control.{}", index + 1))?;
        }
        for (index, state) in controller.states.iter_mut().enumerate() {
            replace(&mut state.derivative, format!("state.{}", index + 1))?;
            state.initial = 0.0;
        }
        for inflow in &mut controller.inflows {
            replace(&mut inflow.value, format!("inflow.{}", inflow.entry + 1))?;
        }
        for array in linear.medium.arrays.iter_mut().filter(|array| array.reads_signals()) {
            replace(&mut array.expression, array.key.clone())?;
        }
        linear.medium.drop_given_sources();
        controller.sources = linear.medium.controlled_sources();
        if let (Some(bent), Some(moved)) = (bent, moved) {
            refuse!(
                "the loop has no linearisation at zero: {moved} moves its equilibrium away from there, and {bent} is not linear. Write the case in deviations from the equilibrium"
            );
        }
        let period = linear.fit_holds()?;
        Ok((linear, period))
    }

    /// Whether a disturbance may switch to a lasting value, as `heaviside(t - 2)` does.
    fn has_step_in_time(&self) -> bool {
        let sources = self.medium.arrays.iter().map(|array| &array.expression);
        self.controller.expressions().chain(sources).any(|expression| {
            let signalled = expression.signalled();
            let timed = expression.depends_on(|leaf| leaf == Operation::Variable(TIME));
            expression.operations.iter().enumerate().any(|(at, &operation)| {
                use {Binary::*, Unary::*};
                let levels_off = matches!(
                    operation,
                    Operation::Unary(Tanh | Erf | Erfc | Atan, _)
                        | Operation::Binary(Min | Max, ..)
                );
                timed[at] && !signalled[at] && (levels_off || operation.is_step())
            })
        })
    }

    fn has_steady_source(&self) -> bool {
        self.medium.given_sources().any(|source| match source {
            Coefficient::Uniform(_) => true,
            Coefficient::Varying(position) => {
                has_constant_term(&self.medium.arrays[position].expression, 0)
            }
        })
    }
}

impl Controller {
    /// Each signal while the sensors and states stay zero, once the delays have passed.
    fn signals_at_rest(&self, inputs: &[usize]) -> Vec<Rest> {
        let mut signals = vec![Rest::ZERO; self.names.len()];
        self.settle(&mut signals, inputs);
        // Only now is it known which factors of a product are given, and so leave it linear.
        signals.iter_mut().for_each(|signal| signal.bends = false);
        self.settle(&mut signals, inputs);
        signals
    }

    fn settle(&self, signals: &mut [Rest], inputs: &[usize]) {
        let mut restless = vec![false; signals.len()];
        // A control may read one below it, so a value may need a round for each to arrive. One that
        // changes for longer feeds on itself, as a counter does.
        for round in 0.. {
            let mut changed = false;
            for (control, signal) in self.controls.iter().zip(self.first_control()..) {
                let Ok((mut rest, _)) = Tangent::of(&control.value, signals) else { continue };
                rest.bends |= signals[signal].bends;
                rest.responds |= inputs.contains(&signal);
                restless[signal] |= rest != signals[signal] && round > 2 * self.controls.len();
                let rest = if restless[signal] { rest.restless() } else { rest };
                changed |= std::mem::replace(&mut signals[signal], rest) != rest;
            }
            if !changed {
                break;
            }
        }
    }

    /// A state that does not start at zero, and is a factor on another signal, perhaps through controls.
    fn starting_gain(&self, signals: &[Rest]) -> Option<&str> {
        // For each operation: whether it follows the signals, and such a state that it reads.
        let trace = |expression: &Expression, origins: &[Option<usize>]| {
            let (mut parts, mut gain) = (Vec::<(bool, Option<usize>)>::new(), None);
            for &operation in &expression.operations {
                parts.push(match operation {
                    Operation::Signal(tap) => (signals[tap.signal].responds, origins[tap.signal]),
                    Operation::Unary(_, a) => parts[a],
                    Operation::Binary(function, a, b) => {
                        let origin = parts[a].1.or(parts[b].1);
                        let is_product =
                            matches!(function, Binary::Multiply | Binary::Divide | Binary::Power);
                        gain = gain.or(origin.filter(|_| is_product && parts[a].0 && parts[b].0));
                        (parts[a].0 || parts[b].0, origin)
                    }
                    _ => (false, None),
                });
            }
            (parts[parts.len() - 1].1, gain)
        };
        let mut origins = vec![None; self.names.len()];
        for (state, signal) in self.states.iter().zip(self.sensors.len()..) {
            origins[signal] = (state.initial != 0.0).then_some(signal);
        }
        // A control may read one below it, so each may need a round.
        for _ in &self.controls {
            for (control, signal) in self.controls.iter().zip(self.first_control()..) {
                origins[signal] = trace(&control.value, &origins).0;
            }
        }
        let state = self.expressions().find_map(|expression| trace(expression, &origins).1)?;
        Some(&self.names[state])
    }

    /// A control that may be a gain, and is read with a delay although it is not zero at rest.
    /// Until that delay has passed, the loop is another than its linearisation.
    pub fn late_gain(&self) -> Option<&str> {
        let signals = self.signals_at_rest(&[]);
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
    is_affine_with(expression, &[Binary::Add, Binary::Subtract])
}

/// Whether it is affine between its limits.
fn is_clipped_affine(expression: &Expression) -> bool {
    is_affine_with(expression, &[Binary::Add, Binary::Subtract, Binary::Min, Binary::Max])
}

/// Signals may also pass through the `allowed` functions.
fn is_affine_with(expression: &Expression, allowed: &[Binary]) -> bool {
    let moves = expression.signalled();
    expression.operations.iter().zip(&moves).all(|(operation, &moving)| match *operation {
        Operation::Unary(function, _) if moving => function == Unary::Negate,
        Operation::Binary(Binary::Multiply, a, b) => !(moves[a] && moves[b]),
        Operation::Binary(Binary::Divide, _, b) => !moves[b],
        Operation::Binary(function, ..) if moving => allowed.contains(&function),
        _ => true,
    })
}
