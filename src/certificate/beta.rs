//! A better β for the theorem. Its ν falls like a power of exp(−β Σ |v| ℓ), so the default, which
//! knows no units, can waste many orders of magnitude.

use super::coverage::Coverage;
use super::theorem::Constants;
use crate::error::Result;
use crate::problem::Problem;
use crate::text;

/// The values of β Σ |v| ℓ that are tried.
const EXPONENTS: [f64; 3] = [0.25, 0.5, 1.0];
/// The least factor on ν that is worth a word.
const WORTHWHILE: f64 = 100.0;

/// A β, of two digits, at which the theorem applies with a much larger ν, and that ν.
pub fn better(problem: &Problem, own: Option<&Constants>) -> Result<Option<(f64, f64)>> {
    let (model, grid) = (&problem.model, &problem.grid);
    let mut best = None;
    let mut least = WORTHWHILE * own.map_or(0.0, |own| own.nu);
    for exponent in EXPONENTS {
        let mut trial = problem.clone();
        let beta = exponent / model.exponent_range(grid);
        trial.weight.beta = text::significant(beta, 2).parse().unwrap_or(beta);
        if let Some(constants) = Constants::new(model, grid, trial.weight.beta, problem.scheme)
            && constants.nu > least
            && Coverage::new(&trial, Some(&constants))?.applies()
        {
            (best, least) = (Some((trial.weight.beta, constants.nu)), constants.nu);
        }
    }
    Ok(best)
}
