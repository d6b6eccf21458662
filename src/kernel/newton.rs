//! The implicit step of the nonlinear gas: Newton's method at each node, a vector of nodes at once.
//!
//! The unknown is ξ in f = f̃ + U ξ, where the columns of U span the collisions' vectors s, so
//! every iterate has the invariants of f̃. A lane stops changing when it has converged, so its
//! result does not depend on its neighbours. One that does not converge becomes NaN.

use pulp::Simd;

use super::gas::{DensityWatch, Flux};
use super::rows::{Chunk, Collide};
use crate::problem::algebra::{self, Matrix, product};
use crate::problem::model::Gas;

const MOST_ITERATIONS: usize = 60;
/// The relative size of a last correction. The error that is left is about its square.
const TOLERANCE: f64 = 1e-9;

pub struct ImplicitGas {
    steady: Vec<f64>,
    rank: usize,
    /// The rows of U.
    basis: Vec<Vec<f64>>,
    /// Each flux, with the coordinates of s A Δt / σ in U.
    fluxes: Vec<(Flux, Vec<f64>)>,
    watch: DensityWatch,
}

impl ImplicitGas {
    pub fn new(gas: &Gas, dt: f64) -> Self {
        let (size, collisions) = (gas.steady_state.len(), &gas.collisions);
        let vectors =
            Matrix::from_fn(size, collisions.len(), |k, c| collisions[c].stoichiometry(k));
        let basis = algebra::rank_factors(&product(&vectors, &vectors.transpose().to_owned())).0;
        let transposed = basis.transpose().to_owned();
        let coordinates =
            algebra::solve(&product(&transposed, &basis), &product(&transposed, &vectors));
        let flux = |c: usize| {
            let strength = collisions[c].rate * dt / gas.sigma;
            let column = coordinates.col(c).iter().map(|entry| entry * strength).collect();
            (Flux::new(gas, &collisions[c]), column)
        };
        Self {
            steady: gas.steady_state.clone(),
            rank: basis.ncols(),
            basis: (0..size).map(|k| basis.row(k).iter().copied().collect()).collect(),
            fluxes: (0..collisions.len()).map(flux).collect(),
            watch: DensityWatch::new(gas),
        }
    }

    /// Fills the rows [I − ∂R/∂ξ | R − ξ], where R = Σ s A Δt J / σ.
    #[inline(always)]
    fn linearise<S: Simd>(&self, simd: S, f: &[S::f64s], xi: &[S::f64s], system: &mut [S::f64s]) {
        let (rank, width) = (self.rank, self.rank + 1);
        system.fill(simd.splat_f64s(0.0));
        for r in 0..rank {
            system[r * width + r] = simd.splat_f64s(1.0);
            system[r * width + rank] = simd.neg_f64s(xi[r]);
        }
        for (flux, coordinates) in &self.fluxes {
            let [i, j, k, l] = flux.partners;
            for column in 0..width {
                let mut entry = simd.splat_f64s(0.0);
                if column == rank {
                    entry = flux.evaluate(simd, [f[i], f[j], f[k], f[l]]);
                } else {
                    for (a, b, sign) in [(i, j, 1.0), (j, i, 1.0), (k, l, -1.0), (l, k, -1.0)] {
                        let density = simd.add_f64s(simd.splat_f64s(self.steady[a]), f[a]);
                        let slope = simd.splat_f64s(sign * self.basis[b][column]);
                        entry = simd.mul_add_f64s(slope, density, entry);
                    }
                }
                for (r, &coordinate) in coordinates.iter().enumerate() {
                    let sum = &mut system[r * width + column];
                    *sum = simd.mul_add_f64s(simd.splat_f64s(coordinate), entry, *sum);
                }
            }
        }
    }

    /// Turns f̃ into f, for one vector of nodes.
    #[inline(always)]
    fn solve<S: Simd>(&self, simd: S, f: &mut [S::f64s], work: &mut [S::f64s]) {
        let (rank, width) = (self.rank, self.rank + 1);
        let (xi, work) = work.split_at_mut(rank);
        let (change, work) = work.split_at_mut(f.len());
        let system = &mut work[..rank * width];
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        xi.fill(zero);
        let (mut size, mut lowest) = (zero, one);
        for (&value, &steady) in f.iter().zip(&self.steady) {
            size = simd.max_f64s(size, simd.abs_f64s(value));
            lowest = simd.min_f64s(lowest, simd.add_f64s(value, simd.splat_f64s(steady)));
        }
        let physical = simd.greater_than_or_equal_f64s(lowest, zero);
        let tolerance =
            simd.mul_add_f64s(size, simd.splat_f64s(TOLERANCE), simd.splat_f64s(1e-305));
        // 1 in the lanes that still iterate.
        let mut active = one;
        for _ in 0..MOST_ITERATIONS {
            self.linearise(simd, f, xi, system);
            eliminate(simd, system, rank);
            let (mut largest, mut fraction) = (zero, one);
            for k in 0..f.len() {
                change[k] = zero;
                for (r, &entry) in self.basis[k].iter().enumerate() {
                    let step = system[r * width + rank];
                    change[k] = simd.mul_add_f64s(simd.splat_f64s(entry), step, change[k]);
                }
                largest = simd.max_f64s(largest, simd.abs_f64s(change[k]));
                // Positive densities stay so, which keeps Newton away from the unphysical root.
                let density = simd.add_f64s(f[k], simd.splat_f64s(self.steady[k]));
                let allowed =
                    simd.div_f64s(simd.mul_f64s(density, simd.splat_f64s(-0.99)), change[k]);
                let falls = simd.less_than_f64s(change[k], simd.neg_f64s(tolerance));
                let limits = simd.and_m64s(falls, simd.greater_than_f64s(density, tolerance));
                let limits = simd.and_m64s(limits, physical);
                fraction = simd.select_f64s(limits, simd.min_f64s(fraction, allowed), fraction);
            }
            let moves = simd.greater_than_f64s(active, zero);
            for (value, &change) in f.iter_mut().zip(&*change) {
                *value =
                    simd.select_f64s(moves, simd.mul_add_f64s(fraction, change, *value), *value);
            }
            for r in 0..rank {
                xi[r] = simd.mul_add_f64s(fraction, system[r * width + rank], xi[r]);
            }
            active = simd.select_f64s(simd.greater_than_f64s(largest, tolerance), active, zero);
            if simd.reduce_max_f64s(active) == 0.0 {
                return;
            }
        }
        let failed = simd.greater_than_f64s(active, zero);
        f[0] = simd.select_f64s(failed, simd.splat_f64s(f64::NAN), f[0]);
    }
}

/// Gauss–Jordan elimination with partial pivoting in each lane. The last column becomes the
/// solution.
#[inline(always)]
fn eliminate<S: Simd>(simd: S, system: &mut [S::f64s], rank: usize) {
    let width = rank + 1;
    for pivot in 0..rank {
        let top = pivot * width;
        for row in (pivot + 1..rank).map(|row| row * width) {
            let (ours, theirs) = (system[top + pivot], system[row + pivot]);
            let swap = simd.greater_than_f64s(simd.abs_f64s(theirs), simd.abs_f64s(ours));
            for column in pivot..width {
                let (upper, lower) = (system[top + column], system[row + column]);
                system[top + column] = simd.select_f64s(swap, lower, upper);
                system[row + column] = simd.select_f64s(swap, upper, lower);
            }
        }
        for column in pivot + 1..width {
            system[top + column] = simd.div_f64s(system[top + column], system[top + pivot]);
        }
        for row in (0..rank).filter(|&row| row != pivot).map(|row| row * width) {
            for column in pivot + 1..width {
                let (factor, entry) = (system[row + pivot], system[top + column]);
                system[row + column] =
                    simd.negate_mul_add_f64s(factor, entry, system[row + column]);
            }
        }
    }
}

impl Collide for ImplicitGas {
    fn work_size(&self) -> usize {
        3 * self.steady.len() + self.rank * (self.rank + 2)
    }

    fn saw_negative_density(&self) -> bool {
        self.watch.saw_negative()
    }

    #[inline(always)]
    fn collide<S: Simd, const W: usize>(&self, chunk: Chunk<S, W>, work: &mut [[S::f64s; W]]) {
        let simd = chunk.simd;
        let (values, work) = work.split_at_mut(self.steady.len());
        let (f, work) = work.as_flattened_mut().split_at_mut(self.steady.len());
        for (strand, values) in chunk.components().zip(&mut *values) {
            *values = chunk.masked(strand.transport());
        }
        for vector in 0..W {
            f.iter_mut().zip(&*values).for_each(|(f, values)| *f = values[vector]);
            self.solve(simd, f, work);
            f.iter().zip(&mut *values).for_each(|(f, values)| values[vector] = *f);
        }
        let mut lowest = simd.splat_f64s(0.0);
        for (k, (strand, values)) in chunk.components().zip(&*values).enumerate() {
            self.watch.lower(simd, &mut lowest, k, values);
            strand.store(*values);
        }
        self.watch.record(simd, lowest);
    }
}
