//! The one inner loop: transport (3.1) and then collisions, on a few vectors of nodes at a time.
//!
//! The number of components and their directions are data, not types. Working on four vectors at
//! once spreads the cost of reading that data, so any model runs as fast as a preset.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::instruction_set::{Line, WIDEST, tail_mask};
use super::layout::Upwind;
use crate::problem::grid::MAX_AXES;

/// Vectors in a full chunk.
pub const CHUNK: usize = 4;

/// Where one component of a span is read and written.
pub struct Stream {
    pub source: usize,
    pub target: usize,
    /// The neighbour's place and the Courant number, for each term of (3.1).
    pub upwind: [(usize, f64); MAX_AXES],
    pub terms: usize,
    /// 1 − Σ c.
    pub staying: f64,
}

impl Stream {
    pub fn new(terms: &[Upwind]) -> Self {
        let upwind = std::array::from_fn(|i| (0, terms.get(i).map_or(0.0, |term| term.courant)));
        let staying = 1.0 - terms.iter().map(|term| term.courant).sum::<f64>();
        Self { source: 0, target: 0, upwind, terms: terms.len(), staying }
    }
}

/// Rows whose every access has been checked to lie within the field.
pub struct Rows<'a> {
    values: &'a mut [f64],
    streams: &'a [Stream],
    rows: Range<usize>,
    length: usize,
    stride: usize,
}

impl<'a> Rows<'a> {
    #[inline]
    pub fn new(
        values: &'a mut [f64],
        streams: &'a [Stream],
        rows: Range<usize>,
        length: usize,
        stride: usize,
    ) -> Self {
        let reach = rows.end * stride;
        assert!(length.next_multiple_of(WIDEST) <= stride && reach <= values.len());
        for stream in streams {
            let furthest = stream.upwind.iter().fold(stream.source, |a, term| a.max(term.0));
            assert!(furthest.max(stream.target) <= values.len() - reach);
        }
        Self { values, streams, rows, length, stride }
    }
}

/// `W` vectors of adjacent nodes.
#[derive(Clone, Copy)]
pub struct Chunk<'a, S: Simd, const W: usize> {
    pub simd: S,
    streams: &'a [Stream],
    /// The field, advanced by the chunk's offset within the span.
    base: *mut f64,
    /// Zero in the lanes of the last vector that lie beyond the row.
    mask: S::f64s,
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
    pub fn masked(self, mut values: [S::f64s; W]) -> [S::f64s; W] {
        values[W - 1] = self.simd.and_f64s(values[W - 1], self.mask);
        values
    }
}

impl<S: Simd, const W: usize> Strand<'_, S, W> {
    #[inline(always)]
    fn load(self, place: usize) -> [S::f64s; W] {
        // SAFETY: `place` comes from a stream, `Rows::new` checked that a whole span from there
        // lies in the field, and the chunk lies in the span. Checked slices cost a third here.
        unsafe { self.chunk.base.add(place).cast::<[S::f64s; W]>().read_unaligned() }
    }

    /// f̃ = f − Σ c (f − f upwind).
    #[inline(always)]
    pub fn transport(self) -> [S::f64s; W] {
        let (simd, stream) = (self.chunk.simd, self.stream);
        let mut moved = self.load(stream.source);
        if stream.terms == 1 {
            // As written, which leaves the multipliers to the collisions.
            let (place, courant) = stream.upwind[0];
            let (upwind, courant) = (self.load(place), simd.splat_f64s(courant));
            for (f, upwind) in moved.iter_mut().zip(upwind) {
                *f = simd.negate_mul_add_f64s(courant, simd.sub_f64s(*f, upwind), *f);
            }
        } else {
            // As (1 − Σ c) f + Σ c (f upwind), which takes one operation a term.
            for f in &mut moved {
                *f = simd.mul_f64s(simd.splat_f64s(stream.staying), *f);
            }
            for &(place, courant) in stream.upwind.iter().take(stream.terms) {
                add_multiple(simd, &mut moved, courant, &self.load(place));
            }
        }
        moved
    }

    /// Stores the new values, and zeros in the row's padding.
    #[inline(always)]
    pub fn store(self, values: [S::f64s; W]) {
        let values = self.chunk.masked(values);
        // SAFETY: in bounds as for `load`, and `Rows` holds the only borrow of the field.
        unsafe {
            self.chunk.base.add(self.stream.target).cast::<[S::f64s; W]>().write_unaligned(values);
        }
    }
}

/// sum += factor × values.
#[inline(always)]
pub fn add_multiple<S: Simd, const W: usize>(
    simd: S,
    sum: &mut [S::f64s; W],
    factor: f64,
    values: &[S::f64s; W],
) {
    let factor = simd.splat_f64s(factor);
    for vector in 0..W {
        sum[vector] = simd.mul_add_f64s(factor, values[vector], sum[vector]);
    }
}

/// A collision step.
pub trait Collide {
    /// How many chunks of values `collide` needs as `work`.
    fn work_size(&self) -> usize;

    fn saw_negative_density(&self) -> bool {
        false
    }

    /// Transports every component of the chunk, and only then stores any.
    fn collide<S: Simd, const W: usize>(&self, chunk: Chunk<S, W>, work: &mut [[S::f64s; W]]);
}

pub struct Update<'a, C> {
    pub rows: Rows<'a>,
    pub collision: &'a C,
    pub work: &'a mut [Line],
}

impl<C: Collide> Update<'_, C> {
    #[inline(always)]
    fn chunk<S: Simd, const W: usize>(&mut self, simd: S, offset: usize, mask: S::f64s) {
        let base = self.rows.values.as_mut_ptr().wrapping_add(offset);
        let vectors: &mut [S::f64s] = bytemuck::cast_slice_mut(self.work);
        let chunk = Chunk::<S, W> { simd, streams: self.rows.streams, base, mask };
        self.collision.collide(chunk, vectors.as_chunks_mut().0);
    }
}

impl<C: Collide> WithSimd for Update<'_, C> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let vectors = self.rows.length.div_ceil(S::F64_LANES);
        let (whole, tail) = (tail_mask::<S>(S::F64_LANES), tail_mask::<S>(self.rows.length));
        for row in self.rows.rows.clone() {
            let mut offset = row * self.rows.stride;
            let mut left = vectors;
            while left >= CHUNK {
                left -= CHUNK;
                self.chunk::<S, CHUNK>(simd, offset, if left == 0 { tail } else { whole });
                offset += CHUNK * S::F64_LANES;
            }
            match left {
                1 => self.chunk::<S, 1>(simd, offset, tail),
                2 => self.chunk::<S, 2>(simd, offset, tail),
                3 => self.chunk::<S, 3>(simd, offset, tail),
                _ => {}
            }
        }
    }
}
