//! The slope that is fitted to a history.

use crate::solver::Diagnostics;

/// A least-squares line through ln ‖f‖ over the last half of the time.
#[derive(Default)]
pub struct DecayFit {
    points: Vec<(f64, f64)>,
}

impl DecayFit {
    pub fn extend(&mut self, rows: &[Diagnostics]) {
        self.points.extend(
            rows.iter().filter(|row| row.l2_norm > 0.0).map(|row| (row.time, row.l2_norm.ln())),
        );
    }

    /// The last half, or else the last two points.
    fn late_points(&self) -> Option<&[(f64, f64)]> {
        let half = 0.5 * self.points.last()?.0;
        let first = self
            .points
            .partition_point(|point| point.0 < half)
            .min(self.points.len().checked_sub(2)?);
        Some(&self.points[first..])
    }

    pub fn rate(&self) -> Option<f64> {
        falling_slope(self.late_points()?)
    }

    /// Whether each third of the fitted points has nearly the slope of all. Halves could agree
    /// on either side of a turning point. `None` if there are too few points to tell.
    pub fn has_settled(&self) -> Option<bool> {
        let (points, rate) = (self.late_points()?, self.rate()?);
        let last = points.len() - 1;
        // A conserved norm has no slope but that of its rounding.
        let allowed = SETTLED * rate.abs() + 1e-11 / (points[last].0 - points[0].0);
        (0..3).try_fold(true, |settled, third| {
            let slope = falling_slope(&points[third * last / 3..=(third + 1) * last / 3])?;
            Some(settled && (slope - rate).abs() <= allowed)
        })
    }
}

/// The relative change within which a slope counts as settled.
const SETTLED: f64 = 0.01;

/// Minus the slope of the least-squares line.
fn falling_slope(points: &[(f64, f64)]) -> Option<f64> {
    let mean =
        |part: fn(&(f64, f64)) -> f64| points.iter().map(part).sum::<f64>() / points.len() as f64;
    let (time, log) = (mean(|point| point.0), mean(|point| point.1));
    let covariance: f64 = points.iter().map(|point| (point.0 - time) * (log - point.1)).sum();
    let variance: f64 = points.iter().map(|point| (point.0 - time).powi(2)).sum();
    Some(covariance / variance).filter(|rate| rate.is_finite())
}

/// Writes a slope as `decay_rate` and as `fitted_slope`. Files of version 0.1 have only the first.
pub mod both_names {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    struct Keys {
        decay_rate: Option<f64>,
        fitted_slope: Option<f64>,
    }

    pub fn serialize<S: Serializer>(&slope: &Option<f64>, out: S) -> Result<S::Ok, S::Error> {
        Keys { decay_rate: slope, fitted_slope: slope }.serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<f64>, D::Error> {
        Ok(Keys::deserialize(from)?.decay_rate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn has_settled(rows: u32, log_norm: fn(f64) -> f64) -> Option<bool> {
        let times = (0..rows).map(|row| f64::from(row) / f64::from(rows - 1));
        DecayFit { points: times.map(|time| (time, log_norm(time))).collect() }.has_settled()
    }

    #[test]
    fn a_slope_has_settled_only_where_the_line_is_straight() {
        assert_eq!(
            has_settled(101, |t| (-2.0 * t).exp().hypot((-30.0 * t).exp()).ln()),
            Some(true)
        );
        assert_eq!(has_settled(101, |t| 1e-15 * (50.0 * t).sin()), Some(true));
        assert_eq!(
            has_settled(101, |t| (-2.0 * t).exp().hypot((-3.0 * t).exp()).ln()),
            Some(false)
        );
        assert_eq!(has_settled(101, |t| (t - 0.75).powi(3) - t), Some(false));
        assert_eq!(has_settled(5, |t| -t), None);
    }
}
