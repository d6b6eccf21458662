//! `summary.json`.

use serde::{Deserialize, Serialize};

use crate::warning::Warning;

pub const FILE: &str = "summary.json";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Finished,
    Stopped,
    Diverged,
}

/// A value that is not finite is written as `null`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub status: Status,
    pub steps: u64,
    pub time: f64,
    pub dt: f64,
    pub ranks: Vec<usize>,
    pub l2_norm: Option<f64>,
    pub lyapunov: Option<f64>,
    pub alpha: f64,
    pub beta: f64,
    #[serde(flatten)]
    pub slope: FittedSlope,
    /// Only where the theorem says that it must be.
    pub lyapunov_monotone: Option<bool>,
    pub mlups: Option<f64>,
    pub seconds: Seconds,
    pub version: String,
    /// `None` if the history is too short to tell.
    pub slope_settled: Option<bool>,
    /// The signal that was the first not to be finite, and the step.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failed_signal: Option<(String, u64)>,
    /// Those of the job that wrote it.
    #[serde(default)]
    pub warnings: Vec<Warning>,
}

/// Minus the slope of ln ‖f‖, which is the decay rate only once it has settled.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "SlopeKeys", into = "SlopeKeys")]
pub struct FittedSlope(pub Option<f64>);

/// The slope is written under both names. Files of version 0.1 have only the first.
#[derive(Serialize, Deserialize)]
struct SlopeKeys {
    decay_rate: Option<f64>,
    fitted_slope: Option<f64>,
}

impl From<SlopeKeys> for FittedSlope {
    fn from(keys: SlopeKeys) -> Self {
        Self(keys.decay_rate)
    }
}

impl From<FittedSlope> for SlopeKeys {
    fn from(FittedSlope(slope): FittedSlope) -> Self {
        Self { decay_rate: slope, fitted_slope: slope }
    }
}

/// Each is the largest among the ranks. `communication` is part of `stepping`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Seconds {
    pub setup: f64,
    pub stepping: f64,
    pub communication: f64,
    pub output: f64,
}

pub fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string_pretty(value).expect("plain data can be written as JSON") + "\n"
}
