//! The nonlinear gas (4.1), and its explicit step.

use std::collections::BTreeMap;

use pulp::Simd;

use super::collide::Collide;
use crate::kernel::chunk::Chunk;
use crate::kernel::simd::lanes::{Lanes, Values};
use crate::problem::collision::{BinaryCollision, Gas};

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

/// f = f̃ + Δt Σ s A J(f̃) / σ.
pub struct ExplicitGas {
    fluxes: Vec<Flux>,
    /// For each component, the fluxes that change it, with s A Δt / σ.
    shares: Vec<Vec<(usize, f64)>>,
    steady: Vec<f64>,
}

impl ExplicitGas {
    pub fn new(gas: &Gas, dt: f64) -> Self {
        // J is a difference of two pairs' products. So among pairs that collisions connect, the
        // fluxes from one of them to each of the others give all the rest.
        let ends = |collision: &BinaryCollision| [collision.before, collision.after].map(sorted);
        let mut roots: BTreeMap<_, _> =
            gas.collisions.iter().flat_map(ends).map(|pair| (pair, pair)).collect();
        for collision in &gas.collisions {
            let [kept, merged] = ends(collision).map(|pair| roots[&pair]);
            roots.values_mut().filter(|root| **root == merged).for_each(|root| *root = kept);
        }
        roots.retain(|pair, root| pair != root);
        let shares_of = |component: usize| {
            let mut shares: BTreeMap<_, _> = roots.keys().map(|&pair| (pair, 0.0)).collect();
            for collision in &gas.collisions {
                let share = collision.stoichiometry(component) * collision.rate * dt / gas.sigma;
                for (pair, sign) in ends(collision).into_iter().zip([-1.0, 1.0]) {
                    shares.entry(pair).and_modify(|sum| *sum += sign * share);
                }
            }
            shares.into_values().enumerate().filter(|share| share.1 != 0.0).collect()
        };
        Self {
            fluxes: roots.iter().map(|(&pair, &root)| Flux::new(gas, root, pair)).collect(),
            shares: (0..gas.steady_state.len()).map(shares_of).collect(),
            steady: gas.steady_state.clone(),
        }
    }

    /// What is left without the linearisation: J = f_k f_l − f_i f_j.
    pub fn quadratic_part(mut self) -> Self {
        self.fluxes.iter_mut().for_each(|flux| flux.steady = [0.0; 4]);
        self
    }

    pub fn components(&self) -> usize {
        self.shares.len()
    }

    pub fn fluxes(&self) -> usize {
        self.fluxes.len()
    }

    #[inline(always)]
    pub fn evaluate_fluxes<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        values: &[Values<S, W>],
        fluxes: &mut [Values<S, W>],
    ) {
        for (flux, result) in self.fluxes.iter().zip(fluxes) {
            *result = flux.evaluate(lanes, values);
        }
    }

    /// Adds what the fluxes do to one component in a step.
    #[inline(always)]
    pub fn add_change<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        mut sum: Values<S, W>,
        component: usize,
        fluxes: &[Values<S, W>],
    ) -> Values<S, W> {
        for &(flux, share) in &self.shares[component] {
            sum = lanes.add_multiple(sum, share, fluxes[flux]);
        }
        sum
    }
}

/// A pair is the same in either order.
pub fn sorted([a, b]: [usize; 2]) -> [usize; 2] {
    [a.min(b), a.max(b)]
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
        for (component, moved) in chunk.components().zip(&mut *moved) {
            *moved = component.transport();
        }
        self.evaluate_fluxes(lanes, moved, fluxes);
        let mut prefetches = chunk.prefetches();
        let components = moved.iter().zip(&self.steady).enumerate();
        for (component, (k, (&moved, &steady))) in chunk.components().zip(components) {
            let values = self.add_change(lanes, moved, k, fluxes);
            note_density(lanes, lowest, steady, chunk.masked(values));
            component.store(values);
            prefetches.next();
            prefetches.next();
        }
    }
}
