//! exp, sin and cos without calls or branches, so that a loop over them is vectorised.
//!
//! A cell average in 3-D needs eight values at each node, and with the library's functions that
//! costs more than most runs. No operation is fused, so all processors give the same bits.

/// Adding this rounds to a whole number, which then lies in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

const INVERSE_FACTORIALS: [f64; 18] = {
    let (mut series, mut factorial, mut index) = ([1.0; 18], 1.0, 1);
    while index < series.len() {
        factorial *= index as f64;
        series[index] = 1.0 / factorial;
        index += 1;
    }
    series
};

/// eˣ = 2ᵏ eʳ with |r| ≤ ½ ln 2.
#[inline(always)]
pub fn exponential(x: f64) -> f64 {
    /// ln 2 in two parts, the first so short that k times it is exact.
    const LN_2: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
    let x = x.clamp(-750.0, 710.0);
    let k = (x * std::f64::consts::LOG2_E + ROUNDER) - ROUNDER;
    let r = (x - k * LN_2[0]) - k * LN_2[1];
    // Estrin's scheme, whose chains are short.
    let (r2, s) = (r * r, &INVERSE_FACTORIALS[2..]);
    let cubic = |i: usize| (s[i] + s[i + 1] * r) + (s[i + 2] + s[i + 3] * r) * r2;
    let tail = cubic(0) + (cubic(4) + cubic(8) * (r2 * r2)) * (r2 * r2);
    // 2ᵏ in two factors, so that the result can be subnormal or overflow.
    let power = |k: f64| f64::from_bits((k + ROUNDER).to_bits().wrapping_add(1023) << 52);
    let half = (0.5 * k + ROUNDER) - ROUNDER;
    (1.0 + (r + r2 * tail)) * power(half) * power(k - half)
}

/// The largest |x| for [`sine`].
pub const SINE_RANGE: f64 = 1e5;

/// sin(x + `quarter_turns` π/2), from x = k π/2 + r with |r| ≤ π/4.
#[inline(always)]
pub fn sine(x: f64, quarter_turns: u64) -> f64 {
    /// π/2 in three parts, the first two so short that k times them is exact.
    const QUARTER_TURN: [f64; 3] =
        [1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21];
    let rounded = x * std::f64::consts::FRAC_2_PI + ROUNDER;
    let (k, quadrant) = (rounded - ROUNDER, rounded.to_bits().wrapping_add(quarter_turns));
    let r = ((x - k * QUARTER_TURN[0]) - k * QUARTER_TURN[1]) - k * QUARTER_TURN[2];
    let r2 = r * r;
    // 1/first! − r²/(first + 2)! + …
    let series = |first: usize| {
        let pair =
            |i: usize| INVERSE_FACTORIALS[first + i] - INVERSE_FACTORIALS[first + i + 2] * r2;
        let r4 = r2 * r2;
        pair(0) + r4 * (pair(4) + r4 * (pair(8) + r4 * pair(12)))
    };
    let value = if quadrant & 1 == 0 { r - r * r2 * series(3) } else { 1.0 - r2 * series(2) };
    f64::from_bits(value.to_bits() ^ (quadrant & 2) << 62)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_is_right_to_rounding_over_the_whole_range() {
        let mut random = fastrand::Rng::with_seed(3);
        let operands = (0..200_000).map(|_| (random.f64() - 0.5) * 10f64.powi(random.i32(-8..5)));
        for x in operands.chain([0.0, 709.78, 709.79, -744.0, -746.0, 1e300, f64::NEG_INFINITY]) {
            let (found, expected) = (exponential(x), x.exp());
            assert!(found.to_bits().abs_diff(expected.to_bits()) <= 1, "{x}: {found}, {expected}");
        }
        assert!(exponential(f64::NAN).is_nan());
    }

    #[test]
    fn sine_and_cosine_are_right_to_rounding_even_at_their_zeros() {
        let mut random = fastrand::Rng::with_seed(4);
        let operands = (0..200_000)
            .map(|_| (2.0 * random.f64() - 1.0) * SINE_RANGE / 10f64.powi(random.i32(0..12)));
        let zeros = (0..60_000).map(|k| f64::from(k) * std::f64::consts::FRAC_PI_2);
        for x in operands.chain(zeros) {
            for (found, expected) in [(sine(x, 0), x.sin()), (sine(x, 1), x.cos())] {
                let close = found.to_bits().abs_diff(expected.to_bits()) <= 2;
                assert!(close && found.abs() <= 1.0, "{x}: {found}, {expected}");
            }
        }
        assert_eq!([sine(0.0, 0), sine(0.0, 1)], [0.0, 1.0]);
        assert!(sine(f64::NAN, 0).is_nan());
    }
}
