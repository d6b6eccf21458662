//! The stages of order 3 in a form that keeps no n₀, since f and a imply it.

use super::functions::{Outcome, Scheme, weighted_matrices};
use super::order::HEUN;
use crate::linalg::dense::{self, Matrix, product, scaled};
use crate::linalg::low_rank::Factors;

/// For Q = U V with real eigenvalues, the K × K matrices on f, a and n that complete each sum
///
/// ```text
///   a = f + n/3 + …      b = f + 2n/3 + …      fⁿ⁺¹ = f + 3 (a − f + n)/4 + …
/// ```
///
/// Their rounding grows like ‖ΔtQ‖.
pub fn without_first_change(range: &Factors, dt: f64) -> [[Matrix; 3]; 3] {
    let whole = |stage: usize, result: usize, term: usize| {
        let Outcome { time, weights } = &Outcome::of_heun_stage(stage)[result];
        let moments = Scheme::Exponential.moments(&range.scaled(time * dt));
        product(&range.spread, &weighted_matrices(weights[term], &moments))
    };
    let ([a_f, a_n], last_n) = ([0, 1].map(|term| whole(0, 0, term)), whole(2, 0, 1));
    let [b_f, b_first, b_n] = [0, 1, 2].map(|term| whole(1, 0, term));
    let [p_f, p_first] = [0, 1].map(|term| whole(1, 1, term));
    // n₀ = 3 (a − f) + on_a · a + on_f · f
    let (early, inverse) = (HEUN.times[1], 1.0 / HEUN.times[1]);
    let identity = dense::identity(a_f.nrows());
    let on_a = dense::solve(&(scaled(&identity, early) + &a_n), &scaled(&a_n, -inverse));
    let on_f = -(&on_a + product(&(scaled(&identity, inverse) + &on_a), &a_f));
    let through = |first: &Matrix, share: f64, sign: f64, on: &Matrix| {
        scaled(first, inverse * sign) + product(first, on) + scaled(on, share)
    };
    let stage = |f: Matrix, first: &Matrix, share: f64, n: Matrix| {
        [f + through(first, share, -1.0, &on_f), through(first, share, 1.0, &on_a), n]
    };
    [
        [a_f, scaled(&identity, 0.0), a_n],
        stage(b_f, &b_first, 0.0, b_n),
        stage(p_f, &p_first, HEUN.weights[0], last_n),
    ]
}
