//! A segment: the few rows, or the part of a long one, that all operations take before the next.

use pulp::Simd;

use crate::kernel::simd::instruction_set::{tail_mask, vectorized};
use crate::kernel::simd::lanes::{Lanes, Values};
use crate::program::row::{Row, Weight};

/// The most vectors in a chunk.
pub const CHUNK: usize = 4;

/// Whoever makes one vouches for its table. From each address there, the segment's nodes must be the
/// loop's own to read and write, with the padding of their rows.
#[derive(Clone, Copy)]
pub struct Segment<'a> {
    /// It holds the address of every [`Row`] that is asked for.
    pub table: &'a [usize],
    /// The first row and the one after the last, and the values from one to the next.
    pub rows: [usize; 2],
    pub stride: usize,
    /// The first node along x, and the one after the last.
    pub nodes: [usize; 2],
}

/// Where a row lies.
#[derive(Clone, Copy)]
pub struct Address(*mut f64);

impl Address {
    #[inline(always)]
    pub fn at<T>(self, offset: usize) -> *mut T {
        self.0.wrapping_add(offset).cast()
    }

    #[inline(always)]
    pub fn shifted(self, by: isize) -> Self {
        Self(self.0.wrapping_offset(by))
    }
}

/// What is done to each chunk of a segment.
pub trait Visit<S: Simd> {
    fn chunk<const W: usize>(&mut self, chunk: Chunk<S, W>);
}

impl Segment<'_> {
    #[inline(always)]
    pub fn address(&self, row: Row) -> Address {
        address(self.table, row)
    }

    /// Visits chunks of `WIDTH` vectors, and single ones at the end of a row.
    #[inline(always)]
    pub fn for_each_chunk<S: Simd, const WIDTH: usize>(&self, simd: S, mut visitor: impl Visit<S>) {
        let ([first_row, end], stride, [first, last]) =
            (self.rows.map(|row| row * self.stride), self.stride, self.nodes);
        let length = (last - first).next_multiple_of(S::F64_LANES);
        let (whole, table) = (length - length % (WIDTH * S::F64_LANES), self.table);
        let (mut offset, end) = (first_row + first, end + first);
        while offset < end {
            let start = offset;
            while offset < start + whole {
                visitor.chunk(Chunk::<S, WIDTH> { lanes: Lanes(simd), table, offset });
                offset += WIDTH * S::F64_LANES;
            }
            while offset < start + length {
                visitor.chunk(Chunk::<S, 1> { lanes: Lanes(simd), table, offset });
                offset += S::F64_LANES;
            }
            offset = start + stride;
        }
    }

    /// [`Self::for_each_chunk`] in a function of its own, whose loop has the registers to itself.
    #[inline(never)]
    pub fn visit<S: Simd, const WIDTH: usize>(&self, simd: S, visitor: impl Visit<S>) {
        vectorized(
            simd,
            #[inline(always)]
            || self.for_each_chunk::<S, WIDTH>(simd, visitor),
        );
    }

    /// Zeroes what the last vector of each row has written into its padding.
    #[inline(always)]
    pub fn clear_padding<S: Simd>(&self, simd: S, rows: &[Row]) {
        let ([first_row, end], stride, last) =
            (self.rows.map(|row| row * self.stride), self.stride, self.nodes[1]);
        let (mask, lanes) = ([tail_mask::<S>(last)], Lanes::<S, 1>(simd));
        let mut offset = first_row + last / S::F64_LANES * S::F64_LANES;
        while offset < end && !last.is_multiple_of(S::F64_LANES) {
            let chunk = Chunk { lanes, table: self.table, offset };
            for &row in rows {
                chunk.store(row, [simd.and_f64s(chunk.load(row)[0], mask[0])]);
            }
            offset += stride;
        }
    }
}

#[inline(always)]
fn address(table: &[usize], row: Row) -> Address {
    // SAFETY: a segment's table holds every row.
    Address(std::ptr::with_exposed_provenance_mut(*unsafe { table.get_unchecked(row.0 as usize) }))
}

/// `W` vectors of adjacent nodes.
#[derive(Clone, Copy)]
pub struct Chunk<'a, S: Simd, const W: usize> {
    pub lanes: Lanes<S, W>,
    table: &'a [usize],
    offset: usize,
}

impl<S: Simd, const W: usize> Chunk<'_, S, W> {
    #[inline(always)]
    pub fn read(self, address: Address) -> Values<S, W> {
        // SAFETY: the address is from the table of the segment in which the chunk lies.
        unsafe { address.at::<Values<S, W>>(self.offset).read_unaligned() }
    }

    #[inline(always)]
    pub fn write(self, address: Address, values: Values<S, W>) {
        // SAFETY: as for `read`.
        unsafe { address.at::<Values<S, W>>(self.offset).write_unaligned(values) }
    }

    #[inline(always)]
    pub fn load(self, row: Row) -> Values<S, W> {
        self.read(address(self.table, row))
    }

    #[inline(always)]
    pub fn store(self, row: Row, values: Values<S, W>) {
        self.write(address(self.table, row), values);
    }

    #[inline(always)]
    pub fn weight(self, weight: Weight) -> Values<S, W> {
        match weight {
            Weight::Number(value) => self.lanes.splat(value),
            Weight::Row(row) => self.load(row),
        }
    }
}
