//! Boxes in the domain, and a search that halves those which it cannot clear.

use crate::problem::expression::Expression;
use crate::problem::grid::{Face, Grid, MAX_AXES, Point};
use crate::problem::interval::Interval;

/// What is nearer to a node or a face than this share of a cell lies on it, as for a coefficient's
/// samples.
pub const GAP: f64 = 1e-6;

/// A box, with the axes along which it is searched.
#[derive(Clone, Copy)]
pub struct Patch<'a> {
    pub grid: &'a Grid,
    pub sides: [Interval; MAX_AXES],
    /// One bit for each.
    axes: u8,
}

pub enum Judgement<'a, T> {
    Clear,
    Found(T),
    Split([Patch<'a>; 2]),
}

/// The search ran out of work while it was at this point.
pub struct Unfinished(pub Point);

impl<'a> Patch<'a> {
    /// The domain without its faces.
    pub fn domain(grid: &'a Grid) -> Self {
        let mut sides = [Interval::point(0.0); MAX_AXES];
        for (axis, (side, length)) in sides.iter_mut().zip(&grid.length).enumerate() {
            let gap = GAP * grid.spacing(axis);
            *side = Interval::new(gap, length - gap);
        }
        Self { grid, sides, axes: (1 << grid.dimension()) - 1 }
    }

    /// The face, moved inward by `depth` cells.
    pub fn face(grid: &'a Grid, face: Face, depth: f64) -> Self {
        let depth = depth * grid.spacing(face.axis);
        let place = if face.upper { grid.length[face.axis] - depth } else { depth };
        Self::domain(grid).with(face.axis, Interval::point(place)).along(!(1 << face.axis))
    }

    /// To be searched only along those of its axes whose bit is set.
    pub fn along(self, axes: u8) -> Self {
        Self { axes: self.axes & axes, ..self }
    }

    pub fn with(mut self, axis: usize, side: Interval) -> Self {
        self.sides[axis] = side;
        self
    }

    pub fn axes(self) -> impl Iterator<Item = usize> + Clone {
        (0..MAX_AXES).filter(move |axis| self.axes & 1 << axis != 0)
    }

    pub fn centre(self) -> Point {
        self.sides.map(Interval::middle)
    }

    /// Shrunk to `point` along its axes.
    pub fn at(self, point: Point) -> Self {
        self.axes().fold(self, |patch, axis| patch.with(axis, Interval::point(point[axis])))
    }

    pub fn corners(self) -> impl Iterator<Item = Point> {
        (0..=self.axes).filter(move |upper| upper & !self.axes == 0).map(move |upper| {
            let mut corner = self.centre();
            for axis in self.axes() {
                let side = self.sides[axis];
                corner[axis] = if upper & 1 << axis != 0 { side.high } else { side.low };
            }
            corner
        })
    }

    /// Its side, in cells.
    pub fn cells(self, axis: usize) -> f64 {
        self.sides[axis].width() / self.grid.spacing(axis)
    }

    /// The cell around its centre, without the gaps at the nodes.
    pub fn cell(self) -> Self {
        self.axes().fold(self, |patch, axis| {
            let spacing = self.grid.spacing(axis);
            let first = (self.sides[axis].middle() / spacing).floor();
            patch.with(axis, Interval::new((first + GAP) * spacing, (first + 1.0 - GAP) * spacing))
        })
    }

    /// The multilinear function through the expression's values at the corners.
    pub fn interpolant(self, expression: &Expression) -> impl Fn(Point) -> f64 {
        let corners: Vec<_> =
            self.corners().map(|corner| (corner, expression.evaluate(corner, 0.0))).collect();
        move |point| {
            let term = |(corner, value): &(Point, f64)| {
                let share = |axis: usize| {
                    1.0 - (point[axis] - corner[axis]).abs() / self.sides[axis].width()
                };
                value * self.axes().map(share).product::<f64>()
            };
            corners.iter().map(term).sum()
        }
    }

    fn cut(self, axis: usize, place: f64, gap: f64) -> [Self; 2] {
        let side = self.sides[axis];
        [(side.low, place - gap), (place + gap, side.high)]
            .map(|(low, high)| self.with(axis, Interval::new(low, high)))
    }

    fn longest_first(self) -> impl Iterator<Item = usize> {
        let mut axes: Vec<usize> = self.axes().collect();
        axes.sort_by(|&a, &b| self.cells(b).total_cmp(&self.cells(a)));
        axes.into_iter()
    }

    /// The ways to cut it at a plane of nodes, leaving out `gap` cells on each side. There are none
    /// within one cell.
    pub fn cuts_at_nodes(self, gap: f64) -> impl Iterator<Item = [Self; 2]> {
        self.longest_first().filter_map(move |axis| {
            let (side, spacing) = (self.sides[axis], self.grid.spacing(axis));
            let node = (side.middle() / spacing).round() * spacing;
            let is_inner = (node - side.low).min(side.high - node) > 2.0 * GAP * spacing;
            is_inner.then(|| self.cut(axis, node, gap * spacing))
        })
    }

    /// Its halves, unless no side is longer than `least` cells.
    pub fn halves(self, least: f64) -> Option<[Self; 2]> {
        let axis = self.longest_first().next().filter(|&axis| self.cells(axis) > least)?;
        let Interval { low, high } = self.sides[axis];
        let middle = low.midpoint(high);
        (low < middle && middle < high).then(|| self.cut(axis, middle, 0.0))
    }

    /// The first finding, from the lowest coordinates up, within `budget` judgements.
    pub fn search<T>(
        self,
        budget: usize,
        judge: impl Fn(Self) -> Judgement<'a, T>,
    ) -> Result<Option<T>, Unfinished> {
        let mut waiting = vec![self];
        for _ in 0..budget {
            match waiting.pop().map(&judge) {
                None => break,
                Some(Judgement::Clear) => {}
                Some(Judgement::Found(finding)) => return Ok(Some(finding)),
                Some(Judgement::Split([lower, upper])) => waiting.extend([upper, lower]),
            }
        }
        waiting.pop().map_or(Ok(None), |patch| Err(Unfinished(patch.centre())))
    }
}

impl<'a, T> From<Option<[Patch<'a>; 2]>> for Judgement<'a, T> {
    fn from(halves: Option<[Patch<'a>; 2]>) -> Self {
        halves.map_or(Self::Clear, Self::Split)
    }
}
