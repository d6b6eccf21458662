//! The inner loop: transport and then collisions, on a few vectors of nodes at a time.
//!
//! The components' directions are data, not types, so a user's model runs as fast as a preset.
//! Working on several vectors at once spreads the cost of reading that data.

use std::ops::Range;

use pulp::Simd;

use super::chunk::Chunk;
use super::closure::{BesideFace, Closure, Interior};
use super::diagnostics::lane_sums::FusedSums;
use super::simd::instruction_set::{Line, WIDEST, tail_mask};
use super::simd::lanes::{Lanes, Values};
use super::simd::prefetch::{SECOND_LEVEL, prefetch};
use super::stream::Stream;

/// The most vectors in a chunk.
pub const CHUNK: usize = 4;
/// The values of a stream that one turn covers, so that the next turn finds them in the core's cache.
const TURN: usize = 1536;
/// A longer row takes its turns in parts of this length, for the same reason.
const PART: usize = 4096;

/// Adjacent rows of a field, which are about to take a step.
pub struct Rows<'a> {
    pub values: &'a mut [f64],
    pub streams: &'a [Stream],
    pub closures: &'a [Closure],
    /// Counted from the row at which the streams start.
    pub rows: Range<usize>,
    pub length: usize,
    pub stride: usize,
    /// The address of each of the medium's arrays.
    pub coefficients: &'a [usize],
    /// The addresses that the streams read and the rows before have not brought into cache. Only
    /// for a collision step that asks for them.
    pub uncached: &'a [usize],
    /// The addresses of as many rows that a later span will need from memory.
    pub upcoming: &'a [usize],
    /// The addresses of single rows that a later span will need from memory, and how many of them
    /// to fetch during each row.
    pub lagging: (&'a [usize], usize),
    /// Only for a collision step that measures.
    pub fused_sums: Option<FusedSums<'a>>,
}

impl Rows<'_> {
    /// Copies, which the compiler knows that no store to the field can change.
    #[inline(always)]
    pub fn streams_in_pairs<const N: usize>(&self, pairs: [[usize; 2]; N]) -> [[Stream; 2]; N] {
        let mut streams = [[self.streams[0]; 2]; N];
        for (pair, [first, second]) in streams.iter_mut().zip(pairs) {
            *pair = [self.streams[first], self.streams[second]];
        }
        streams
    }

    /// The checks that make every access of a chunk safe.
    #[inline(always)]
    fn check_bounds(&self, streams: &[Stream]) {
        let reach = self.rows.end * self.stride;
        assert!(self.length > 0);
        assert!(self.length.next_multiple_of(WIDEST) <= self.stride && reach <= self.values.len());
        assert!(streams.iter().all(|stream| stream.furthest() <= self.values.len() - reach));
        assert!(self.coefficients.iter().all(|&address| address <= self.values.len() - reach));
        for closure in self.closures {
            assert!(closure.stencil.iter().all(|&address| address <= self.values.len() - reach));
            let of_row = if closure.axis == 0 { 1 } else { self.stride };
            let incoming =
                self.rows.end.saturating_sub(1) * closure.incoming_stride(self.stride) + of_row;
            assert!(closure.incoming.is_none_or(|address| address + incoming <= self.values.len()));
        }
    }

    /// Visits each vector of a few rows in `TURNS` loops, one after the other, and then goes on to the
    /// next few. Each turn transports an equal share of the streams.
    #[inline(always)]
    pub fn for_each_vector_in_turns<S: Simd, const TURNS: usize>(
        &mut self,
        simd: S,
        streams: &[Stream],
        visit: impl Fn(Chunk<S, 1>, usize),
    ) {
        const { assert!((TURNS == 2 || TURNS == 3) && PART.is_multiple_of(WIDEST)) };
        self.check_bounds(streams);
        for start in (0..self.length).step_by(PART) {
            self.take_turns::<S, TURNS>(
                simd,
                streams,
                start..self.length.min(start + PART),
                &visit,
            );
        }
    }

    /// The turns of one part of the rows, whose bounds have been checked. A loop keeps one address to
    /// prefetch, and leaves the other registers to `visit`.
    #[inline(always)]
    fn take_turns<S: Simd, const TURNS: usize>(
        &mut self,
        simd: S,
        streams: &[Stream],
        part: Range<usize>,
        visit: &impl Fn(Chunk<S, 1>, usize),
    ) {
        let (values, stride, coefficients) =
            (self.values.as_mut_ptr().wrapping_add(part.start), self.stride, self.coefficients);
        let (last, tail) =
            ((part.len() - 1) / S::F64_LANES * S::F64_LANES, tail_mask::<S>(part.len()));
        let (together, mut lagging) = (TURN.div_ceil(stride), self.lagging.0.iter());
        let lanes = Lanes(simd);
        let vector = Chunk {
            lanes,
            streams,
            coefficients,
            uncached: &[],
            base: values,
            offset: 0,
            mask: None,
            beside_face: None,
        };
        let (closures, whole) = (self.closures, tail_mask::<S>(S::F64_LANES));
        let share = streams.len() / TURNS;
        let interiors: [Interior; TURNS] = std::array::from_fn(|turn| {
            let own = &streams[turn * share..][..share];
            Interior::new(own.iter().flat_map(|stream| stream.closures(closures)))
        });
        for first in self.rows.clone().step_by(together) {
            macro_rules! turn {
                ($turn:literal) => {
                    for row in first..self.rows.end.min(first + together) {
                        let offset = row * stride;
                        let fetched = (self.upcoming.get($turn).copied())
                            .or_else(|| lagging.next().map(|address| address.wrapping_sub(offset)))
                            .unwrap_or(streams[0].source);
                        // The whole vectors that need neither a closure nor a mask.
                        let interior = interiors[$turn % TURNS].of_row(row);
                        let start = interior
                            .start
                            .saturating_sub(part.start)
                            .next_multiple_of(S::F64_LANES);
                        let end = interior.end.saturating_sub(part.start).min(last);
                        let end = (end / S::F64_LANES * S::F64_LANES).max(start.min(last));
                        let (start, origin) = (start.min(end), values.wrapping_add(offset));
                        let (mut base, stop) =
                            (origin.wrapping_add(start), origin.wrapping_add(end));
                        while base < stop {
                            prefetch::<SECOND_LEVEL, f64>(base.wrapping_add(fetched));
                            visit(Chunk { base, ..vector }, $turn);
                            base = base.wrapping_add(S::F64_LANES);
                        }
                        let mut x = if start == 0 { end } else { 0 };
                        while x <= last {
                            let base = origin.wrapping_add(x);
                            // The ghost values along x may lie in a line of their own.
                            prefetch::<SECOND_LEVEL, [Line; 2]>(base.wrapping_add(fetched).cast());
                            let mask = Some(if x == last { tail } else { whole });
                            let place = BesideFace { closures, x: part.start + x, row, stride };
                            let beside_face = place.unless_in(&interior, S::F64_LANES);
                            visit(Chunk { base, mask, beside_face, ..vector }, $turn);
                            x += S::F64_LANES;
                            x = if x == start { end } else { x };
                        }
                    }
                };
            }
            turn!(0);
            turn!(1);
            if const { TURNS > 2 } {
                turn!(2);
            }
        }
    }

    /// Visits `streams`, `WIDTH` vectors at a time.
    #[inline(always)]
    pub fn for_each_chunk<S: Simd, const WIDTH: usize>(
        &mut self,
        simd: S,
        streams: &[Stream],
        visitor: &mut impl Visit<S>,
    ) {
        // A single vector is too little work to share the cost of a loop over prefetches.
        let fetches_all = WIDTH > 1;
        self.check_bounds(streams);
        let coefficients = self.coefficients;
        let (base, stride, uncached) = (self.values.as_mut_ptr(), self.stride, self.uncached);
        let (vectors, tail) = (self.length.div_ceil(S::F64_LANES), tail_mask::<S>(self.length));
        let last = (vectors - 1) % WIDTH + 1;
        let (single, others) =
            (self.upcoming.first().copied(), self.upcoming.get(1..).unwrap_or_default());
        let mut lagging = self.lagging.0.chunks(self.lagging.1.max(1)).skip(self.rows.start);
        let mut lagging_here;
        let (closures, interior) = (self.closures, Interior::new(self.closures));
        macro_rules! visit {
            ($width:expr, $row:expr, $offset:expr, $vector:expr, $mask:expr) => {{
                let place = BesideFace { closures, x: $vector * S::F64_LANES, row: $row, stride };
                let chunk = Chunk::<S, { $width }> {
                    lanes: Lanes(simd),
                    streams,
                    coefficients,
                    uncached,
                    base,
                    offset: $offset,
                    mask: $mask,
                    beside_face: place.unless_in(&interior.of_row($row), $width * S::F64_LANES),
                };
                let fetch = |address: usize| {
                    let values = base.wrapping_add(address);
                    prefetch::<SECOND_LEVEL, Values<S, { $width }>>(values.cast());
                };
                if let Some(address) = single {
                    fetch(address + $offset);
                }
                if fetches_all {
                    others.iter().for_each(|address| fetch(address + $offset));
                    lagging_here.iter().for_each(|address| fetch(address + $vector * S::F64_LANES));
                }
                visitor.chunk(chunk, $vector);
            }};
        }
        for row in self.rows.clone() {
            let (mut offset, mut vector) = (row * stride, 0);
            lagging_here = if fetches_all { lagging.next().unwrap_or_default() } else { &[] };
            while vector < vectors - last {
                visit!(WIDTH, row, offset, vector, None);
                (offset, vector) = (offset + WIDTH * S::F64_LANES, vector + WIDTH);
            }
            match last {
                1 => visit!(1, row, offset, vector, Some(tail)),
                2 if const { WIDTH > 2 } => visit!(2, row, offset, vector, Some(tail)),
                3 if const { WIDTH > 3 } => visit!(3, row, offset, vector, Some(tail)),
                _ => visit!(WIDTH, row, offset, vector, Some(tail)),
            }
            visitor.end_row(row);
        }
    }
}

/// What is done to the chunks of some rows.
pub trait Visit<S: Simd> {
    /// The chunk starts at the vector `first` of its row.
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>, first: usize);

    #[inline(always)]
    fn end_row(&mut self, _row: usize) {}
}
