//! Gauss rules for velocities.
//!
//! They are written out as plain loops, since their bits must not depend on the processor.

use std::f64::consts::PI;

/// Nodes in rising order, each with its weight. The weights sum to 1.
pub type Rule = Vec<(f64, f64)>;

/// For the weight 1 on (0, 1).
pub fn legendre(count: usize) -> Rule {
    // P_n and its slope.
    let polynomial = |x: f64| {
        let (mut before, mut value) = (1.0, x);
        for degree in (2..=count).map(|degree| degree as f64) {
            let next = ((2.0 * degree - 1.0) * x * value - (degree - 1.0) * before) / degree;
            (before, value) = (value, next);
        }
        (value, count as f64 * (before - x * value) / ((1.0 - x) * (1.0 + x)))
    };
    let mut rule = vec![(0.0, 0.0); count];
    for index in 0..count.div_ceil(2) {
        let mut x = libm::cos(PI * (index as f64 + 0.75) / (count as f64 + 0.5));
        // From this start, four of Newton's steps reach rounding.
        for _ in 0..4 {
            let (value, slope) = polynomial(x);
            x -= value / slope;
        }
        let slope = polynomial(x).1;
        let weight = 1.0 / ((1.0 - x) * (1.0 + x) * slope * slope);
        rule[index] = (0.5 * (1.0 - x), weight);
        rule[count - 1 - index] = (0.5 * (1.0 + x), weight);
    }
    normalised(rule)
}

/// For the weight exp(−x²) on the whole line.
pub fn hermite(count: usize) -> Rule {
    let rule =
        of_recurrence(&(0..count).map(|j| (0.0, (0.5 * j as f64).sqrt())).collect::<Vec<_>>());
    let upper = &rule[count.div_ceil(2)..];
    let middle = (count % 2 == 1).then(|| (0.0, rule[count / 2].1));
    normalised(reflected(upper).chain(middle).chain(upper.iter().copied()).collect())
}

/// For the weight exp(−x²) on (0, ∞), with up to 64 nodes.
///
/// Its recurrence has no closed form, and the moments give it badly. So it comes from the procedure
/// of Stieltjes, on a far finer rule over (0, 20).
pub fn half_range_hermite(count: usize) -> Rule {
    let panel = legendre(96);
    let fine = (0..20).flat_map(|start| panel.iter().map(move |&(x, w)| (f64::from(start) + x, w)));
    let fine = normalised(fine.map(|(x, w)| (x, w * libm::exp(-x * x))).collect());
    // The last two orthonormal polynomials at each node, times the root of its weight.
    let mut values: Vec<[f64; 2]> = fine.iter().map(|node| [0.0, node.1.sqrt()]).collect();
    let (mut recurrence, mut coupling) = (Vec::new(), 0.0);
    for _ in 0..count {
        let centre: f64 = fine.iter().zip(&values).map(|(node, [_, p])| node.0 * p * p).sum();
        recurrence.push((centre, coupling));
        for (node, [before, p]) in fine.iter().zip(&mut values) {
            (*before, *p) = (*p, (node.0 - centre) * *p - coupling * *before);
        }
        coupling = values.iter().map(|[_, p]| p * p).sum::<f64>().sqrt();
        values.iter_mut().for_each(|[_, p]| *p /= coupling);
    }
    normalised(of_recurrence(&recurrence))
}

/// A rule on positive nodes, together with its exact mirror image.
pub fn on_both_sides(half: &Rule) -> Rule {
    reflected(half).chain(half.iter().copied()).map(|(x, w)| (x, 0.5 * w)).collect()
}

fn reflected(rule: &[(f64, f64)]) -> impl Iterator<Item = (f64, f64)> {
    rule.iter().rev().map(|&(x, w)| (-x, w))
}

fn normalised(rule: Rule) -> Rule {
    let total: f64 = rule.iter().map(|node| node.1).sum();
    rule.into_iter().map(|(x, w)| (x, w / total)).collect()
}

/// The rule of the orthonormal polynomials with x p_j = b_j p_j₋₁ + a_j p_j + b_j₊₁ p_j₊₁, given each
/// (a_j, b_j). Bisection finds the nodes, and a weight is 1 / Σ p_j², which keeps the digits of a tiny one.
fn of_recurrence(recurrence: &[(f64, f64)]) -> Rule {
    let nodes_below = |x: f64| {
        let mut pivot = 1.0;
        let is_negative = |&&(a, b): &&(f64, f64)| {
            pivot = a - x - b * b / pivot;
            pivot < 0.0
        };
        recurrence.iter().filter(is_negative).count()
    };
    let reach = 3.0 * recurrence.iter().fold(1.0, |most, &(a, b)| a.abs().max(b).max(most));
    let node = |index: usize| {
        let (mut low, mut high) = (-reach, reach);
        for _ in 0..80 {
            let middle = 0.5 * (low + high);
            *(if nodes_below(middle) > index { &mut high } else { &mut low }) = middle;
        }
        let (mut before, mut value, mut squares) = (0.0, 1.0, 1.0);
        for (&(a, b), &(_, next)) in recurrence.iter().zip(&recurrence[1..]) {
            (before, value) = (value, ((high - a) * value - b * before) / next);
            squares += value * value;
        }
        (high, 1.0 / squares)
    };
    (0..recurrence.len()).map(node).collect()
}
