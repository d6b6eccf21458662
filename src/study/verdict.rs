//! What a rate and its error say about stability.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Decays,
    /// The rate is zero to within its error.
    Neutral,
    Grows,
    Unknown,
}

/// An error above this, over the crossing time, hides too much for a rate within it to be called zero.
const LARGEST_NEUTRAL_ERROR: f64 = 1e-4;

impl Verdict {
    /// For a rate that two searches agree on.
    pub fn new(rate: f64, error: f64, crossing_time: f64) -> Self {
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

    pub fn name(self) -> &'static str {
        match self {
            Self::Decays => "decays",
            Self::Neutral => "neutral",
            Self::Grows => "grows",
            Self::Unknown => "unknown",
        }
    }
}
