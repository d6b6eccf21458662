//! One run of the linearised loop from rest, with a pulse added to one control.

use crate::activity::{self, Counter};
use crate::error::{Result, refuse};
use crate::parallel::Team;
use crate::problem::Problem;
use crate::problem::controller::Controller;
use crate::problem::expression::{Binary, Expression, Operation, TIME, Unary};
use crate::solver::{Plan, Solver};

/// The most inputs, and likewise outputs.
const MOST_PORTS: usize = 16;

/// A linearised loop, with its inputs and outputs as positions among the signals.
pub struct Plant {
    pub linear: Problem,
    /// The steps after which its holds repeat.
    pub period: u64,
    pub inputs: Vec<usize>,
    pub outputs: Vec<usize>,
}

impl Plant {
    pub fn new(problem: &Problem, inputs: &[&str], outputs: &[&str]) -> Result<Self> {
        let (names, first_control) =
            (&problem.controller.names, problem.controller.first_control());
        let find = |wanted: &[&str], first: usize, option: &str, kind: &str| {
            if !(1..=MOST_PORTS).contains(&wanted.len()) {
                refuse!("--{option} needs from 1 to {MOST_PORTS} names, not {}", wanted.len());
            }
            let mut signals = Vec::new();
            for name in wanted {
                match Controller::find(names, first..names.len(), name, kind) {
                    Ok(signal) if signals.contains(&signal) => {
                        refuse!("--{option} names `{name}` twice")
                    }
                    Ok(signal) => signals.push(signal),
                    Err(cause) => refuse!("--{option}: {cause}"),
                }
            }
            Ok(signals)
        };
        let inputs = find(inputs, first_control, "input", "[[control]]")?;
        let outputs = find(outputs, 0, "output", "signal")?;
        Self::of_signals(problem, inputs, outputs)
    }

    fn of_signals(problem: &Problem, inputs: Vec<usize>, outputs: Vec<usize>) -> Result<Self> {
        let (linear, period) = problem.linearised_with_inputs(&inputs)?;
        Ok(Self { linear, period, inputs, outputs })
    }

    /// The same signals of the problem on another grid.
    pub fn on_grid_of(&self, problem: &Problem) -> Result<Self> {
        Self::of_signals(problem, self.inputs.clone(), self.outputs.clone())
    }

    pub fn names(&self, signals: &[usize]) -> Vec<String> {
        signals.iter().map(|&signal| self.linear.controller.names[signal].clone()).collect()
    }

    /// Each moving component's time to cross the box, with its weight.
    fn crossings(&self) -> impl Iterator<Item = (f64, f64)> {
        let Problem { model, grid, .. } = &self.linear;
        let crossing = |(k, velocity): (usize, &[f64; 4])| {
            let pace: f64 =
                grid.length.iter().zip(velocity).map(|(length, v)| v.abs() / length).sum();
            (pace > 0.0).then(|| (1.0 / pace, model.weight(k)))
        };
        model.velocities.iter().enumerate().filter_map(crossing)
    }

    fn delays(&self) -> impl Iterator<Item = f64> {
        let Problem { controller, feedback, dt, .. } = &self.linear;
        let taps = controller.expressions().flat_map(Expression::taps).map(|tap| tap.delay);
        taps.chain(feedback.terms.iter().map(|term| term.delay)).chain([self.period as f64 * dt])
    }

    /// The crossing time at the mean speed, plus the longest delay or hold.
    pub fn time_scale(&self) -> f64 {
        let (weight, pace) = self
            .crossings()
            .fold((0.0, 0.0), |sums, (time, weight)| (sums.0 + weight, sums.1 + weight / time));
        let crossing = if pace > 0.0 { weight / pace } else { 0.0 };
        crossing + self.delays().fold(0.0, f64::max)
    }

    /// By this time all that an input can reach has heard of it, even if it goes through each component
    /// and each delay in turn. The components of a model with weights stand for a continuum.
    pub fn transit_time(&self) -> f64 {
        let mut delays: Vec<f64> = self.delays().collect();
        delays.dedup();
        let has_weights = self.linear.model.weights().is_some();
        let in_turn = if has_weights { 0.0 } else { self.crossings().map(|own| own.0).sum() };
        (4.0 * self.time_scale()).max(in_turn) + delays.iter().sum::<f64>()
    }

    /// The whole periods' steps that come nearest to an interval from below, or else one period's.
    pub fn steps_within(&self, interval: f64) -> u64 {
        ((interval / self.linear.dt) as u64 / self.period).max(1) * self.period
    }
}

fn time() -> Expression {
    Expression { operations: vec![Operation::Variable(TIME)] }
}

/// exp(−(t − centre)² / 2 width²).
pub fn gaussian(centre: f64, width: f64) -> Expression {
    let square = time().combined(Binary::Subtract, centre).inside(Unary::Square);
    square.combined(Binary::Multiply, -0.5 / (width * width)).inside(Unary::Exp)
}

/// The impulse response of the filter a b / ((s + a) (s + b)), from the time `start` on.
pub fn filtered_impulse([a, b]: [f64; 2], start: f64) -> Expression {
    let since = time().combined(Binary::Subtract, start).combined(Binary::Max, 0.0);
    let decay = |rate: f64| since.clone().combined(Binary::Multiply, -rate).inside(Unary::Exp);
    let mut difference = decay(a);
    difference.add(&decay(b).inside(Unary::Negate));
    difference.combined(Binary::Multiply, a * b / (b - a))
}

/// Its methods are collective.
pub struct PulseRun {
    solver: Solver,
    signals: Vec<usize>,
    every: u64,
    /// The samples of each output from t = 0, and those of the field's norm.
    pub outputs: Vec<Vec<f64>>,
    pub norms: Vec<f64>,
}

impl PulseRun {
    /// It takes a sample after `every` so many steps.
    pub fn new(
        plant: &Plant,
        input: usize,
        pulse: &Expression,
        every: u64,
        team: &Team,
    ) -> Result<Self> {
        let mut problem = plant.linear.clone();
        let control = input - problem.controller.first_control();
        problem.controller.controls[control].value.add(pulse);
        let solver = Solver::new(&problem, Plan::new(&problem, team, None)?, team)?;
        let (signals, outputs) = (plant.outputs.clone(), vec![Vec::new(); plant.outputs.len()]);
        Ok(Self { solver, signals, every, outputs, norms: Vec::new() })
    }

    /// Goes on until it has so many samples.
    pub fn extend(&mut self, samples: usize) -> Result<()> {
        let (counter, every) = (Counter("step"), self.every);
        let end = every * (samples as u64 - 1);
        while self.norms.len() < samples {
            let rows = match self.norms.is_empty() {
                true => vec![self.solver.diagnostics()],
                false => self.solver.advance_towards(end, 64, |step| step.is_multiple_of(every)),
            };
            activity::checkpoint()?;
            for row in rows {
                let values = self.solver.signals_at(row.step);
                self.outputs
                    .iter_mut()
                    .zip(&self.signals)
                    .for_each(|(own, &at)| own.push(values[at]));
                self.norms.push(row.l2_norm);
            }
            counter.set(self.solver.step(), end);
        }
        Ok(())
    }
}
