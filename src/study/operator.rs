//! A case's step as an operator S on its whole state. It is linear, unless it is made from a solver.
//!
//! A rank's part of a state vector is its block of each component, and then its share of the auxiliary state.

use super::difference::{self, Difference};
use super::window::Window;
use crate::activity::{self, Counter};
use crate::error::Result;
use crate::kernel::Underflow;
use crate::linalg::dense::Matrix;
use crate::linalg::krylov::dot;
use crate::parallel::Team;
use crate::problem::Problem;
use crate::problem::delay::DelayLine;
use crate::scramble::scramble;
use crate::solver::{AuxiliaryPart, Plan, Solver, check_memory};

pub struct StepOperator {
    solver: Solver,
    /// Held controls make the step repeat only after so many. S is then their product.
    period: u64,
    length: usize,
    /// The steps so far.
    pub steps: u64,
    /// The values that this rank has copied or summed so far, outside the steps themselves.
    pub handled: u64,
    /// What all ranks need, with their vectors.
    pub memory_bytes: f64,
    /// The problem was not linear.
    pub linearised: bool,
    /// Shows the steps, against a guess at their number.
    progress: Option<(Counter, u64)>,
    /// If set, the step's Jacobian at a state stands in for S.
    difference: Option<Difference>,
}

impl difference::Step for StepOperator {
    fn is_nonlinear(&self) -> bool {
        self.problem().is_nonlinear()
    }

    fn largest(&self, vector: &[f64]) -> f64 {
        Self::largest(self, vector)
    }

    fn apply(&mut self, power: u64, vector: &mut [f64]) {
        Self::apply(self, power, vector);
    }
}

impl StepOperator {
    /// The step of the problem's linearisation, with room for so many vectors besides. Collective.
    pub fn new(problem: &Problem, plan: Plan, team: &Team, vectors: usize) -> Result<Self> {
        let (linear, period) = problem.linearised()?;
        let bytes = Self::check_memory(&linear, &plan, team, vectors)?;
        let step = Self::of_solver(Solver::new(&linear, plan, team)?, period, bytes);
        Ok(Self { linearised: problem.is_nonlinear(), ..step })
    }

    /// A solver's own step, with its sources and nonlinear terms. This rank needs so many bytes.
    /// Collective.
    pub fn of_solver(solver: Solver, period: u64, bytes: f64) -> Self {
        let mut bytes = [bytes];
        solver.team().sum(&mut bytes);
        let field = solver.block().count() * solver.problem().model.components();
        Self {
            length: field + solver.auxiliary_length(),
            period,
            steps: 0,
            handled: 0,
            memory_bytes: bytes[0],
            linearised: solver.problem().is_nonlinear(),
            progress: None,
            difference: None,
            solver,
        }
    }

    pub(super) fn set_difference(&mut self, difference: Option<Difference>) {
        self.difference = difference;
    }

    pub fn is_differenced(&self) -> bool {
        self.difference.is_some()
    }

    /// The memory that this rank needs for a problem's solver and so many vectors, if it
    /// fits. Collective.
    pub fn check_memory(linear: &Problem, plan: &Plan, team: &Team, vectors: usize) -> Result<f64> {
        let (rank, block) = (team.rank(), plan.decomposition.block(team.rank()));
        let vector = 8.0 * block.count() as f64 * linear.model.components() as f64
            + plan.auxiliary_bytes(linear, rank);
        let parts = AuxiliaryPart::all(linear, block);
        let windows = 8.0 * parts.iter().map(|part| part.own_stages(linear)).sum::<f64>();
        let bytes = plan.bytes(linear, rank) + vector * vectors as f64 + windows;
        check_memory(linear, team, bytes).map(|()| bytes)
    }

    pub fn solver(&self) -> &Solver {
        &self.solver
    }

    pub fn problem(&self) -> &Problem {
        self.solver.problem()
    }

    pub fn team(&self) -> &Team {
        self.solver.team()
    }

    pub fn period(&self) -> u64 {
        self.period
    }

    /// The time that S takes a state forward.
    pub fn dt(&self) -> f64 {
        self.period as f64 * self.problem().dt
    }

    /// The length of this rank's part of a vector.
    pub fn length(&self) -> usize {
        self.length
    }

    /// The length of a whole vector.
    pub fn unknowns(&self) -> usize {
        let auxiliary: usize =
            self.solver.auxiliary_parts().iter().map(|part| part.whole.count()).sum();
        self.problem().grid.node_count() * self.problem().model.components() + auxiliary
    }

    /// The place in a whole vector of each of this rank's entries.
    pub fn positions(&self) -> impl Iterator<Item = usize> + use<> {
        let (grid, block) = (self.problem().grid.region(), self.solver.block());
        let fields = vec![(grid, Some(block)); self.problem().model.components()];
        let auxiliary =
            self.solver.auxiliary_parts().into_iter().map(|part| (part.whole, part.own));
        let mut end = 0;
        fields.into_iter().chain(auxiliary).flat_map(move |(whole, own)| {
            let first = end;
            end += whole.count();
            own.into_iter().flat_map(|own| own.nodes()).map(move |node| first + whole.offset(node))
        })
    }

    /// The weight of each of this rank's entries in a state's squared length: the norm's for the
    /// field, and 1 for the auxiliary state.
    pub fn weights(&self) -> impl Iterator<Item = f64> {
        let (problem, block) = (self.problem(), self.solver.block());
        let field = (0..problem.model.components())
            .map(|k| problem.model.weight(k))
            .flat_map(move |own| block.nodes().map(move |node| own * problem.node_weight(node)));
        field.chain(std::iter::repeat(1.0)).take(self.length)
    }

    /// Weights under which a squared length does not grow with the grid or with 1 / Δt: the field and
    /// each store of past values count by their mean square, and each of a controller's states by its own.
    pub fn mean_weights(&self) -> Vec<f64> {
        let problem = self.problem();
        let total: f64 = (0..problem.model.components()).map(|k| problem.model.weight(k)).sum();
        let values = problem.grid.node_count() as f64 * total;
        let field = self.length - self.solver.auxiliary_length();
        let mut weights = Vec::with_capacity(self.length);
        weights.extend(self.weights().take(field).map(|weight| weight / values));
        for part in self.solver.auxiliary_parts() {
            let count = part.own.map_or(0, |own| own.count());
            weights.extend(std::iter::repeat_n(1.0 / part.whole.count() as f64, count));
        }
        weights[field..][..self.solver.own_states().len()].fill(1.0);
        weights
    }

    /// The largest magnitude in a whole vector. Collective.
    pub fn largest(&self, vector: &[f64]) -> f64 {
        self.team().max([vector.iter().fold(0.0, |largest, value| value.abs().max(largest))])[0]
    }

    /// The same for the state that the solver holds.
    pub fn largest_held(&mut self) -> f64 {
        let mut state = vec![0.0; self.length];
        self.store(&mut state);
        self.largest(&state)
    }

    /// Numbers in (0, 1) that depend on the seed and the unknown, and not on the rank that holds it.
    pub fn noise(&self, seed: u64) -> impl Iterator<Item = f64> + use<> {
        let key = scramble(seed, 0);
        let uniform = |bits: u64| ((bits >> 12) as f64 + 0.5) / (1u64 << 52) as f64;
        self.positions().map(move |position| uniform(scramble(position as u64, key)))
    }

    /// Collective, as are those below.
    pub fn load(&mut self, vector: &[f64]) {
        let (block, components) = (self.solver.block(), self.problem().model.components());
        let (field, auxiliary) = vector.split_at(components * block.count());
        field
            .chunks(block.count())
            .enumerate()
            .for_each(|(k, values)| self.solver.write(k, block, values));
        self.solver.set_auxiliary(auxiliary);
        self.handled += self.length as u64;
    }

    pub fn store(&mut self, vector: &mut [f64]) {
        let (block, components) = (self.solver.block(), self.problem().model.components());
        let (field, auxiliary) = vector.split_at_mut(components * block.count());
        field
            .chunks_mut(block.count())
            .enumerate()
            .for_each(|(k, values)| self.solver.read(k, block, values));
        self.solver.read_auxiliary(auxiliary);
        self.handled += self.length as u64;
    }

    /// Takes x to Sᵐ x. After an interruption S is zero, which ends every search at once.
    pub fn apply(&mut self, power: u64, vector: &mut [f64]) {
        if activity::is_interrupted() {
            return vector.fill(0.0);
        }
        if let Some(mut difference) = self.difference.take() {
            difference.apply(self, power, vector);
            self.difference = Some(difference);
            return;
        }
        self.load(vector);
        self.solver.advance(power * self.period);
        self.store(vector);
        self.count(power * self.period);
    }

    /// Takes the first step of a period alone.
    pub fn step_once(&mut self, vector: &mut [f64]) {
        self.restart_from(vector);
        self.solver.advance(1);
        self.store(vector);
        self.solver.resume(0, Underflow::Flush);
        self.count(1);
    }

    /// The norm and the signals of the state that the solver holds.
    pub fn measure(&mut self) -> (f64, Vec<f64>) {
        (self.solver.diagnostics().l2_norm, self.solver.signals())
    }

    /// Shows the progress of a search that may take about so many steps.
    pub fn expect_steps(&mut self, steps: u64) {
        self.progress = Some((Counter("step"), steps));
    }

    fn count(&mut self, steps: u64) {
        self.steps += steps;
        if let Some((counter, expected)) = &mut self.progress {
            while self.steps >= *expected {
                *expected = 2 * (*expected).max(1);
            }
            counter.set(self.steps, *expected);
        }
    }

    /// Takes single steps, not periods, and returns the state's length after each.
    pub fn lengths(&mut self, steps: u64, vector: &mut [f64]) -> Vec<f64> {
        self.load(vector);
        let has_auxiliary = !self.solver.auxiliary_parts().is_empty();
        let (clock, stages) = (self.solver.clock(), self.problem().order.stages());
        let window = |(line, reach): (&DelayLine, usize)| {
            Window::new((1..reach + 1).rev().map(|back| line.square(clock, back)).collect())
        };
        let mut windows: Vec<Window> = self.solver.own_lines().map(window).collect();
        self.handled += self.solver.auxiliary_length() as u64;
        let (mut rows, mut squares) = (Vec::new(), Vec::new());
        while (rows.len() as u64) < steps {
            if activity::is_interrupted() {
                return vec![0.0; steps as usize];
            }
            rows.extend(
                self.solver.advance_measuring(if has_auxiliary { 1 } else { steps }, |_| true),
            );
            // A step changes only the newest stages of each line.
            let (clock, states) = (self.solver.clock(), self.solver.own_states());
            for (window, (line, _)) in windows.iter_mut().zip(self.solver.own_lines()) {
                for back in (1..=stages.min(window.length())).rev() {
                    window.push(line.square(clock, back));
                    self.handled += line.at(clock, back).len() as u64;
                }
            }
            let square = dot(states, states) + windows.iter().map(Window::sum).sum::<f64>();
            squares.resize(rows.len(), square);
        }
        self.store(vector);
        debug_assert!(squares.last().is_none_or(|&square| {
            let auxiliary = &vector[self.length - self.solver.auxiliary_length()..];
            !square.is_normal() || (dot(auxiliary, auxiliary) / square - 1.0).abs() < 1e-9
        }));
        if has_auxiliary {
            self.team().sum(&mut squares);
        }
        let root = self.problem().grid.cell_volume().sqrt();
        let lengths = rows.iter().zip(squares);
        let lengths =
            lengths.map(|(row, square)| square.sqrt().hypot(row.l2_norm / root)).collect();
        self.count(steps);
        lengths
    }

    /// Makes the solver hold a state at step 0.
    pub fn restart_from(&mut self, vector: &[f64]) {
        self.solver.resume(0, Underflow::Flush);
        self.load(vector);
    }

    /// S itself, on every rank.
    pub fn dense(&mut self) -> Matrix {
        let (size, positions): (_, Vec<usize>) = (self.unknowns(), self.positions().collect());
        let mut matrix = Matrix::zeros(size, size);
        for column in 0..size {
            let mut vector: Vec<f64> =
                positions.iter().map(|&own| f64::from(own == column)).collect();
            self.apply(1, &mut vector);
            let entries = matrix.col_as_slice_mut(column);
            positions.iter().zip(vector).for_each(|(&row, value)| entries[row] = value);
            self.team().sum(entries);
        }
        matrix
    }
}
