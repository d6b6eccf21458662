//! The parts of B that are summed over values on the faces: the incoming ones and, at order 3, the
//! outgoing ones.

use super::measure::Meter;
use super::scaled_sums::ScaledSums;
use super::weights::{Crossing, Weights};
use crate::kernel::storage::inflow::{Ghost, GhostLayer, Inflow};
use crate::problem::grid::{Index, MAX_AXES, Region};
use crate::scheme::transport::{OUTGOING, face_value};

/// A line of nodes beside a face, which starts at `node` and runs along the axis `along`.
#[derive(Clone, Copy)]
struct FaceLine {
    normal: usize,
    along: usize,
    node: Index,
    length: usize,
}

impl FaceLine {
    /// The lines that make up a region, one node thick along `normal`.
    fn all(face: Region, normal: usize) -> impl Iterator<Item = Self> {
        let along = usize::from(normal == 0);
        let (start, length) = (face.start[along], face.extent[along]);
        let starts = face.with_range(along, start..start + 1).nodes();
        starts.map(move |node| Self { normal, along, node, length })
    }
}

/// Adds `sign` times the weighted squares of a line's values to B.
#[inline]
fn add_line(
    (weights, crossing, sign): (&Weights, &Crossing, f64),
    FaceLine { normal, along, node, length }: FaceLine,
    value: impl Fn(usize) -> f64,
    totals: &mut ScaledSums,
) {
    let others = (0..MAX_AXES).filter(|&axis| axis != along);
    let across: f64 = others.clone().map(|axis| weights.tables[axis][node[axis]]).product();
    let tangential = others.filter(|&axis| axis != normal);
    let area: f64 = tangential.map(|axis| weights.quadrature[axis].at(node[axis])).product();
    let factors = &weights.tables[along][node[along]..][..length];
    totals.add(|scale| {
        let (mut plain, mut weighted) = (0.0, 0.0);
        for (index, factor) in factors.iter().enumerate() {
            let share = weights.quadrature[along].at(node[along] + index);
            let square = share * (scale * value(index)).powi(2);
            plain += square;
            weighted += square * factor;
        }
        let sum = weights.constant * plain + crossing.to_face * across * weighted;
        [plain, 0.0, sign * area * crossing.rate * sum]
    });
}

impl Meter {
    /// Adds the incoming part of B.
    pub fn add_inflow(&self, inflow: &Inflow, level: usize, totals: &mut ScaledSums) {
        for (component, weights) in self.weights.iter().enumerate() {
            for (axis, entry) in weights.entries.iter().enumerate() {
                let (slot, mut others) =
                    (inflow.slot(level), inflow.layers(component, axis, Ghost::Upwind));
                let (Some(entry), Some((share, layer))) = (entry, others.next()) else { continue };
                let face =
                    Region::of_extent(self.extent).with_range(axis, entry.layer..entry.layer + 1);
                let (mut start, mut part) = (0, ScaledSums::default());
                let (values, is_alone) = (layer.face(slot), others.clone().next().is_none());
                for line in FaceLine::all(face, axis) {
                    let first = |index: usize| share * values[start + index];
                    let all = |index: usize| {
                        let add = |sum, (share, layer): (f64, &GhostLayer)| {
                            sum + share * layer.face(slot)[start + index]
                        };
                        others.clone().fold(first(index), add)
                    };
                    match is_alone {
                        true => add_line((weights, entry, 1.0), line, first, &mut part),
                        false => add_line((weights, entry, 1.0), line, all, &mut part),
                    }
                    start += line.length;
                }
                totals.add_boundary_sums(&part);
            }
        }
    }

    /// At order 3, adds the outgoing part of B where a span holds the last of the layers that give
    /// f_out. The others have been made before, and the next stage has yet to read them.
    #[inline]
    pub(in crate::kernel) fn add_outflow(
        &self,
        (values, stride): (&[f64], usize),
        address: impl Fn(usize, Index) -> usize,
        span: Region,
        totals: &mut ScaledSums,
    ) {
        if !self.order.has_closure() {
            return;
        }
        let mut part = ScaledSums::default();
        for (component, weights) in self.stored.iter().enumerate() {
            for (axis, exit) in weights.exits.iter().enumerate() {
                let Some(exit) = exit else { continue };
                if !span.range(axis).contains(&exit.layer.max(OUTGOING.len() - 1)) {
                    continue;
                }
                let face = span.with_range(axis, exit.layer..exit.layer + 1);
                for line in FaceLine::all(face, axis) {
                    let behind = [0, 1, 2].map(|gap| {
                        let mut node = line.node;
                        node[axis] = exit.layer.abs_diff(gap);
                        address(component, node)
                    });
                    let step = if axis == 0 { stride } else { 1 };
                    let value =
                        |index| face_value(behind.map(|first| values[first + index * step]));
                    add_line((weights, exit, -1.0), line, value, &mut part);
                }
            }
        }
        totals.add_boundary_sums(&part);
    }
}
