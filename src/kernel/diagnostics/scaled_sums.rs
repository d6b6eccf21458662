//! Running sums for ‖f‖, L and B that neither overflow nor underflow.

/// Squares of values near 1e±300 do not exist in `f64`, so very small and very large rows are
/// scaled first and summed apart (as in Blue's norm). The scales are 2⁶⁰⁰, 1 and 2⁻⁶⁰⁰.
const SCALES: [f64; 3] =
    [f64::from_bits((1023 + 600) << 52), 1.0, f64::from_bits((1023 - 600) << 52)];
const UNSCALED: usize = 1;
/// The sums of squares that a scale can be trusted with.
const TRUSTED: std::ops::Range<f64> = 1e-200..1e200;

/// Σ f², Σ w f² and the boundary sum, without the cell volume.
pub type Sums = [f64; 3];

#[derive(Clone, Copy, Debug)]
pub struct ScaledSums {
    /// For each of the scales.
    pub sums: [Sums; 3],
    /// The scale that the last rows needed.
    scale: usize,
}

impl Default for ScaledSums {
    fn default() -> Self {
        Self { sums: [[0.0; 3]; 3], scale: UNSCALED }
    }
}

impl ScaledSums {
    /// The scale that the next rows are likely to need.
    pub(in crate::kernel) fn scale(&self) -> f64 {
        SCALES[self.scale]
    }

    /// Adds what `sums_at` gives for the scale that suits it. Its first sum is of squares.
    #[inline(always)]
    pub(in crate::kernel) fn add(&mut self, sums_at: impl Fn(f64) -> Sums) {
        let mut sums = sums_at(SCALES[self.scale]);
        while sums[0] < TRUSTED.start && self.scale > 0 {
            self.scale -= 1;
            sums = sums_at(SCALES[self.scale]);
        }
        while sums[0] > TRUSTED.end && self.scale < 2 {
            self.scale += 1;
            sums = sums_at(SCALES[self.scale]);
        }
        self.sums[self.scale].iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
    }

    /// Adds only the boundary sums of another, whose squares served to choose their scale.
    pub(in crate::kernel) fn add_boundary_sums(&mut self, other: &Self) {
        self.sums.iter_mut().zip(other.sums).for_each(|(total, sums)| total[2] += sums[2]);
    }

    /// ‖f‖, L and B. The norm is NaN if the field is not finite.
    pub fn diagnostics(&self, cell_volume: f64) -> [f64; 3] {
        let parts = || self.sums.iter().zip(SCALES);
        let norm = parts().map(|(sums, scale)| sums[0].sqrt() * cell_volume.sqrt() / scale);
        let total =
            |i: usize| parts().map(|(sums, scale)| sums[i] * cell_volume / scale / scale).sum();
        let finite = parts().all(|(sums, _)| sums[0].is_finite());
        [if finite { norm.fold(0.0, f64::hypot) } else { f64::NAN }, total(1), total(2)]
    }
}
