//! An eigenmode of the step.

use ndarray::ArrayD;
use serde::{Deserialize, Serialize};

/// One of the slowest modes of a case's step. A conjugate pair counts once.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mode {
    /// Negative for growth.
    pub decay_rate: f64,
    /// The angular frequency.
    pub frequency: f64,
    /// ‖S x − λ x‖ / (|λ| ‖x‖).
    pub residual: f64,
    /// Whether the residual is small, and a second search found the rate too.
    pub converged: bool,
    /// Its real part, with the axes (component, …, z, y, x) and a length of 1. The program writes a
    /// snapshot in its place, so it is no part of the JSON.
    #[serde(skip)]
    pub field: Option<ArrayD<f64>>,
}
