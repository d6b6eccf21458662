//! Functions of A from the eigenvectors of Q:
//!
//! ```text
//!   g(A) = g(z₀) I + Σ (g(z) − g(z₀)) × the projector of each other eigenvalue z of A
//! ```
//!
//! z₀ has the largest eigenspace, so that relaxation and scattering cost one mode.

use pulp::Simd;

use super::series::{INVERSE_FACTORIALS, Series};
use super::{Functions, Sum};
use crate::kernel::simd::lanes::Values;
use crate::problem::collision::modes::Eigenspace;
use crate::problem::medium::Extremes;

pub struct Modal(Vec<(Eigenspace, Series)>);

impl Modal {
    pub fn new(spaces: Vec<Eigenspace>, extremes: &Extremes, dt: f64) -> Self {
        let with_series = |space: Eigenspace| {
            let largest = dt * (extremes.strength * space.eigenvalue.abs() + extremes.absorption);
            (space, Series::new(largest, 0.25))
        };
        Self(spaces.into_iter().map(with_series).collect())
    }

    #[inline(always)]
    pub fn evaluate<S: Simd, const W: usize>(&self, sum: Sum<S, W>, result: &mut [Values<S, W>]) {
        let (lanes, zero) = (sum.chunk.lanes, sum.chunk.lanes.splat(0.0));
        let mut base = [zero; 3];
        result.fill(zero);
        for (position, (space, series)) in self.0.iter().enumerate() {
            let values = scalar_functions(sum, space.eigenvalue, series);
            if position == 0 {
                base = values;
                for (&factor, term) in base.iter().zip(sum.terms) {
                    for (result, &value) in result.iter_mut().zip(term) {
                        *result = lanes.mul_add(factor, value, *result);
                    }
                }
                continue;
            }
            for mode in &space.modes {
                let mut amplitude = zero;
                for (index, term) in sum.terms.iter().enumerate().filter(|term| !term.1.is_empty())
                {
                    let mut moment = zero;
                    for (&weight, &value) in mode.left.iter().zip(*term) {
                        moment = lanes.add_multiple(moment, weight, value);
                    }
                    amplitude =
                        lanes.mul_add(lanes.sub(values[index], base[index]), moment, amplitude);
                }
                for (result, &share) in result.iter_mut().zip(&mode.right) {
                    *result = lanes.add_multiple(*result, share, amplitude);
                }
            }
        }
    }
}

/// g₀, g₁ and g₂ at the eigenvalue of A that goes with one of Q.
#[inline(always)]
fn scalar_functions<S: Simd, const W: usize>(
    sum: Sum<S, W>,
    eigenvalue: f64,
    series: &Series,
) -> [Values<S, W>; 3] {
    let lanes = sum.chunk.lanes;
    let (zero, one) = (lanes.splat(0.0), lanes.splat(1.0));
    let z = lanes.add_multiple(lanes.neg(sum.absorption), eigenvalue, sum.strength);
    match sum.functions {
        Functions::Explicit => [z, one, zero],
        Functions::Implicit => {
            let inverse = lanes.div(one, lanes.sub(one, z));
            [lanes.mul(z, inverse), inverse, zero]
        }
        Functions::Exponential => {
            let (z, mut second) = (lanes.mul(z, lanes.splat(series.scale)), zero);
            for &factor in INVERSE_FACTORIALS[2..][..series.terms].iter().rev() {
                second = lanes.mul_add(second, z, lanes.splat(factor));
            }
            let mut first = lanes.mul_add(second, z, one);
            let mut change = lanes.mul(first, z);
            for _ in 0..series.doublings {
                // (eᶻ + 1) / 2 takes φ₁(z) to φ₁(2z), and 4 φ₂(2z) = φ₂(z) (eᶻ + 1) + φ₁(z).
                let (mean, half) = (lanes.add_multiple(one, 0.5, change), lanes.splat(0.5));
                second = lanes.mul(half, lanes.mul_add(second, mean, lanes.mul(half, first)));
                first = lanes.mul(first, mean);
                change = lanes.mul(change, lanes.add(mean, mean));
            }
            [change, first, second]
        }
    }
}
