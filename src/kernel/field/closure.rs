//! The third-order closure, in a form that leaves the paired loop one stencil for all nodes.
//!
//! Each node beside a face gets a *substitute* for its second upwind value, chosen so that the
//! interior stencil gives that node's own row of the scheme. The substitutes are written just before
//! a span needs them, behind the field. Along x the inner loop reads whole vectors, so the values
//! around them are copied too.

use crate::kernel::simd::instruction_set::{InstructionSet, WIDEST};
use crate::kernel::storage::faces::{CLOSURE_NODES as NODES, Faces};
use crate::kernel::storage::layout::Layout;
use crate::kernel::stream::{Upwind, Zone, Zones};
use crate::problem::grid::{MAX_AXES, Region};
use crate::scheme::transport::{ENTRY, EXIT, INTERIOR, Row};

/// A substitute's factors on the stencil's four values and on g. Beyond a face, the stencil finds g
/// just upwind, and zeros elsewhere.
type Factors = [f64; 5];

const fn factors(row: &Row) -> Factors {
    let ([a, b, c, d], [second, upwind, own, downwind]) = (row.weights(), INTERIOR.weights());
    let incoming = row.weight(row.incoming);
    [
        a / second,
        (b - upwind) / second,
        (c - own) / second,
        (d - downwind) / second,
        incoming / second,
    ]
}

/// For the nodes at the entry and then those at the exit, each in their order along the velocity.
const FACTORS: [Factors; 2 * NODES] = [
    factors(&ENTRY[0]),
    factors(&ENTRY[1]),
    factors(&ENTRY[2]),
    factors(&INTERIOR),
    factors(&EXIT[0]),
    factors(&EXIT[1]),
];

/// The substitute of one node beside a face. The operations are the same for a face along any axis,
/// so that a slab and its block have the same bits.
#[inline(always)]
fn substitute<const NODE: usize>([second, upwind, own, downwind, g]: [f64; 5]) -> f64 {
    let [a, b, c, d, e] = const { FACTORS[NODE] };
    let add =
        |sum: f64, factor: f64, value| if factor == 0.0 { sum } else { factor.mul_add(value, sum) };
    let first = if a == 0.0 { e * g } else { add(a * second, e, g) };
    add(add(add(first, b, upwind), c, own), d, downwind)
}

/// Where a field's faces are.
pub struct Closure {
    stride: usize,
    pub faces: Faces,
    /// The address from which on the memory holds substitutes.
    start: usize,
}

/// One upwind term of a span.
pub struct Stencil<'a> {
    pub term: &'a Upwind,
    /// For the span's first node: the addresses of the values at j − 2, j − 1, j and j + 1.
    pub addresses: [usize; 4],
    pub span: Region,
}

impl Closure {
    pub fn new(layout: &Layout, faces: [[bool; 2]; MAX_AXES]) -> Self {
        Self {
            stride: layout.row_stride,
            faces: Faces { extent: layout.frame.extent, ends: faces },
            start: layout.substitutes,
        }
    }

    /// The zones of a span along x and y, for an inner loop whose chunks divide so many nodes.
    #[inline]
    pub fn zones(&self, first_row: usize, chunk: usize) -> [Zones; 2] {
        let ([nx, ny, ..], [along_x, along_y, ..]) = (self.faces.extent, self.faces.ends);
        let mut zones = [Zones::NONE; 2];
        if along_x[1] {
            zones[0].upper = (nx - NODES) / chunk * chunk;
        }
        if along_x[0] {
            zones[0].lower = chunk.min(zones[0].upper);
        }
        if along_y[0] {
            zones[1].lower = NODES.saturating_sub(first_row);
        }
        if along_y[1] {
            zones[1].upper = (ny - NODES).saturating_sub(first_row);
        }
        zones
    }

    /// Writes a term's substitutes, and returns where each zone reads its second upwind value.
    #[inline]
    pub fn write(
        &self,
        instructions: InstructionSet,
        values: &mut [f64],
        stencil: &Stencil,
        zones: [Zones; 2],
    ) -> [usize; 3] {
        let axis = stencil.term.axis;
        let is_beside_face = match axis {
            0 | 1 => zones[axis].lower > 0 || zones[axis].upper < stencil.span.extent[axis],
            _ => self.faces.node(stencil.term, stencil.span.start[axis]).is_some(),
        };
        if !is_beside_face {
            return [stencil.addresses[0]; 3];
        }
        instructions.compiled(
            #[inline(always)]
            || self.write_term(values, stencil, zones),
        )
    }

    #[inline(always)]
    fn write_term(&self, values: &mut [f64], stencil: &Stencil, zones: [Zones; 2]) -> [usize; 3] {
        let (Stencil { term, span, .. }, stride) = (stencil, self.stride);
        let mut second = [stencil.addresses[0]; 3];
        let [lower, upper] = [Zone::Lower as usize, Zone::Upper as usize];
        let mut whole_rows = [0..0, 0..0];
        match term.axis {
            0 => {
                second[lower] = term.substitutes;
                if self.faces.ends[0][1] {
                    second[upper] = term.substitutes + zones[0].lower - zones[0].upper;
                }
                match term.behind {
                    true => self.write_ends::<true>(values, stencil, zones[0], second),
                    false => self.write_ends::<false>(values, stencil, zones[0], second),
                }
            }
            1 => {
                let (first, rows) = (span.start[1], span.extent[1]);
                if zones[1].lower > 0 {
                    second[lower] = term.substitutes + first * stride;
                }
                if zones[1].upper < rows {
                    second[upper] = term.substitutes + (2 * NODES + first) * stride
                        - self.faces.extent[1] * stride;
                }
                whole_rows = [0..zones[1].lower.min(rows), zones[1].upper..rows];
            }
            _ => {
                second.fill(term.substitutes);
                whole_rows[0] = 0..span.extent[1];
            }
        }
        for row in whole_rows.into_iter().flatten() {
            let index = span.start[term.axis] + if term.axis == 1 { row } else { 0 };
            let target = second[zones[1].of(row) as usize];
            match self.faces.node(term, index).expect("the row is beside a face") {
                0 => self.write_row::<0>(values, stencil, row, target),
                1 => self.write_row::<1>(values, stencil, row, target),
                2 => self.write_row::<2>(values, stencil, row, target),
                3 => self.write_row::<3>(values, stencil, row, target),
                4 => self.write_row::<4>(values, stencil, row, target),
                _ => self.write_row::<5>(values, stencil, row, target),
            }
        }
        second
    }

    /// The substitutes of a whole row of the span.
    #[inline(always)]
    fn write_row<const NODE: usize>(
        &self,
        values: &mut [f64],
        Stencil { term, addresses, .. }: &Stencil,
        row: usize,
        target: usize,
    ) {
        let (field, substitutes) = values.split_at_mut(self.start);
        let (length, offset) = (self.faces.extent[0].next_multiple_of(WIDEST), row * self.stride);
        let lines = |first: usize| field[first..][..length].as_chunks::<WIDEST>().0;
        let [second, upwind, own, downwind] = *addresses;
        let (second, upwind) = (lines(second + offset), lines(upwind + offset));
        let (own, downwind) = (lines(own + offset), lines(downwind + offset));
        let incoming = lines(term.ghost_planes[0] + if term.axis == 1 { 0 } else { offset });
        let target =
            substitutes[target + offset - self.start..][..length].as_chunks_mut::<WIDEST>();
        for (line, target) in target.0.iter_mut().enumerate() {
            let read = [second[line], upwind[line], own[line], downwind[line], incoming[line]];
            for (x, target) in target.iter_mut().enumerate() {
                *target = substitute::<NODE>([
                    read[0][x], read[1][x], read[2][x], read[3][x], read[4][x],
                ]);
            }
        }
    }

    /// The substitutes at the ends of all rows of the span, for a component that moves up x or down.
    #[inline(always)]
    fn write_ends<const RISING: bool>(
        &self,
        values: &mut [f64],
        Stencil { addresses: [second, _, own, _], span, .. }: &Stencil,
        zones: Zones,
        targets: [usize; 3],
    ) {
        let (field, substitutes) = values.split_at_mut(self.start);
        let (length, [has_lower, has_upper]) = (self.faces.extent[0], self.faces.ends[0]);
        let [lower, upper] = [0, length - NODES].map(|x| targets[zones.of(x) as usize] + x);
        let copied = [0..zones.lower.min(length), zones.upper.min(length)..length];
        for offset in (0..span.extent[1]).map(|row| row * self.stride) {
            for (nodes, zone) in copied.iter().zip([Zone::Lower, Zone::Upper]) {
                let mut x = nodes.start;
                while x < nodes.end {
                    substitutes[targets[zone as usize] + offset + x - self.start..][..WIDEST]
                        .copy_from_slice(&field[second + offset + x..][..WIDEST]);
                    x += WIDEST;
                }
            }
            let row = &field[own + offset - if RISING { 2 } else { 1 }..];
            if has_lower {
                substitutes[lower + offset - self.start..][..NODES].copy_from_slice(&of_end::<
                    RISING,
                >(
                    row, RISING
                ));
            }
            if has_upper {
                substitutes[upper + offset - self.start..][..NODES].copy_from_slice(&of_end::<
                    RISING,
                >(
                    &row[length - NODES..],
                    !RISING,
                ));
            }
        }
    }
}

/// The substitutes at one end of a row, from the six stored values that their stencils read.
#[inline(always)]
fn of_end<const RISING: bool>(stored: &[f64], enters: bool) -> [f64; NODES] {
    let stored: &[f64; NODES + 3] = stored.first_chunk().expect("a row has its ghost values");
    let value = |j: usize| stored[if RISING { j } else { NODES + 2 - j }];
    let read = |j: usize| [value(j), value(j + 1), value(j + 2), value(j + 3), value(1)];
    let [a, b, c] = match enters {
        true => [substitute::<0>(read(0)), substitute::<1>(read(1)), substitute::<2>(read(2))],
        false => [substitute::<3>(read(0)), substitute::<4>(read(1)), substitute::<5>(read(2))],
    };
    if RISING { [a, b, c] } else { [c, b, a] }
}
