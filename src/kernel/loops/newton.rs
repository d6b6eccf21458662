//! The implicit step of the nonlinear gas: Newton's method at each node, a chunk of nodes at once.
//!
//! The unknown is ξ in f = f̃ + U ξ, where the columns of U span the collisions' vectors s, so
//! every iterate has the invariants of f̃. A lane stops changing when it has converged, so its
//! result does not depend on its neighbours. One that does not converge becomes NaN.

use pulp::Simd;

use super::gas::Flux;
use crate::kernel::simd::instruction_set::vectorized;
use crate::kernel::simd::lanes::{Lanes, Values};
use crate::linalg::dense::{self, product};
use crate::problem::collision::Gas;

const MOST_ITERATIONS: usize = 60;
/// The relative size of a last correction. The error that is left is about its square.
pub const TOLERANCE: f64 = 1e-9;

pub struct ImplicitGas {
    steady: Vec<f64>,
    rank: usize,
    /// The rows of U.
    basis: Vec<Vec<f64>>,
    /// Each flux, with the coordinates of s A Δt / σ in U.
    fluxes: Vec<(Flux, Vec<f64>)>,
}

impl ImplicitGas {
    pub fn new(gas: &Gas, dt: f64) -> Self {
        let (size, collisions) = (gas.steady_state.len(), &gas.collisions);
        let (vectors, basis) = (gas.stoichiometry(), gas.reactions());
        let transposed = basis.transpose().to_owned();
        let coordinates =
            dense::solve(&product(&transposed, &basis), &product(&transposed, &vectors));
        let flux = |c: usize| {
            let strength = collisions[c].rate * dt / gas.sigma;
            let column = coordinates.col(c).iter().map(|entry| entry * strength).collect();
            (Flux::new(gas, collisions[c].before, collisions[c].after), column)
        };
        Self {
            steady: gas.steady_state.clone(),
            rank: basis.ncols(),
            basis: (0..size).map(|k| basis.row(k).iter().copied().collect()).collect(),
            fluxes: (0..collisions.len()).map(flux).collect(),
        }
    }

    /// The chunks of values that [`Self::solve`] needs, with f.
    pub fn work_size(&self) -> usize {
        2 * self.steady.len() + self.rank * (self.rank + 2)
    }

    /// Fills the rows [I − ∂R/∂ξ | R − ξ], where R = strength · Σ s A Δt J / σ.
    #[inline(always)]
    fn linearise<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        strength: Values<S, W>,
        f: &[Values<S, W>],
        xi: &[Values<S, W>],
        system: &mut [Values<S, W>],
    ) {
        let (rank, width) = (self.rank, self.rank + 1);
        for (r, row) in system.chunks_exact_mut(width).enumerate() {
            for (column, entry) in row.iter_mut().enumerate() {
                *entry = lanes.splat(f64::from(column == r));
            }
            row[rank] = lanes.neg(xi[r]);
        }
        for (flux, coordinates) in &self.fluxes {
            let [i, j, k, l] = flux.partners;
            for column in 0..width {
                let mut entry = lanes.splat(0.0);
                if column == rank {
                    entry = flux.evaluate(lanes, f);
                } else {
                    for (a, b, sign) in [(i, j, 1.0), (j, i, 1.0), (k, l, -1.0), (l, k, -1.0)] {
                        let density = lanes.add(lanes.splat(self.steady[a]), f[a]);
                        entry = lanes.add_multiple(entry, sign * self.basis[b][column], density);
                    }
                }
                let entry = lanes.mul(strength, entry);
                for (r, &coordinate) in coordinates.iter().enumerate() {
                    let sum = &mut system[r * width + column];
                    *sum = lanes.add_multiple(*sum, coordinate, entry);
                }
            }
        }
    }

    /// Turns f̃ into f. Not inlined, so that its callers share one copy.
    #[inline(never)]
    pub fn solve<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        strength: Values<S, W>,
        f: &mut [Values<S, W>],
        work: &mut [Values<S, W>],
    ) {
        vectorized(
            lanes.0,
            #[inline(always)]
            || self.iterate(lanes, strength, f, work),
        );
    }

    #[inline(always)]
    fn iterate<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        strength: Values<S, W>,
        f: &mut [Values<S, W>],
        work: &mut [Values<S, W>],
    ) {
        let (rank, width) = (self.rank, self.rank + 1);
        let (xi, work) = work.split_at_mut(rank);
        let (changes, work) = work.split_at_mut(f.len());
        let system = &mut work[..rank * width];
        let (zero, one) = (lanes.splat(0.0), lanes.splat(1.0));
        xi.fill(zero);
        let (mut size, mut lowest) = (zero, one);
        for (&value, &steady) in f.iter().zip(&self.steady) {
            size = lanes.max(size, lanes.abs(value));
            lowest = lanes.min(lowest, lanes.add(value, lanes.splat(steady)));
        }
        let tolerance = lanes.add_multiple(lanes.splat(1e-305), TOLERANCE, size);
        // −1 in the lanes that still iterate.
        let mut active = lanes.splat(-1.0);
        for _ in 0..MOST_ITERATIONS {
            self.linearise(lanes, strength, f, xi, system);
            eliminate(lanes, system, rank);
            // The largest change, and the largest share of a density that would be lost.
            let (mut largest, mut loss) = (zero, zero);
            for (k, change) in changes.iter_mut().enumerate() {
                *change = zero;
                for (r, &entry) in self.basis[k].iter().enumerate() {
                    *change = lanes.add_multiple(*change, entry, system[r * width + rank]);
                }
                largest = lanes.max(largest, lanes.abs(*change));
                let density = lanes.add(f[k], lanes.splat(self.steady[k]));
                let share = lanes.div(lanes.neg(*change), density);
                loss = lanes.if_greater([density, tolerance], lanes.max(loss, share), loss);
            }
            // Positive densities stay so, which keeps Newton away from the unphysical root.
            let fraction = lanes.if_greater(
                [loss, lanes.splat(0.99)],
                lanes.div(lanes.splat(0.99), loss),
                one,
            );
            let fraction = lanes.if_greater([zero, lowest], one, fraction);
            for (value, &change) in f.iter_mut().zip(&*changes) {
                *value = lanes.if_greater(
                    [zero, active],
                    lanes.mul_add(fraction, change, *value),
                    *value,
                );
            }
            for (r, xi) in xi.iter_mut().enumerate() {
                *xi = lanes.mul_add(fraction, system[r * width + rank], *xi);
            }
            active = lanes.if_greater([largest, tolerance], active, zero);
            if lanes.0.reduce_min_f64s(lanes.least(active)) == 0.0 {
                return;
            }
        }
        f[0] = lanes.if_greater([zero, active], lanes.splat(f64::NAN), f[0]);
    }
}

/// Gauss–Jordan elimination with partial pivoting in each lane. The last column becomes the
/// solution.
#[inline(always)]
pub fn eliminate<S: Simd, const W: usize>(
    lanes: Lanes<S, W>,
    system: &mut [Values<S, W>],
    rank: usize,
) {
    let width = rank + 1;
    for pivot in 0..rank {
        let top = pivot * width;
        for row in (pivot + 1..rank).map(|row| row * width) {
            let sizes = [lanes.abs(system[row + pivot]), lanes.abs(system[top + pivot])];
            for column in pivot..width {
                let (upper, lower) = (system[top + column], system[row + column]);
                system[top + column] = lanes.if_greater(sizes, lower, upper);
                system[row + column] = lanes.if_greater(sizes, upper, lower);
            }
        }
        for column in pivot + 1..width {
            system[top + column] = lanes.div(system[top + column], system[top + pivot]);
        }
        for row in (0..rank).filter(|&row| row != pivot).map(|row| row * width) {
            for column in pivot + 1..width {
                let (factor, entry) = (system[row + pivot], system[top + column]);
                system[row + column] = lanes.negate_mul_add(factor, entry, system[row + column]);
            }
        }
    }
}
