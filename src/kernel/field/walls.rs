//! Diffuse walls, which gather a flux at each node of their face.
//!
//! Nothing leaves the node, so a pass takes each flux just before the first span that needs it, with
//! no slab and no message. The sum goes in the order of the components, in every frame.

use super::Field;
use crate::kernel::skewing::{Span, plane_spans};
use crate::kernel::storage::inflow::Inflow;
use crate::problem::grid::Region;
use crate::scheme::transport::face_value;

impl Field {
    /// Puts the fluxes of the field as it is into level 0 of the inflow.
    pub fn gather_all_fluxes(&self, inflow: &mut Inflow) {
        if !inflow.walls.is_empty() {
            let spans = plane_spans(Region::of_extent(self.extent()), 0);
            spans.for_each(|span| self.gather_fluxes(inflow, &span));
        }
    }

    /// Gathers at each wall whose first layer of outgoing values lies in the span. The stencil's reach
    /// covers the later layers, so they have taken as many stages.
    #[inline]
    pub(super) fn gather_fluxes(&self, inflow: &mut Inflow, span: &Span) {
        let (slot, region) = (inflow.slot(span.inflow_level), span.region(self.extent()));
        let (layers, stride) = (self.layout.order.outflow_layers(), self.layout.row_stride);
        for wall in &mut inflow.walls {
            let face = self.frame().stored_face(wall.face);
            let edge = if face.upper { self.extent()[face.axis] - 1 } else { 0 };
            let is_reached = self.closure.faces.ends[face.axis][usize::from(face.upper)];
            if !is_reached || !region.range(face.axis).contains(&edge.saturating_sub(layers - 1)) {
                continue;
            }
            let patch = region.with_range(face.axis, edge..edge + 1);
            let sums = &mut inflow.wall_sums[..patch.count()];
            sums.fill(0.0);
            for &(component, share) in &wall.gather {
                let behind = |gap: usize| {
                    let mut node = patch.start;
                    node[face.axis] = edge.abs_diff(gap);
                    &self.values()[self.address(component, node, span.level)..]
                };
                let shape = (patch.extent[0], stride);
                match layers {
                    1 => add(sums, share, [behind(0)], shape, |[value]| value),
                    _ => add(sums, share, [0, 1, 2].map(behind), shape, face_value),
                }
            }
            wall.set_flux(slot, self.frame(), patch, sums);
        }
    }
}

/// Adds a share of the outgoing values to the sums, for rows of `length` values that lie `stride` apart.
#[inline]
fn add<const LAYERS: usize>(
    sums: &mut [f64],
    share: f64,
    layers: [&[f64]; LAYERS],
    (length, stride): (usize, usize),
    outgoing: impl Fn([f64; LAYERS]) -> f64,
) {
    if length == 1 {
        for (row, sum) in sums.iter_mut().enumerate() {
            *sum += share * outgoing(layers.map(|layer| layer[row * stride]));
        }
        return;
    }
    for (row, sums) in sums.chunks_exact_mut(length).enumerate() {
        let layers = layers.map(|layer| &layer[row * stride..][..length]);
        for (x, sum) in sums.iter_mut().enumerate() {
            *sum += share * outgoing(layers.map(|layer| layer[x]));
        }
    }
}
