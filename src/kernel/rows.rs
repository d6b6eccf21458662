//! The inner loop: transport and then collisions, on a few vectors of nodes at a time.
//!
//! The components' directions are data, not types, so a user's model runs as fast as a preset.
//! Working on several vectors at once spreads the cost of reading that data.

use std::ops::Range;

use pulp::Simd;

use super::diagnostics::lane_sums::FusedSums;
use super::simd::instruction_set::{Line, WIDEST, tail_mask};
use super::simd::lanes::{Lanes, Values};
use super::simd::prefetch::{FIRST_LEVEL, SECOND_LEVEL, prefetch};
use super::storage::layout::Upwind;
use crate::problem::grid::MAX_AXES;
use crate::problem::medium::Coefficient;
use crate::problem::order::Order;

/// The most vectors in a chunk.
pub const CHUNK: usize = 4;
/// How many values ahead a prefetch reaches: for whole chunks, and for single vectors.
const AHEAD: usize = 96;
const VECTORS_AHEAD: usize = 48;
/// The values of a stream that one turn covers, so that the next turn finds them in the core's cache.
const TURN: usize = 1536;
/// A longer row takes its turns in parts of this length, for the same reason.
const PART: usize = 4096;

#[derive(Clone, Copy, Default)]
pub struct Neighbour {
    pub address: usize,
    pub weight: f64,
}

/// Where one component of a span is read and written.
#[derive(Clone, Copy)]
pub struct Stream {
    /// What the stencil reads at this stage, and at the next.
    pub source: usize,
    pub target: usize,
    /// The weight of the node itself, and the number of axes along which the component moves.
    pub staying: f64,
    pub terms: usize,
    /// One for each of those axes.
    pub upwind: [Neighbour; MAX_AXES],
    /// Only at order 3: the second neighbour upwind and the one downwind, and the remaining array.
    pub further: [[Neighbour; 2]; MAX_AXES],
    pub spare: usize,
}

impl Stream {
    pub fn new(terms: &[Upwind], order: Order) -> Self {
        let neighbour = |term: usize, divisor: f64| Neighbour {
            address: 0,
            weight: terms.get(term).map_or(0.0, |term| term.courant / divisor),
        };
        let courant: f64 = terms.iter().map(|term| term.courant).sum();
        Self {
            source: 0,
            target: 0,
            staying: if order == Order::First { 1.0 - courant } else { -0.5 * courant },
            terms: terms.len(),
            upwind: std::array::from_fn(|term| neighbour(term, 1.0)),
            further: std::array::from_fn(|term| [neighbour(term, -6.0), neighbour(term, -3.0)]),
            spare: 0,
        }
    }

    fn furthest(&self) -> usize {
        let neighbours = self.upwind.iter().chain(self.further[..self.terms].as_flattened());
        neighbours.fold(self.source.max(self.target).max(self.spare), |a, b| a.max(b.address))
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
        assert!(self.length.next_multiple_of(WIDEST) <= self.stride && reach <= self.values.len());
        assert!(streams.iter().all(|stream| stream.furthest() <= self.values.len() - reach));
        assert!(self.coefficients.iter().all(|&address| address <= self.values.len() - reach));
    }

    /// Visits each vector of a few rows in `TURNS` loops, one after the other, and then goes on to the
    /// next few.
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
        };
        for first in self.rows.clone().step_by(together) {
            macro_rules! turn {
                ($turn:literal) => {
                    for offset in
                        (first..self.rows.end.min(first + together)).map(|row| row * stride)
                    {
                        let fetched = (self.upcoming.get($turn).copied())
                            .or_else(|| lagging.next().map(|address| address.wrapping_sub(offset)))
                            .unwrap_or(streams[0].source);
                        let mut base = values.wrapping_add(offset);
                        let end = base.wrapping_add(last);
                        while base < end {
                            prefetch::<SECOND_LEVEL, f64>(base.wrapping_add(fetched));
                            visit(Chunk { base, ..vector }, $turn);
                            base = base.wrapping_add(S::F64_LANES);
                        }
                        // The ghost values along x may lie in a line of their own.
                        prefetch::<SECOND_LEVEL, [Line; 2]>(end.wrapping_add(fetched).cast());
                        visit(Chunk { base: end, mask: Some(tail), ..vector }, $turn);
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
        macro_rules! visit {
            ($width:expr, $offset:expr, $vector:expr, $mask:expr) => {{
                let chunk = Chunk::<S, { $width }> {
                    lanes: Lanes(simd),
                    streams,
                    coefficients,
                    uncached,
                    base,
                    offset: $offset,
                    mask: $mask,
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
                visit!(WIDTH, offset, vector, None);
                (offset, vector) = (offset + WIDTH * S::F64_LANES, vector + WIDTH);
            }
            match last {
                1 => visit!(1, offset, vector, Some(tail)),
                2 if const { WIDTH > 2 } => visit!(2, offset, vector, Some(tail)),
                3 if const { WIDTH > 3 } => visit!(3, offset, vector, Some(tail)),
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

/// `W` vectors of adjacent nodes.
#[derive(Clone, Copy)]
pub struct Chunk<'a, S: Simd, const W: usize> {
    pub lanes: Lanes<S, W>,
    streams: &'a [Stream],
    coefficients: &'a [usize],
    uncached: &'a [usize],
    base: *mut f64,
    /// From the streams' places.
    offset: usize,
    /// At the end of a row, zero in the lanes of the last vector that lie beyond it.
    mask: Option<S::f64s>,
}

/// One component of a chunk.
#[derive(Clone, Copy)]
pub struct ComponentChunk<'a, S: Simd, const W: usize> {
    chunk: Chunk<'a, S, W>,
    stream: &'a Stream,
}

impl<'a, S: Simd, const W: usize> Chunk<'a, S, W> {
    #[inline(always)]
    pub fn components(self) -> impl ExactSizeIterator<Item = ComponentChunk<'a, S, W>> {
        self.streams.iter().map(move |stream| ComponentChunk { chunk: self, stream })
    }

    #[inline(always)]
    pub fn component(self, position: usize) -> ComponentChunk<'a, S, W> {
        ComponentChunk { chunk: self, stream: &self.streams[position] }
    }

    #[inline(always)]
    pub fn coefficient(self, coefficient: Coefficient) -> Values<S, W> {
        match coefficient {
            Coefficient::Uniform(value) => self.lanes.splat(value),
            Coefficient::Varying(position) => {
                let values = self.base.wrapping_add(self.coefficients[position] + self.offset);
                prefetch::<FIRST_LEVEL, Values<S, W>>(values.wrapping_add(VECTORS_AHEAD).cast());
                // SAFETY: `check_bounds` checked that all the rows from that address lie in the
                // field, and the chunk lies in those rows.
                unsafe { values.cast::<Values<S, W>>().read_unaligned() }
            }
        }
    }

    /// Each item asks for a later chunk's values in one uncached address. A large model has more streams
    /// than the processor can follow by itself, and should spread these among its arithmetic.
    #[inline(always)]
    pub fn prefetches(self) -> impl Iterator<Item = ()> {
        let ahead = self.base.wrapping_add(self.offset + AHEAD);
        self.uncached.iter().map(move |&address| {
            prefetch::<FIRST_LEVEL, Values<S, W>>(ahead.wrapping_add(address).cast());
        })
    }

    #[inline(always)]
    pub fn masked(self, mut values: Values<S, W>) -> Values<S, W> {
        if let Some(mask) = self.mask {
            values[W - 1] = self.lanes.0.and_f64s(values[W - 1], mask);
        }
        values
    }
}

impl<S: Simd, const W: usize> ComponentChunk<'_, S, W> {
    #[inline(always)]
    fn pointer(self, address: usize) -> *mut Values<S, W> {
        self.chunk.base.wrapping_add(address).wrapping_add(self.chunk.offset).cast()
    }

    #[inline(always)]
    fn load(self, address: usize) -> Values<S, W> {
        // SAFETY: `address` comes from a stream, `check_bounds` checked that all the rows from
        // there lie in the field, and the chunk lies in those rows.
        unsafe { self.pointer(address).read_unaligned() }
    }

    #[inline(always)]
    fn prefetch(self, address: usize) {
        prefetch::<FIRST_LEVEL, _>(self.pointer(address.wrapping_add(VECTORS_AHEAD)));
    }

    /// Asks for the values of a later chunk, for a component that moves along one axis.
    #[inline(always)]
    pub fn prefetch_along_one_axis(self, neighbour: bool) {
        self.prefetch(self.stream.source);
        if neighbour {
            self.prefetch(self.stream.upwind[0].address);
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
        for &Neighbour { address, weight } in stream.upwind.iter().take(stream.terms) {
            moved = lanes.add_multiple(moved, weight, self.load(address));
        }
        moved
    }

    /// f̃ = f − c (f − f upwind), which leaves the multipliers to the collisions.
    #[inline(always)]
    pub fn transport_along_one_axis(self) -> Values<S, W> {
        let (lanes, Neighbour { address, weight }) = (self.chunk.lanes, self.stream.upwind[0]);
        let old = self.load(self.stream.source);
        lanes.negate_mul_add(lanes.splat(weight), lanes.sub(old, self.load(address)), old)
    }

    /// Δt T f = Σ c (−f₋₂/6 + f₋₁ − f/2 − f₊₁/3), counting along the velocity, and f itself.
    #[inline(always)]
    pub fn third_order_change(self) -> [Values<S, W>; 2] {
        let (lanes, stream, own) = (self.chunk.lanes, self.stream, self.source());
        let mut change = lanes.mul(lanes.splat(stream.staying), own);
        for (upwind, [second, downwind]) in
            stream.upwind.iter().zip(&stream.further).take(stream.terms)
        {
            change = lanes.add_multiple(change, upwind.weight, self.load(upwind.address));
            change = lanes.add_multiple(change, second.weight, self.load(second.address));
            change = lanes.add_multiple(change, downwind.weight, self.load(downwind.address));
        }
        [change, own]
    }

    /// The same with one factor c, so that the stencil's weights stay in registers.
    #[inline(always)]
    pub fn third_order_change_along_one_axis(self) -> [Values<S, W>; 2] {
        let (lanes, own) = (self.chunk.lanes, self.source());
        let (upwind, [second, downwind]) = (self.stream.upwind[0], self.stream.further[0]);
        let mut sum = lanes.add_multiple(self.load(upwind.address), -0.5, own);
        sum = lanes.add_multiple(sum, -1.0 / 6.0, self.load(second.address));
        sum = lanes.add_multiple(sum, -1.0 / 3.0, self.load(downwind.address));
        [lanes.mul(lanes.splat(upwind.weight), sum), own]
    }

    #[inline(always)]
    pub fn source(self) -> Values<S, W> {
        self.load(self.stream.source)
    }

    #[inline(always)]
    pub fn target(self) -> Values<S, W> {
        self.load(self.stream.target)
    }

    #[inline(always)]
    pub fn spare(self) -> Values<S, W> {
        self.load(self.stream.spare)
    }

    /// Stores the new values, and zeros in the row's padding.
    #[inline(always)]
    pub fn store(self, values: Values<S, W>) {
        self.store_at(self.stream.target, values);
    }

    #[inline(always)]
    pub fn store_spare(self, values: Values<S, W>) {
        self.store_at(self.stream.spare, values);
    }

    #[inline(always)]
    fn store_at(self, address: usize, values: Values<S, W>) {
        let values = self.chunk.masked(values);
        // SAFETY: in bounds as for `load`, and `Rows` holds the only borrow of the field.
        unsafe { self.pointer(address).write_unaligned(values) };
    }
}
