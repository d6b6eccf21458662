//! The sums behind ‖f‖, L and B, taken while the rows are in cache.
//!
//! exp(−β v · x) is a product of one table an axis, so no exponential is evaluated in a sweep.

use pulp::{Simd, WithSimd};

use super::inflow::Inflow;
use super::instruction_set::{InstructionSet, Line, WIDEST, tail_mask};
use crate::problem::Problem;
use crate::problem::grid::{Index, MAX_AXES, Region};

/// Squares of values near 1e±300 do not exist in `f64`, so very small and very large rows are
/// scaled first and summed apart (as in Blue's norm). The scales are 2⁶⁰⁰, 1 and 2⁻⁶⁰⁰.
const SCALES: [f64; 3] =
    [f64::from_bits((1023 + 600) << 52), 1.0, f64::from_bits((1023 - 600) << 52)];
const UNSCALED: usize = 1;
/// The sums of squares that a scale can be trusted with.
const TRUSTED: std::ops::Range<f64> = 1e-200..1e200;

/// Σ f², Σ w f² and the boundary sum, without the cell volume.
type Sums = [f64; 3];

#[derive(Clone, Copy, Debug)]
pub struct Tally {
    /// For each of the scales.
    pub sums: [Sums; 3],
    /// The scale that the last rows needed.
    scale: usize,
}

impl Default for Tally {
    fn default() -> Self {
        Self { sums: [[0.0; 3]; 3], scale: UNSCALED }
    }
}

impl Tally {
    /// Adds what `sums_at` gives for the scale that suits it. Its first sum is of squares.
    #[inline(always)]
    fn add(&mut self, sums_at: impl Fn(f64) -> Sums) {
        let mut sums = sums_at(SCALES[self.scale]);
        while sums[0] < TRUSTED.start && self.scale > 0 {
            self.scale -= 1;
            sums = sums_at(SCALES[self.scale]);
        }
        while sums[0] > TRUSTED.end && self.scale < 2 {
            self.scale += 1;
            sums = sums_at(SCALES[self.scale]);
        }
        self.sums[self.scale].iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
    }

    /// ‖f‖, L and B. The norm is NaN if the field is not finite.
    pub fn diagnostics(&self, cell_volume: f64) -> [f64; 3] {
        let parts = || self.sums.iter().zip(SCALES);
        let norm = parts().map(|(sums, scale)| sums[0].sqrt() * cell_volume.sqrt() / scale);
        let total =
            |i: usize| parts().map(|(sums, scale)| sums[i] * cell_volume / scale / scale).sum();
        let finite = parts().all(|(sums, _)| sums[0].is_finite());
        [if finite { norm.fold(0.0, f64::hypot) } else { f64::NAN }, total(1), total(2)]
    }
}

/// A face of the box that a component crosses within this block.
#[derive(Clone, Copy)]
struct Crossing {
    /// The block's layer next to the face.
    layer: usize,
    /// |v| / Δx.
    rate: f64,
    /// exp(−β |v| Δx), from the last interior node to the boundary node.
    decay: f64,
}

struct Weights {
    /// α Λ₀.
    constant: f64,
    /// exp(−β v_i x_i) along each axis of the block.
    tables: [Vec<f64>; MAX_AXES],
    /// The x table in whole vectors, unless it is all ones.
    along_x: Option<Vec<Line>>,
    entries: [Option<Crossing>; MAX_AXES],
    exits: [Option<Crossing>; MAX_AXES],
}

impl Weights {
    fn new(problem: &Problem, block: Region, component: usize) -> Self {
        let (grid, beta) = (&problem.grid, problem.weight.beta);
        let velocity = problem.model.velocities[component];
        let tables: [Vec<f64>; MAX_AXES] = std::array::from_fn(|axis| {
            let factor = |j| (-beta * velocity[axis] * grid.coordinate(axis, j)).exp();
            block.range(axis).map(factor).collect()
        });
        let along_x = (velocity[0] != 0.0).then(|| {
            let mut lines = vec![Line::default(); block.extent[0].div_ceil(WIDEST)];
            bytemuck::cast_slice_mut(&mut lines)[..block.extent[0]].copy_from_slice(&tables[0]);
            lines
        });
        let crossing = |axis: usize, exit: bool| {
            let entry = problem.model.inflow_face(component, axis)?;
            let face = if exit { entry.opposite() } else { entry };
            let layer = block.intersection(&grid.region().layer(face))?.within(&block).start[axis];
            let decay = (-beta * velocity[axis].abs() * grid.spacing(axis)).exp();
            Some(Crossing { layer, rate: problem.crossing_rate(component, axis), decay })
        };
        Self {
            constant: problem.weight.alpha * problem.model.symmetrizer_entry(component),
            tables,
            along_x,
            entries: std::array::from_fn(|axis| crossing(axis, false)),
            exits: std::array::from_fn(|axis| crossing(axis, true)),
        }
    }
}

pub struct Meter {
    weights: Vec<Weights>,
    extent: Index,
    instructions: InstructionSet,
}

impl Meter {
    pub fn new(problem: &Problem, block: Region, instructions: InstructionSet) -> Self {
        let components = 0..problem.model.components();
        let weights = components.map(|k| Weights::new(problem, block, k)).collect();
        Self { weights, extent: block.extent, instructions }
    }

    /// Adds `rows` rows from `node` on, with their outgoing part of B. `start` gives the place of
    /// each component's first row in `values`.
    #[inline]
    pub(super) fn add_rows(
        &self,
        values: &[f64],
        start: impl Fn(usize) -> usize,
        stride: usize,
        node: Index,
        rows: usize,
        tally: &mut Tally,
    ) {
        tally.add(|scale| {
            let start = &start;
            let work = RowSums { meter: self, values, start, stride, node, rows, scale };
            self.instructions.dispatch(work)
        });
    }

    /// Adds the incoming part of B.
    pub fn add_inflow(&self, inflow: &Inflow, level: usize, tally: &mut Tally) {
        for (component, weights) in self.weights.iter().enumerate() {
            for (axis, entry) in weights.entries.iter().enumerate() {
                let (Some(entry), Some(record)) = (entry, inflow.record(component, axis)) else {
                    continue;
                };
                let face =
                    Region::of_extent(self.extent).with_range(axis, entry.layer..entry.layer + 1);
                let along = usize::from(axis == 0);
                let rows = record.level(level).chunks_exact(self.extent[along]);
                let mut part = Tally::default();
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
                tally.sums.iter_mut().zip(part.sums).for_each(|(total, sums)| total[2] += sums[2]);
            }
        }
    }
}

struct RowSums<'a, Start> {
    meter: &'a Meter,
    values: &'a [f64],
    start: &'a Start,
    stride: usize,
    node: Index,
    rows: usize,
    scale: f64,
}

impl<Start: Fn(usize) -> usize> WithSimd for RowSums<'_, Start> {
    type Output = Sums;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Sums {
        if self.scale == 1.0 { self.sums::<S, false>(simd) } else { self.sums::<S, true>(simd) }
    }
}

impl<Start: Fn(usize) -> usize> RowSums<'_, Start> {
    #[inline(always)]
    fn sums<S: Simd, const SCALED: bool>(self, simd: S) -> Sums {
        let length = self.meter.extent[0];
        let (vectors, mask) = (length.div_ceil(S::F64_LANES), tail_mask::<S>(length));
        let scale = SCALED.then_some(simd.splat_f64s(self.scale));
        let [mut norm, mut lyapunov] = [simd.splat_f64s(0.0); 2];
        let mut outflow = 0.0;
        for (component, weights) in self.meter.weights.iter().enumerate() {
            let mut node = self.node;
            let mut start = (self.start)(component);
            let plane = weights.tables[2][node[2]] * weights.tables[3][node[3]];
            for factor in &weights.tables[1][node[1]..][..self.rows] {
                let values = &self.values[start..][..vectors * S::F64_LANES];
                let row = S::as_simd_f64s(values).0;
                let (plain, weighted) = match &weights.along_x {
                    Some(table) => {
                        let table = &bytemuck::cast_slice(table)[..vectors];
                        square_sums(simd, row, Some(table), mask, scale)
                    }
                    None => square_sums(simd, row, None, mask, scale),
                };
                let across = plane * factor;
                norm = simd.add_f64s(norm, plain);
                let part = simd.mul_f64s(simd.splat_f64s(weights.constant), plain);
                let part = simd.mul_add_f64s(simd.splat_f64s(across), weighted, part);
                lyapunov = simd.add_f64s(lyapunov, part);
                if let Some(exit) = &weights.exits[0] {
                    let value = self.scale * values[exit.layer];
                    let varying = across * weights.tables[0][exit.layer] * exit.decay;
                    outflow += exit.rate * (weights.constant + varying) * (value * value);
                }
                for axis in 1..MAX_AXES {
                    if let Some(exit) = &weights.exits[axis]
                        && exit.layer == node[axis]
                    {
                        let varying = across * exit.decay * simd.reduce_sum_f64s(weighted);
                        let constant = weights.constant * simd.reduce_sum_f64s(plain);
                        outflow += exit.rate * (constant + varying);
                    }
                }
                node[1] += 1;
                start += self.stride;
            }
        }
        [simd.reduce_sum_f64s(norm), simd.reduce_sum_f64s(lyapunov), -outflow]
    }
}

/// Σ f² and Σ table × f² along a row, lane by lane.
#[inline(always)]
fn square_sums<S: Simd>(
    simd: S,
    row: &[S::f64s],
    table: Option<&[S::f64s]>,
    mask: S::f64s,
    scale: Option<S::f64s>,
) -> (S::f64s, S::f64s) {
    // Independent sums, to hide the latency of each addition.
    const WAYS: usize = 4;
    let mut sums = [[simd.splat_f64s(0.0); 2]; WAYS];
    let last = row.len() - 1;
    let (groups, rest) = row[..last].as_chunks::<WAYS>();
    let factors = table.unwrap_or(row);
    for (values, factors) in groups.iter().zip(factors.as_chunks::<WAYS>().0) {
        for way in 0..WAYS {
            add_square(simd, &mut sums[way], values[way], table.and(Some(factors[way])), scale);
        }
    }
    for (way, sums) in sums.iter_mut().enumerate() {
        let index = last - rest.len() + way;
        if index <= last {
            let value = if index == last { simd.and_f64s(row[index], mask) } else { row[index] };
            add_square(simd, sums, value, table.and(Some(factors[index])), scale);
        }
    }
    let mut totals = sums[0];
    for (i, total) in totals.iter_mut().enumerate() {
        let halves = (simd.add_f64s(*total, sums[1][i]), simd.add_f64s(sums[2][i], sums[3][i]));
        *total = simd.add_f64s(halves.0, halves.1);
    }
    (totals[0], totals[usize::from(table.is_some())])
}

#[inline(always)]
fn add_square<S: Simd>(
    simd: S,
    [plain, weighted]: &mut [S::f64s; 2],
    mut value: S::f64s,
    factor: Option<S::f64s>,
    scale: Option<S::f64s>,
) {
    if let Some(scale) = scale {
        value = simd.mul_f64s(scale, value);
    }
    if let Some(factor) = factor {
        let square = simd.mul_f64s(value, value);
        *plain = simd.add_f64s(*plain, square);
        *weighted = simd.mul_add_f64s(square, factor, *weighted);
    } else {
        *plain = simd.mul_add_f64s(value, value, *plain);
    }
}
