//! The error of one level of a convergence study. No rank holds more than its own blocks.

use ndarray::{ArrayViewMut4, aview1, s};

use crate::error::Result;
use crate::parallel::Team;
use crate::parallel::decomposition::Decomposition;
use crate::parallel::messages::{MessageSize, Messages};
use crate::problem::expression::Expression;
use crate::problem::grid::{Grid, Index, MAX_AXES, Region};
use crate::problem::sampling::{Sampling, sample};
use crate::solver::Solver;

/// A finished level. Ranks beyond its decomposition hold no solver.
pub struct Solution {
    pub grid: Grid,
    pub components: usize,
    pub decomposition: Decomposition,
    pub solver: Option<Solver>,
}

/// Σ h (d / largest)², for the norm's weights h, and the largest |d|. These cannot overflow.
#[derive(Default)]
struct Differences {
    squares: f64,
    largest: f64,
}

impl Differences {
    /// Adds a component's differences from `theirs`, along a row from `node` on.
    fn add(&mut self, solver: &Solver, component: usize, node: Index, theirs: &[f64]) {
        let problem = solver.problem();
        let across: f64 = (1..MAX_AXES).map(|axis| problem.quadrature(axis, node[axis])).product();
        let across = across * problem.model.weight(component);
        for ((ours, theirs), x) in solver.row(component, node).iter().zip(theirs).zip(node[0]..) {
            let (difference, weight) = ((ours - theirs).abs(), across * problem.quadrature(0, x));
            if difference > self.largest {
                self.squares = weight + self.squares * (self.largest / difference).powi(2);
                self.largest = difference;
            } else if difference != 0.0 {
                self.squares += weight * (difference / self.largest).powi(2);
            }
        }
    }

    /// The ℓ² and ℓ∞ norms. Collective.
    fn norms(&self, grid: &Grid, team: &Team) -> [f64; 2] {
        let [largest] = team.max([self.largest]);
        let mut squares = [self.squares * (self.largest / largest.max(f64::MIN_POSITIVE)).powi(2)];
        team.sum(&mut squares);
        [largest * (squares[0] * grid.cell_volume()).sqrt(), largest]
    }
}

impl Solution {
    /// The ℓ² and ℓ∞ distance to exact values at the nodes. Collective.
    pub fn distance_to_exact(
        &self,
        exact: &[Expression],
        time: f64,
        team: &Team,
    ) -> Result<[f64; 2]> {
        let mut differences = Differences::default();
        for (component, (solver, expression)) in self.solver.iter().cycle().zip(exact).enumerate() {
            sample(
                expression,
                &self.grid,
                solver.block(),
                (Sampling::Node, time),
                |node, values| {
                    solver.clear_outside(node, values);
                    differences.add(solver, component, node, values);
                },
            );
        }
        let norms = differences.norms(&self.grid, team);
        if !norms[0].is_finite() {
            crate::error::refuse!("exact.value is not finite at some node");
        }
        Ok(norms)
    }

    /// The ℓ² and ℓ∞ distance to a finer level, on this one's nodes. Collective.
    pub fn distance_to_finer(&self, fine: &Self, team: &Team) -> [f64; 2] {
        let ratio = fine.grid.intervals[0] / self.grid.intervals[0];
        let ratios: Index =
            std::array::from_fn(|axis| if axis < self.grid.dimension() { ratio } else { 1 });
        let first = |axis: usize| self.grid.first_node(axis);
        let refined = |node: Index| -> Index {
            std::array::from_fn(|axis| (node[axis] + first(axis)) * ratios[axis] - first(axis))
        };
        // The coarse nodes that lie in a region of the fine grid.
        let shared = |region: Region| {
            let range = |axis: usize| {
                let coarse =
                    |fine: usize| (fine + first(axis)).div_ceil(ratios[axis]) - first(axis);
                coarse(region.start[axis])..coarse(region.range(axis).end)
            };
            Some((0..MAX_AXES).fold(region, |shared, axis| shared.with_range(axis, range(axis))))
                .filter(|r| r.count() > 0)
        };
        let own_fine = fine.solver.iter().filter_map(|solver| shared(solver.block()));
        let sent: Vec<(usize, Region)> =
            own_fine.flat_map(|part| self.decomposition.owners(part)).collect();
        let senders = |block: Region| {
            let part = move |rank: usize| {
                Some((rank, shared(fine.decomposition.block(rank))?.intersection(&block)?))
            };
            (0..fine.decomposition.size()).filter_map(part)
        };
        let received: Vec<(usize, Region)> =
            self.solver.iter().flat_map(|solver| senders(solver.block())).collect();
        let sizes = |parts: &[(usize, Region)]| {
            parts
                .iter()
                .map(|&(peer, part)| MessageSize { peer, values: part.count() })
                .collect::<Vec<_>>()
        };
        let mut messages = Messages::new(team, &sizes(&sent), &sizes(&received));

        let mut differences = Differences::default();
        for component in 0..self.components {
            for (message, (solver, (_, part))) in fine.solver.iter().cycle().zip(&sent).enumerate()
            {
                let sent = ArrayViewMut4::from_shape(part.shape(), messages.outgoing(message));
                for (node, mut row) in part.rows().zip(sent.expect("one value a node").rows_mut()) {
                    let fine = aview1(solver.row(component, refined(node)));
                    let length = row.len();
                    row.assign(&fine.slice(s![..;ratio]).slice(s![..length]));
                }
            }
            messages.transfer(|| {});
            for (message, (solver, (peer, part))) in
                self.solver.iter().cycle().zip(&received).enumerate()
            {
                // A team without MPI delivers nothing, not even to itself.
                let values = match sent.iter().position(|own| own.0 == team.rank()) {
                    Some(own) if *peer == team.rank() => messages.outgoing(own),
                    _ => messages.incoming(message),
                };
                for (node, row) in part.rows().zip(values.chunks(part.extent[0])) {
                    differences.add(solver, component, node, row);
                }
            }
        }
        differences.norms(&self.grid, team)
    }
}
