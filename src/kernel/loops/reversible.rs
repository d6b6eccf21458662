//! Linear collisions that stay the same when every velocity is reversed, as in a gas at rest.
//!
//! They do not mix the sums f₊ + f₋ of opposite components with the differences f₊ − f₋, so the
//! matrix product falls into two of a quarter of the size.

use pulp::Simd;

use super::collide::Collide;
use crate::kernel::chunk::Chunk;
use crate::kernel::simd::instruction_set::has_spare_registers;
use crate::kernel::simd::lanes::Values;
use crate::problem::collision::CollisionStep;
use crate::problem::model::Model;

/// The components of a gas in pairs of opposite velocity, if Q is the same after they change places.
pub fn opposites(model: &Model) -> Option<Vec<[usize; 2]>> {
    // Each partner gets the other's rounding error, and a given matrix may be meant to keep them
    // apart, or positive.
    model.collision.gas()?;
    let reversed = |k: usize| {
        let opposite = model.velocities[k].map(|part| -part);
        model.velocities.iter().position(|&velocity| velocity == opposite)
    };
    let components = 0..model.components();
    let reversed: Vec<usize> = components.clone().map(reversed).collect::<Option<_>>()?;
    // An entry of Q is a sum over collisions, and its mirror image has them in another order.
    let is_mirrored = |i: usize, j: usize| {
        let (entry, image) =
            (model.collision.dense()[(i, j)], model.collision.dense()[(reversed[i], reversed[j])]);
        (entry - image).abs() <= 4.0 * f64::EPSILON * entry.abs()
    };
    let has_partner = |i: usize| reversed[i] != i && reversed[reversed[i]] == i;
    let pairs = components.clone().map(|k| [k, reversed[k]]).filter(|[k, partner]| k < partner);
    let row_is_mirrored = |i| components.clone().all(|j| is_mirrored(i, j));
    components.clone().all(|i| has_partner(i) && row_is_mirrored(i)).then(|| pairs.collect())
}

/// The pairs whose new values are formed together, with 32 vector registers.
const BAND: usize = 3;

/// f± = E (f̃₊ + f̃₋) ± O (f̃₊ − f̃₋), a band of pairs at a time.
pub struct Reversible {
    pairs: Vec<[usize; 2]>,
    /// For each pair, the columns of E and O in the band that starts there.
    bands: Vec<Vec<[[f64; BAND]; 2]>>,
}

impl Reversible {
    pub fn new(step: &CollisionStep, pairs: Vec<[usize; 2]>) -> Self {
        let entry = |row: usize, [plus, minus]: [usize; 2], sign: f64| {
            let half = |k: usize| step.matrix[(k, plus)] + sign * step.matrix[(k, minus)];
            pairs.get(row).map_or(0.0, |&[k, partner]| (half(k) + sign * half(partner)) / 4.0)
        };
        let column = |first: usize, pair: [usize; 2]| {
            [1.0, -1.0].map(|sign| std::array::from_fn(|row| entry(first + row, pair, sign)))
        };
        let band = |first: usize| pairs.iter().map(|&pair| column(first, pair)).collect();
        Self { bands: (0..pairs.len()).map(band).collect(), pairs }
    }

    /// Stores the new values of `ROWS` pairs, from the pair `first` on.
    #[inline(always)]
    fn apply_band<S: Simd, const W: usize, const ROWS: usize>(
        &self,
        chunk: Chunk<S, W>,
        moved: &mut [[Values<S, W>; 2]],
        first: usize,
        prefetches: &mut impl Iterator,
    ) {
        let (lanes, simd) = (chunk.lanes, chunk.lanes.0);
        let mut sums = [[lanes.splat(0.0); ROWS]; 2];
        for ((column, moved), &[plus, minus]) in
            self.bands[first].iter().zip(moved).zip(&self.pairs)
        {
            if first == 0 {
                let plus = chunk.component(plus).transport();
                let minus = chunk.component(minus).transport();
                *moved = [lanes.add(plus, minus), lanes.sub(plus, minus)];
            } else {
                prefetches.next();
                prefetches.next();
            }
            for parity in 0..2 {
                for (vector, &value) in moved[parity].iter().enumerate() {
                    for row in 0..ROWS {
                        let (factor, sum) = (column[parity][row], &mut sums[parity][row][vector]);
                        *sum = simd.mul_add_f64s(simd.splat_f64s(factor), value, *sum);
                    }
                }
            }
        }
        let [even, odd] = sums;
        for row in 0..ROWS {
            let [plus, minus] = self.pairs[first + row];
            chunk.component(plus).store(lanes.add(even[row], odd[row]));
            chunk.component(minus).store(lanes.sub(even[row], odd[row]));
        }
    }
}

impl Collide for Reversible {
    fn work_size(&self) -> usize {
        2 * self.pairs.len()
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        _: &mut S::f64s,
    ) {
        let (moved, prefetches) = (work.as_chunks_mut().0, &mut chunk.prefetches());
        // The first band goes with transport, and leaves it some registers.
        self.apply_band::<S, W, 1>(chunk, moved, 0, prefetches);
        let band = if has_spare_registers::<S>() { BAND } else { 1 };
        for first in (1..self.pairs.len()).step_by(band) {
            match (self.pairs.len() - first).min(band) {
                1 => self.apply_band::<S, W, 1>(chunk, moved, first, prefetches),
                2 => self.apply_band::<S, W, 2>(chunk, moved, first, prefetches),
                _ => self.apply_band::<S, W, BAND>(chunk, moved, first, prefetches),
            }
        }
        prefetches.for_each(drop);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Case;

    #[test]
    fn a_gas_has_opposites_at_rest_but_not_in_motion() {
        let opposites_at = |steady_state: [f64; 8]| {
            let text = format!(
                "model = {{ preset = 'broadwell-8', steady_state = {steady_state:?} }}\n\
                 grid.n = 4\ntime = {{ steps = 1, cfl = 0.5 }}\ninitial.value = {steady_state:?}"
            );
            opposites(&Case::from_toml(&text).unwrap().problem.model)
        };
        assert_eq!(opposites_at([0.3; 8]), Some(vec![[0, 7], [1, 6], [2, 5], [3, 4]]));
        assert_eq!(opposites_at(std::array::from_fn(|k| 0.3 + 1e-12 * (k / 4) as f64)), None);
    }
}
