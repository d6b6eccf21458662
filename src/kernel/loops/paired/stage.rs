//! A stage of the third-order step for a linear gas of fixed pairs.
//!
//! Such a stage waits for the cache, so it stores one array and not two: the arrays hold f, a and b,
//! and n₀ is implied by f and a. See `stages::without_first_change`. The moments are the products of
//! [`super::step`].
//!
//! With enough registers, one loop takes all the pairs. Otherwise they take turns, each in a loop
//! whose addresses and constants fit. The arithmetic is the same.

use pulp::Simd;

use super::chunk::Chunk;
use super::collide::{Collide, Colliding};
use crate::kernel::rows::Rows;
use crate::kernel::simd::instruction_set::{Line, WIDEST, has_spare_registers};
use crate::kernel::simd::lanes::Values;
use crate::kernel::storage::plane_ring::Lifetime;
use crate::linalg::dense::Matrix;
use crate::problem::collision::Gas;
use crate::scheme::order::HEUN;

/// Which of f, a and n each stage uses. Skipping a in a loop instead would keep it from unrolling.
const TERMS: [&[usize]; 3] = [&[0, 2], &[0, 1, 2], &[0, 1, 2]];

/// The lifetimes of the array a, which the last stage still reads, and of b.
pub const LIFETIMES: [Lifetime; 2] =
    [Lifetime { to_stencil: 1, to_last_read: 2 }, Lifetime { to_stencil: 1, to_last_read: 1 }];

#[derive(Clone, Copy)]
pub struct PairedStage<const STAGE: usize, const PAIRS: usize> {
    pairs: [[usize; 2]; PAIRS],
    /// fᵉ_j / fᵉ_i for each pair (i, j).
    ratios: [f64; PAIRS],
    /// For f, a and n: the change of each pair for a unit of each pair's product.
    response: [[[f64; PAIRS]; PAIRS]; 3],
}

impl<const STAGE: usize, const PAIRS: usize> PairedStage<STAGE, PAIRS> {
    pub fn new(gas: &Gas, changes: &[[Matrix; 3]; 3], pairs: [[usize; 2]; PAIRS]) -> Self {
        let response = |change: &Matrix| pairs.map(|to| pairs.map(|from| change[(to[0], from[1])]));
        let ratios = pairs.map(|[i, j]| gas.steady_state[j] / gas.steady_state[i]);
        Self { pairs, ratios, response: changes[STAGE].each_ref().map(response) }
    }

    /// Returns a pair's plain Heun sums, and adds its part to the collisions' changes.
    #[inline(always)]
    fn transport<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        pair: usize,
        changes: &mut [Values<S, W>; PAIRS],
    ) -> [Values<S, W>; 2] {
        let (lanes, zero) = (chunk.lanes, chunk.lanes.splat(0.0));
        let (mut terms, mut sums) = ([[zero; 3]; 2], [zero; 2]);
        for member in 0..2 {
            let component = chunk.component(2 * pair + member);
            let [n, source] = component.third_order_change();
            let [f, a] = match STAGE {
                0 => [source, zero],
                1 => [component.spare(), source],
                _ => [component.target(), component.spare()],
            };
            terms[member] = [f, a, n];
            sums[member] = match STAGE {
                0 => lanes.add_multiple(f, const { HEUN.times[1] }, n),
                1 => lanes.add_multiple(f, const { HEUN.times[2] }, n),
                _ => {
                    lanes.add_multiple(f, const { HEUN.weights[2] }, lanes.add(lanes.sub(a, f), n))
                }
            };
        }
        for &term in TERMS[STAGE] {
            let product = lanes.add_multiple(terms[1][term], self.ratios[pair], terms[0][term]);
            for (change, response) in changes[..PAIRS - 1].iter_mut().zip(&self.response[term]) {
                *change = lanes.add_multiple(*change, response[pair], product);
            }
        }
        sums
    }

    /// Stores the sums with their changes. The last pair loses what the others gain.
    #[inline(always)]
    fn store<S: Simd, const W: usize>(
        chunk: Chunk<S, W>,
        sums: &[[Values<S, W>; 2]; PAIRS],
        mut changes: [Values<S, W>; PAIRS],
    ) {
        let (lanes, last) = (chunk.lanes, PAIRS - 1);
        for pair in 0..last {
            changes[last] = lanes.sub(changes[last], changes[pair]);
        }
        for (pair, sums) in sums.iter().enumerate() {
            for (member, &sum) in sums.iter().enumerate() {
                chunk.component(2 * pair + member).store(lanes.add(sum, changes[pair]));
            }
        }
    }

    /// One pair's turn. Until the last turn, the sums wait in their targets, and the changes in arrays
    /// that are free: the last pair's targets or, in the last stage, the first pair's a.
    #[inline(always)]
    fn take_turn<S: Simd>(&self, chunk: Chunk<S, 1>, turn: usize) {
        let (last, mut changes) = (PAIRS - 1, [chunk.lanes.splat(0.0); PAIRS]);
        if turn > 0 {
            for (pair, change) in changes[..last].iter_mut().enumerate() {
                *change = match STAGE {
                    2 => chunk.component(pair).spare(),
                    _ => chunk.component(2 * last + pair).target(),
                };
            }
        }
        let own = self.transport(chunk, turn, &mut changes);
        if turn == last {
            let mut sums = [own; PAIRS];
            for (component, sum) in sums[..last].as_flattened_mut().iter_mut().enumerate() {
                *sum = chunk.component(component).target();
            }
            return Self::store(chunk, &sums, changes);
        }
        for (member, &sum) in own.iter().enumerate() {
            chunk.component(2 * turn + member).store(sum);
        }
        for (pair, &change) in changes[..last].iter().enumerate() {
            match STAGE {
                2 => chunk.component(pair).store_spare(change),
                _ => chunk.component(2 * last + pair).store(change),
            }
        }
    }
}

impl<const STAGE: usize, const PAIRS: usize> Collide for PairedStage<STAGE, PAIRS> {
    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        _: &mut [Values<S, W>],
        _: &mut S::f64s,
    ) {
        let mut changes = [chunk.lanes.splat(0.0); PAIRS];
        // The compiler would not unroll a loop over the pairs.
        let mut sums = [self.transport(chunk, 0, &mut changes); PAIRS];
        sums[1] = self.transport(chunk, 1, &mut changes);
        if let Some(third) = sums.get_mut(2) {
            *third = self.transport(chunk, 2, &mut changes);
        }
        Self::store(chunk, &sums, changes);
    }

    #[inline(always)]
    fn update<S: Simd>(&self, simd: S, rows: &mut Rows, work: &mut [Line]) -> S::f64s {
        let step = *self;
        if const { has_spare_registers::<S>() || S::F64_LANES == WIDEST } {
            let streams = rows.streams_in_pairs(self.pairs);
            let mut visitor = Colliding::new(simd, &step, work);
            rows.for_each_chunk::<S, 2>(simd, streams.as_flattened(), &mut visitor);
        } else {
            rows.for_each_vector_in_turns(
                simd,
                self.pairs,
                #[inline(always)]
                |chunk, turn| step.take_turn(chunk, turn),
            );
        }
        simd.splat_f64s(0.0)
    }
}
