//! The third-order closure, as corrections to the interior stencil.
//!
//! The inner loop applies the interior stencil everywhere. Beyond a face of the box it finds the
//! incoming value g just upwind, and zeros elsewhere. Chunks beside a face then add, node by node,
//! the difference between their own row of the scheme and the interior one.

use std::ops::Range;

use pulp::Simd;

use super::simd::instruction_set::{WIDEST, vectorized};
use super::simd::lanes::{Lanes, Values};
use crate::scheme::transport::{ENTRY, EXIT, INTERIOR, Row};

/// The most nodes in a chunk. A table has so many zeros on either side, so that any chunk which
/// overlaps the closure can load its lanes' weights from it.
const MARGIN: usize = 4 * WIDEST;
const WINDOW: usize = 2 * MARGIN + ENTRY.len();

/// The corrections of one closure, in the order in which its nodes are stored.
pub struct Table {
    /// On the values at j − 2, j − 1, j and j + 1, counting along the velocity.
    stencil: [[f64; WINDOW]; 4],
    /// On g, where the stencil does not reach it.
    incoming: [f64; WINDOW],
    /// 1 at the closure's nodes.
    marks: [f64; WINDOW],
    pub nodes: usize,
}

impl Table {
    const fn new(rows: &[Row], reversed: bool) -> Self {
        let zeros = [0.0; WINDOW];
        let mut table =
            Self { stencil: [zeros; 4], incoming: zeros, marks: zeros, nodes: rows.len() };
        let mut j = 0;
        while j < rows.len() {
            let (row, lane) = (&rows[j], MARGIN + if reversed { rows.len() - 1 - j } else { j });
            let mut place = 0;
            while place < 4 {
                table.stencil[place][lane] = row.weights()[place] - INTERIOR.weights()[place];
                place += 1;
            }
            match j {
                0 | 1 => table.stencil[1 - j][lane] += row.weight(row.incoming),
                _ => table.incoming[lane] = row.weight(row.incoming),
            }
            table.marks[lane] = 1.0;
            j += 1;
        }
        table
    }

    /// For the face through which a component enters or leaves, if it moves up its axis or down.
    pub fn of(enters: bool, rising: bool) -> &'static Self {
        static TABLES: [[Table; 2]; 2] = [
            [Table::new(&EXIT, true), Table::new(&EXIT, false)],
            [Table::new(&ENTRY, true), Table::new(&ENTRY, false)],
        ];
        &TABLES[usize::from(enters)][usize::from(rising)]
    }
}

/// One component's closure at one face, as far as it lies in a span.
#[derive(Clone, Copy)]
pub struct Closure {
    pub table: &'static Table,
    /// The face, in storage axes.
    pub axis: usize,
    pub upper: bool,
    /// The closure's lowest node along that axis, counted from the span's first node.
    pub first: isize,
    pub courant: f64,
    /// The addresses of the stencil's four values, at the span's first node.
    pub stencil: [usize; 4],
    /// Where the component enters, the address of g for that node.
    pub incoming: Option<usize>,
}

impl Closure {
    /// The place in the table of the first of `length` nodes from `position` on, if any of them is
    /// the closure's.
    #[inline(always)]
    fn lane(&self, position: usize, length: usize) -> Option<usize> {
        let offset = position as isize - self.first;
        (-(length as isize) < offset && offset < self.table.nodes as isize)
            .then_some(MARGIN.wrapping_add_signed(offset))
    }

    /// From g of one row to g of the next, where the rows are `stride` apart.
    #[inline(always)]
    pub fn incoming_stride(&self, stride: usize) -> usize {
        if self.axis == 1 { 0 } else { stride }
    }
}

/// The nodes of a span that none of some closures touches.
#[derive(Clone)]
pub struct Interior {
    along_x: Range<usize>,
    rows: Range<usize>,
}

impl Interior {
    #[inline(always)]
    pub fn new<'a>(closures: impl IntoIterator<Item = &'a Closure>) -> Self {
        let mut interior = Self { along_x: 0..usize::MAX, rows: 0..usize::MAX };
        for closure in closures {
            let range = if closure.axis == 0 { &mut interior.along_x } else { &mut interior.rows };
            let end = closure.first + closure.table.nodes as isize;
            match closure {
                Closure { axis: 2.., .. } => range.end = 0,
                Closure { upper: true, .. } => {
                    range.end = range.end.min(closure.first.max(0) as usize);
                }
                _ => range.start = range.start.max(end.max(0) as usize),
            }
        }
        interior
    }

    /// Its part of a row, which may end before it starts.
    #[inline(always)]
    pub fn of_row(&self, row: usize) -> Range<usize> {
        if self.rows.contains(&row) { self.along_x.clone() } else { 0..0 }
    }
}

/// A chunk that some closures may touch.
#[derive(Clone, Copy)]
pub struct BesideFace<'a> {
    pub closures: &'a [Closure],
    /// The chunk's first node in the span.
    pub x: usize,
    pub row: usize,
    pub stride: usize,
}

impl BesideFace<'_> {
    /// `None` if a chunk of so many nodes lies in the `interior` part of its row.
    #[inline(always)]
    pub fn unless_in(self, interior: &Range<usize>, nodes: usize) -> Option<Self> {
        (self.x < interior.start || self.x + nodes > interior.end).then_some(self)
    }

    /// Corrects the interior stencil's Δt T f. A node gets the same operations whether the face lies
    /// across its row or along it. Not inlined, since it has many callers and few chunks need it.
    ///
    /// # Safety
    ///
    /// `origin` is the field's start plus the chunk's place in the span. From each address of the
    /// closures, the field must hold the span's rows up to the chunk's own.
    #[cold]
    #[inline(never)]
    pub unsafe fn close<S: Simd, const W: usize>(
        &self,
        lanes: Lanes<S, W>,
        origin: *const f64,
        change: &mut Values<S, W>,
    ) {
        const { assert!(W * S::F64_LANES <= MARGIN) };
        let Self { closures, x, row, stride } = *self;
        let pointer = |address: usize| origin.wrapping_add(address).cast::<Values<S, W>>();
        // The `weights` at a place of a table, and g from its address for this row.
        macro_rules! correct {
            ($closure:ident, |$table:ident| $weights:expr, |$g:ident| $incoming:expr) => {{
                let mut correction = lanes.splat(0.0);
                for ($table, &address) in $closure.table.stencil.iter().zip(&$closure.stencil) {
                    // SAFETY: in bounds by the caller's promise.
                    let values = unsafe { pointer(address).read_unaligned() };
                    correction = lanes.mul_add($weights, values, correction);
                }
                if let Some(address) = $closure.incoming {
                    let back = row * (stride - $closure.incoming_stride(stride));
                    let ($table, $g) =
                        (&$closure.table.incoming, pointer(address.wrapping_sub(back)));
                    // SAFETY: in bounds by the caller's promise.
                    let incoming = unsafe { $incoming };
                    correction = lanes.mul_add($weights, incoming, correction);
                }
                let closed = lanes.add_multiple(*change, $closure.courant, correction);
                let $table = &$closure.table.marks;
                *change = lanes.if_greater([$weights, lanes.splat(0.0)], closed, *change);
            }};
        }
        vectorized(
            lanes.0,
            #[inline(always)]
            || {
                for closure in closures {
                    if closure.axis == 0 {
                        let Some(lane) = closure.lane(x, W * S::F64_LANES) else { continue };
                        correct!(closure, |table| lanes.load(&table[lane..]), |g| {
                            lanes.splat(g.cast::<f64>().wrapping_sub(x).read())
                        });
                    } else {
                        let position = if closure.axis == 1 { row } else { 0 };
                        let Some(lane) = closure.lane(position, 1) else { continue };
                        correct!(closure, |table| lanes.splat(table[lane]), |g| g.read_unaligned());
                    }
                }
            },
        );
    }
}
