//! The third-order closure: what the nodes beside a face add to the interior stencil.
//!
//! A node takes the same operations for a face along any axis, so a slab and its block agree.

use pulp::Simd;

use super::band::Short;
use super::segment::{Address, CHUNK, Segment};
use crate::kernel::rows::Rows;
use crate::kernel::simd::instruction_set::vectorized;
use crate::kernel::storage::faces::{CLOSURE_NODES as NODES, Faces};
use crate::kernel::stream::Upwind;
use crate::problem::grid::Region;
use crate::program::operation::Closure;
use crate::scheme::transport::{self, ENTRY, EXIT, INTERIOR};

/// The weights of the values at j − 2, j − 1, j and j + 1 beyond the interior's, and that of g. Beyond
/// a face, the stencil finds g just upwind, and zeros elsewhere.
const fn excess(row: &transport::Row) -> [f64; 5] {
    let ([a, b, c, d], [second, upwind, own, downwind]) = (row.weights(), INTERIOR.weights());
    [a - second, b - upwind, c - own, d - downwind, row.weight(row.incoming)]
}

/// For the nodes at the entry and then those at the exit, each in their order along the velocity.
const EXCESS: [[f64; 5]; 2 * NODES] = [
    excess(&ENTRY[0]),
    excess(&ENTRY[1]),
    excess(&ENTRY[2]),
    [0.0; 5],
    excess(&EXIT[0]),
    excess(&EXIT[1]),
];

impl Closure {
    #[inline(never)]
    pub fn run<S: Simd>(
        &self,
        simd: S,
        segment: &Segment,
        Rows { components, faces, span, .. }: &Rows,
    ) {
        let terms = &components[self.component].upwind;
        vectorized(
            simd,
            #[inline(always)]
            || {
                for (term, stencil) in terms.iter().zip(&self.stencils) {
                    let (result, values) =
                        (segment.address(self.result), stencil.map(|row| segment.address(row)));
                    match (term.axis, term.behind) {
                        (0, true) => ends::<true>(segment, term, faces, result, values),
                        (0, false) => ends::<false>(segment, term, faces, result, values),
                        _ => whole_rows(simd, segment, term, (faces, span), result, values),
                    }
                }
            },
        );
    }
}

#[inline(always)]
fn whole_rows<S: Simd>(
    simd: S,
    segment: &Segment,
    term: &Upwind,
    (faces, span): (&Faces, &Region),
    result: Address,
    [second, upwind, own, downwind, incoming]: [Address; 5],
) {
    let index = |row: usize| span.start[term.axis] + if term.axis == 1 { row } else { 0 };
    if faces.is_interior(term, index(segment.rows[0])..=index(segment.rows[1] - 1)) {
        return;
    }
    for row in segment.rows[0]..segment.rows[1] {
        let Some(node) = faces.node(term, index(row)).filter(|&node| node != NODES) else {
            continue;
        };
        let (one_row, [a, b, c, d, e]) = (
            Segment { rows: [row, row + 1], ..*segment },
            EXCESS[node].map(|own| term.courant * own),
        );
        if node < NODES {
            // Along y, g is a single row.
            let incoming = incoming.shifted(if term.axis == 1 {
                -((row * segment.stride) as isize)
            } else {
                0
            });
            let terms = [result, second, upwind, own, downwind, incoming];
            one_row
                .for_each_chunk::<S, CHUNK>(simd, Short::new(result, terms, [1.0, a, b, c, d, e]));
        } else {
            let terms = [result, second, upwind, own, downwind];
            one_row.for_each_chunk::<S, CHUNK>(simd, Short::new(result, terms, [1.0, a, b, c, d]));
        }
    }
}

/// Both ends of each row, for a component that moves up x or down.
#[inline(always)]
fn ends<const RISING: bool>(
    segment: &Segment,
    term: &Upwind,
    faces: &Faces,
    result: Address,
    values: [Address; 5],
) {
    let ([lower, upper], length) = (faces.ends[0], faces.extent[0]);
    if lower && segment.nodes[0] == 0 {
        end::<RISING>(segment, term.courant, (0, RISING), result, values);
    }
    if upper && segment.nodes[1] == length {
        end::<RISING>(segment, term.courant, (length - NODES, !RISING), result, values);
    }
}

/// The nodes from `x` on, in a vector of four whose last lane stays as it is.
#[inline(always)]
fn end<const RISING: bool>(
    segment: &Segment,
    courant: f64,
    (x, enters): (usize, bool),
    result: Address,
    values: [Address; 5],
) {
    let mut weights = [[0.0; 4]; 5];
    let mut changes = [false; 4];
    for lane in 0..NODES {
        let node = if enters { 0 } else { NODES } + if RISING { lane } else { NODES - 1 - lane };
        changes[lane] = node != NODES;
        (0..5).for_each(|term| weights[term][lane] = courant * EXCESS[node][term]);
    }
    for row in segment.rows[0]..segment.rows[1] {
        let offset = row * segment.stride + x;
        // SAFETY: a row has padding beyond its last node, which the segment's table vouches for.
        let read = |address: Address| unsafe { address.at::<[f64; 4]>(offset).read_unaligned() };
        let (old, mut sum) = (read(result), read(result));
        for term in 0..4 + usize::from(enters) {
            let values = if term < 4 {
                read(values[term])
            } else {
                [read(values[1])[if RISING { 0 } else { NODES - 1 }]; 4]
            };
            (0..4)
                .for_each(|lane| sum[lane] = weights[term][lane].mul_add(values[lane], sum[lane]));
        }
        let new: [f64; 4] =
            std::array::from_fn(|lane| if changes[lane] { sum[lane] } else { old[lane] });
        // SAFETY: as above.
        unsafe { result.at::<[f64; 4]>(offset).write_unaligned(new) };
    }
}
