//! A reproducible sum, whose bits do not depend on the order of its terms (Demmel and Nguyen, 2013).
//!
//! Each term is cut into slices at fixed powers of two, and the slices of each *bin* add as whole
//! numbers. The result is that of the three highest bins which any term reaches: 80 bits or more.

use pulp::{Simd, WithSimd};

use crate::kernel::InstructionSet;

const BITS: usize = 40;
/// Bin b counts units of 2^(40 b − 1000). One more bin notes terms that are too large or not finite.
const BINS: usize = 49;
const KEPT: usize = 3;
const TOGETHER: usize = 256;

#[derive(Clone)]
pub struct BinnedSum {
    bins: [i128; BINS],
    top: usize,
}

impl Default for BinnedSum {
    fn default() -> Self {
        Self { bins: [0; BINS], top: KEPT - 1 }
    }
}

fn unit(bin: usize) -> f64 {
    f64::from_bits(((BITS * bin + 23) as u64) << 52)
}

impl BinnedSum {
    /// The whole numbers that stand for a sum. Those of several sums may be added.
    pub const WORDS: usize = 3 * (BINS + 1);

    /// Adds `factor` × weight × value, for each pair.
    pub fn add(&mut self, set: InstructionSet, factor: f64, weights: &[f64], values: &[f64]) {
        for (weights, values) in weights.chunks(TOGETHER).zip(values.chunks(TOGETHER)) {
            set.dispatch(Terms { sum: self, factor, weights, values });
        }
    }

    /// For each bin: whether it is the top one, and its two halves.
    pub fn encode(&self, words: &mut [i64]) {
        words.fill(0);
        words[3 * self.top] = 1;
        for bin in self.top + 1 - KEPT..BINS.min(self.top + 1) {
            words[3 * bin + 1] = (self.bins[bin] >> BITS) as i64;
            words[3 * bin + 2] = (self.bins[bin] & ((1 << BITS) - 1)) as i64;
        }
    }

    pub fn decode(words: &[i64]) -> f64 {
        let Some(top @ ..BINS) = words.chunks(3).rposition(|bin| bin[0] != 0) else {
            return f64::NAN;
        };
        let count =
            |bin: usize| (i128::from(words[3 * bin + 1]) << BITS) + i128::from(words[3 * bin + 2]);
        let lowest = count(top - 2) as f64 / (1u64 << BITS) as f64;
        (((count(top) << BITS) + count(top - 1)) as f64 + lowest) * unit(top - 1)
    }
}

struct Terms<'a> {
    sum: &'a mut BinnedSum,
    factor: f64,
    weights: &'a [f64],
    values: &'a [f64],
}

impl WithSimd for Terms<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { sum, factor, weights, values } = self;
        let mut largest = 0;
        for (weight, value) in weights.iter().zip(values) {
            largest = largest.max((factor * weight * value).abs().to_bits() as i64);
        }
        // The lowest bin in which the largest term is under 2³⁹ units.
        let top = ((largest >> 52) as usize).saturating_sub(61).div_ceil(BITS);
        sum.top = sum.top.max(top.min(BINS));
        if sum.top == BINS {
            return;
        }
        // Adding 1.5 × 2⁵² units rounds to whole units, which then stand in the low bits.
        let rounders: [f64; KEPT] =
            std::array::from_fn(|i| unit(sum.top - i) * (3u64 << 51) as f64);
        let mut counts = [0i64; KEPT];
        for (weight, value) in weights.iter().zip(values) {
            let mut rest = factor * weight * value;
            for i in 0..KEPT {
                let rounded = rounders[i] + rest;
                counts[i] += rounded.to_bits() as i64 - rounders[i].to_bits() as i64;
                rest -= rounded - rounders[i];
            }
        }
        (0..KEPT).for_each(|i| sum.bins[sum.top - i] += i128::from(counts[i]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn total(parts: &[&[f64]]) -> f64 {
        let (mut all, mut own) = ([0; BinnedSum::WORDS], [0; BinnedSum::WORDS]);
        for part in parts {
            let mut sum = BinnedSum::default();
            sum.add(InstructionSet::available()[0], 1.0, &vec![1.0; part.len()], part);
            sum.encode(&mut own);
            all.iter_mut().zip(own).for_each(|(all, own)| *all += own);
        }
        BinnedSum::decode(&all)
    }

    #[test]
    fn any_order_and_any_split_give_the_same_bits() {
        let mut random = fastrand::Rng::with_seed(1);
        for scale in [-900, -40, 0, 300, 800] {
            let mut term = || (random.f64() - 0.5) * 2f64.powi(scale + random.i32(-90..90));
            let mut terms: Vec<f64> = (0..700).map(|_| term()).collect();
            let whole = total(&[&terms]);
            assert!((whole / terms.iter().sum::<f64>() - 1.0).abs() < 1e-12);
            terms.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
            assert_eq!(total(&terms.chunks(9).collect::<Vec<_>>()), whole);
        }
        assert_eq!(total(&[&[1e15, 0.25], &[-1e15]]), 0.25);
        assert!(total(&[&[1.0], &[f64::INFINITY]]).is_nan());
    }
}
