//! One stage of the third-order step. `scheme::stages` gives its equations.
//!
//! | stage | source | target | spare |
//! | --- | --- | --- | --- |
//! | 1 | f | becomes a | becomes n₀ |
//! | 2 | a | n₀, and becomes b | f, and becomes p |
//! | 3 | b | p, and becomes fⁿ⁺¹ | |

use pulp::Simd;

use super::collide::{Collide, Colliding};
use super::gas::note_density;
use super::local_terms::LocalTerms;
use crate::kernel::chunk::{Chunk, ComponentChunk};
use crate::kernel::rows::{CHUNK, Rows};
use crate::kernel::simd::instruction_set::{Line, has_spare_registers};
use crate::kernel::simd::lanes::{Lanes, Values};
use crate::kernel::storage::plane_ring::Lifetime;
use crate::problem::Problem;
use crate::scheme::order::HEUN;
use crate::scheme::stages::Stages;

/// For each stage and each of its results, which of f, n₀ and n have moments in it.
const TERMS: [&[[bool; 3]]; 3] =
    [&[[true, false, true]], &[[true, true, true], [true, true, false]], &[[false, false, true]]];

/// The lifetimes of the array a, and of the array that holds n₀ and then b.
pub const LIFETIMES: [Lifetime; 2] =
    [Lifetime { to_stencil: 1, to_last_read: 1 }, Lifetime { to_stencil: 2, to_last_read: 2 }];

/// One component's part in `RANK` of the moments.
#[derive(Clone, Copy)]
struct Share<const RANK: usize> {
    /// By moment, result and term.
    weights: [[[f64; 3]; 2]; RANK],
    spread: [f64; RANK],
}

/// By moment and result.
type Moments<S, const W: usize, const RANK: usize> = [[Values<S, W>; 2]; RANK];

/// The stage `STAGE`, counted from 0. The moments go in bands of `RANK`, of which the first stays
/// in registers.
pub struct Stage<const STAGE: usize, const RANK: usize> {
    bands: Vec<Vec<Share<RANK>>>,
    local: Option<LocalTerms>,
    /// fᵉ, if the densities are watched.
    steady: Vec<f64>,
}

impl<const STAGE: usize, const RANK: usize> Stage<STAGE, RANK> {
    pub fn new(problem: &Problem, stages: &Stages) -> Self {
        let (model, rank) = (&problem.model, stages.spread.ncols());
        let share = |first: usize, k: usize| {
            let mut share = Share { weights: [[[0.0; 3]; 2]; RANK], spread: [0.0; RANK] };
            for (r, moment) in (first..rank).take(RANK).enumerate() {
                share.spread[r] = stages.spread[(k, moment)];
                for (weights, matrices) in share.weights[r].iter_mut().zip(&stages.moments[STAGE]) {
                    *weights = matrices.each_ref().map(|matrix| matrix[(moment, k)]);
                }
            }
            share
        };
        let band = |first| (0..model.components()).map(|k| share(first, k)).collect();
        let watched = model.nonlinear_gas();
        Self {
            bands: (0..rank.max(1)).step_by(RANK).map(band).collect(),
            local: LocalTerms::new(problem),
            steady: watched.map_or(Vec::new(), |gas| gas.steady_state.clone()),
        }
    }

    /// f, n₀ and n, as far as this stage has moments of them.
    #[inline(always)]
    fn terms<S: Simd, const W: usize>(
        component: ComponentChunk<S, W>,
        source: Values<S, W>,
        change: Values<S, W>,
    ) -> [Values<S, W>; 3] {
        if STAGE == 1 {
            [component.spare(), component.target(), change]
        } else {
            [source, change, change]
        }
    }

    #[inline(always)]
    fn gather<S: Simd, const W: usize>(
        lanes: Lanes<S, W>,
        moments: &mut Moments<S, W, RANK>,
        share: &Share<RANK>,
        terms: [Values<S, W>; 3],
    ) {
        for (moment, weights) in moments.iter_mut().zip(&share.weights) {
            for (result, has_term) in TERMS[STAGE].iter().enumerate() {
                for term in 0..3 {
                    if has_term[term] {
                        moment[result] =
                            lanes.add_multiple(moment[result], weights[result][term], terms[term]);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn spread<S: Simd, const W: usize>(
        lanes: Lanes<S, W>,
        results: &mut [Values<S, W>; 2],
        share: &Share<RANK>,
        moments: &Moments<S, W, RANK>,
    ) {
        for (moment, &factor) in moments.iter().zip(&share.spread) {
            for result in 0..TERMS[STAGE].len() {
                results[result] = lanes.add_multiple(results[result], factor, moment[result]);
            }
        }
    }
}

impl<const STAGE: usize, const RANK: usize> Collide for Stage<STAGE, RANK> {
    fn work_size(&self) -> usize {
        let local = self.local.as_ref().map_or(0, LocalTerms::work_size);
        self.bands[0].len() + local.max(2 * RANK * self.bands.len())
    }

    fn needs_uncached_addresses(&self) -> bool {
        false
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        lowest: &mut S::f64s,
    ) {
        let (lanes, first, others) = (chunk.lanes, &self.bands[0][..], &self.bands[1..]);
        let (changes, work) = work.split_at_mut(first.len());
        if let Some(local) = &self.local {
            local.evaluate(chunk, changes, work);
        }
        let zeros = [[lanes.splat(0.0); 2]; RANK];
        let mut moments = zeros;
        for ((component, kept), share) in chunk.components().zip(&mut *changes).zip(first) {
            let [mut change, source] = component.third_order_change();
            if self.local.is_some() {
                change = lanes.add(change, *kept);
            }
            *kept = change;
            Self::gather(lanes, &mut moments, share, Self::terms(component, source, change));
        }
        let other_moments: &mut [Moments<S, W, RANK>] =
            if const { RANK > 1 } { work.as_chunks_mut().0.as_chunks_mut().0 } else { &mut [] };
        for (band, kept) in others.iter().zip(&mut *other_moments) {
            let mut moments = zeros;
            for ((component, &change), share) in chunk.components().zip(&*changes).zip(band) {
                let terms = Self::terms(component, component.source(), change);
                Self::gather(lanes, &mut moments, share, terms);
            }
            *kept = moments;
        }
        for (k, ((component, &change), share)) in
            chunk.components().zip(&*changes).zip(first).enumerate()
        {
            let mut results = match STAGE {
                0 => [
                    lanes.add_multiple(component.source(), const { HEUN.times[1] }, change),
                    change,
                ],
                1 => [
                    lanes.add_multiple(component.spare(), const { HEUN.times[2] }, change),
                    lanes.add_multiple(
                        component.spare(),
                        const { HEUN.weights[0] },
                        component.target(),
                    ),
                ],
                _ => [
                    lanes.add_multiple(component.target(), const { HEUN.weights[2] }, change),
                    change,
                ],
            };
            Self::spread(lanes, &mut results, share, &moments);
            for (band, moments) in others.iter().zip(&*other_moments) {
                Self::spread(lanes, &mut results, &band[k], moments);
            }
            component.store(results[0]);
            if STAGE < 2 {
                component.store_spare(results[1]);
            } else if let Some(&steady) = self.steady.get(k) {
                note_density(lanes, lowest, steady, chunk.masked(results[0]));
            }
        }
    }

    #[inline(always)]
    fn update<S: Simd>(&self, simd: S, rows: &mut Rows, work: &mut [Line]) -> S::f64s {
        let (streams, mut visitor) = (rows.streams, Colliding::new(simd, self, work));
        // The second stage holds four moments and three terms for each vector.
        if const { has_spare_registers::<S>() && S::F64_LANES > 1 } {
            rows.for_each_chunk::<S, CHUNK>(simd, streams, &mut visitor);
        } else {
            rows.for_each_chunk::<S, 2>(simd, streams, &mut visitor);
        }
        visitor.lowest
    }
}
