//! Gases whose particles move along the axes and collide in fixed pairs, as in the coplanar and
//! Broadwell models, in whatever order and with whatever speeds and rates they are given.
//!
//! Both partners of a pair change by the same amount, which depends on one product for each pair,
//! and the changes sum to zero. That is few enough numbers to stay in registers. The linear step
//! and the explicit nonlinear step differ only in the product.
//!
//! A strength s that varies in space keeps that form. If W is Δt Q on the changes of all pairs but
//! the last, and y the explicit change at s = 1, the implicit change is s (I − s W)⁻¹ y.

use pulp::Simd;

use super::chunk::Chunk;
use crate::kernel::loops::gas::{note_density, sorted};
use crate::kernel::simd::lanes::Values;
use crate::linalg::dense::Matrix;
use crate::problem::Problem;
use crate::problem::collision::{Gas, Scheme};

/// The kinds of step.
pub const LINEAR: u8 = 0;
pub const NONLINEAR: u8 = 1;
/// Linear, explicit or implicit, with a strength that is the medium's first array.
pub const VARYING: u8 = 2;

#[derive(Clone, Copy)]
pub struct Paired<const PAIRS: usize, const KIND: u8> {
    pub(super) pairs: [[usize; 2]; PAIRS],
    pub(super) steady: [[f64; 2]; PAIRS],
    /// fᵉ_j / fᵉ_i for each pair (i, j).
    ratios: [f64; PAIRS],
    /// The change of each pair for a unit of each pair's product.
    pub(super) response: [[f64; PAIRS]; PAIRS],
    /// (I − s W)⁻¹ = (I − s `adjugate`) / (1 − s `trace` + s² `determinant`), for a varying strength.
    adjugate: [[f64; 2]; 2],
    trace: f64,
    determinant: f64,
    /// The first pair moves along x, and no other component does.
    pub(super) can_fuse_sums: bool,
}

impl<const PAIRS: usize, const KIND: u8> Paired<PAIRS, KIND> {
    pub fn new(problem: &Problem, gas: &Gas, pairs: [[usize; 2]; PAIRS]) -> Self {
        let response = if KIND == NONLINEAR {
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
            let scheme = if KIND == VARYING { Scheme::Explicit } else { problem.scheme };
            let change = problem.model.collision.step(problem.dt, scheme).change();
            Matrix::from_fn(PAIRS, PAIRS, |a, b| change[(pairs[a][0], pairs[b][1])])
        };
        let steady = pairs.map(|pair| pair.map(|k| gas.steady_state[k]));
        let along_x = pairs.map(|pair| pair.map(|k| problem.model.velocities[k][0] != 0.0));
        let ratios = steady.map(|[first, second]| second / first);
        // A pair's change moves its product by 1 + ratio, and the last pair's is minus the others'.
        let rate = |row: usize, column: usize| {
            let of = |pair: usize| response[(row, pair)] * (1.0 + ratios[pair]);
            let counts = problem.scheme == Scheme::Implicit && row.max(column) < PAIRS - 1;
            if counts { of(column) - of(PAIRS - 1) } else { 0.0 }
        };
        Self {
            adjugate: [[rate(1, 1), -rate(0, 1)], [-rate(1, 0), rate(0, 0)]],
            trace: rate(0, 0) + rate(1, 1),
            determinant: rate(0, 0) * rate(1, 1) - rate(0, 1) * rate(1, 0),
            can_fuse_sums: along_x == std::array::from_fn(|pair| [pair == 0; 2]),
            pairs,
            steady,
            ratios,
            response: std::array::from_fn(|a| std::array::from_fn(|b| response[(a, b)])),
        }
    }

    /// Takes y to s (I − s W)⁻¹ y.
    #[inline(always)]
    fn scale<S: Simd, const W: usize>(&self, chunk: Chunk<S, W>, changes: &mut [Values<S, W>]) {
        let (lanes, strength) = (chunk.lanes, chunk.strength());
        let slope = lanes.add_multiple(lanes.splat(-self.trace), self.determinant, strength);
        let factor = lanes.div(strength, lanes.mul_add(slope, strength, lanes.splat(1.0)));
        let explicit = [changes[0], changes[PAIRS - 2]];
        for (change, [first, second]) in changes.iter_mut().zip(self.adjugate) {
            if PAIRS > 2 {
                let image = lanes.mul(lanes.splat(first), explicit[0]);
                let image = lanes.add_multiple(image, second, explicit[1]);
                *change = lanes.negate_mul_add(strength, image, *change);
            }
            *change = lanes.mul(factor, *change);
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
            let product = if KIND == NONLINEAR {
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
        if KIND == VARYING {
            self.scale(chunk, &mut changes[..last]);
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
                if KIND == NONLINEAR {
                    note_density(lanes, lowest, self.steady[pair][member], *moved);
                }
                chunk.component(2 * pair + member).store(values);
            }
        }
        moved
    }
}
