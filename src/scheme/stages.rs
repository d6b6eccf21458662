//! The exponential integrator: the Heun method of Hochbruck and Ostermann, in the range of Q.
//!
//! With ΔtQ = U V and W = V U, φ_k(c ΔtQ) = I / k! + c U φ_{k+1}(c W) V. So each result of a stage is
//! a plain Heun sum plus U times some *moments*. Let n be Δt times all terms but Q f, at this
//! stage, and n₀ the same at the first:
//!
//! ```text
//!   stage 1    a    = f + n/3    + U (moments of f and n)
//!   stage 2    b    = f + 2n/3   + U (moments of f, n₀ and n)
//!              p    = f + n₀/4   + U (moments of f and n₀)
//!   stage 3    fⁿ⁺¹ = p + 3n/4   + U (moments of n)
//! ```
//!
//! Forming p early lets three arrays hold all that a step needs.

use super::order::{EXPONENTIAL_HEUN, ExponentialSum, HEUN};
use crate::linalg::dense::{self, Matrix, product, scaled};
use crate::linalg::low_rank::Factors;

/// The matrices, of rank Q × K, that give the moments of f, n₀ and n.
pub type Moments = [Matrix; 3];

pub struct Stages {
    /// U.
    pub spread: Matrix,
    /// For each stage, the moments of its one or two results.
    pub moments: [Vec<Moments>; 3],
}

impl Stages {
    /// The plain Heun method, for so many components.
    pub fn without_collisions(size: usize) -> Self {
        Self::new(&Factors::unshifted((Matrix::zeros(size, 0), Matrix::zeros(0, size))), 0.0)
    }

    /// The factors of Q must have no shift.
    pub fn new(range: &Factors, dt: f64) -> Self {
        assert_eq!(range.shift, 0.0);
        let (spread, rates) = (range.spread.clone(), scaled(&range.moments, dt));
        let reduced = product(&rates, &spread);
        let phis = EXPONENTIAL_HEUN.map(|sum| dense::exponential(&scaled(&reduced, sum.time)).1);
        // Each row of `factors` combines φ₁, φ₂ and φ₃.
        let moments = |sum: usize, factors: [[f64; 3]; 3]| {
            let phi = &phis[sum];
            factors.map(|[a, b, c]| {
                product(&(scaled(&phi[0], a) + scaled(&phi[1], b) + scaled(&phi[2], c)), &rates)
            })
        };
        let [early, late, end] =
            EXPONENTIAL_HEUN.map(|ExponentialSum { time, constant, slope }| {
                [[time, 0.0, 0.0], [0.0, time * constant, -time * slope], [0.0, 0.0, time * slope]]
            });
        // At the first stage, n is n₀.
        let none = [0.0; 3];
        let (a, b) = (moments(0, [early[0], none, [0.0, early[1][1], 0.0]]), moments(1, late));
        let (partial, last) =
            (moments(2, [end[0], end[1], none]), moments(2, [none, none, end[2]]));
        Self { spread, moments: [vec![a], vec![b, partial], vec![last]] }
    }

    /// The stages with n₀ solved for from f and a, which needs real eigenvalues of Q:
    ///
    /// ```text
    ///   a = f + n/3 + …      b = f + 2n/3 + …      fⁿ⁺¹ = f + 3 (a − f + n)/4 + …
    /// ```
    ///
    /// Returns, for each stage, the K × K matrices on f, a and n that complete these sums. Their
    /// rounding grows like ‖ΔtQ‖.
    pub fn without_first_change(&self) -> [[Matrix; 3]; 3] {
        let whole = |stage: usize, result: usize| {
            self.moments[stage][result].each_ref().map(|moments| product(&self.spread, moments))
        };
        let [[a_f, none, a_n], [b_f, b_first, b_n], [p_f, p_first, _], [_, _, last_n]] =
            [whole(0, 0), whole(1, 0), whole(1, 1), whole(2, 0)];
        // n₀ = 3 (a − f) + on_a · a + on_f · f
        let (early, inverse) = (HEUN.times[1], 1.0 / HEUN.times[1]);
        let identity = dense::identity(none.nrows());
        let on_a = dense::solve(&(scaled(&identity, early) + &a_n), &scaled(&a_n, -inverse));
        let on_f = -(&on_a + product(&(scaled(&identity, inverse) + &on_a), &a_f));
        let through = |first: &Matrix, share: f64, sign: f64, on: &Matrix| {
            scaled(first, inverse * sign) + product(first, on) + scaled(on, share)
        };
        let stage = |f: Matrix, first: &Matrix, share: f64, n: Matrix| {
            [f + through(first, share, -1.0, &on_f), through(first, share, 1.0, &on_a), n]
        };
        [
            [a_f, none, a_n],
            stage(b_f, &b_first, 0.0, b_n),
            stage(p_f, &p_first, HEUN.weights[0], last_n),
        ]
    }
}
