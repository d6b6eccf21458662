//! A root or a maximum of a costly function of one variable, which may have no value at some points.

use std::ops::Range;

/// The root between two points of opposite sign, by the Illinois method. The flag is false if the
/// search met a point with no value, and the root is only interpolated.
pub fn root(
    function: impl Fn(f64) -> Option<f64>,
    mut old: (f64, f64),
    mut new: (f64, f64),
) -> (f64, bool) {
    let tolerance = 1e-8 * old.0.abs().max(new.0.abs());
    for _ in 0..60 {
        let next = new.0 - new.1 * (new.0 - old.0) / (new.1 - old.1);
        if (next - new.0).abs() <= tolerance {
            return (next, true);
        }
        let Some(value) = function(next) else {
            return (next, false);
        };
        old = if (value > 0.0) == (new.1 > 0.0) { (old.0, 0.5 * old.1) } else { new };
        new = (next, value);
    }
    (new.0, true)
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
