//! A controller's signals through time. Every rank has them all, with the same bits.
//!
//! All values are filed under the clock, so a stage may be evaluated twice with no harm.

use crate::problem::Problem;
use crate::problem::delay::DelayLine;
use crate::problem::expression::{Expression, Tap};
use crate::scheme::order::Tableau;

pub struct Signals {
    lines: Vec<DelayLine>,
    /// For each signal, the stages back that the next step may read.
    reach: Vec<usize>,
    /// For each signal, the hold over which it is constant.
    holds: Vec<Option<f64>>,
    /// The states at the start of this step and the next, filed under the step.
    states: DelayLine,
    /// Their derivatives at each stage of this step.
    rates: Vec<[f64; 3]>,
    /// What stands in for a control's own value.
    pub overrides: Vec<Option<f64>>,
    /// The first step at which a signal was not finite, and that signal.
    pub failure: Option<(u64, usize)>,
    work: Vec<f64>,
}

impl Signals {
    /// The values of the last `depth` stages can still be read after a pass.
    pub fn new(problem: &Problem, depth: usize) -> Self {
        let (controller, reach) = (&problem.controller, problem.signal_reach());
        let mut states = DelayLine::new(controller.states.len(), 1);
        states
            .at_mut(0, 0)
            .iter_mut()
            .zip(&controller.states)
            .for_each(|(own, state)| *own = state.initial);
        let longest = controller.expressions().map(|expression| expression.operations.len()).max();
        Self {
            lines: reach.iter().map(|&reach| DelayLine::new(1, reach.max(depth))).collect(),
            reach,
            holds: controller.signal_holds(),
            states,
            rates: vec![[0.0; 3]; controller.states.len()],
            overrides: vec![None; controller.controls.len()],
            failure: None,
            work: Vec::with_capacity(longest.unwrap_or(0)),
        }
    }

    pub fn at(&self, clock: u64) -> impl Iterator<Item = f64> {
        self.lines.iter().map(move |line| line.at(clock, 0)[0])
    }

    /// A tap's value, when the first `known` signals have theirs.
    pub fn tap(&self, problem: &Problem, clock: u64, tap: Tap, known: usize) -> f64 {
        let (line, mut value) = (&self.lines[tap.signal], [0.0]);
        if tap.delay == 0.0 {
            return line.at(clock, 0)[0];
        }
        let (lag, steps) = (problem.tap_lag(tap, known), tap.delay / problem.dt);
        let lag = match self.holds[tap.signal] {
            None => lag,
            // States and inflows act over the whole step, and controls at an instant.
            Some(_) if known >= self.lines.len() => lag.of_held_mean(steps, problem.order),
            Some(hold) => lag.of_held_sample(steps, hold / problem.dt, clock, problem.order),
        };
        line.interpolate(clock, &lag, &mut value);
        value[0]
    }

    fn evaluate(
        &mut self,
        problem: &Problem,
        clock: u64,
        expression: &Expression,
        known: usize,
    ) -> f64 {
        let (mut work, signal) =
            (std::mem::take(&mut self.work), |tap| self.tap(problem, clock, tap, known));
        let value =
            expression.evaluate_with([0.0; 4], problem.stage_time(clock), signal, &mut work);
        self.work = work;
        value
    }

    /// Finds the signals of one stage. The states follow Euler's method, or Heun's at order 3.
    pub fn update(&mut self, problem: &Problem, clock: u64, sensed: impl Iterator<Item = f64>) {
        let (controller, stages, dt) =
            (&problem.controller, problem.order.stages() as u64, problem.dt);
        let (step, stage) = (clock / stages, (clock % stages) as usize);
        let Tableau { times, weights } = problem.order.tableau();
        let state = |(start, rates): (&f64, &[f64; 3])| match stage {
            0 => *start,
            _ => start + times[stage] * dt * rates[stage - 1],
        };
        let states = self.states.at(step, 0).iter().zip(&self.rates).map(state);
        for (line, value) in self.lines.iter_mut().zip(sensed.chain(states)) {
            line.at_mut(clock, 0)[0] = value;
        }
        for (index, control) in controller.controls.iter().enumerate() {
            let signal = controller.first_control() + index;
            self.lines[signal].at_mut(clock, 0)[0] = match self.overrides[index] {
                Some(value) => value,
                None if control.is_sampled(step, stage, dt) => {
                    self.evaluate(problem, clock, &control.value, signal)
                }
                None => self.lines[signal].at(clock, 1)[0],
            };
        }
        for (index, state) in controller.states.iter().enumerate() {
            self.rates[index][stage] =
                self.evaluate(problem, clock, &state.derivative, self.lines.len());
            if stage + 1 < times.len() {
                continue;
            }
            let terms = weights.iter().zip(self.rates[index]).filter(|term| *term.0 != 0.0);
            let slope: f64 = terms.map(|(weight, rate)| weight * rate).sum();
            self.states.at_mut(step + 1, 0)[index] = self.states.at(step, 0)[index] + dt * slope;
        }
        if self.failure.is_none() {
            let signal = self.at(clock).position(|value| !value.is_finite());
            self.failure = signal.map(|signal| (clock.div_ceil(stages), signal));
        }
    }

    pub fn states(&self, step: u64) -> &[f64] {
        self.states.at(step, 0)
    }

    /// Each signal's line, and the stages back that it is read.
    pub fn lines(&self) -> impl Iterator<Item = (&DelayLine, usize)> {
        self.lines.iter().zip(self.reach.iter().copied())
    }

    /// All that a step needs from those before: the states, and then each signal's past, latest first.
    pub fn auxiliary(&self, step: u64, clock: u64) -> impl Iterator<Item = f64> {
        let lines = self.lines.iter().zip(&self.reach);
        let past = lines
            .flat_map(move |(line, &reach)| (1..=reach).map(move |back| line.at(clock, back)[0]));
        self.states.at(step, 0).iter().copied().chain(past)
    }

    pub fn set_auxiliary(&mut self, step: u64, clock: u64, values: &[f64]) {
        let (states, mut past) = values.split_at(self.rates.len());
        self.states.at_mut(step, 0).copy_from_slice(states);
        for (line, &reach) in self.lines.iter_mut().zip(&self.reach) {
            (1..=reach).for_each(|back| line.at_mut(clock, back)[0] = past[back - 1]);
            past = &past[reach..];
        }
    }
}
