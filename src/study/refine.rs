//! Where a costly function of one variable turns negative, or is largest. Its values have errors,
//! and at some points it may have none.

use std::ops::Range;

#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub position: f64,
    /// Exactly zero where it cannot be told from zero.
    pub value: f64,
    pub error: f64,
}

impl Sample {
    pub fn is_negative(&self) -> bool {
        self.value < 0.0
    }

    /// By more than the errors can explain.
    pub fn exceeds(&self, other: &Self) -> bool {
        self.value - other.value > self.error + other.error
    }
}

/// A border, or else a range around it in which the search met a point with no value.
pub type Border = Result<f64, [f64; 2]>;

/// Where the function turns negative, between two rising positions of which one has a negative value.
///
/// The other side may be zero, or nearly so, over a whole range. So a zero gives the secant no
/// point, bisection takes over when the secant is slow, and only a narrow bracket ends the search.
pub fn border(function: impl Fn(f64) -> Option<Sample>, mut ends: [Sample; 2]) -> Border {
    let tolerance = 1e-8 * ends[0].position.abs().max(ends[1].position.abs());
    let mut secant = if ends[0].is_negative() { [ends[1], ends[0]] } else { ends };
    // The bracket's width before each of the last three trials.
    let mut widths = [f64::INFINITY; 3];
    loop {
        let [low, high] = ends.map(|end| end.position);
        let ([old, new], middle) = (secant, low.midpoint(high));
        let root =
            new.position - new.value / (new.value - old.value) * (new.position - old.position);
        if high - low <= tolerance.max(f64::MIN_POSITIVE) {
            let zero = ends.iter().find(|end| end.value == 0.0).map(|end| end.position);
            return Ok(zero.unwrap_or(if (low..=high).contains(&root) { root } else { middle }));
        }
        let margin = 0.4 * tolerance;
        // Beside a zero, aim a little short, where a trial has a value to improve the secant.
        let negative = if ends[0].is_negative() { low } else { high };
        let short = if ends.iter().any(|end| end.value == 0.0) { 1.0 / 16.0 } else { 0.0 };
        let root = root + short * (negative - root);
        let promising = (low - 0.5 * margin..=high + 0.5 * margin).contains(&root)
            && high - low <= 0.5 * widths[0];
        let sample = promising
            .then(|| function(root.clamp(low + margin, high - margin)))
            .flatten()
            .or_else(|| function(middle))
            .ok_or([low, high])?;
        ends[usize::from(sample.is_negative() == ends[1].is_negative())] = sample;
        if sample.value != 0.0 {
            secant = [new, sample];
        }
        widths = [widths[1], widths[2], high - low];
    }
}

/// The root of a function without errors, between two points of opposite sign.
pub fn root(function: impl Fn(f64) -> Option<f64>, one: (f64, f64), other: (f64, f64)) -> Border {
    let exact = |(position, value)| Sample { position, value, error: 0.0 };
    let ends = if one.0 < other.0 { [one, other] } else { [other, one] };
    border(|position| Some(exact((position, function(position)?))), ends.map(exact))
}

/// The first whole number past the border, by bisection.
pub fn whole_border(function: impl Fn(f64) -> Option<Sample>, ends: [Sample; 2]) -> Border {
    let mut range = ends.map(|end| end.position);
    while range[1] - range[0] > 1.0 {
        let middle = range[0].midpoint(range[1]).floor();
        let sample = function(middle).ok_or(range)?;
        range[usize::from(sample.is_negative() == ends[1].is_negative())] = middle;
    }
    Ok(range[1])
}

/// The highest point in `range`, by golden sections around the best so far. The rate usually peaks
/// in a cusp where two eigenvalues meet, so parabolas would not help.
pub fn maximum(
    function: impl Fn(f64) -> Option<Sample>,
    mut range: Range<f64>,
    mut best: Sample,
) -> Sample {
    const SECTION: f64 = 0.381_966_011_250_105;
    let tolerance = 1e-4 * (range.end - range.start);
    for _ in 0..40 {
        if range.end - range.start <= tolerance {
            break;
        }
        let centre = best.position;
        let far = if range.end - centre > centre - range.start { range.end } else { range.start };
        let trial = centre + SECTION * (far - centre);
        let worse = match function(trial) {
            Some(sample) if sample.exceeds(&best) => std::mem::replace(&mut best, sample).position,
            _ => trial,
        };
        range = if worse < best.position { worse..range.end } else { range.start..worse };
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::cell::Cell;

    fn sample(position: f64, value: f64) -> Sample {
        Sample { position, value, error: 1e-12 }
    }

    #[test]
    fn a_root_in_a_gap_of_the_function_is_given_as_a_range_around_it() {
        let function = |x: f64| ((x - 10.5).abs() > 1.0).then_some(sample(x, 110.25 - x * x));
        for search in [border, whole_border] {
            let ends = [sample(0.0, 110.25), sample(32.0, -913.75)];
            let [from, to] = search(function, ends).unwrap_err();
            assert!(0.0 < from && from < 10.5 && 10.5 < to && to <= 32.0, "{from}, {to}");
        }
    }

    #[test]
    fn the_edge_of_a_plateau_is_found_in_fewer_trials_than_bisection_takes() {
        let shapes: [fn(f64) -> f64; 2] = [|x| (1.3 / x).ln(), |x| 1.69 - x * x];
        for (shape, side) in shapes.into_iter().flat_map(|shape| [(shape, 1.0), (shape, -1.0)]) {
            for plateau in [0.0, 1e-10, f64::INFINITY] {
                let trials = Cell::new(0);
                let at = |x: f64| sample(x, shape(side * x).min(plateau));
                let function = |x: f64| {
                    trials.set(trials.get() + 1);
                    Some(at(x))
                };
                let ends = if side > 0.0 { [0.5, 2.0] } else { [-2.0, -0.5] };
                let found = border(function, ends.map(at)).unwrap();
                assert!((found - side * 1.3).abs() <= 2e-8, "{plateau}: {found}");
                assert!(plateau == 1e-10 || trials.get() < 27, "{plateau}: {trials:?}");
            }
        }
    }

    #[test]
    fn noise_does_not_move_a_maximum() {
        let function = |x: f64| Some(sample(x, 1.0 + 1e-12 * (1e3 * x).sin()));
        assert_eq!(maximum(function, -1.0..1.0, sample(0.0, 1.0)).position, 0.0);
    }
}
