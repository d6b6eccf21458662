//! Sums of squares along rows.

use pulp::Simd;

use crate::kernel::simd::instruction_set::{Line, tail_mask};
use crate::kernel::simd::lanes::{Lanes, Values};

/// For rows of `length` values that lie `stride` apart, each value times `scale` if `SCALED`.
#[derive(Clone, Copy)]
pub struct Squares<S, const SCALED: bool> {
    pub simd: S,
    pub length: usize,
    pub stride: usize,
    pub scale: f64,
}

/// Independent sums, to hide the latency of each addition.
const WAYS: usize = 4;

impl<S: Simd, const SCALED: bool> Squares<S, SCALED> {
    /// Σ f² and Σ f² × along_x × along_y, lane by lane, over one row for each entry of `along_y`.
    #[inline(always)]
    pub fn of_rows(
        self,
        values: &[f64],
        along_x: Option<&[Line]>,
        along_y: &[f64],
    ) -> [S::f64s; 2] {
        let (simd, vectors) = (self.simd, self.length.div_ceil(S::F64_LANES));
        let [mut plain, mut weighted] = [simd.splat_f64s(0.0); 2];
        let is_aligned = self.stride.is_multiple_of(S::F64_LANES);
        if is_aligned && along_y.len() > 1 && along_y[0] == along_y[along_y.len() - 1] {
            // The factor is monotone, so here it is the same for all rows.
            let values = S::as_simd_f64s(&values[..along_y.len() * self.stride]).0;
            [plain, weighted] = match along_x {
                Some(table) => {
                    self.weighted_columns(values, &bytemuck::cast_slice(table)[..vectors])
                }
                None => [self.plain_row(values); 2],
            };
            return [plain, simd.mul_f64s(simd.splat_f64s(along_y[0]), weighted)];
        }
        for (index, &factor) in along_y.iter().enumerate() {
            let row = &S::as_simd_f64s(&values[index * self.stride..]).0[..vectors];
            let sums = match along_x {
                Some(table) => self.weighted_row(row, &bytemuck::cast_slice(table)[..vectors]),
                None => [self.plain_row(row); 2],
            };
            plain = simd.add_f64s(plain, sums[0]);
            weighted = simd.mul_add_f64s(simd.splat_f64s(factor), sums[1], weighted);
        }
        [plain, weighted]
    }

    /// Σ f² and Σ f² × along_y, over the first value of each row.
    #[inline(always)]
    pub fn of_column(self, values: &[f64], along_y: &[f64]) -> [f64; 2] {
        let [mut plain, mut weighted] = [0.0; 2];
        for (row, factor) in along_y.iter().enumerate() {
            let square = (self.scale * values[row * self.stride]).powi(2);
            plain += square;
            weighted += square * factor;
        }
        [plain, weighted]
    }

    #[inline(always)]
    fn scaled<const W: usize>(self, values: Values<S, W>) -> Values<S, W> {
        let lanes = Lanes(self.simd);
        if SCALED { lanes.mul(lanes.splat(self.scale), values) } else { values }
    }

    #[inline(always)]
    fn total(self, [a, b, c, d]: Values<S, WAYS>) -> S::f64s {
        self.simd.add_f64s(self.simd.add_f64s(a, b), self.simd.add_f64s(c, d))
    }

    /// For a component that does not move along x, whose padding is all zeros.
    #[inline(always)]
    fn plain_row(self, row: &[S::f64s]) -> S::f64s {
        let (lanes, (groups, rest)) = (Lanes::<S, WAYS>(self.simd), row.as_chunks());
        let mut sums = lanes.splat(0.0);
        for &group in groups {
            let values = self.scaled(group);
            sums = lanes.mul_add(values, values, sums);
        }
        for &vector in rest {
            let [value] = self.scaled([vector]);
            sums[0] = self.simd.mul_add_f64s(value, value, sums[0]);
        }
        self.total(sums)
    }

    /// Sums down the columns first, so that the table is applied once for all rows.
    #[inline(always)]
    fn weighted_columns(self, values: &[S::f64s], table: &[S::f64s]) -> [S::f64s; 2] {
        let (groups, rest) = table.as_chunks::<WAYS>();
        let mut sums = [self.simd.splat_f64s(0.0); 2];
        for (group, factors) in groups.iter().enumerate() {
            self.add_columns(values, group * WAYS, factors, table.len(), &mut sums);
        }
        for (column, &factor) in rest.iter().enumerate() {
            self.add_columns(
                values,
                groups.len() * WAYS + column,
                &[factor],
                table.len(),
                &mut sums,
            );
        }
        sums
    }

    #[inline(always)]
    fn add_columns<const W: usize>(
        self,
        values: &[S::f64s],
        first: usize,
        factors: &Values<S, W>,
        vectors: usize,
        [plain, weighted]: &mut [S::f64s; 2],
    ) {
        let (simd, lanes) = (self.simd, Lanes::<S, W>(self.simd));
        let (mut sums, mut rest) = (lanes.splat(0.0), &values[first..]);
        while let Some(&group) = rest.first_chunk() {
            let values = self.scaled(group);
            sums = lanes.mul_add(values, values, sums);
            rest = rest.get(self.stride / S::F64_LANES..).unwrap_or_default();
        }
        if first + W == vectors {
            sums[W - 1] = simd.and_f64s(sums[W - 1], tail_mask::<S>(self.length));
        }
        for (sum, &factor) in sums.into_iter().zip(factors) {
            *plain = simd.add_f64s(*plain, sum);
            *weighted = simd.mul_add_f64s(sum, factor, *weighted);
        }
    }

    /// The padding may hold a ghost value, which the mask removes.
    #[inline(always)]
    fn weighted_row(self, row: &[S::f64s], table: &[S::f64s]) -> [S::f64s; 2] {
        let (simd, lanes, last) = (self.simd, Lanes::<S, WAYS>(self.simd), row.len() - 1);
        let ((groups, rest), (factors, last_factors)) =
            (row[..last].as_chunks(), table[..last].as_chunks());
        let [mut plain, mut weighted] = [lanes.splat(0.0); 2];
        for (&group, &factors) in groups.iter().zip(factors) {
            let values = self.scaled(group);
            plain = lanes.mul_add(values, values, plain);
            weighted = lanes.mul_add(lanes.mul(values, factors), values, weighted);
        }
        let tail = simd.and_f64s(row[last], tail_mask::<S>(self.length));
        let [tail] = self.scaled([tail]);
        plain[1] = simd.mul_add_f64s(tail, tail, plain[1]);
        weighted[1] = simd.mul_add_f64s(simd.mul_f64s(tail, table[last]), tail, weighted[1]);
        for (&vector, &factor) in rest.iter().zip(last_factors) {
            let [value] = self.scaled([vector]);
            plain[0] = simd.mul_add_f64s(value, value, plain[0]);
            weighted[0] = simd.mul_add_f64s(simd.mul_f64s(value, factor), value, weighted[0]);
        }
        [self.total(plain), self.total(weighted)]
    }
}
