//! A few vectors of adjacent nodes: their loads, their transport and their stores.
//!
//! Only `Rows` makes a chunk, after it has checked the bounds of all its streams.

use pulp::Simd;

use crate::kernel::simd::lanes::{Lanes, Values};
use crate::kernel::simd::prefetch::{FIRST_LEVEL, prefetch};
use crate::kernel::stream::{Stream, Zone};
use crate::scheme::transport::INTERIOR;

/// How many values ahead a prefetch reaches.
const AHEAD: usize = 48;

/// `W` vectors of adjacent nodes.
#[derive(Clone, Copy)]
pub struct Chunk<'a, S: Simd, const W: usize> {
    pub lanes: Lanes<S, W>,
    pub(super) streams: &'a [Stream],
    /// The address of the medium's first array, or else 0.
    pub(super) strength: usize,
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
    pub fn strength(self) -> Values<S, W> {
        self.component(0).fetch(self.strength);
        self.component(0).load(self.strength)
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
        // SAFETY: `address` comes from a stream or an array, `check_bounds` checked that all the rows from
        // there lie in the field, and the chunk lies in those rows.
        unsafe { self.pointer(address).read_unaligned() }
    }

    #[inline(always)]
    fn fetch(self, address: usize) {
        prefetch::<FIRST_LEVEL, _>(self.pointer(address.wrapping_add(AHEAD)));
    }

    /// Asks for the values of a later chunk.
    #[inline(always)]
    pub fn prefetch(self, neighbour: bool) {
        self.fetch(self.stream.source);
        if neighbour {
            self.fetch(self.stream.upwind[0]);
        }
    }

    /// f̃ = f − c (f − f upwind), which leaves the multipliers to the collisions.
    #[inline(always)]
    pub fn transport(self) -> Values<S, W> {
        let (lanes, address, weight) =
            (self.chunk.lanes, self.stream.upwind[0], self.stream.courant);
        let old = self.load(self.stream.source);
        lanes.negate_mul_add(lanes.splat(weight), lanes.sub(old, self.load(address)), old)
    }

    /// Δt T f = c (−f₋₂/6 + f₋₁ − f/2 − f₊₁/3), and f. With one factor c, the weights stay in registers.
    #[inline(always)]
    pub fn third_order_change(self) -> [Values<S, W>; 2] {
        let (lanes, own) = (self.chunk.lanes, self.source());
        const WEIGHTS: [f64; 4] = INTERIOR.weights();
        const { assert!(WEIGHTS[1] == 1.0) };
        let (upwind, downwind) = (self.stream.upwind[0], self.stream.downwind[0]);
        let second = self.stream.second[0].address(self.chunk.zones);
        let mut sum = lanes.add_multiple(self.load(upwind), WEIGHTS[2], own);
        sum = lanes.add_multiple(sum, WEIGHTS[0], self.load(second));
        sum = lanes.add_multiple(sum, WEIGHTS[3], self.load(downwind));
        [lanes.mul(lanes.splat(self.stream.courant), sum), own]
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
