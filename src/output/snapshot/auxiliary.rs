//! The datasets that hold a controller's states and the delay lines, in format 2.

use super::{PIECE, checksum, pieces};
use crate::problem::grid::Region;
use crate::solver::AuxiliaryPart;

/// The pieces of each part that a rank holds, with the place of each in that rank's auxiliary state.
pub fn own_pieces(parts: &[AuxiliaryPart]) -> Vec<Vec<(Region, std::ops::Range<usize>)>> {
    let mut end = 0;
    let mut place = |piece: Region| {
        end += piece.count();
        (piece, end - piece.count()..end)
    };
    let of_part = |part: &AuxiliaryPart| {
        part.own.into_iter().flat_map(|own| pieces(own, PIECE)).map(&mut place).collect()
    };
    parts.iter().map(of_part).collect()
}

/// A rank's share. The words are those of all parts, in order.
pub fn own_checksum(parts: &[AuxiliaryPart], auxiliary: &[f64]) -> u64 {
    let (mut first, mut sum) = (0, 0u64);
    for (part, own) in parts.iter().zip(own_pieces(parts)) {
        for (piece, range) in own {
            sum = sum.wrapping_add(checksum::of_array(first, part.whole, piece, &auxiliary[range]));
        }
        first += part.whole.count();
    }
    sum
}

/// Of a part's dataset, x last.
pub fn shape(part: &AuxiliaryPart) -> Vec<usize> {
    part.whole.extent[..part.dimension].iter().rev().copied().collect()
}
