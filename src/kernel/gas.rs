//! The nonlinear gas (4.1), and its explicit step.

use std::cell::Cell;

use pulp::Simd;

use super::rows::{Chunk, Collide, add_multiple};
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

    /// J from the fluctuations f = F − fᵉ of the partners. The products of fᵉ cancel, and are left
    /// out so that a small f keeps its digits.
    #[inline(always)]
    pub fn evaluate<S: Simd>(&self, simd: S, [fi, fj, fk, fl]: [S::f64s; 4]) -> S::f64s {
        let [ei, ej, ek, el] = self.steady;
        let gain = simd.mul_f64s(simd.splat_f64s(ek), fl);
        let gain = simd.mul_add_f64s(fk, simd.add_f64s(simd.splat_f64s(el), fl), gain);
        let net = simd.negate_mul_add_f64s(simd.splat_f64s(ei), fj, gain);
        simd.negate_mul_add_f64s(fi, simd.add_f64s(simd.splat_f64s(ej), fj), net)
    }
}

/// Watches for a negative density.
pub struct DensityWatch {
    inverse_steady: Vec<f64>,
    negative: Cell<bool>,
}

impl DensityWatch {
    /// f / fᵉ for a density that is negative by more than rounding.
    pub const THRESHOLD: f64 = -1.0 - 1e-12;

    pub fn new(gas: &Gas) -> Self {
        Self { inverse_steady: gas.symmetrizer(), negative: Cell::new(false) }
    }

    pub fn saw_negative(&self) -> bool {
        self.negative.get()
    }

    /// Lowers `lowest` to f / fᵉ.
    #[inline(always)]
    pub fn lower<S: Simd>(&self, simd: S, lowest: &mut S::f64s, k: usize, values: &[S::f64s]) {
        let mut least = values[0];
        for &vector in &values[1..] {
            least = simd.min_f64s(least, vector);
        }
        let relative = simd.mul_f64s(least, simd.splat_f64s(self.inverse_steady[k]));
        *lowest = simd.min_f64s(*lowest, relative);
    }

    #[inline(always)]
    pub fn record<S: Simd>(&self, simd: S, lowest: S::f64s) {
        if simd.reduce_min_f64s(lowest) < Self::THRESHOLD {
            self.negative.set(true);
        }
    }
}

/// f = f̃ + Δt Σ s A J(f̃) / σ.
pub struct ExplicitGas {
    fluxes: Vec<Flux>,
    /// For each component, the fluxes that change it, with s A Δt / σ.
    shares: Vec<Vec<(usize, f64)>>,
    watch: DensityWatch,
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
            watch: DensityWatch::new(gas),
        }
    }
}

impl Collide for ExplicitGas {
    fn work_size(&self) -> usize {
        self.shares.len() + self.fluxes.len()
    }

    fn saw_negative_density(&self) -> bool {
        self.watch.saw_negative()
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(&self, chunk: Chunk<S, W>, work: &mut [[S::f64s; W]]) {
        let simd = chunk.simd;
        let (moved, fluxes) = work.split_at_mut(self.shares.len());
        for (strand, moved) in chunk.components().zip(&mut *moved) {
            *moved = strand.transport();
        }
        for (flux, values) in self.fluxes.iter().zip(&mut *fluxes) {
            let [i, j, k, l] = flux.partners;
            let (fi, fj, fk, fl) = (&moved[i], &moved[j], &moved[k], &moved[l]);
            for v in 0..W {
                values[v] = flux.evaluate(simd, [fi[v], fj[v], fk[v], fl[v]]);
            }
        }
        let mut lowest = simd.splat_f64s(0.0);
        for (k, (strand, shares)) in chunk.components().zip(&self.shares).enumerate() {
            let mut values = moved[k];
            for &(flux, share) in shares {
                add_multiple(simd, &mut values, share, &fluxes[flux]);
            }
            self.watch.lower(simd, &mut lowest, k, &chunk.masked(values));
            strand.store(values);
        }
        self.watch.record(simd, lowest);
    }
}
