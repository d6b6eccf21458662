//! The box, its nodes and its faces.
//!
//! Conventions for the whole crate: axes are x, y, z, w in that order; a node's index counts the
//! interior nodes from 0, so index j lies at (j + 1) Δx, or on a periodic axis at j Δx; x varies
//! fastest; and the axes beyond the dimension have one node.

use std::fmt;
use std::ops::Range;

use crate::text;

pub const MAX_AXES: usize = 4;
pub const AXIS_NAMES: [&str; MAX_AXES] = ["x", "y", "z", "w"];

pub type Index = [usize; MAX_AXES];
pub type Point = [f64; MAX_AXES];

#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    /// N_i, which gives N_i − 1 interior nodes, or N_i on a periodic axis.
    pub intervals: Vec<usize>,
    pub length: Vec<f64>,
    pub periodic: [bool; MAX_AXES],
}

impl Grid {
    pub fn dimension(&self) -> usize {
        self.intervals.len()
    }

    /// The number of intervals from the origin to the first node.
    pub fn first_node(&self, axis: usize) -> usize {
        usize::from(!self.periodic[axis])
    }

    pub fn has_periodic_axis(&self) -> bool {
        self.periodic.contains(&true)
    }

    pub fn nodes(&self) -> Index {
        std::array::from_fn(|axis| {
            self.intervals.get(axis).map_or(1, |n| n - self.first_node(axis))
        })
    }

    /// A point for a message, as in "x = 1, y = 0.5".
    pub fn describe(&self, point: Point) -> String {
        let coordinate =
            |axis: usize| format!("{} = {}", AXIS_NAMES[axis], text::number(point[axis]));
        text::join((0..self.dimension()).map(coordinate), ", ")
    }

    pub fn node_count(&self) -> usize {
        self.nodes().iter().product()
    }

    pub fn region(&self) -> Region {
        Region::of_extent(self.nodes())
    }

    pub fn spacing(&self, axis: usize) -> f64 {
        self.length[axis] / self.intervals[axis] as f64
    }

    pub fn cell_volume(&self) -> f64 {
        (0..self.dimension()).map(|axis| self.spacing(axis)).product()
    }

    pub fn coordinate(&self, axis: usize, index: usize) -> f64 {
        match self.intervals.get(axis) {
            Some(&n) => (index + self.first_node(axis)) as f64 * self.length[axis] / n as f64,
            None => 0.0,
        }
    }

    pub fn point(&self, node: Index) -> Point {
        std::array::from_fn(|axis| self.coordinate(axis, node[axis]))
    }

    /// The boundary node on `face` that lies beside the interior `node`.
    pub fn boundary_point(&self, face: Face, node: Index) -> Point {
        let mut point = self.point(node);
        point[face.axis] = if face.upper { self.length[face.axis] } else { 0.0 };
        point
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Face {
    pub axis: usize,
    /// The `+` face.
    pub upper: bool,
}

impl Face {
    /// x-, x+, y-, and so on.
    pub fn all(dimension: usize) -> impl Iterator<Item = Self> {
        (0..dimension).flat_map(|axis| [false, true].map(|upper| Self { axis, upper }))
    }

    pub fn opposite(self) -> Self {
        Self { upper: !self.upper, ..self }
    }

    pub fn tangential_axes(self, dimension: usize) -> impl Iterator<Item = usize> + Clone {
        (0..dimension).filter(move |&axis| axis != self.axis)
    }
}

impl fmt::Display for Face {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = if self.upper { '+' } else { '-' };
        write!(formatter, "{}{side}", AXIS_NAMES[self.axis])
    }
}

/// A rectangle of nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    pub start: Index,
    pub extent: Index,
}

impl Region {
    pub fn of_extent(extent: Index) -> Self {
        Self { start: [0; MAX_AXES], extent }
    }

    pub fn range(&self, axis: usize) -> Range<usize> {
        self.start[axis]..self.start[axis] + self.extent[axis]
    }

    pub fn count(&self) -> usize {
        self.extent.iter().product()
    }

    pub fn with_range(mut self, axis: usize, range: Range<usize>) -> Self {
        self.start[axis] = range.start;
        self.extent[axis] = range.len();
        self
    }

    /// The nodes next to `face`.
    pub fn layer(&self, face: Face) -> Self {
        self.layer_behind(face, 0)
    }

    /// The nodes with `gap` layers between them and `face`.
    pub fn layer_behind(&self, face: Face, gap: usize) -> Self {
        let range = self.range(face.axis);
        let index = if face.upper { range.end - 1 - gap } else { range.start + gap };
        self.with_range(face.axis, index..index + 1)
    }

    pub fn intersection(&self, other: &Self) -> Option<Self> {
        let common = (0..MAX_AXES).fold(*self, |common, axis| {
            let (ours, theirs) = (self.range(axis), other.range(axis));
            common.with_range(axis, ours.start.max(theirs.start)..ours.end.min(theirs.end))
        });
        (common.count() > 0).then_some(common)
    }

    /// This region's nodes, counted from the start of `outer`.
    pub fn within(&self, outer: &Self) -> Self {
        let start = std::array::from_fn(|axis| self.start[axis] - outer.start[axis]);
        Self { start, extent: self.extent }
    }

    /// The strides of a dense array over this region.
    pub fn strides(&self) -> Index {
        std::array::from_fn(|axis| self.extent[..axis].iter().product())
    }

    /// The place of `node` in a dense array over this region.
    pub fn offset(&self, node: Index) -> usize {
        (0..MAX_AXES)
            .rev()
            .fold(0, |offset, axis| offset * self.extent[axis] + node[axis] - self.start[axis])
    }

    /// The shape of a dense array of its values, whose last axis is x.
    pub fn shape(&self) -> Index {
        let [nx, ny, nz, nw] = self.extent;
        [nw, nz, ny, nx]
    }

    /// Every node, x fastest.
    pub fn nodes(self) -> impl Iterator<Item = Index> {
        let mut next = self.start;
        (0..self.count()).map(move |_| {
            let node = next;
            for (axis, index) in next.iter_mut().enumerate() {
                *index += 1;
                if *index < self.start[axis] + self.extent[axis] {
                    break;
                }
                *index = self.start[axis];
            }
            node
        })
    }

    /// The first node of every x row.
    pub fn rows(mut self) -> impl Iterator<Item = Index> {
        self.extent[0] = self.extent[0].min(1);
        self.nodes()
    }
}
