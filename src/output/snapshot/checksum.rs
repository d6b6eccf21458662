//! A checksum that is a sum over values, so that it does not depend on how they are divided among
//! ranks. It is part of the file format: see `docs/reference/output.md`.

use crate::problem::grid::{Grid, Region};
use crate::scramble::scramble;

pub fn of_words(first: u64, words: impl Iterator<Item = u64>) -> u64 {
    words.zip(first..).fold(0, |sum, (word, position)| sum.wrapping_add(scramble(position, word)))
}

/// The share of one rectangle of one component.
pub fn of_piece(grid: &Grid, component: usize, piece: Region, values: &[f64]) -> u64 {
    of_array(component * grid.node_count(), grid.region(), piece, values)
}

/// The same for an array over `whole`, whose words start at the position `first`.
pub fn of_array(first: usize, whole: Region, piece: Region, values: &[f64]) -> u64 {
    piece.rows().zip(values.chunks_exact(piece.extent[0])).fold(0, |sum: u64, (node, row)| {
        let first = first + whole.offset(node);
        sum.wrapping_add(pulp::Arch::new().dispatch(Row(first as u64, row)))
    })
}

/// Values from a position on, whose sum is compiled for each instruction set.
struct Row<'a>(u64, &'a [f64]);

impl pulp::WithSimd for Row<'_> {
    type Output = u64;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> u64 {
        let mut sum = 0u64;
        for (offset, value) in self.1.iter().enumerate() {
            sum = sum.wrapping_add(scramble(self.0 + offset as u64, value.to_bits()));
        }
        sum
    }
}
