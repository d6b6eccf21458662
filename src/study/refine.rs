//! A root or a maximum of a costly function of one variable, which may have no value at some points.

use std::ops::Range;

/// A root, or else a range around it in which the search met a point with no value.
pub type Root = Result<f64, [f64; 2]>;

/// The root between two points of opposite sign, by the Illinois method.
pub fn root(
    function: impl Fn(f64) -> Option<f64>,
    mut old: (f64, f64),
    mut new: (f64, f64),
) -> Root {
    let tolerance = 1e-8 * old.0.abs().max(new.0.abs());
    for _ in 0..60 {
        let next = new.0 - new.1 * (new.0 - old.0) / (new.1 - old.1);
        if (next - new.0).abs() <= tolerance {
            return Ok(next);
        }
        let Some(value) = function(next) else { break };
        old = if (value > 0.0) == (new.1 > 0.0) { (old.0, 0.5 * old.1) } else { new };
        new = (next, value);
    }
    Err([old.0.min(new.0), old.0.max(new.0)])
}

/// The first whole number past the change of sign, by bisection.
pub fn whole_root(
    function: impl Fn(f64) -> Option<f64>,
    below: (f64, f64),
    above: (f64, f64),
) -> Root {
    let mut ends = [below.0, above.0];
    while ends[1] - ends[0] > 1.0 {
        let middle = ends[0].midpoint(ends[1]).floor();
        let value = function(middle).ok_or(ends)?;
        ends[usize::from((value > 0.0) == (above.1 > 0.0))] = middle;
    }
    Ok(ends[1])
}

/// The highest point in `range`, by golden sections around the best so far. The rate usually peaks
/// in a cusp where two eigenvalues meet, so parabolas would not help.
pub fn maximum(
    function: impl Fn(f64) -> Option<f64>,
    mut range: Range<f64>,
    mut best: (f64, f64),
) -> (f64, f64) {
    const SECTION: f64 = 0.381_966_011_250_105;
    let tolerance = 1e-4 * (range.end - range.start);
    for _ in 0..40 {
        if range.end - range.start <= tolerance {
            break;
        }
        let far = if range.end - best.0 > best.0 - range.start { range.end } else { range.start };
        let trial = best.0 + SECTION * (far - best.0);
        let worse = match function(trial) {
            Some(value) if value > best.1 => std::mem::replace(&mut best, (trial, value)).0,
            _ => trial,
        };
        range = if worse < best.0 { worse..range.end } else { range.start..worse };
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_in_a_gap_of_the_function_is_given_as_a_range_around_it() {
        let function = |x: f64| ((x - 10.5).abs() > 1.0).then_some(110.25 - x * x);
        for search in [root, whole_root] {
            let [from, to] = search(function, (0.0, 110.25), (32.0, -913.75)).unwrap_err();
            assert!(0.0 < from && from < 10.5 && 10.5 < to && to <= 32.0, "{from}, {to}");
        }
    }
}
