//! The sums behind ‖f‖ and L, taken inside the inner loop, for a gas so small that each component's
//! sums stay in registers. Reading its rows again would cost a third of a step.

use pulp::Simd;

use crate::kernel::diagnostics::lane_sums::FusedSums;
use crate::kernel::rows::Rows;
use crate::kernel::simd::instruction_set::Line;
use crate::kernel::simd::lanes::Values;

/// What takes the new values of pairs of components. `()` drops them.
pub trait Sum<S: Simd, const PAIRS: usize> {
    /// Adds the values of a row from its vector `first` on.
    #[inline(always)]
    fn add<const W: usize>(&mut self, _values: [[Values<S, W>; 2]; PAIRS], _first: usize) {}

    #[inline(always)]
    fn end_row(&mut self, _row: usize) {}
}

impl<S: Simd, const PAIRS: usize> Sum<S, PAIRS> for () {}

/// The parts of a component's weight that are the same along a row.
#[derive(Clone, Copy)]
struct RowWeights<'a> {
    /// α Λ₀.
    constant: f64,
    /// The factor along z and w.
    plane: f64,
    along_y: &'a [f64],
}

/// For pairs of components of which the first, and no other, moves along x.
pub struct PairSums<'a, S: Simd, const PAIRS: usize> {
    simd: S,
    totals: [&'a mut S::f64s; 2],
    weights: [[RowWeights<'a>; 2]; PAIRS],
    along_x: [&'a [S::f64s]; 2],
    /// Σ f², and for the first pair Σ f² × along_x, in the row under way.
    plain: [[S::f64s; 2]; PAIRS],
    weighted: [S::f64s; 2],
}

impl<'a, S: Simd, const PAIRS: usize> PairSums<'a, S, PAIRS> {
    #[inline(always)]
    pub fn new(
        simd: S,
        fused_sums: FusedSums<'a>,
        pairs: [[usize; 2]; PAIRS],
        rows: &Rows,
    ) -> Self {
        let FusedSums { weights, node, sums } = fused_sums;
        let along_x = |component: usize| -> &[S::f64s] {
            let table = weights[component].along_x.as_deref().unwrap_or_default();
            &bytemuck::cast_slice(table)[..rows.length.div_ceil(S::F64_LANES)]
        };
        let across = |component: usize| {
            let own = &weights[component];
            let along_y = &own.tables[1][node[1]..][..rows.rows.end];
            RowWeights { constant: own.constant, plane: own.of_plane(node), along_y }
        };
        let zero = simd.splat_f64s(0.0);
        Self {
            simd,
            totals: sums.lanes.each_mut().map(Line::first_vector::<S>),
            weights: std::array::from_fn(|pair| [across(pairs[pair][0]), across(pairs[pair][1])]),
            along_x: [along_x(pairs[0][0]), along_x(pairs[0][1])],
            plain: [[zero; 2]; PAIRS],
            weighted: [zero; 2],
        }
    }
}

impl<S: Simd, const PAIRS: usize> Sum<S, PAIRS> for PairSums<'_, S, PAIRS> {
    #[inline(always)]
    fn add<const W: usize>(&mut self, values: [[Values<S, W>; 2]; PAIRS], first: usize) {
        let simd = self.simd;
        for (pair, values) in values.into_iter().enumerate() {
            for (member, values) in values.into_iter().enumerate() {
                for (vector, value) in values.into_iter().enumerate() {
                    let (plain, weighted) =
                        (&mut self.plain[pair][member], &mut self.weighted[member]);
                    if pair == 0 {
                        let square = simd.mul_f64s(value, value);
                        let factor = self.along_x[member][first + vector];
                        *plain = simd.add_f64s(*plain, square);
                        *weighted = simd.mul_add_f64s(square, factor, *weighted);
                    } else {
                        *plain = simd.mul_add_f64s(value, value, *plain);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn end_row(&mut self, row: usize) {
        let (simd, zero) = (self.simd, self.simd.splat_f64s(0.0));
        let (mut norm, mut lyapunov) = (*self.totals[0], *self.totals[1]);
        for pair in 0..PAIRS {
            for member in 0..2 {
                let RowWeights { constant: mut factor, plane, along_y } =
                    self.weights[pair][member];
                let plain = std::mem::replace(&mut self.plain[pair][member], zero);
                if pair == 0 {
                    let weighted = std::mem::replace(&mut self.weighted[member], zero);
                    lyapunov = simd.add_f64s(lyapunov, weighted);
                } else {
                    factor += along_y[row] * plane;
                }
                norm = simd.add_f64s(norm, plain);
                lyapunov = simd.mul_add_f64s(simd.splat_f64s(factor), plain, lyapunov);
            }
        }
        (*self.totals[0], *self.totals[1]) = (norm, lyapunov);
    }
}
