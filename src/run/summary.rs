//! How a run ended: the content of `summary.json`.

use serde::{Deserialize, Serialize};

use super::slope::both_names;
use crate::warning::Warning;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// It took all its steps.
    Finished,
    /// The program was asked to stop, and wrote a snapshot.
    Stopped,
    /// The field or a signal is no longer finite.
    Diverged,
}

/// The end of a run. The fields are the keys of `summary.json`. What is not finite is `None`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// Why it ended.
    pub status: Status,
    /// The step that it reached.
    pub steps: u64,
    /// The time of that step.
    pub time: f64,
    /// The time step.
    pub dt: f64,
    /// The ranks along each axis.
    pub ranks: Vec<usize>,
    /// ‖f‖ at the end.
    pub l2_norm: Option<f64>,
    /// L at the end.
    pub lyapunov: Option<f64>,
    /// α in the Lyapunov weight α Λ₀ + exp(−β v · x).
    pub alpha: f64,
    /// β in that weight.
    pub beta: f64,
    /// Minus the slope of ln ‖f‖, which is the scheme's decay rate only once it has settled.
    #[serde(flatten, with = "both_names")]
    pub fitted_slope: Option<f64>,
    /// Whether L never grew, where the theorem says that it cannot.
    pub lyapunov_monotone: Option<bool>,
    /// Million node updates a second.
    pub mlups: Option<f64>,
    /// Where the time went.
    pub seconds: Seconds,
    /// The release of dvstab.
    pub version: String,
    /// `None` if the history is too short to tell.
    pub slope_settled: Option<bool>,
    /// The signal that was the first not to be finite, and the step.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failed_signal: Option<(String, u64)>,
    /// The warnings of the job that ended the run.
    #[serde(default)]
    pub warnings: Vec<Warning>,
}

/// A run's times, each the largest among the ranks.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Seconds {
    /// Before the first step.
    pub setup: f64,
    /// Taking steps.
    pub stepping: f64,
    /// The part of `stepping` that went on messages.
    pub communication: f64,
    /// Writing files.
    pub output: f64,
}
