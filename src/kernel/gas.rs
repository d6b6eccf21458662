//! The nonlinear gas (4.1), and its explicit step.

use pulp::Simd;

use super::lanes::{Lanes, Values};
use super::rows::{Chunk, Collide};
use crate::problem::model::{BinaryCollision, Gas};

/// One collision's flux J = F_k F_l − F_i F_j.
pub struct Flux {
    /// i, j, k, l.
    pub partners: [usize; 4],
    steady: [f64; 4],
}

impl Flux {
    pub fn new(gas: &Gas, collision: &BinaryCollision) -> Self {
        let ([i, j], [k, l]) = (collision.before, collision.after);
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

/// f = f̃ + Δt Σ s A J(f̃) / σ.
pub struct ExplicitGas {
    fluxes: Vec<Flux>,
    /// For each component, the fluxes that change it, with s A Δt / σ.
    shares: Vec<Vec<(usize, f64)>>,
    steady: Vec<f64>,
}

impl ExplicitGas {
    pub fn new(gas: &Gas, dt: f64) -> Self {
        let shares_of = |component: usize| {
            let share = |c: &BinaryCollision| c.stoichiometry(component) * c.rate * dt / gas.sigma;
            gas.collisions.iter().map(share).enumerate().filter(|share| share.1 != 0.0).collect()
        };
        Self {
            fluxes: gas.collisions.iter().map(|collision| Flux::new(gas, collision)).collect(),
            shares: (0..gas.steady_state.len()).map(shares_of).collect(),
            steady: gas.steady_state.clone(),
        }
    }
}

impl Collide for ExplicitGas {
    fn work_size(&self) -> usize {
        self.shares.len() + self.fluxes.len()
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        lowest: &mut S::f64s,
    ) {
        let lanes = chunk.lanes;
        let (moved, fluxes) = work.split_at_mut(self.shares.len());
        for (strand, moved) in chunk.components().zip(&mut *moved) {
            *moved = strand.transport();
        }
        for (flux, values) in self.fluxes.iter().zip(&mut *fluxes) {
            *values = flux.evaluate(lanes, moved);
        }
        for (k, (strand, shares)) in chunk.components().zip(&self.shares).enumerate() {
            let mut values = moved[k];
            for &(flux, share) in shares {
                values = lanes.add_multiple(values, share, fluxes[flux]);
            }
            note_density(lanes, lowest, self.steady[k], chunk.masked(values));
            strand.store(values);
        }
    }
}
