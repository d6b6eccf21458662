//! The fluxes and the densities of the nonlinear gas (4.1).

use pulp::Simd;

use crate::kernel::simd::lanes::{Lanes, Values};
use crate::problem::collision::Gas;

/// One collision's flux J = F_k F_l − F_i F_j.
pub struct Flux {
    /// i, j, k, l.
    pub partners: [usize; 4],
    steady: [f64; 4],
}

impl Flux {
    pub fn new(gas: &Gas, [i, j]: [usize; 2], [k, l]: [usize; 2]) -> Self {
        Self { partners: [i, j, k, l], steady: [i, j, k, l].map(|k| gas.steady_state[k]) }
    }

    /// J from the fluctuations f = F − fᵉ. The products of fᵉ cancel, and are left
    /// out so that a small f keeps its digits.
    #[inline(always)]
    pub fn evaluate<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        f: &[Values<S, W>],
    ) -> Values<S, W> {
        let ([i, j, k, l], [ei, ej, ek, el]) = (self.partners, self.steady);
        let gain =
            lanes.mul_add(f[k], lanes.add(lanes.splat(el), f[l]), lanes.mul(lanes.splat(ek), f[l]));
        let net = lanes.negate_mul_add(lanes.splat(ei), f[j], gain);
        lanes.negate_mul_add(f[i], lanes.add(lanes.splat(ej), f[j]), net)
    }
}

/// F = fᵉ + f, raised by its rounding so that it is negative only if the density really is.
#[inline(always)]
pub fn raised_density(steady: f64, fluctuation: f64) -> f64 {
    steady * (1.0 + 1e-12) + fluctuation
}

/// Lowers `lowest` to the densities of these fluctuations.
#[inline(always)]
pub fn note_density<S: Simd, const W: usize>(
    lanes: Lanes<S, W>,
    lowest: &mut S::f64s,
    steady: f64,
    values: Values<S, W>,
) {
    let (simd, steady) = (lanes.0, raised_density(steady, 0.0));
    *lowest = simd.min_f64s(*lowest, simd.add_f64s(lanes.least(values), simd.splat_f64s(steady)));
}

/// A pair is the same in either order.
pub fn sorted([a, b]: [usize; 2]) -> [usize; 2] {
    [a.min(b), a.max(b)]
}
