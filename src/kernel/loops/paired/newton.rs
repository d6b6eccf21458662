//! The implicit step of a nonlinear gas of two or three fixed pairs: Newton's method in registers.
//!
//! Both partners of a pair change by ξ = R p, where p holds the pairs' products. Those are
//! quadratic, so after a correction δ the residual is exactly R δ². The iteration is not damped. A
//! node at which it is slow, or ends with a negative density, is left to [`ImplicitGas`].

use pulp::Simd;

use super::chunk::Chunk;
use super::collide::{Collide, Colliding};
use super::step::{NONLINEAR, Paired};
use crate::kernel::loops::gas::note_density;
use crate::kernel::loops::newton::{ImplicitGas, TOLERANCE};
use crate::kernel::rows::Rows;
use crate::kernel::simd::instruction_set::{Line, vectorized};
use crate::kernel::simd::lanes::{Lanes, Values};
use crate::problem::Problem;
use crate::problem::collision::Gas;

const MOST_ITERATIONS: usize = 8;

pub struct PairedNewton<const PAIRS: usize> {
    paired: Paired<PAIRS, NONLINEAR>,
    /// R δ² is below the rounding of f if δ² is below this times |f|.
    negligible: f64,
    damped: ImplicitGas,
}

impl<const PAIRS: usize> PairedNewton<PAIRS> {
    pub fn new(problem: &Problem, gas: &Gas, pairs: [[usize; 2]; PAIRS]) -> Self {
        let paired = Paired::new(problem, gas, pairs);
        let norm: f64 = paired.response.as_flattened().iter().map(|rate| rate.abs()).sum();
        let negligible = f64::EPSILON / norm.max(1e-100);
        Self { paired, negligible, damped: ImplicitGas::new(gas, problem.dt) }
    }

    /// Solves δ = R (`products` + `sums` δ) by Cramer's rule. The changes sum to zero, which leaves
    /// one or two unknowns.
    #[inline(always)]
    fn correction<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        products: [Values<S, W>; PAIRS],
        sums: [Values<S, W>; PAIRS],
    ) -> [Values<S, W>; PAIRS] {
        let (last, zero, one) = (PAIRS - 1, lanes.splat(0.0), lanes.splat(1.0));
        let (mut matrix, mut right) = ([[one, zero], [zero, one]], [zero; 2]);
        for (row, response) in self.paired.response[..last].iter().enumerate() {
            for (&rate, &product) in response.iter().zip(&products) {
                right[row] = lanes.add_multiple(right[row], rate, product);
            }
            for (column, entry) in matrix[row][..last].iter_mut().enumerate() {
                *entry = lanes.add_multiple(*entry, response[last], sums[last]);
                *entry = lanes.add_multiple(*entry, -response[column], sums[column]);
            }
        }
        let [[a, b], [c, d]] = matrix;
        let mut changes = [zero; PAIRS];
        if PAIRS == 2 {
            changes[0] = lanes.div(right[0], a);
        } else {
            let inverse = lanes.div(one, lanes.negate_mul_add(b, c, lanes.mul(a, d)));
            changes[0] =
                lanes.mul(inverse, lanes.negate_mul_add(b, right[1], lanes.mul(d, right[0])));
            changes[1] =
                lanes.mul(inverse, lanes.negate_mul_add(c, right[0], lanes.mul(a, right[1])));
        }
        changes[last] = lanes.neg(lanes.add(changes[0], changes[1]));
        changes
    }

    /// The damped iteration from f̃, which is in `work` in the model's order.
    #[cold]
    #[inline(never)]
    fn fall_back<S: Simd, const W: usize>(&self, lanes: Lanes<S, W>, work: &mut [Values<S, W>]) {
        let (f, work) = work.split_at_mut(2 * PAIRS);
        vectorized(
            lanes.0,
            #[inline(always)]
            || self.damped.solve(lanes, lanes.splat(1.0), f, work),
        );
    }
}

impl<const PAIRS: usize> Collide for PairedNewton<PAIRS> {
    fn work_size(&self) -> usize {
        self.damped.work_size()
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        lowest: &mut S::f64s,
    ) {
        let (lanes, zero, one) = (chunk.lanes, chunk.lanes.splat(0.0), chunk.lanes.splat(1.0));
        let Paired { pairs, steady, .. } = self.paired;
        let (mut moved, mut size) = ([[zero; 2]; PAIRS], zero);
        let [mut products, mut sums, mut changes] = [[zero; PAIRS]; 3];
        for pair in 0..PAIRS {
            for (member, moved) in moved[pair].iter_mut().enumerate() {
                let component = chunk.component(2 * pair + member);
                component.prefetch(pair > 0);
                *moved = chunk.masked(component.transport());
                size = lanes.max(size, lanes.abs(*moved));
            }
            let ([first, second], [own, partner]) = (moved[pair], steady[pair]);
            let density = lanes.add(lanes.splat(partner), second);
            products[pair] = lanes.mul_add(first, density, lanes.mul(lanes.splat(own), second));
            sums[pair] = lanes.add(lanes.add(lanes.splat(own), first), density);
        }
        let allowance = lanes.add_multiple(lanes.splat(self.negligible), TOLERANCE.powi(2), size);
        let tolerance = lanes.mul_add(size, allowance, lanes.splat(1e-305));
        // −1 in the lanes that still iterate.
        let mut active = lanes.splat(-1.0);
        for _ in 0..MOST_ITERATIONS {
            let (correction, mut squares) = (self.correction(lanes, products, sums), zero);
            for pair in 0..PAIRS {
                let delta = lanes.if_greater([zero, active], correction[pair], zero);
                changes[pair] = lanes.add(changes[pair], delta);
                sums[pair] = lanes.add_multiple(sums[pair], 2.0, delta);
                products[pair] = lanes.mul(delta, delta);
                squares = lanes.add(squares, products[pair]);
            }
            active = lanes.if_greater([tolerance, squares], zero, active);
            if lanes.0.reduce_min_f64s(lanes.least(active)) == 0.0 {
                break;
            }
        }
        let (mut new, mut density) = (moved, one);
        for pair in 0..PAIRS {
            for member in 0..2 {
                new[pair][member] = lanes.add(moved[pair][member], changes[pair]);
                let own = lanes.add(new[pair][member], lanes.splat(steady[pair][member]));
                density = lanes.min(density, own);
            }
        }
        let failed = lanes.if_greater([zero, active], active, density);
        if lanes.0.reduce_min_f64s(lanes.least(failed)) < 0.0 {
            for (&k, &values) in pairs.as_flattened().iter().zip(moved.as_flattened()) {
                work[k] = values;
            }
            self.fall_back(lanes, work);
            for position in 0..2 * PAIRS {
                let (pair, member) = (position / 2, position % 2);
                let values = &mut new[pair][member];
                *values = lanes.if_greater([zero, failed], work[pairs[pair][member]], *values);
                note_density(lanes, lowest, steady[pair][member], *values);
            }
        }
        for (component, &values) in chunk.components().zip(new.as_flattened()) {
            component.store(values);
        }
    }

    #[inline(always)]
    fn update<S: Simd>(&self, simd: S, rows: &mut Rows, work: &mut [Line]) -> S::f64s {
        let streams = rows.streams_in_pairs(self.paired.pairs);
        let mut visitor = Colliding::new(simd, self, work);
        // Two vectors hide the latency of the division.
        rows.for_each_chunk::<S, 2>(simd, streams.as_flattened(), &mut visitor);
        visitor.lowest
    }
}
