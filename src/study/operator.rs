//! A case's step as a linear operator S on its whole state.
//!
//! A rank's part of a state vector is its block of each component, and then its share of the memory.

use super::krylov::norm;
use crate::error::Result;
use crate::kernel::Underflow;
use crate::parallel::Team;
use crate::problem::Problem;
use crate::problem::algebra::Matrix;
use crate::scramble::scramble;
use crate::solver::{Plan, Solver};

pub struct StepOperator {
    solver: Solver,
    /// Held controls make the step repeat only after so many. S is then their product.
    period: u64,
    length: usize,
    /// The steps so far.
    pub steps: u64,
    /// Of all ranks, with their vectors.
    pub memory_bytes: f64,
    /// The problem was not linear.
    pub linearised: bool,
    /// Is told that number as it grows.
    pub watcher: Box<dyn FnMut(u64)>,
}

impl StepOperator {
    /// Of the problem's linearisation, with room for so many vectors besides. Collective.
    pub fn new(problem: &Problem, plan: Plan, team: &Team, vectors: usize) -> Result<Self> {
        let (linear, period) = problem.linearised()?;
        let mut bytes = [Self::bytes(&linear, &plan, team.rank(), vectors)];
        plan.check_memory(&linear, team, bytes[0])?;
        team.sum(&mut bytes);
        let solver = Solver::new(&linear, plan, team)?;
        let length = solver.block().count() * linear.model.components() + solver.memory().len();
        Ok(Self {
            solver,
            period,
            length,
            steps: 0,
            memory_bytes: bytes[0],
            linearised: problem.is_nonlinear(),
            watcher: Box::new(|_| {}),
        })
    }

    /// The memory that a rank needs for the solver and so many vectors.
    fn bytes(problem: &Problem, plan: &Plan, rank: usize, vectors: usize) -> f64 {
        let block = plan.decomposition.block(rank);
        let parts = crate::solver::MemoryPart::all(problem, block);
        let vector = 8.0 * block.count() as f64 * problem.model.components() as f64
            + parts.iter().map(|part| part.own_bytes()).sum::<f64>();
        plan.bytes(problem, rank) + vector * vectors as f64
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

    /// Of this rank's part of a vector.
    pub fn length(&self) -> usize {
        self.length
    }

    /// Of a whole vector.
    pub fn unknowns(&self) -> usize {
        let memory: usize = self.solver.memory_parts().iter().map(|part| part.whole.count()).sum();
        self.problem().grid.node_count() * self.problem().model.components() + memory
    }

    /// The place in a whole vector of each of this rank's entries.
    pub fn positions(&self) -> impl Iterator<Item = usize> + use<> {
        let (grid, block) = (self.problem().grid.region(), self.solver.block());
        let fields = vec![(grid, Some(block)); self.problem().model.components()];
        let memory = self.solver.memory_parts().into_iter().map(|part| (part.whole, part.own));
        let mut end = 0;
        fields.into_iter().chain(memory).flat_map(move |(whole, own)| {
            let first = end;
            end += whole.count();
            own.into_iter().flat_map(|own| own.nodes()).map(move |node| first + whole.offset(node))
        })
    }

    /// The weight of each of this rank's entries in a state's squared length: the quadrature's for the
    /// field, and 1 for the memory.
    pub fn weights(&self) -> impl Iterator<Item = f64> {
        let (problem, block) = (self.problem(), self.solver.block());
        let field = (0..problem.model.components())
            .flat_map(move |_| block.nodes().map(|node| problem.node_weight(node)));
        field.chain(std::iter::repeat(1.0)).take(self.length)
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
        let (field, memory) = vector.split_at(components * block.count());
        field
            .chunks(block.count())
            .enumerate()
            .for_each(|(k, values)| self.solver.write(k, block, values));
        self.solver.set_memory(memory);
    }

    pub fn store(&self, vector: &mut [f64]) {
        let (block, components) = (self.solver.block(), self.problem().model.components());
        let (field, memory) = vector.split_at_mut(components * block.count());
        field
            .chunks_mut(block.count())
            .enumerate()
            .for_each(|(k, values)| self.solver.read(k, block, values));
        memory.copy_from_slice(&self.solver.memory());
    }

    /// Takes x to Sᵐ x.
    pub fn apply(&mut self, power: u64, vector: &mut [f64]) {
        self.load(vector);
        self.solver.advance(power * self.period);
        self.store(vector);
        self.count(power * self.period);
    }

    fn count(&mut self, steps: u64) {
        self.steps += steps;
        (self.watcher)(self.steps);
    }

    /// Takes single steps, not periods, and returns the state's length after each.
    pub fn lengths(&mut self, steps: u64, vector: &mut [f64]) -> Vec<f64> {
        self.load(vector);
        let has_memory = !self.solver.memory_parts().is_empty();
        let (root, mut lengths) = (self.problem().grid.cell_volume().sqrt(), Vec::new());
        while (lengths.len() as u64) < steps {
            let rows = self.solver.advance_measuring(if has_memory { 1 } else { steps }, |_| true);
            let memory = if has_memory { norm(self.team(), &self.solver.memory()) } else { 0.0 };
            lengths.extend(rows.iter().map(|row| memory.hypot(row.l2_norm / root)));
        }
        self.store(vector);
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
