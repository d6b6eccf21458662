//! A stage of the third-order step for a linear gas of fixed pairs, all in registers.
//!
//! The arrays are used as in [`stage`](super::stage), and the moments are the products of
//! [`paired`](super::paired).

use pulp::Simd;

use super::collide::{Collide, Colliding};
use super::stage::TERMS;
use crate::kernel::rows::{Chunk, Rows};
use crate::kernel::simd::instruction_set::Line;
use crate::kernel::simd::lanes::Values;
use crate::problem::algebra;
use crate::problem::model::Gas;
use crate::problem::stages::Stages;

#[derive(Clone, Copy)]
pub struct PairedStage<const STAGE: usize, const PAIRS: usize> {
    pairs: [[usize; 2]; PAIRS],
    /// fᵉ_j / fᵉ_i for each pair (i, j).
    ratios: [f64; PAIRS],
    /// By result and term: the change of each pair for a unit of each pair's product.
    response: [[[[f64; PAIRS]; PAIRS]; 3]; 2],
}

impl<const STAGE: usize, const PAIRS: usize> PairedStage<STAGE, PAIRS> {
    pub fn new(gas: &Gas, stages: &Stages, pairs: [[usize; 2]; PAIRS]) -> Self {
        let mut response = [[[[0.0; PAIRS]; PAIRS]; 3]; 2];
        for (response, moments) in response.iter_mut().zip(&stages.moments[STAGE]) {
            *response = moments.each_ref().map(|moments| {
                let change = algebra::product(&stages.spread, moments);
                pairs.map(|to| pairs.map(|from| change[(to[0], from[1])]))
            });
        }
        let ratios = pairs.map(|[i, j]| gas.steady_state[j] / gas.steady_state[i]);
        Self { pairs, ratios, response }
    }
}

impl<const STAGE: usize, const PAIRS: usize> Collide for PairedStage<STAGE, PAIRS> {
    fn needs_uncached_addresses(&self) -> bool {
        false
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        _: &mut [Values<S, W>],
        _: &mut S::f64s,
    ) {
        let (lanes, last, zero) = (chunk.lanes, PAIRS - 1, chunk.lanes.splat(0.0));
        // By pair and result. The plain Heun sums wait for the collisions' changes.
        let (mut sums, mut changes) = ([[[zero; 2]; 2]; PAIRS], [[zero; 2]; PAIRS]);
        for (pair, sums) in sums.iter_mut().enumerate() {
            let mut terms = [[zero; 3]; 2];
            for member in 0..2 {
                let component = chunk.component(2 * pair + member);
                // The first pair moves along x, so its neighbours are in the same row.
                component.prefetch_stage(STAGE < 2, pair > 0);
                let [change, source] = component.third_order_change_along_one_axis();
                terms[member] = match STAGE {
                    1 => [component.spare(), component.target(), change],
                    _ => [source, change, change],
                };
                let [state, first, _] = terms[member];
                sums[member] = match STAGE {
                    0 => [lanes.add_multiple(state, 1.0 / 3.0, change), zero],
                    1 => [
                        lanes.add_multiple(state, 2.0 / 3.0, change),
                        lanes.add_multiple(state, 0.25, first),
                    ],
                    _ => [lanes.add_multiple(component.target(), 0.75, change), zero],
                };
                if STAGE == 0 {
                    component.store_spare(change);
                }
            }
            for term in 0..3 {
                let product = lanes.add_multiple(terms[1][term], self.ratios[pair], terms[0][term]);
                for (result, has_term) in TERMS[STAGE].iter().enumerate() {
                    for (to, change) in changes[..last].iter_mut().enumerate() {
                        if has_term[term] {
                            let response = self.response[result][term][to][pair];
                            change[result] = lanes.add_multiple(change[result], response, product);
                        }
                    }
                }
            }
        }
        for result in 0..TERMS[STAGE].len() {
            // The last pair loses what the others gain.
            let mut gained = changes[0][result];
            for change in &changes[1..last] {
                gained = lanes.add(gained, change[result]);
            }
            for (pair, sums) in sums.iter().enumerate() {
                for (member, sum) in sums.iter().enumerate() {
                    let values = if pair == last {
                        lanes.sub(sum[result], gained)
                    } else {
                        lanes.add(sum[result], changes[pair][result])
                    };
                    let component = chunk.component(2 * pair + member);
                    if result == 0 {
                        component.store(values)
                    } else {
                        component.store_spare(values)
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn update<S: Simd>(&self, simd: S, rows: &mut Rows, work: &mut [Line]) -> S::f64s {
        let (step, streams) = (*self, rows.streams_in_pairs(self.pairs));
        let mut visitor = Colliding::new(simd, &step, work);
        rows.for_each_chunk::<S, 1>(simd, streams.as_flattened(), &mut visitor);
        visitor.lowest
    }
}
