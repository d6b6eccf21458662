//! The functions of one eigenvalue of A, at each node of a medium.

use pulp::Simd;

use super::segment::{Chunk, Visit};
use crate::kernel::simd::lanes::{Lanes, Values};
use crate::program::operation::ScalarFunctions;
use crate::program::series::INVERSE_FACTORIALS;
use crate::scheme::functions::Scheme;

impl ScalarFunctions {
    #[inline(always)]
    fn of<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        z: Values<S, W>,
    ) -> [Values<S, W>; 3] {
        let (zero, one, series) = (lanes.splat(0.0), lanes.splat(1.0), self.series);
        match self.scheme {
            Scheme::Explicit => [lanes.add(one, z), one, zero],
            Scheme::Implicit => {
                let inverse = lanes.div(one, lanes.sub(one, z));
                [inverse, inverse, zero]
            }
            Scheme::Exponential => {
                // The even and the odd powers go apart, so that neither sum waits for the other.
                let z = lanes.mul(z, lanes.splat(series.scale));
                let (square, mut even, mut odd) = (lanes.mul(z, z), zero, zero);
                for &[of_even, of_odd] in
                    INVERSE_FACTORIALS[2..].as_chunks().0[..series.terms.div_ceil(2)].iter().rev()
                {
                    even = lanes.mul_add(even, square, lanes.splat(of_even));
                    odd = lanes.mul_add(odd, square, lanes.splat(of_odd));
                }
                let mut second = lanes.mul_add(odd, z, even);
                let mut first = lanes.mul_add(second, z, one);
                let mut change = lanes.mul(first, z);
                for _ in 0..series.doublings {
                    // (eᶻ + 1) / 2 takes φ₁(z) to φ₁(2z), and 4 φ₂(2z) = φ₂(z) (eᶻ + 1) + φ₁(z).
                    let (mean, half) = (lanes.add_multiple(one, 0.5, change), lanes.splat(0.5));
                    second = lanes.mul(half, lanes.mul_add(second, mean, lanes.mul(half, first)));
                    first = lanes.mul(first, mean);
                    change = lanes.mul(change, lanes.add(mean, mean));
                }
                [lanes.add(one, change), first, second]
            }
        }
    }
}

impl<S: Simd> Visit<S> for &ScalarFunctions {
    #[inline(always)]
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>) {
        let lanes = chunk.lanes;
        let loss = lanes.mul(lanes.splat(-self.time), chunk.weight(self.absorption));
        let values =
            self.of(lanes, lanes.add_multiple(loss, self.rate, chunk.weight(self.strength)));
        for (row, [unit, weights @ ..], less) in &self.results {
            let mut sum = lanes.sub(lanes.splat(*unit), chunk.weight(*less));
            for function in 0..3 {
                sum = lanes.add_multiple(sum, weights[function], values[function]);
            }
            chunk.store(*row, sum);
        }
    }
}
