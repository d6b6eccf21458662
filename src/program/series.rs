//! How to reach an exponential: halve the argument, sum a Taylor series, and double.

/// 1/0!, 1/1!, and so on.
pub const INVERSE_FACTORIALS: [f64; 32] = {
    let (mut series, mut index) = ([1.0; 32], 1);
    while index < series.len() {
        series[index] = series[index - 1] / index as f64;
        index += 1;
    }
    series
};

/// It follows from the largest argument on the whole grid, so all nodes take the same operations.
#[derive(Clone, Copy)]
pub struct Series {
    pub doublings: usize,
    /// 2 to the power of minus that.
    pub scale: f64,
    /// The terms of φ₂(z) = Σ zʲ / (j + 2)! that give it to rounding.
    pub terms: usize,
}

impl Series {
    /// For arguments up to `largest`, which are halved until they are within `radius`, at most 2.
    pub fn new(largest: f64, radius: f64) -> Self {
        let (mut doublings, mut scale) = (0, 1.0);
        while largest * scale > radius && doublings < 1030 {
            (doublings, scale) = (doublings + 1, 0.5 * scale);
        }
        let (mut terms, mut power) = (1, largest * scale);
        while terms < 28 && power * INVERSE_FACTORIALS[terms + 2] > 0.125 * f64::EPSILON {
            (terms, power) = (terms + 1, power * largest * scale);
        }
        Self { doublings, scale, terms }
    }
}
