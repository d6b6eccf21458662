//! Branch and bound: a bound on a function over the unit box, by halving the worst cell.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::problem::grid::{MAX_AXES, Point, Region};
use crate::problem::interval::Interval;

/// The width of a cell that stands for a point. A true point might lie on a jump.
const SPECK: f64 = 1.0 / (1u64 << 36) as f64;
/// The most halvings. The bound holds however few there are.
const HALVINGS: usize = 2000;

/// One bit for each axis.
pub type Axes = u8;

pub fn axes(list: impl Iterator<Item = usize>) -> Axes {
    list.fold(0, |bits, axis| bits | 1 << axis)
}

fn each(axes: Axes) -> impl Iterator<Item = usize> {
    (0..MAX_AXES).filter(move |axis| axes & 1 << axis != 0)
}

/// A part of the unit box.
#[derive(Clone, Copy)]
pub struct Cell(pub [Interval; MAX_AXES]);

impl Cell {
    pub const WHOLE: Self = Self([Interval { low: 0.0, high: 1.0 }; MAX_AXES]);

    /// With both ends along `axes`, and the lower end along the others.
    pub fn corners(self, axes: Axes) -> impl Iterator<Item = Point> {
        let sides =
            Region::of_extent(std::array::from_fn(|axis| 1 + usize::from(axes >> axis & 1)));
        sides.nodes().map(move |side| {
            std::array::from_fn(|axis| [self.0[axis].low, self.0[axis].high][side[axis]])
        })
    }

    /// A tiny part at one of its corners.
    pub fn speck(self, corner: Point) -> Self {
        Self(std::array::from_fn(|axis| {
            let Interval { low, high } = self.0[axis];
            Interval::new(low.max(corner[axis] - SPECK), high.min(corner[axis] + SPECK))
        }))
    }

    /// Across the longest of `axes`, unless that is down to a speck.
    fn halves(self, axes: Axes) -> Option<[Self; 2]> {
        let width = |axis: &usize| self.0[*axis].width();
        let longest = each(axes).max_by(|a, b| width(a).total_cmp(&width(b)));
        let axis = longest.filter(|axis| width(axis) > SPECK)?;
        let ([mut lower, mut upper], middle) = ([self; 2], self.0[axis].middle());
        (lower.0[axis].high, upper.0[axis].low) = (middle, middle);
        Some([lower, upper])
    }
}

/// A function of the position, which is convex where its coefficients are constant.
pub trait Function {
    /// A position, with the coefficients there.
    type Sample;

    /// The axes along which the coefficients vary.
    fn varying(&self) -> Axes;

    /// The axes along which the weights do.
    fn sloping(&self) -> Axes;

    /// The cost of one bound, in units of that for a few components at one corner.
    fn cost(&self) -> usize;

    /// For each set of enclosures that the coefficients have on the cell, and each corner: at least
    /// the function's value for any coefficients within them. Infinite or NaN if they have no bound.
    fn bounds(&self, unknowns: &[f64], cell: Cell) -> Vec<(f64, Point)>;

    /// What the function sees at a corner of a speck.
    fn samples(&self, speck: Cell, corner: Point) -> Vec<Self::Sample>;

    fn value(&self, unknowns: &[f64], sample: &Self::Sample) -> f64;

    /// Whether a bound is good enough, given a value that occurs.
    fn settles(&self, bound: f64, value: f64) -> bool;

    /// At the corners of the box, which are all that matter if no coefficient varies.
    fn first_samples(&self) -> Vec<Self::Sample> {
        let corners = Cell::WHOLE.corners(self.sloping());
        corners.flat_map(|corner| self.samples(Cell::WHOLE.speck(corner), corner)).collect()
    }

    fn largest(&self, unknowns: &[f64]) -> Largest<Self::Sample> {
        let entry = |cell: Cell| {
            let known = |(bound, corner): (f64, _)| {
                (if bound.is_nan() { f64::INFINITY } else { bound }, corner)
            };
            let bounds = self.bounds(unknowns, cell).into_iter().map(known);
            let (bound, corner) = bounds.max_by(|a, b| a.0.total_cmp(&b.0))?;
            Some(Entry { bound, corner, cell })
        };
        let mut open: BinaryHeap<Entry> = entry(Cell::WHOLE).into_iter().collect();
        let mut found = Largest { bound: f64::NEG_INFINITY, worst: None };
        let mut halvings = (64 * HALVINGS / self.cost()).clamp(HALVINGS / 20, HALVINGS);
        while let Some(Entry { bound, corner, cell }) = open.pop() {
            for sample in self.samples(cell.speck(corner), corner) {
                let value = self.value(unknowns, &sample);
                if found.worst.as_ref().is_none_or(|worst| value > worst.0) {
                    found.worst = Some((value, sample));
                }
            }
            let settled = found.worst.as_ref().is_some_and(|worst| self.settles(bound, worst.0));
            match cell.halves(self.varying()).filter(|_| !settled && halvings > 0) {
                Some(halves) => open.extend(halves.into_iter().filter_map(entry)),
                None => return Largest { bound, ..found },
            }
            halvings -= 1;
        }
        found
    }
}

pub struct Largest<S> {
    /// Over the whole box.
    pub bound: f64,
    /// The largest value that was met, and where.
    pub worst: Option<(f64, S)>,
}

/// Whether the box can be cut into cells that all pass.
pub fn all_pass(axes: Axes, passes: impl Fn(Cell) -> bool) -> bool {
    let mut open = vec![Cell::WHOLE];
    for _ in 0..HALVINGS {
        let Some(cell) = open.pop() else { return true };
        if !passes(cell) {
            let Some(halves) = cell.halves(axes) else { return false };
            open.extend(halves);
        }
    }
    false
}

/// Ordered by the bound.
struct Entry {
    bound: f64,
    corner: Point,
    cell: Cell,
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.bound.total_cmp(&other.bound)
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Entry {}
