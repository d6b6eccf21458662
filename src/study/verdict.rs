//! What a rate and its error say about stability.

use serde::{Deserialize, Serialize};

/// Whether small disturbances die out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// The rate is positive, beyond its error.
    Decays,
    /// The rate is zero to within its error.
    Neutral,
    /// The rate is negative, beyond its error.
    Grows,
    /// None of the others could be shown.
    Unknown,
}

/// An error above this, over the crossing time, hides too much for a rate within it to be called zero.
const LARGEST_NEUTRAL_ERROR: f64 = 1e-4;

impl Verdict {
    /// For a rate that two searches agree on.
    pub(crate) fn new(rate: f64, error: f64, crossing_time: f64) -> Self {
        if rate > error {
            Self::Decays
        } else if rate < -error {
            Self::Grows
        } else if error * crossing_time <= LARGEST_NEUTRAL_ERROR {
            Self::Neutral
        } else {
            Self::Unknown
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Decays => "decays",
            Self::Neutral => "neutral",
            Self::Grows => "grows",
            Self::Unknown => "unknown",
        }
    }
}
