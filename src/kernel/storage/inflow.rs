//! A block's incoming values, for each stage of a pass.
//!
//! Level t holds the inflow after t stages. The levels go round a ring of slots, since the last of
//! one pass is the first of the next.

use super::frame::Frame;
use crate::error::Result;
use crate::problem::Problem;
use crate::problem::expression::Tap;
use crate::problem::feedback::Gains;
use crate::problem::grid::{Face, Index, MAX_AXES, Region};
use crate::scheme::order::Order;

/// A node beyond the block that the stencil reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ghost {
    Upwind,
    SecondUpwind,
    Downwind,
}

impl Ghost {
    pub fn all(order: Order) -> &'static [Self] {
        match order {
            Order::First => &[Self::Upwind],
            Order::Third => &[Self::Upwind, Self::SecondUpwind, Self::Downwind],
        }
    }

    /// The face beyond which it lies, for a component that enters through `entry`.
    pub fn face(self, entry: Face) -> Face {
        if self == Self::Downwind { entry.opposite() } else { entry }
    }

    /// The layers between it and the block.
    pub fn gap(self) -> usize {
        usize::from(self == Self::SecondUpwind)
    }
}

/// The values that one component receives through one face of the block.
pub struct GhostLayer {
    /// One face for each slot.
    values: Vec<f64>,
    face_size: usize,
    /// By block axis, and 0 along the normal.
    stride: Index,
}

impl GhostLayer {
    fn zeros(block: Region, axis: usize, slots: usize) -> Self {
        let face = block.layer(Face { axis, upper: false });
        let mut stride = face.strides();
        stride[axis] = 0;
        // Not a constant, so that the pages are found now and not in the first pass.
        let zero = std::iter::repeat_with(|| std::hint::black_box(0.0));
        Self { values: zero.take(slots * face.count()).collect(), face_size: face.count(), stride }
    }

    pub fn face(&self, slot: usize) -> &[f64] {
        &self.values[slot * self.face_size..][..self.face_size]
    }

    pub fn face_mut(&mut self, slot: usize) -> &mut [f64] {
        &mut self.values[slot * self.face_size..][..self.face_size]
    }

    /// For a node in a frame's storage axes: its address in a face, the step from there along the
    /// row, and the step to the next row.
    #[inline]
    pub(in crate::kernel) fn walk(&self, frame: &Frame, node: Index) -> (usize, usize, isize) {
        let node = frame.block_node(node);
        let start = node.iter().zip(self.stride).map(|(index, stride)| index * stride).sum();
        let across = self.stride[frame.axes[1]] as isize * frame.direction(1);
        (start, self.stride[frame.axes[0]], across)
    }

    /// Sets some rows of one plane, given in a frame's storage axes, from a dense array.
    pub fn write(&mut self, slot: usize, frame: &Frame, patch: Region, dense: &[f64]) {
        let (mut start, along, across) = self.walk(frame, patch.start);
        let face = self.face_mut(slot);
        let [nx, ny, ..] = patch.extent;
        for y in 0..ny {
            let row = &dense[y * nx..][..nx];
            match (row, along) {
                ([value], _) => face[start] = *value,
                (_, 1) => face[start..][..nx].copy_from_slice(row),
                _ => row.iter().enumerate().for_each(|(x, value)| face[start + x * along] = *value),
            }
            start = start.wrapping_add_signed(across);
        }
    }
}

/// A diffuse wall on a face of the block. All components that enter there share its one flux.
pub(in crate::kernel) struct Wall {
    pub face: Face,
    /// Each outgoing component, with its share in the flux.
    pub gather: Vec<(usize, f64)>,
    gains: Gains,
    /// Times the gain.
    flux: GhostLayer,
}

impl Wall {
    /// Sets the flux on some rows of one plane, given in a frame's storage axes.
    pub fn set_flux(&mut self, slot: usize, frame: &Frame, patch: Region, sums: &[f64]) {
        let (mut start, along, across) = self.flux.walk(frame, patch.start);
        let face = self.flux.face_mut(slot);
        for row in sums.chunks_exact(patch.extent[0]) {
            for (node, sum) in (start..).step_by(along.max(1)).zip(row) {
                face[node] = sum * self.gains.at(node);
            }
            start = start.wrapping_add_signed(across);
        }
    }
}

/// Where a ghost layer is missing, its values are zero.
pub struct Inflow {
    ghost_layers: Vec<[[Option<GhostLayer>; 3]; MAX_AXES]>,
    pub(in crate::kernel) walls: Vec<Wall>,
    /// For each component and axis, the walls that add to its upwind ghost values, and its shares.
    wall_shares: Vec<[Vec<(usize, f64)>; MAX_AXES]>,
    /// Room for the fluxes of one span.
    pub(in crate::kernel) wall_sums: Vec<f64>,
    block: Region,
    slots: usize,
    /// The stages from t = 0 to level 0.
    pub clock: u64,
    /// The slot of level 0.
    first: usize,
    /// For each level of the pass under way, the time at which it takes the source.
    pub source_times: Vec<f64>,
    /// Each tap that a source reads, with its value in each slot.
    pub source_taps: Vec<(Tap, Vec<f64>)>,
}

impl Inflow {
    pub fn new(problem: &Problem, block: Region, depth: usize) -> Result<Self> {
        let (components, slots) = (problem.model.components(), depth + 1);
        let taps = problem.controller.source_taps();
        let mut inflow = Self {
            ghost_layers: (0..components).map(|_| Default::default()).collect(),
            walls: Vec::new(),
            wall_shares: vec![Default::default(); components],
            wall_sums: Vec::new(),
            block: Region::of_extent(block.extent),
            slots,
            clock: 0,
            first: 0,
            source_times: vec![0.0; depth],
            source_taps: taps.into_iter().map(|tap| (tap, vec![0.0; slots])).collect(),
        };
        for wall in &problem.feedback.diffuse {
            let (face, grid) = (wall.face, &problem.grid);
            let Some(layer) = block.intersection(&grid.region().layer(face)) else { continue };
            for &(component, share) in &wall.spread {
                inflow.wall_shares[component][face.axis].push((inflow.walls.len(), share));
            }
            inflow.wall_sums.resize(inflow.wall_sums.len().max(layer.count()), 0.0);
            inflow.walls.push(Wall {
                face,
                gather: wall.gather.clone(),
                gains: wall.gains(grid, layer)?,
                flux: GhostLayer::zeros(inflow.block, face.axis, slots),
            });
        }
        Ok(inflow)
    }

    pub fn slots(&self) -> usize {
        self.slots
    }

    #[inline]
    pub fn slot(&self, level: usize) -> usize {
        let slot = self.first + level;
        if slot < self.slots { slot } else { slot - self.slots }
    }

    /// Ends a pass of so many stages.
    pub fn finish(&mut self, levels: usize) {
        self.first = self.slot(levels);
        self.clock += levels as u64;
    }

    /// The layers whose sum, with these factors, gives a component's ghost values: its own, and then
    /// the fluxes of the walls.
    #[inline]
    pub(in crate::kernel) fn layers(
        &self,
        component: usize,
        axis: usize,
        ghost: Ghost,
    ) -> impl Iterator<Item = (f64, &GhostLayer)> + Clone {
        let own = self.ghost_layers[component][axis][ghost as usize].iter();
        let shares =
            if ghost == Ghost::Upwind { &self.wall_shares[component][axis][..] } else { &[] };
        let fluxes = shares.iter().map(|&(wall, share)| (share, &self.walls[wall].flux));
        own.map(|layer| (1.0, layer)).chain(fluxes)
    }

    /// A component's own ghost layer, which starts as zeros on first use.
    pub fn open(&mut self, component: usize, axis: usize, ghost: Ghost) -> &mut GhostLayer {
        self.ghost_layers[component][axis][ghost as usize]
            .get_or_insert_with(|| GhostLayer::zeros(self.block, axis, self.slots))
    }
}
