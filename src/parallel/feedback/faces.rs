//! A block's faces as arrays, and the parts of them that links cut out, turn and flip.

use ndarray::{ArrayBase, ArrayView3, Axis, Ix3, RawData, Slice};

use super::links::Link;
use crate::problem::grid::{Face, Region};

/// The axis of the block along each axis of a face's array, whose last is the fastest.
fn axes(face: Face) -> [usize; 3] {
    [2, 1, 0].map(|axis| axis + usize::from(axis >= face.axis))
}

/// The shape of the array of a region next to `face`.
pub fn shape(region: Region, face: Face) -> [usize; 3] {
    axes(face).map(|axis| region.extent[axis])
}

/// Narrows the array of a whole face of `block` to a part of it.
pub fn part<S: RawData>(
    mut array: ArrayBase<S, Ix3>,
    face: Face,
    block: Region,
    part: Region,
) -> ArrayBase<S, Ix3> {
    let part = part.within(&block);
    for (position, axis) in axes(face).into_iter().enumerate() {
        array.slice_axis_inplace(Axis(position), Slice::from(part.range(axis)));
    }
    array
}

/// The values that a link reads from the face of `block`, in the order of its target's nodes.
pub fn source<'a>(array: ArrayView3<'a, f64>, block: Region, link: &Link) -> ArrayView3<'a, f64> {
    let (from, to) = (axes(link.from.port.face), axes(link.to.port.face));
    let paired =
        |axis: usize| from.iter().take_while(|&&own| own != link.pairing.axis[axis]).count();
    let mut turned =
        part(array, link.from.port.face, block, link.source).permuted_axes(to.map(paired));
    for position in (0..3).filter(|&position| link.pairing.reversed[to[position]]) {
        turned.invert_axis(Axis(position));
    }
    turned
}
