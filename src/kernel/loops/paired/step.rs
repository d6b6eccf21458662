//! Gases whose particles move along the axes and collide in fixed pairs, as in the coplanar and
//! Broadwell models, in whatever order and with whatever speeds and rates they are given.
//!
//! Both partners of a pair change by the same amount, which depends on one product for each pair,
//! and the changes sum to zero. That is few enough numbers to stay in registers. The linear step
//! and the explicit nonlinear step differ only in the product.

use pulp::Simd;

use super::chunk::Chunk;
use crate::kernel::loops::gas::{note_density, sorted};
use crate::kernel::simd::lanes::Values;
use crate::linalg::dense::Matrix;
use crate::problem::Problem;
use crate::problem::collision::Gas;

#[derive(Clone, Copy)]
pub struct Paired<const PAIRS: usize, const NONLINEAR: bool> {
    pub(super) pairs: [[usize; 2]; PAIRS],
    pub(super) steady: [[f64; 2]; PAIRS],
    /// fᵉ_j / fᵉ_i for each pair (i, j).
    ratios: [f64; PAIRS],
    /// The change of each pair for a unit of each pair's product.
    pub(super) response: [[f64; PAIRS]; PAIRS],
    /// The first pair moves along x, and no other component does.
    pub(super) can_fuse_sums: bool,
}

impl<const PAIRS: usize, const NONLINEAR: bool> Paired<PAIRS, NONLINEAR> {
    pub fn new(problem: &Problem, gas: &Gas, pairs: [[usize; 2]; PAIRS]) -> Self {
        let response = if NONLINEAR {
            let mut response = Matrix::zeros(PAIRS, PAIRS);
            for collision in &gas.collisions {
                let [a, b] = [collision.before, collision.after]
                    .map(|pair| pairs.iter().take_while(|&&other| other != sorted(pair)).count());
                for (row, column, sign) in [(a, a, -1.0), (a, b, 1.0), (b, a, 1.0), (b, b, -1.0)] {
                    response[(row, column)] += sign * collision.rate * problem.dt / gas.sigma;
                }
            }
            response
        } else {
            let change = problem.model.collision.step(problem.dt, problem.scheme).change();
            Matrix::from_fn(PAIRS, PAIRS, |a, b| change[(pairs[a][0], pairs[b][1])])
        };
        let steady = pairs.map(|pair| pair.map(|k| gas.steady_state[k]));
        let along_x = pairs.map(|pair| pair.map(|k| problem.model.velocities[k][0] != 0.0));
        let ratios = steady.map(|[first, second]| second / first);
        Self {
            can_fuse_sums: along_x == std::array::from_fn(|pair| [pair == 0; 2]),
            pairs,
            steady,
            ratios,
            response: std::array::from_fn(|a| std::array::from_fn(|b| response[(a, b)])),
        }
    }

    /// Stores the new values, and returns them. The chunk's components come pair by pair.
    #[inline(always)]
    pub(super) fn step<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        lowest: &mut S::f64s,
    ) -> [[Values<S, W>; 2]; PAIRS] {
        let (lanes, last) = (chunk.lanes, PAIRS - 1);
        let zero = lanes.splat(0.0);
        let (mut moved, mut changes) = ([[zero; 2]; PAIRS], [zero; PAIRS]);
        for (pair, moved) in moved.iter_mut().enumerate() {
            let first = chunk.component(2 * pair).transport();
            let second = chunk.component(2 * pair + 1).transport();
            *moved = [first, second];
            let product = if NONLINEAR {
                // F_i F_j − fᵉ_i fᵉ_j
                let [own, partner] = self.steady[pair];
                let density = lanes.add(lanes.splat(partner), second);
                lanes.mul_add(first, density, lanes.mul(lanes.splat(own), second))
            } else {
                lanes.add_multiple(second, self.ratios[pair], first)
            };
            for (change, response) in changes[..last].iter_mut().zip(&self.response) {
                *change = match pair {
                    0 => lanes.mul(lanes.splat(response[pair]), product),
                    _ => lanes.add_multiple(*change, response[pair], product),
                };
            }
        }
        // The last pair loses what the others gain.
        changes[last] = changes[0];
        for pair in 1..last {
            changes[last] = lanes.add(changes[last], changes[pair]);
        }
        for (pair, moved) in moved.iter_mut().enumerate() {
            for (member, moved) in moved.iter_mut().enumerate() {
                let change = changes[pair];
                let values = if pair == last {
                    lanes.sub(*moved, change)
                } else {
                    lanes.add(*moved, change)
                };
                *moved = chunk.masked(values);
                if NONLINEAR {
                    note_density(lanes, lowest, self.steady[pair][member], *moved);
                }
                chunk.component(2 * pair + member).store(values);
            }
        }
        moved
    }
}
