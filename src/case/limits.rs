//! The largest inputs that are taken. Each is far above real use.

use crate::problem::collision::DENSE_COMPONENTS;

pub const FILE_BYTES: usize = 4 << 20;
pub const EXPRESSION_LENGTH: usize = 10_000;
pub const EXPRESSION_DEPTH: usize = 100;
pub const PARAMETERS: usize = 1000;
/// Of a gas or a matrix, and of a model that gives what it conserves.
pub const COMPONENTS: usize = DENSE_COMPONENTS;
pub const STRUCTURED_COMPONENTS: usize = 4096;
pub const CONSERVED: usize = 16;
/// Along one axis. The outermost weights are then about 1e-100.
pub const HERMITE_POINTS: usize = 128;
pub const COLLISIONS: usize = 20_000;
pub const FEEDBACK_TERMS: usize = 1024;
pub const WALLS: usize = 32;
/// The most sensors, and likewise the most states, controls and inflows.
pub const CONTROLLER_ENTRIES: usize = 256;
pub const DELAY_STEPS: f64 = 1e12;
pub const INTERVALS: u64 = 1 << 31;
/// Nodes times components. With any padding, a count of bytes still fits in 64 bits.
pub const VALUES: f64 = (1u64 << 44) as f64;
pub const STEPS: u64 = 1_000_000_000_000_000;
/// β Σ |v| ℓ. The theorem's α grows like the cube of its exponential.
pub const WEIGHT_EXPONENT: f64 = 200.0;
