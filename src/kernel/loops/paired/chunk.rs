//! A few vectors of adjacent nodes: their loads, their transport and their stores.
//!
//! Only `Rows` makes a chunk, after it has checked the bounds of all its streams.

use pulp::Simd;

use super::simd::lanes::{Lanes, Values};
use super::simd::prefetch::{FIRST_LEVEL, prefetch};
use super::stream::{Neighbour, Stream, Zone};
use crate::problem::medium::Coefficient;
use crate::scheme::transport::INTERIOR;

/// How many values ahead a prefetch reaches: for whole chunks, and for single vectors.
const AHEAD: usize = 96;
const VECTORS_AHEAD: usize = 48;

/// `W` vectors of adjacent nodes.
#[derive(Clone, Copy)]
pub struct Chunk<'a, S: Simd, const W: usize> {
    pub lanes: Lanes<S, W>,
    pub(super) streams: &'a [Stream],
    pub(super) coefficients: &'a [usize],
    pub(super) uncached: &'a [usize],
    pub(super) base: *mut f64,
    /// From the streams' places.
    pub(super) offset: usize,
    /// At the end of a row, zero in the lanes of the last vector that lie beyond it.
    pub(super) mask: Option<S::f64s>,
    /// Along x and y.
    pub(super) zones: [Zone; 2],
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
        for ((upwind, second), downwind) in
            stream.upwind.iter().zip(&stream.second).zip(&stream.downwind).take(stream.terms)
        {
            change = lanes.add_multiple(change, upwind.weight, self.load(upwind.address));
            change = lanes.add_multiple(
                change,
                second.weight,
                self.load(second.address(self.chunk.zones)),
            );
            change = lanes.add_multiple(change, downwind.weight, self.load(downwind.address));
        }
        [change, own]
    }

    /// Δt T f and f, for motion along one axis. With one factor c, the weights stay in registers.
    #[inline(always)]
    pub fn third_order_change_along_one_axis(self) -> [Values<S, W>; 2] {
        let (lanes, own) = (self.chunk.lanes, self.source());
        const WEIGHTS: [f64; 4] = INTERIOR.weights();
        const { assert!(WEIGHTS[1] == 1.0) };
        let (upwind, downwind) = (self.stream.upwind[0], self.stream.downwind[0]);
        let second = self.stream.second[0].address(self.chunk.zones);
        let mut sum = lanes.add_multiple(self.load(upwind.address), WEIGHTS[2], own);
        sum = lanes.add_multiple(sum, WEIGHTS[0], self.load(second));
        sum = lanes.add_multiple(sum, WEIGHTS[3], self.load(downwind.address));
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
