//! The sums behind ‖f‖, L and B, taken while the rows are in cache.

use pulp::{Simd, WithSimd};

use super::lane_sums::{FusedSums, LaneSums};
use super::scaled_sums::ScaledSums;
use super::squares::Squares;
use super::weights::Weights;
use crate::kernel::simd::instruction_set::{InstructionSet, Line};
use crate::kernel::storage::frame::Frame;
use crate::problem::Problem;
use crate::problem::grid::{Index, Region};
use crate::scheme::order::Order;

pub struct Meter {
    /// In the block's order, as the inflow is, and in the order of the stored rows.
    pub(super) weights: Vec<Weights>,
    pub(super) stored: Vec<Weights>,
    pub(super) extent: Index,
    pub(super) order: Order,
    instructions: InstructionSet,
}

impl Meter {
    pub fn new(problem: &Problem, block: Region, frame: &Frame, set: InstructionSet) -> Self {
        let weights = || (0..problem.model.components()).map(|k| Weights::new(problem, block, k));
        let stored = weights().map(|weights| weights.stored(frame)).collect();
        Self {
            weights: weights().collect(),
            stored,
            extent: block.extent,
            order: problem.order,
            instructions: set,
        }
    }

    /// Adds rows and, at order 1, their outgoing part of B. `gathered` may hold their sums already.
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
            let outflow = match self.order {
                Order::First => {
                    self.instructions.dispatch(Outflow { meter: self, rows: &rows, scale })
                }
                Order::Third => 0.0,
            };
            [norm, lyapunov, -outflow]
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
            let [plain, weighted] = match self.meter.order {
                Order::First => squares.of_rows(values, weights.along_x.as_deref(), along_y),
                Order::Third => Self::integrate(squares, values, weights, self.rows.node, along_y),
            };
            let weighted = simd.mul_f64s(simd.splat_f64s(plane), weighted);
            let own = simd.mul_add_f64s(simd.splat_f64s(weights.constant), plain, weighted);
            *norm = simd.mul_add_f64s(simd.splat_f64s(weights.in_norm), plain, *norm);
            *lyapunov = simd.add_f64s(*lyapunov, own);
        }
    }

    /// The sums of [`Squares::of_rows`] under the quadrature's weights, for rows from `node` on.
    #[inline(always)]
    fn integrate<S: Simd, const SCALED: bool>(
        squares: Squares<S, SCALED>,
        values: &[f64],
        weights: &Weights,
        [_, y, z, w]: Index,
        along_y: &[f64],
    ) -> [S::f64s; 2] {
        let (simd, [of_x, of_y, of_z, of_w]) = (squares.simd, &weights.quadrature);
        let (mut totals, mut row) = ([simd.splat_f64s(0.0); 2], 0);
        while row < along_y.len() {
            let (share, count) = of_y.run(y + row..y + along_y.len());
            let (values, along_y) = (&values[row * squares.stride..], &along_y[row..][..count]);
            let sums = squares.of_rows(values, weights.along_x.as_deref(), along_y);
            let mut excess = [0.0; 2];
            for &(x, share) in &of_x.exceptions {
                let [plain, weighted] = squares.of_column(&values[x..], along_y);
                excess[0] += (share - 1.0) * plain;
                excess[1] += (share - 1.0) * weighted * weights.tables[0][x];
            }
            let share = simd.splat_f64s(share * of_z.at(z) * of_w.at(w));
            for part in 0..2 {
                // An overflow must show as infinite, for the scale to be lowered.
                let excess = if excess[part].is_finite() { excess[part] } else { f64::INFINITY };
                let sum = simd.add_f64s(sums[part], simd.splat_f64s(excess / S::F64_LANES as f64));
                totals[part] = simd.mul_add_f64s(share, sum, totals[part]);
            }
            row += count;
        }
        totals
    }
}

/// At order 1, the part of B that leaves through some rows.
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
                outflow += exit.rate * (weights.constant * plain + exit.to_face * plane * weighted);
            }
        }
        outflow
    }
}
