//! The orders in which the paired loops visit the vectors of some rows.

use std::ops::Range;

use pulp::Simd;

use super::chunk::Chunk;
use crate::kernel::rows::Rows;
use crate::kernel::simd::instruction_set::{Line, WIDEST, tail_mask};
use crate::kernel::simd::lanes::{Lanes, Values};
use crate::kernel::simd::prefetch::{SECOND_LEVEL, prefetch};
use crate::kernel::stream::{Stream, Zone};

/// The values of a stream that one turn covers, so that the next turn finds them in the core's cache.
const TURN: usize = 1536;
/// A longer row takes its turns in parts of this length, for the same reason.
const PART: usize = 4096;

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

    /// Visits each vector of a few rows in `TURNS` loops, one after the other, and then goes on to the
    /// next few. Each turn transports one of the `pairs`, whose streams move along one axis.
    #[inline(always)]
    pub fn for_each_vector_in_turns<S: Simd, const TURNS: usize>(
        &mut self,
        simd: S,
        pairs: [[usize; 2]; TURNS],
        visit: impl Fn(Chunk<S, 1>, usize),
    ) {
        const { assert!((TURNS == 2 || TURNS == 3) && PART.is_multiple_of(WIDEST)) };
        self.check_bounds(S::F64_LANES);
        for start in (0..self.length).step_by(PART) {
            self.take_turns(simd, pairs, start..self.length.min(start + PART), &visit);
        }
    }

    /// The turns of one part of the rows, whose bounds have been checked. A loop keeps one address to
    /// prefetch, and leaves the other registers to `visit`.
    #[inline(always)]
    fn take_turns<S: Simd, const TURNS: usize>(
        &mut self,
        simd: S,
        pairs: [[usize; 2]; TURNS],
        part: Range<usize>,
        visit: &impl Fn(Chunk<S, 1>, usize),
    ) {
        let (values, stride) = (self.values.as_mut_ptr().wrapping_add(part.start), self.stride);
        let (last, tail) =
            ((part.len() - 1) / S::F64_LANES * S::F64_LANES, tail_mask::<S>(part.len()));
        let (together, mut lagging) = (TURN.div_ceil(stride), self.lagging.0.iter());
        let [along_x, along_y] = self.zones;
        let [lower, upper] =
            [along_x.lower, along_x.upper].map(|x| x.saturating_sub(part.start).min(last));
        let ends = [(Zone::Lower, lower), (Zone::Interior, upper), (Zone::Upper, last)];
        let last_zone = along_x.of(part.start + last);
        let mut streams = self.streams_in_pairs(pairs);
        for first in self.rows.clone().step_by(together) {
            // A zone's addresses take the place of the interior's, so that they stay in registers.
            macro_rules! visit {
                ($turn:literal, $base:expr, $mask:expr) => {{
                    let chunk = Chunk {
                        lanes: Lanes(simd),
                        streams: streams.as_flattened(),
                        strength: 0,
                        base: $base,
                        offset: 0,
                        mask: $mask,
                        zones: [Zone::Interior; 2],
                    };
                    visit(chunk, $turn);
                }};
            }
            macro_rules! turn {
                ($turn:literal) => {
                    let [one, other] = pairs[$turn % TURNS];
                    let second = [&self.streams[one].second[0], &self.streams[other].second[0]];
                    let enter = |pair: &mut [Stream; 2], zones: [Zone; 2]| {
                        pair[0].second[0].addresses[0] = second[0].address(zones);
                        pair[1].second[0].addresses[0] = second[1].address(zones);
                    };
                    // Only streams along x tell the zones of a row apart.
                    let ends =
                        &ends[if second[0].along_row || second[1].along_row { 0 } else { 2 }..];
                    for row in first..self.rows.end.min(first + together) {
                        let (offset, row_zone) = (row * stride, along_y.of(row));
                        let fetched = (self.upcoming.get($turn).copied())
                            .or_else(|| lagging.next().map(|address| address.wrapping_sub(offset)))
                            .unwrap_or(streams[0][0].source);
                        let origin = values.wrapping_add(offset);
                        let mut base = origin;
                        for &(zone, end) in ends {
                            enter(&mut streams[$turn % TURNS], [zone, row_zone]);
                            let end = origin.wrapping_add(end);
                            while base < end {
                                prefetch::<SECOND_LEVEL, f64>(base.wrapping_add(fetched));
                                visit!($turn, base, None);
                                base = base.wrapping_add(S::F64_LANES);
                            }
                        }
                        // The ghost values along x may lie in a line of their own.
                        prefetch::<SECOND_LEVEL, [Line; 2]>(base.wrapping_add(fetched).cast());
                        enter(&mut streams[$turn % TURNS], [last_zone, row_zone]);
                        visit!($turn, base, Some(tail));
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
        const { assert!(WIDTH <= 2) };
        // A single vector is too little work to share the cost of a loop over prefetches.
        let fetches_all = WIDTH > 1;
        self.check_bounds(WIDTH * S::F64_LANES);
        let strength = self.coefficients.first().copied().unwrap_or(0);
        let (base, stride) = (self.values.as_mut_ptr(), self.stride);
        let (vectors, tail) = (self.length.div_ceil(S::F64_LANES), tail_mask::<S>(self.length));
        let last = (vectors - 1) % WIDTH + 1;
        let (single, others) =
            (self.upcoming.first().copied(), self.upcoming.get(1..).unwrap_or_default());
        let mut lagging = self.lagging.0.chunks(self.lagging.1.max(1)).skip(self.rows.start);
        let (mut lagging_here, mut row_zone);
        let [along_x, along_y] = self.zones;
        macro_rules! visit {
            ($width:expr, $offset:expr, $vector:expr, $mask:expr) => {{
                let chunk = Chunk::<S, { $width }> {
                    lanes: Lanes(simd),
                    streams,
                    strength,
                    base,
                    offset: $offset,
                    mask: $mask,
                    zones: [along_x.of($vector * S::F64_LANES), row_zone],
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
            row_zone = along_y.of(row);
            lagging_here = if fetches_all { lagging.next().unwrap_or_default() } else { &[] };
            while vector < vectors - last {
                visit!(WIDTH, offset, vector, None);
                (offset, vector) = (offset + WIDTH * S::F64_LANES, vector + WIDTH);
            }
            match last {
                1 => visit!(1, offset, vector, Some(tail)),
                _ => visit!(WIDTH, offset, vector, Some(tail)),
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
