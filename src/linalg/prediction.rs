//! The z-transform of a record, which linear prediction continues beyond its end.
//!
//! A free motion is a sum of exponentials, so each sample is one fixed sum of earlier ones. The rest of
//! the transform is then a rational function. For a motion that grows, that is its analytic continuation.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::dense::{self, Matrix};

/// The most earlier samples in a prediction, and the equations that are fitted for each.
const TERMS: usize = 60;
const EQUATIONS: usize = 3;
/// A motion that has fallen to this share of the record's largest value has ended.
const ENDED: f64 = 1e-14;

#[derive(Clone)]
pub struct Transform {
    samples: Vec<f64>,
    /// y_n = Σ factor_j y_(n − j · stride), for j from 1.
    factors: Vec<f64>,
    stride: usize,
    /// The coefficients of the rest's numerator.
    numerator: Vec<f64>,
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

fn polynomial(coefficients: &[f64], at: Complex64) -> Complex64 {
    coefficients.iter().rev().fold(Complex64::ZERO, |sum, coefficient| sum * at + coefficient)
}

impl Transform {
    /// Nothing drives the motion from the sample `free` on.
    pub fn new(samples: &[f64], free: usize) -> Self {
        let late = &samples[free + (samples.len() - free) / 4..];
        let terms = TERMS.min(late.len() / 3);
        let stride = (late.len() / (3 * TERMS)).max(1);
        let mut factors = Vec::new();
        if terms > 0 && largest(late) > ENDED * largest(samples) {
            let (first, last) = (terms * stride, late.len() - 1);
            let rows = (EQUATIONS * terms).min(late.len() - first);
            let sample = |row: usize| first + row * (last - first) / (rows - 1);
            let earlier = Matrix::from_fn(rows, terms, |i, j| late[sample(i) - (j + 1) * stride]);
            let fitted =
                dense::least_squares(&earlier, &Matrix::from_fn(rows, 1, |i, _| late[sample(i)]));
            factors.extend(fitted.iter().flat_map(|own| own.col_as_slice(0)));
        }
        let known = |ahead: usize| {
            let lags = factors.iter().zip(1..).map(|(factor, j)| (factor, j * stride));
            lags.filter(|own| own.1 > ahead)
                .map(|(factor, lag)| factor * samples[samples.len() + ahead - lag])
                .sum()
        };
        let numerator = (0..factors.len() * stride).map(known).collect();
        Self { samples: samples.into(), factors, stride, numerator }
    }

    pub fn length(&self) -> usize {
        self.samples.len()
    }

    /// Σ y_n exp(−i n angle), over all n.
    pub fn at(&self, angle: f64) -> Complex64 {
        let turn = |samples: usize| Complex64::cis(-angle * samples as f64);
        let denominator = 1.0 - turn(self.stride) * polynomial(&self.factors, turn(self.stride));
        let rest = turn(self.length()) * polynomial(&self.numerator, turn(1)) / denominator;
        polynomial(&self.samples, turn(1)) + rest
    }

    /// The angles up to `highest` at which the rest may have a sharp resonance.
    pub fn resonances(&self, highest: f64) -> Vec<f64> {
        let size = self.factors.len();
        let entry = |i, j| if i == 0 { self.factors[j] } else { f64::from(i == j + 1) };
        let roots = dense::eigenvalues(&Matrix::from_fn(size, size, entry)).unwrap_or_default();
        let aliases = |root: &Complex64| {
            let first = root.arg().rem_euclid(TAU);
            let angles =
                (0..).map(move |turns| (first + TAU * f64::from(turns)) / self.stride as f64);
            angles.take_while(|&angle| angle <= highest)
        };
        roots.iter().filter(|root| root.norm() > 0.9).flat_map(aliases).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_record_gives_the_whole_transform_whether_it_grows_or_not() {
        for (length, growth) in [(90, -0.001), (90, 0.05), (2000, -1e-5), (2000, 0.0)] {
            let poles = [Complex64::new(growth, 0.3).exp(), Complex64::new(-0.02, 0.0).exp()];
            let sample = |n: i32| poles.iter().map(|pole| pole.powi(n).re).sum();
            let transform = Transform::new(&(0..length).map(sample).collect::<Vec<f64>>(), 0);
            for angle in [0.0, 0.29, 1.0] {
                let sum = |pole: Complex64| 0.5 / (1.0 - pole * Complex64::cis(-angle));
                let exact: Complex64 = poles.iter().map(|&pole| sum(pole) + sum(pole.conj())).sum();
                assert!((transform.at(angle) / exact - 1.0).norm() < 1e-7, "{length}, {growth}");
            }
            assert!(transform.resonances(1.0).iter().any(|angle| (angle - 0.3).abs() < 1e-8));
        }
    }
}
