//! The loops for weighted sums of rows.

use pulp::Simd;

use super::segment::{Address, CHUNK, Chunk, Segment, Visit};
use crate::kernel::simd::instruction_set::vectorized;
use crate::program::band::{Band, WIDEST_BAND};

impl Band {
    /// For a single sum.
    #[inline(always)]
    pub fn run<S: Simd>(&self, simd: S, segment: &Segment) {
        macro_rules! choose {
            ($($products:literal: $($terms:literal)*;)*) => {
                match (self.products.len(), self.terms.len()) {
                    $($(($products, $terms) => self.short::<S, $products, $terms>(simd, segment),)*)*
                    _ => unreachable!("a single sum is short"),
                }
            };
        }
        choose!(0: 0 1 2 3 4 5 6 7 8 9 10; 1: 0 1 2; 2: 0 1 2; 3: 0 1 2;);
    }

    /// Not inlined, so that each loop has the registers to itself.
    #[inline(never)]
    fn short<S: Simd, const PRODUCTS: usize, const TERMS: usize>(
        &self,
        simd: S,
        segment: &Segment,
    ) {
        let (terms, products) = (&self.terms[..TERMS], &self.products[..PRODUCTS]);
        vectorized(
            simd,
            #[inline(always)]
            || {
                let factors: [f64; TERMS] = std::array::from_fn(|term| terms[term].1[0]);

                let sum = Short::<PRODUCTS, TERMS> {
                    result: segment.address(self.results[0]),
                    products: std::array::from_fn(|own| {
                        products[own].map(|row| segment.address(row))
                    }),
                    terms: std::array::from_fn(|term| segment.address(terms[term].0)),
                    factors,
                };
                segment.for_each_chunk::<S, CHUNK>(simd, sum);
            },
        );
    }

    #[inline(always)]
    fn wide<S: Simd, const W: usize, const COUNT: usize>(&self, chunk: Chunk<S, W>) {
        let (lanes, simd) = (chunk.lanes, chunk.lanes.0);
        let mut sums = [lanes.splat(0.0); COUNT];
        if self.continues {
            sums.iter_mut().zip(&self.results).for_each(|(sum, &row)| *sum = chunk.load(row));
        }
        for (row, factors) in &self.terms {
            // One vector at a time, which leaves a register for each factor.
            for (vector, value) in chunk.load(*row).into_iter().enumerate() {
                for (sum, &factor) in sums.iter_mut().zip(factors) {
                    sum[vector] = simd.mul_add_f64s(simd.splat_f64s(factor), value, sum[vector]);
                }
            }
        }
        for (&row, sum) in self.results[..COUNT].iter().zip(sums) {
            chunk.store(row, sum);
        }
    }
}

/// Bands of several sums take a chunk in turn, and so find its rows in the first-level cache.
impl<S: Simd> Visit<S> for &[Band] {
    #[inline(always)]
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>) {
        for band in self.iter() {
            match band.results.len() {
                2 => band.wide::<S, W, 2>(chunk),
                _ => band.wide::<S, W, WIDEST_BAND>(chunk),
            }
        }
    }
}

/// One sum, by the addresses of its rows.
pub struct Short<const PRODUCTS: usize, const TERMS: usize> {
    result: Address,
    products: [[Address; 2]; PRODUCTS],
    terms: [Address; TERMS],
    factors: [f64; TERMS],
}

impl<const TERMS: usize> Short<0, TERMS> {
    #[inline(always)]
    pub fn new(result: Address, terms: [Address; TERMS], factors: [f64; TERMS]) -> Self {
        Self { result, products: [], terms, factors }
    }
}

impl<S: Simd, const PRODUCTS: usize, const TERMS: usize> Visit<S> for Short<PRODUCTS, TERMS> {
    #[inline(always)]
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>) {
        let (lanes, mut sum) = (chunk.lanes, chunk.lanes.splat(0.0));
        for term in 0..TERMS {
            let (factor, values) = (lanes.splat(self.factors[term]), chunk.read(self.terms[term]));
            sum = if term == 0 {
                lanes.mul(factor, values)
            } else {
                lanes.mul_add(factor, values, sum)
            };
        }
        for [one, other] in self.products {
            sum = lanes.mul_add(chunk.read(one), chunk.read(other), sum);
        }
        chunk.write(self.result, sum);
    }
}
