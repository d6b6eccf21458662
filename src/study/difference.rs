//! The step's Jacobian J at a state x, by central differences: J v = (S(x + h v) − S(x − h v)) / 2h.

/// The largest entry of h v, over the state's size. It balances rounding against the third derivative.
pub const RELATIVE_STEP: f64 = 2e-5;

/// What a difference needs of the step S.
pub trait Step {
    fn is_nonlinear(&self) -> bool;
    /// The largest magnitude in a vector, over all ranks.
    fn largest(&self, vector: &[f64]) -> f64;
    /// Takes x to Sᵐ(x).
    fn apply(&mut self, power: u64, vector: &mut [f64]);
}

pub struct Difference {
    state: Vec<f64>,
    /// The largest entry of h v.
    reach: f64,
    behind: Vec<f64>,
}

impl Difference {
    /// The vectors that it holds.
    pub const VECTORS: usize = 2;

    pub fn new(state: Vec<f64>, reach: f64) -> Self {
        Self { behind: vec![0.0; state.len()], state, reach }
    }

    /// Takes v to Jᵐ v. Collective.
    pub fn apply(&mut self, step: &mut impl Step, power: u64, vector: &mut [f64]) {
        // Each factor of a nonlinear step is formed at x itself, so that h v cannot grow on the way.
        let (factors, power) = if step.is_nonlinear() { (power, 1) } else { (1, power) };
        for _ in 0..factors {
            let largest = step.largest(vector);
            if !largest.is_normal() {
                return;
            }
            for ((ahead, behind), x) in vector.iter_mut().zip(&mut self.behind).zip(&self.state) {
                let change = *ahead / largest * self.reach;
                (*ahead, *behind) = (x + change, x - change);
            }
            step.apply(power, vector);
            step.apply(power, &mut self.behind);
            for (ahead, behind) in vector.iter_mut().zip(&self.behind) {
                *ahead = (*ahead - behind) / (2.0 * self.reach) * largest;
            }
        }
    }
}
