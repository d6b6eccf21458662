//! Boundary feedback: incoming += gain × outgoing, between two faces (4.5, 4.6).

use super::expression::Expression;
use super::grid::{Face, Grid, Index, MAX_AXES, Region};
use crate::error::{Error, Result};

/// One component on one face.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Port {
    pub face: Face,
    pub component: usize,
}

/// For each axis of one face, the axis of another face that runs along it. The two normal axes
/// are paired too, so `axis` is a permutation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pairing {
    pub axis: Index,
    pub reversed: [bool; MAX_AXES],
}

impl Pairing {
    pub const IDENTITY: Self = Self { axis: [0, 1, 2, 3], reversed: [false; MAX_AXES] };

    pub fn inverse(&self) -> Self {
        let mut inverse = *self;
        for (axis, &paired) in self.axis.iter().enumerate() {
            inverse.axis[paired] = axis;
            inverse.reversed[paired] = self.reversed[axis];
        }
        inverse
    }

    /// The nodes next to `face` that are paired with `region`.
    pub fn map(&self, region: &Region, face: Face, nodes: Index) -> Region {
        let mut image = *region;
        for (axis, &paired) in self.axis.iter().enumerate() {
            image.extent[paired] = region.extent[axis];
            image.start[paired] = if paired == face.axis {
                if face.upper { nodes[paired] - 1 } else { 0 }
            } else if self.reversed[axis] {
                nodes[paired] - region.range(axis).end
            } else {
                region.start[axis]
            };
        }
        image
    }

    pub fn map_node(&self, node: Index, face: Face, nodes: Index) -> Index {
        self.map(&Region { start: node, extent: [1; MAX_AXES] }, face, nodes).start
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct FeedbackTerm {
    pub to: Port,
    pub from: Port,
    pub gain: Expression,
    /// From the `to` face to the `from` face.
    pub pairing: Pairing,
    /// The outgoing value is that of so long ago.
    pub delay: f64,
    /// The term is clipped to ± this.
    pub limit: Option<f64>,
    /// The entry of the case that it comes from, such as `feedback.2` or `wall.1`.
    pub key: String,
}

/// A term's gain over part of its `to` face.
#[derive(Clone, Debug)]
pub enum Gains {
    Uniform(f64),
    /// One a node, x fastest.
    Varying(Vec<f64>),
}

impl Gains {
    pub fn at(&self, offset: usize) -> f64 {
        match self {
            Self::Uniform(gain) => *gain,
            Self::Varying(gains) => gains[offset],
        }
    }
}

impl FeedbackTerm {
    pub fn gains(&self, grid: &Grid, region: Region) -> Result<Gains> {
        let gain_at = |node| {
            let point = grid.boundary_point(self.to.face, node);
            let gain = self.gain.evaluate(point, 0.0);
            if gain.is_finite() {
                return Ok(gain);
            }
            Err(Error::Input(format!("{}.gain is {gain} at {}", self.key, grid.describe(point))))
        };
        if self.gain.variables() == 0 {
            gain_at(region.start).map(Gains::Uniform)
        } else {
            region.nodes().map(gain_at).collect::<Result<_>>().map(Gains::Varying)
        }
    }
}
