//! The sums behind ‖f‖, L and B, taken while the rows are in cache.

use pulp::{Simd, WithSimd};

use super::lane_sums::{FusedSums, LaneSums};
use super::scaled_sums::ScaledSums;
use super::squares::Squares;
use super::weights::Weights;
use crate::kernel::simd::instruction_set::{InstructionSet, Line};
use crate::kernel::storage::inflow::{Ghost, Inflow};
use crate::kernel::storage::layout::Frame;
use crate::problem::Problem;
use crate::problem::grid::{Index, MAX_AXES, Region};

pub struct Meter {
    /// In the block's order, as the inflow is, and in the order of the stored rows.
    weights: Vec<Weights>,
    stored: Vec<Weights>,
    extent: Index,
    instructions: InstructionSet,
}

impl Meter {
    pub fn new(problem: &Problem, block: Region, frame: &Frame, set: InstructionSet) -> Self {
        let weights = || (0..problem.model.components()).map(|k| Weights::new(problem, block, k));
        let stored = weights().map(|weights| weights.stored(frame)).collect();
        Self { weights: weights().collect(), stored, extent: block.extent, instructions: set }
    }

    /// Adds rows, with their outgoing part of B. `gathered` may hold their sums already.
    #[inline]
    pub(in crate::kernel) fn add_rows(
        &self,
        rows: StoredRows<impl Fn(usize) -> usize>,
        gathered: Option<LaneSums>,
        totals: &mut ScaledSums,
    ) {
        totals.add(|scale| {
            let gathered = gathered.filter(|sums| sums.scale == scale).unwrap_or_else(|| {
                let mut gathered = LaneSums::new(scale);
                self.gather(&rows, &mut gathered);
                gathered
            });
            let [norm, lyapunov] = gathered.lanes.map(|line| line.sum());
            [
                norm,
                lyapunov,
                -self.instructions.dispatch(Outflow { meter: self, rows: &rows, scale }),
            ]
        });
    }

    /// Adds to the sums of ‖f‖ and L.
    #[inline]
    pub(in crate::kernel) fn gather(
        &self,
        rows: &StoredRows<impl Fn(usize) -> usize>,
        sums: &mut LaneSums,
    ) {
        self.instructions.dispatch(Gather { meter: self, rows, sums });
    }

    /// What lets the inner loop add to the same sums, if they need no scaling.
    #[inline]
    pub(in crate::kernel) fn fused_sums<'a>(
        &'a self,
        node: Index,
        sums: &'a mut LaneSums,
    ) -> Option<FusedSums<'a>> {
        (sums.scale == 1.0).then_some(FusedSums { weights: &self.stored, node, sums })
    }

    /// Adds the incoming part of B.
    pub fn add_inflow(&self, inflow: &Inflow, level: usize, totals: &mut ScaledSums) {
        for (component, weights) in self.weights.iter().enumerate() {
            for (axis, entry) in weights.entries.iter().enumerate() {
                let (Some(entry), Some(layer)) =
                    (entry, inflow.layer(component, axis, Ghost::Upwind))
                else {
                    continue;
                };
                let face =
                    Region::of_extent(self.extent).with_range(axis, entry.layer..entry.layer + 1);
                let along = usize::from(axis == 0);
                let rows = layer.face(inflow.slot(level)).chunks_exact(self.extent[along]);
                let mut part = ScaledSums::default();
                for (node, row) in face.with_range(along, 0..1).nodes().zip(rows) {
                    let others = (0..MAX_AXES).filter(|&other| other != along);
                    let across: f64 = others.map(|a| weights.tables[a][node[a]]).product();
                    part.add(|scale| {
                        let (mut plain, mut weighted) = (0.0, 0.0);
                        for (value, factor) in row.iter().zip(&weights.tables[along]) {
                            let square = (scale * value) * (scale * value);
                            plain += square;
                            weighted += square * factor;
                        }
                        [plain, 0.0, entry.rate * (weights.constant * plain + across * weighted)]
                    });
                }
                totals.sums.iter_mut().zip(part.sums).for_each(|(total, sums)| total[2] += sums[2]);
            }
        }
    }
}

/// Adjacent rows of one plane, from `node` on.
pub struct StoredRows<'a, Start> {
    pub values: &'a [f64],
    /// The address of each component's first row.
    pub start: Start,
    pub stride: usize,
    pub node: Index,
    pub count: usize,
}

impl<Start: Fn(usize) -> usize> StoredRows<'_, Start> {
    /// A component's values, its factors along y, and its factor along z and w.
    #[inline(always)]
    fn of<'a>(&'a self, component: usize, weights: &'a Weights) -> (&'a [f64], &'a [f64], f64) {
        let values = &self.values[(self.start)(component)..][..self.count * self.stride];
        (values, &weights.tables[1][self.node[1]..][..self.count], weights.of_plane(self.node))
    }
}

struct Gather<'a, Start> {
    meter: &'a Meter,
    rows: &'a StoredRows<'a, Start>,
    sums: &'a mut LaneSums,
}

impl<Start: Fn(usize) -> usize> WithSimd for Gather<'_, Start> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if self.sums.scale == 1.0 { self.add::<S, false>(simd) } else { self.add::<S, true>(simd) }
    }
}

impl<Start: Fn(usize) -> usize> Gather<'_, Start> {
    #[inline(always)]
    fn add<S: Simd, const SCALED: bool>(self, simd: S) {
        let (length, stride, scale) = (self.meter.extent[0], self.rows.stride, self.sums.scale);
        let squares = Squares::<S, SCALED> { simd, length, stride, scale };
        let [norm, lyapunov] = self.sums.lanes.each_mut().map(Line::first_vector::<S>);
        for (component, weights) in self.meter.stored.iter().enumerate() {
            let (values, along_y, plane) = self.rows.of(component, weights);
            let [plain, weighted] = squares.of_rows(values, weights.along_x.as_deref(), along_y);
            let weighted = simd.mul_f64s(simd.splat_f64s(plane), weighted);
            let own = simd.mul_add_f64s(simd.splat_f64s(weights.constant), plain, weighted);
            (*norm, *lyapunov) = (simd.add_f64s(*norm, plain), simd.add_f64s(*lyapunov, own));
        }
    }
}

/// The part of B that leaves through some rows.
struct Outflow<'a, Start> {
    meter: &'a Meter,
    rows: &'a StoredRows<'a, Start>,
    scale: f64,
}

impl<Start: Fn(usize) -> usize> WithSimd for Outflow<'_, Start> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (Self { meter, rows, scale }, stride) = (&self, self.rows.stride);
        let squares = Squares::<S, true> { simd, length: meter.extent[0], stride, scale: *scale };
        let mut outflow = 0.0;
        for (component, weights) in meter.stored.iter().enumerate() {
            let (values, along_y, plane) = rows.of(component, weights);
            for (axis, exit) in weights.exits.iter().enumerate() {
                let Some(exit) = exit else { continue };
                let (values, along_y) = match (axis, exit.layer.wrapping_sub(rows.node[axis])) {
                    (1, row) if row < rows.count => (&values[row * stride..], &along_y[row..=row]),
                    (0, _) | (_, 0) => (values, along_y),
                    _ => continue,
                };
                let [plain, weighted] = if axis == 0 {
                    let [plain, weighted] = squares.of_column(&values[exit.layer..], along_y);
                    [plain, weighted * weights.tables[0][exit.layer]]
                } else {
                    let sums = squares.of_rows(values, weights.along_x.as_deref(), along_y);
                    [simd.reduce_sum_f64s(sums[0]), simd.reduce_sum_f64s(sums[1])]
                };
                outflow += exit.rate * (weights.constant * plain + exit.decay * plane * weighted);
            }
        }
        outflow
    }
}
