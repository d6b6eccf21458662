//! Collisions in a medium, at both orders. At each node A = Δt (strength · Q − absorption).
//!
//! Functions of A are worked out as they are needed, so that a coefficient costs one value a node.

mod general;
mod modal;
mod series;
mod step;

pub use step::InMedium;

use pulp::Simd;

use crate::kernel::chunk::Chunk;
use crate::kernel::simd::lanes::Values;

/// Three functions g₀, g₁ and g₂ of A.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Functions {
    /// A, I and 0.
    Explicit,
    /// (I − A)⁻¹ − I, (I − A)⁻¹ and 0.
    Implicit,
    /// exp(A) − I, φ₁(A) and φ₂(A).
    Exponential,
}

/// g₀(c A) x₀ + g₁(c A) x₁ + g₂(c A) x₂, at the nodes of a chunk.
#[derive(Clone, Copy)]
struct Sum<'a, S: Simd, const W: usize> {
    chunk: Chunk<'a, S, W>,
    functions: Functions,
    /// c Δt strength, and c Δt absorption.
    strength: Values<S, W>,
    absorption: Values<S, W>,
    /// x₀, x₁ and x₂, each with one entry a component, or none for zero.
    terms: [&'a [Values<S, W>]; 3],
}
