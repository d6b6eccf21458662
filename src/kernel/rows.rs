//! The one inner loop: transport (3.1) and then collisions, on a few vectors of nodes at a time.
//!
//! The components' directions are data, not types, so a user's model runs as fast as a preset.
//! Working on several vectors at once spreads the cost of reading that data.

use std::ops::Range;

use pulp::Simd;

use super::instruction_set::{Line, WIDEST, tail_mask};
use super::lanes::{Lanes, Values};
use super::layout::Upwind;
use crate::problem::grid::MAX_AXES;

/// The most vectors in a chunk.
pub const CHUNK: usize = 4;
/// How many chunks ahead a prefetch reaches.
const AHEAD: usize = 2;

/// Where one component of a span is read and written.
#[derive(Clone, Copy)]
pub struct Stream {
    pub source: usize,
    pub target: usize,
    /// The neighbour's place and the Courant number, for each term of (3.1).
    pub upwind: [(usize, f64); MAX_AXES],
    pub terms: usize,
    /// 1 − Σ c.
    pub staying: f64,
    /// 1 if the first term's neighbour is in the node's own row, and else 0.
    along_row: usize,
}

impl Stream {
    pub fn new(terms: &[Upwind]) -> Self {
        let upwind = std::array::from_fn(|i| (0, terms.get(i).map_or(0.0, |term| term.courant)));
        let staying = 1.0 - terms.iter().map(|term| term.courant).sum::<f64>();
        let along_row = usize::from(terms.first().is_some_and(|term| term.axis == 0));
        Self { source: 0, target: 0, upwind, terms: terms.len(), staying, along_row }
    }
}

/// Adjacent rows of a field, which are about to take a step.
pub struct Rows<'a> {
    pub values: &'a mut [f64],
    pub streams: &'a [Stream],
    /// Counted from the row at which the streams start.
    pub rows: Range<usize>,
    pub length: usize,
    pub stride: usize,
    /// The place of as many rows that a later span will need from memory.
    pub upcoming: Option<usize>,
}

impl Rows<'_> {
    /// Applies `collision` to `streams`, `WIDTH` vectors at a time. Returns the lowest density
    /// that it noted.
    #[inline(always)]
    pub fn for_each_chunk<S: Simd, const WIDTH: usize>(
        self,
        simd: S,
        streams: &[Stream],
        collision: &impl Collide,
        work: &mut [Line],
    ) -> S::f64s {
        // The checks that make every access of a chunk safe.
        let reach = self.rows.end * self.stride;
        assert!(self.length.next_multiple_of(WIDEST) <= self.stride && reach <= self.values.len());
        for stream in streams {
            let furthest = stream.upwind.iter().fold(stream.source, |a, term| a.max(term.0));
            assert!(furthest.max(stream.target) <= self.values.len() - reach);
        }
        let work: &mut [S::f64s] = bytemuck::cast_slice_mut(work);
        let (base, mut lowest) = (self.values.as_mut_ptr(), simd.splat_f64s(0.0));
        let (vectors, tail) = (self.length.div_ceil(S::F64_LANES), tail_mask::<S>(self.length));
        let last = (vectors - 1) % WIDTH + 1;
        macro_rules! collide {
            ($width:expr, $offset:expr, $mask:expr) => {{
                let chunk = Chunk::<S, { $width }> {
                    lanes: Lanes(simd),
                    streams,
                    base,
                    offset: $offset,
                    mask: $mask,
                };
                if let Some(place) = self.upcoming {
                    let values = base.wrapping_add(place + $offset);
                    prefetch::<SECOND_LEVEL, Values<S, { $width }>>(values.cast());
                }
                collision.collide(chunk, work.as_chunks_mut().0, &mut lowest);
            }};
        }
        for row in self.rows {
            let mut offset = row * self.stride;
            let end = offset + (vectors - last) * S::F64_LANES;
            while offset < end {
                collide!(WIDTH, offset, None);
                offset += WIDTH * S::F64_LANES;
            }
            match last {
                1 => collide!(1, offset, Some(tail)),
                2 if WIDTH > 2 => collide!(2, offset, Some(tail)),
                3 if WIDTH > 3 => collide!(3, offset, Some(tail)),
                _ => collide!(WIDTH, offset, Some(tail)),
            }
        }
        lowest
    }
}

/// `W` vectors of adjacent nodes.
#[derive(Clone, Copy)]
pub struct Chunk<'a, S: Simd, const W: usize> {
    pub lanes: Lanes<S, W>,
    streams: &'a [Stream],
    base: *mut f64,
    /// From the streams' places.
    offset: usize,
    /// At the end of a row, zero in the lanes of the last vector that lie beyond it.
    mask: Option<S::f64s>,
}

/// One component of a chunk.
#[derive(Clone, Copy)]
pub struct Strand<'a, S: Simd, const W: usize> {
    chunk: Chunk<'a, S, W>,
    stream: &'a Stream,
}

impl<'a, S: Simd, const W: usize> Chunk<'a, S, W> {
    #[inline(always)]
    pub fn components(self) -> impl ExactSizeIterator<Item = Strand<'a, S, W>> {
        self.streams.iter().map(move |stream| Strand { chunk: self, stream })
    }

    #[inline(always)]
    pub fn component(self, position: usize) -> Strand<'a, S, W> {
        Strand { chunk: self, stream: &self.streams[position] }
    }

    #[inline(always)]
    pub fn masked(self, mut values: Values<S, W>) -> Values<S, W> {
        if let Some(mask) = self.mask {
            values[W - 1] = self.lanes.0.and_f64s(values[W - 1], mask);
        }
        values
    }
}

impl<S: Simd, const W: usize> Strand<'_, S, W> {
    #[inline(always)]
    fn pointer(self, place: usize) -> *mut Values<S, W> {
        self.chunk.base.wrapping_add(place).wrapping_add(self.chunk.offset).cast()
    }

    #[inline(always)]
    fn load(self, place: usize) -> Values<S, W> {
        // SAFETY: `place` comes from a stream, `for_each_chunk` checked that all the rows from
        // there lie in the field, and the chunk lies in those rows.
        unsafe { self.pointer(place).read_unaligned() }
    }

    /// Asks for the values of a later chunk. A large model has more streams than the processor can
    /// follow by itself.
    #[inline(always)]
    pub fn prefetch(self) {
        prefetch::<FIRST_LEVEL, _>(self.pointer(self.stream.source).wrapping_add(AHEAD));
        for &(place, _) in
            self.stream.upwind.iter().take(self.stream.terms).skip(self.stream.along_row)
        {
            prefetch::<FIRST_LEVEL, _>(self.pointer(place).wrapping_add(AHEAD));
        }
    }

    /// f̃ = (1 − Σ c) f + Σ c (f upwind).
    #[inline(always)]
    pub fn transport(self) -> Values<S, W> {
        let (lanes, stream) = (self.chunk.lanes, self.stream);
        if stream.terms == 1 {
            return self.transport_along_one_axis();
        }
        let mut moved = lanes.mul(lanes.splat(stream.staying), self.load(stream.source));
        for &(place, courant) in stream.upwind.iter().take(stream.terms) {
            moved = lanes.add_multiple(moved, courant, self.load(place));
        }
        moved
    }

    /// f̃ = f − c (f − f upwind), which leaves the multipliers to the collisions.
    #[inline(always)]
    pub fn transport_along_one_axis(self) -> Values<S, W> {
        let (lanes, (place, courant)) = (self.chunk.lanes, self.stream.upwind[0]);
        let old = self.load(self.stream.source);
        lanes.negate_mul_add(lanes.splat(courant), lanes.sub(old, self.load(place)), old)
    }

    /// Stores the new values, and zeros in the row's padding.
    #[inline(always)]
    pub fn store(self, values: Values<S, W>) {
        let values = self.chunk.masked(values);
        // SAFETY: in bounds as for `load`, and `Rows` holds the only borrow of the field.
        unsafe {
            self.pointer(self.stream.target).write_unaligned(values);
        }
    }
}

/// The cache that a prefetch fills, as x86 numbers its hints.
const FIRST_LEVEL: i32 = 3;
const SECOND_LEVEL: i32 = 2;

#[inline(always)]
fn prefetch<const CACHE: i32, T>(values: *const T) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..size_of::<T>().div_ceil(size_of::<Line>()) {
        use std::arch::x86_64::_mm_prefetch;
        // SAFETY: a prefetch never faults, whatever the address.
        unsafe { _mm_prefetch::<CACHE>(values.cast::<Line>().wrapping_add(line).cast()) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = values;
}

/// A collision step on one chunk.
pub trait Collide {
    /// Transports every component, and only then stores any. A nonlinear step also lowers `lowest`
    /// to any density below it.
    fn collide<S: Simd, const W: usize>(
        &self,
        chunk: Chunk<S, W>,
        work: &mut [Values<S, W>],
        lowest: &mut S::f64s,
    );

    /// How many chunks of values it needs as `work`.
    fn work_size(&self) -> usize {
        0
    }

    /// Applies the step to all the chunks of some rows, and returns the lowest density noted.
    #[inline(always)]
    fn update<S: Simd>(&self, simd: S, rows: Rows, work: &mut [Line]) -> S::f64s
    where
        Self: Sized,
    {
        let streams = rows.streams;
        rows.for_each_chunk::<S, CHUNK>(simd, streams, self, work)
    }
}
