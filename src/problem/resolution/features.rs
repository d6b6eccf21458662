//! Jumps and thin features between nodes. Interval arithmetic clears whole boxes at once, so the
//! work does not grow with the number of nodes, and no layer slips between samples.
//!
//! Each function in an expression is searched by itself, along its own coordinates. A small feature
//! is then found on a large background too.

use super::patch::{GAP, Judgement, Patch, Unfinished};
use crate::problem::Problem;
use crate::problem::controller::Place;
use crate::problem::expression::{Binary, Expression, Operation, SIGNAL, TIME, Unary};
use crate::problem::grid::{AXIS_NAMES, MAX_AXES, Point};
use crate::problem::interval::Interval;
use crate::scheme::order::Order;
use crate::text;
use crate::warning::{Kind, Warning};

/// The most boxes that one search looks at.
const BUDGET: usize = 1 << 15;
/// The side, in cells, of a box that is not halved again.
const TINY: f64 = 1e-9;
/// A function is thin where it leaves the line between nodes by this share of its range over the
/// nodes, for each of its coordinates. A sine does at under five nodes a wavelength.
const DEPARTURE: f64 = 0.1;
/// A box is not searched for a departure between that and so many times more.
const SLACK: f64 = 1.5;
/// Shares of an expression's magnitude: what is only rounding; what a function that the nodes see
/// coarsely may change; and the least jump that must be ruled out within the budget.
const NEGLIGIBLE: f64 = 1e-7;
const SLIGHT: f64 = 1e-3;
const LARGE: f64 = 1e-2;
/// The bits of [`Expression::variables`] for the coordinates.
const SPACE: u8 = (1 << MAX_AXES) - 1;

/// Describes the first jump or thin feature that the grid cannot place, and names the other keys
/// that have one.
pub fn between_nodes(problem: &Problem) -> Option<Warning> {
    let Problem { grid, medium, controller, .. } = problem;
    let (domain, face) = (Patch::domain(grid), |face| Patch::face(grid, face, 0.0));
    // A node on a jump takes the mean of both sides where a coefficient is sampled. Elsewhere it
    // takes one side, which moves the jump by half a cell: too far only for order 3.
    let (averaged, one_sided) = (GAP, if problem.order == Order::First { GAP } else { 0.0 });
    let check = |key: String, expression: &Expression, patch: Patch, gap: f64| {
        let expression = in_space(expression, problem.dt)?;
        Some((key, Profile::new(&expression, patch).finding(gap, gap == 0.0)?))
    };
    let arrays = medium.arrays.iter();
    let arrays = arrays.map(|array| check(array.key.clone(), &array.expression, domain, averaged));
    let inside = medium.inside.iter().map(|inside| {
        let indicator = inside.clone().combined(Binary::Greater, 0.0);
        check("medium.inside".into(), &indicator, domain, one_sided)
    });
    // The terms of a wall share their gain.
    let terms = problem.feedback.terms.chunk_by(|a, b| a.key == b.key && a.to.face == b.to.face);
    let gains = terms
        .map(|terms| (&terms[0].key, &terms[0].gain, terms[0].to.face))
        .chain(problem.feedback.diffuse.iter().map(|wall| (&wall.key, &wall.gain, wall.face)))
        .map(|(key, gain, own)| check(format!("{key}.gain"), gain, face(own), one_sided));
    let weights = controller.sensors.iter().zip(1..).map(|(sensor, number)| {
        let (patch, gap) = match sensor.place {
            Place::Domain => (domain, averaged),
            Place::Face(own) => (face(own), one_sided),
            Place::Point(_) => return None,
        };
        let mut weights = sensor.weights.iter();
        weights.find_map(|(_, weight)| check(format!("sensor.{number}.weight"), weight, patch, gap))
    });
    let inflows = controller.inflows.chunk_by(|a, b| a.entry == b.entry).map(|fed| {
        let (key, patch) = (format!("inflow.{}.value", fed[0].entry + 1), face(fed[0].to.face));
        let mut distinct = fed.chunk_by(|a, b| a.value == b.value);
        distinct.find_map(|same| check(key.clone(), &same[0].value, patch, one_sided))
    });
    let mut found = inside.chain(arrays).chain(gains).chain(weights).chain(inflows).flatten();
    let (key, finding) = found.next()?;
    let mut others: Vec<String> =
        found.map(|found| found.0).filter(|other| *other != key).collect();
    others.dedup();
    let mut text = format!(
        "at n = {}, {key} {finding}. The error is then not smooth in n, and may be far larger than it seems",
        text::join(&grid.intervals, " x ")
    );
    if !others.is_empty() {
        text += &format!(". The same goes for {}", text::join(others, ", "));
    }
    Some(Warning { kind: Kind::BetweenNodes, text })
}

/// The expression as a function of the coordinates alone, if it depends on them. It is taken within
/// the first step, when a moving front has left its node. A factor in time or in the signals that
/// starts at zero counts as 1, or it would hide its profile.
fn in_space(expression: &Expression, dt: f64) -> Option<Expression> {
    if expression.variables() & SPACE == 0 {
        return None;
    }
    let (mut operations, mut initial) = (expression.operations.clone(), Vec::new());
    expression.evaluate_with(Point::default(), 0.0, |_| 0.0, &mut initial);
    let mut variables: Vec<u8> = Vec::new();
    for (position, &operation) in expression.operations.iter().enumerate() {
        variables.push(match operation {
            Operation::Constant(_) => 0,
            Operation::Variable(variable) => 1 << variable,
            Operation::Signal(_) => 1 << SIGNAL,
            Operation::Unary(_, a) => variables[a],
            Operation::Binary(_, a, b) => variables[a] | variables[b],
        });
        match operation {
            Operation::Variable(TIME) => operations[position] = Operation::Constant(0.382 * dt),
            Operation::Binary(Binary::Multiply, a, b) if variables[position] & SPACE != 0 => {
                for factor in [a, b] {
                    let bits = variables[factor];
                    if bits != 0 && bits & SPACE == 0 && initial[factor] == 0.0 {
                        operations[factor] = Operation::Constant(1.0);
                    }
                }
            }
            _ => {}
        }
    }
    Some(Expression { operations })
}

/// The operation at `last` with those that it needs.
fn part_of(expression: &Expression, last: usize) -> Expression {
    let mut needed = std::collections::BTreeSet::from([last]);
    let mut positions = Vec::new();
    while let Some(position) = needed.pop_last() {
        positions.push(position);
        match expression.operations[position] {
            Operation::Unary(_, a) => needed.extend([a]),
            Operation::Binary(_, a, b) => needed.extend([a, b]),
            _ => {}
        }
    }
    positions.reverse();
    let moved = |old: usize| positions.partition_point(|&position| position < old);
    let operations = positions.iter().map(|&position| match expression.operations[position] {
        Operation::Unary(function, a) => Operation::Unary(function, moved(a)),
        Operation::Binary(function, a, b) => Operation::Binary(function, moved(a), moved(b)),
        leaf => leaf,
    });
    Expression { operations: operations.collect() }
}

/// Values that the expression takes at nodes. The enclosure leads the way to the extreme ones.
fn range_over_nodes(expression: &Expression, patch: Patch) -> Interval {
    let descent = |sign: f64| {
        let reach =
            move |half: Patch| (expression.enclosure(&half.sides) * Interval::point(sign)).high;
        std::iter::successors(Some(patch.along(expression.variables())), move |patch| {
            let [lower, upper] = patch.cuts_at_nodes(GAP).next()?;
            Some(if reach(upper) > reach(lower) { upper } else { lower })
        })
    };
    let corners = descent(1.0).chain(descent(-1.0)).flat_map(Patch::corners);
    let values = corners.map(|corner| expression.evaluate(corner, 0.0));
    let finite = values.filter(|value| value.is_finite()).map(Interval::point);
    finite.reduce(Interval::hull).unwrap_or(Interval::point(0.0))
}

/// An expression on the domain or on a face.
struct Profile<'a> {
    whole: &'a Expression,
    patch: Patch<'a>,
    magnitude: f64,
}

/// One function in a profile.
struct Part<'a> {
    position: usize,
    expression: Expression,
    /// To be searched along the function's coordinates.
    patch: Patch<'a>,
}

type Search = Result<Option<Point>, Unfinished>;

impl<'a> Profile<'a> {
    fn new(whole: &'a Expression, patch: Patch<'a>) -> Self {
        Self { whole, patch, magnitude: range_over_nodes(whole, patch).abs().high }
    }

    fn parts(&self, picks: fn(Operation) -> bool) -> impl Iterator<Item = Part<'a>> {
        let operations = self.whole.operations.iter().enumerate();
        let parts =
            operations.filter(move |(_, operation)| picks(**operation)).map(|(position, _)| {
                let expression = part_of(self.whole, position);
                Part { position, patch: self.patch.along(expression.variables()), expression }
            });
        parts.filter(|part| part.patch.axes().next().is_some())
    }

    /// What is amiss, and where. A jump within `gap` cells of a node is not. With `seams`, one is
    /// where a periodic axis closes, since the node there takes one side.
    fn finding(&self, gap: f64, seams: bool) -> Option<String> {
        let describe = |patch: Patch, search: Search, what: &str| {
            let place = |point: Point| {
                let coordinate = |axis: usize| {
                    format!("{} = {}", AXIS_NAMES[axis], text::significant(point[axis], 4))
                };
                text::join(patch.axes().map(coordinate), ", ")
            };
            Some(match search {
                Ok(point) => {
                    format!("has {what} {}, which the nodes cannot place", place(point?))
                }
                Err(Unfinished(point)) => {
                    format!("may have {what} {}, where the search gave up", place(point))
                }
            })
        };
        let is_curved = |operation: Operation| {
            use Binary::{Add, Multiply, Subtract};
            match operation {
                Operation::Unary(Unary::Negate, _)
                | Operation::Binary(Add | Subtract | Multiply, ..) => false,
                Operation::Unary(..) | Operation::Binary(..) => !operation.is_step(),
                _ => false,
            }
        };
        let jumps = self.parts(Operation::is_step).map(|part| {
            let small = || Ok(self.jump(&part, gap, NEGLIGIBLE).unwrap_or(None));
            let search = self.jump(&part, gap, LARGE);
            describe(
                part.patch,
                if matches!(search, Ok(None)) { small() } else { search },
                "a jump at",
            )
        });
        let periodic = self.patch.axes().filter(|&axis| seams && self.patch.grid.periodic[axis]);
        let seams = periodic.map(|axis| {
            let ends = Interval::new(0.0, self.patch.grid.length[axis]);
            let patch = self.patch.along(1 << axis).with(axis, ends);
            describe(patch, Ok(self.corners_differ(patch).then(Point::default)), "a jump at")
        });
        let thin = self.parts(is_curved);
        let thin =
            thin.map(|part| describe(part.patch, self.thin_feature(&part), "a thin feature near"));
        jumps.chain(seams).chain(thin).flatten().next()
    }

    /// Whether a `change` of the part, within `patch`, stays below that `share` of the magnitude.
    fn is_harmless(&self, part: &Part, patch: Patch, change: f64, share: f64) -> bool {
        let slope = self.whole.slope(&patch.sides, |position| position == part.position).abs().high;
        slope == 0.0 || slope * change <= share * self.magnitude
    }

    /// A place where the step switches, and the whole jumps by more than that `share`.
    fn jump(&self, step: &Part<'a>, gap: f64, share: f64) -> Search {
        let height = |patch: Patch| step.expression.enclosure(&patch.sides).width();
        step.patch.search(BUDGET, |patch| {
            let own = height(patch);
            if own == 0.0 || self.is_harmless(step, patch, own, share) {
                return Judgement::Clear;
            }
            // A cut that clears one half follows a flat jump without tiling it.
            let cuts = patch.cuts_at_nodes(gap);
            let cut = cuts.min_by_key(|halves| halves.iter().all(|&half| height(half) > 0.0));
            match cut.or_else(|| patch.halves(TINY)) {
                None if self.corners_differ(patch) => Judgement::Found(patch.centre()),
                halves => halves.into(),
            }
        })
    }

    /// Whether the whole differs between the corners, as it does not where two pieces meet. Along
    /// the other axes, its bounds are compared, and its values at a few odd places.
    fn corners_differ(&self, patch: Patch) -> bool {
        let section = |share: f64| {
            let place = |axis: usize| {
                let side = patch.sides[axis];
                Interval::point(side.low + (share * (axis + 1) as f64).fract() * side.width())
            };
            (0..MAX_AXES).fold(patch, |section, axis| section.with(axis, place(axis)))
        };
        [patch, section(0.1373), section(0.4142), section(0.7861)].into_iter().any(|section| {
            let bounds = |corner: Point| self.whole.enclosure(&section.at(corner).sides);
            let bounds: Vec<Interval> = patch.corners().map(bounds).collect();
            let differ = |a: f64, b: f64| (a - b).abs() > NEGLIGIBLE * self.magnitude.max(a.abs());
            bounds
                .iter()
                .any(|own| differ(own.low, bounds[0].low) || differ(own.high, bounds[0].high))
        })
    }

    /// A place where the function is far from the multilinear one through its values at the nodes.
    fn thin_feature(&self, part: &Part<'a>) -> Search {
        let function = &part.expression;
        let range = range_over_nodes(function, part.patch).width();
        let allowed = DEPARTURE * part.patch.axes().count() as f64 * range;
        let is_fine = |patch: Patch, departure: f64, allowed: f64| {
            let share = if departure > range { NEGLIGIBLE } else { SLIGHT };
            departure <= allowed || self.is_harmless(part, patch, departure, share)
        };
        part.patch.search(BUDGET, |patch| {
            let values = function.enclosure(&patch.sides);
            // Where a function overflows, as in 1 / cosh, only the one around it has a shape.
            if values.abs().low > 1e100 {
                return Judgement::Clear;
            }
            let cell = patch.cell();
            let cut = patch.cuts_at_nodes(GAP).next();
            let departure = if cut.is_some() {
                // A chord misses by at most a quarter of its length times the range of the slope.
                let bend = |axis: usize| {
                    let is_axis =
                        |own: usize| function.operations[own] == Operation::Variable(axis);
                    function.slope(&patch.sides, is_axis).width() * patch.grid.spacing(axis) / 4.0
                };
                values.width().min(patch.axes().map(bend).sum())
            } else {
                let (line, centre) = (cell.interpolant(function), patch.centre());
                let miss = (function.evaluate(centre, 0.0) - line(centre)).abs();
                if miss.is_finite() && !is_fine(patch.at(centre), miss, allowed) {
                    return Judgement::Found(centre);
                }
                let misses = patch.corners().map(|corner| values - Interval::point(line(corner)));
                misses.map(|miss| miss.abs().high).fold(0.0, f64::max)
            };
            if is_fine(patch, departure, SLACK * allowed) {
                return Judgement::Clear;
            }
            cut.or_else(|| patch.halves(TINY)).into()
        })
    }
}
