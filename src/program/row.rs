//! Rows: what a program reads and writes.

/// The values of one quantity at adjacent nodes, by its position among a program's places.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Row(pub u32);

/// A factor, which is the same at all nodes or has a value at each.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weight {
    Number(f64),
    Row(Row),
}

/// Each row with its factor.
pub type Sum = Vec<(Row, Weight)>;

/// Where a row lies. The first number of those in the field is a component, and the second is a term
/// of its stream.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Place {
    Source(usize),
    Target(usize),
    Spare(usize),
    Upwind(usize, usize),
    Second(usize, usize),
    Downwind(usize, usize),
    Incoming(usize, usize),
    /// One of the medium's arrays.
    Coefficient(usize),
    /// The loop's own rows, which last for one segment.
    Work(usize),
    Ones,
}
