//! Boundary feedback: incoming += gain × outgoing, between two faces (4.5, 4.6).

use std::borrow::Cow;

use super::expression::{Binary, Expression};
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

/// A diffuse wall on one face. Its matrix has rank one, so it is kept as two lists: at each node,
/// incoming_k += gain × spread_k × Σ_l gather_l × outgoing_l.
#[derive(Clone, Debug, PartialEq)]
pub struct DiffuseWall {
    pub face: Face,
    /// Each outgoing component, with its share in the flux.
    pub gather: Vec<(usize, f64)>,
    /// Each incoming component, with its share of the flux.
    pub spread: Vec<(usize, f64)>,
    pub gain: Expression,
    /// The entry of the case that it comes from.
    pub key: String,
}

/// All that turns outgoing values into incoming ones, but for a controller. The two parts add up.
#[derive(Clone, Debug)]
pub struct Law {
    /// Those of `[[feedback]]`, and then those of the walls that mirror.
    pub terms: Vec<FeedbackTerm>,
    pub diffuse: Vec<DiffuseWall>,
}

impl Law {
    pub fn is_empty(&self) -> bool {
        self.terms.is_empty() && self.diffuse.is_empty()
    }

    /// The whole law as plain terms. A diffuse wall has (K/2)², so this is for few components.
    pub fn expanded(&self) -> Cow<'_, [FeedbackTerm]> {
        let mut terms = Cow::from(&self.terms);
        for wall in &self.diffuse {
            for &(to, spread) in &wall.spread {
                terms.to_mut().extend(wall.gather.iter().map(|&(from, gather)| {
                    let gain = wall.gain.clone().combined(Binary::Multiply, spread * gather);
                    FeedbackTerm::reflection(wall.face, [to, from], gain, &wall.key)
                }));
            }
        }
        terms
    }
}

/// A gain over part of the face that it feeds.
#[derive(Clone, Debug)]
pub enum Gains {
    Uniform(f64),
    /// One a node, x fastest.
    Varying(Vec<f64>),
}

impl Gains {
    fn new(gain: &Expression, key: &str, face: Face, grid: &Grid, region: Region) -> Result<Self> {
        let gain_at = |node| {
            let point = grid.boundary_point(face, node);
            let gain = gain.evaluate(point, 0.0);
            if gain.is_finite() {
                return Ok(gain);
            }
            Err(Error::Input(format!("{key}.gain is {gain} at {}", grid.describe(point))))
        };
        if gain.variables() == 0 {
            gain_at(region.start).map(Self::Uniform)
        } else {
            region.nodes().map(gain_at).collect::<Result<_>>().map(Self::Varying)
        }
    }

    pub fn at(&self, offset: usize) -> f64 {
        match self {
            Self::Uniform(gain) => *gain,
            Self::Varying(gains) => gains[offset],
        }
    }
}

impl FeedbackTerm {
    /// From one component to another, at the same node.
    pub fn reflection(face: Face, [to, from]: [usize; 2], gain: Expression, key: &str) -> Self {
        let [to, from] = [to, from].map(|component| Port { face, component });
        Self {
            to,
            from,
            gain,
            pairing: Pairing::IDENTITY,
            delay: 0.0,
            limit: None,
            key: key.into(),
        }
    }

    pub fn gains(&self, grid: &Grid, region: Region) -> Result<Gains> {
        Gains::new(&self.gain, &self.key, self.to.face, grid, region)
    }
}

impl DiffuseWall {
    pub fn gains(&self, grid: &Grid, region: Region) -> Result<Gains> {
        Gains::new(&self.gain, &self.key, self.face, grid, region)
    }
}
