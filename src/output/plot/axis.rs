//! An axis with round ticks. Values on a logarithmic axis are drawn by their logarithm.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Linear,
    Logarithmic,
    /// Logarithmic, with ticks at the data: for grid sizes and rank counts.
    Counts,
}

impl Scale {
    /// Not finite for a value that the axis cannot show.
    pub fn position(self, value: f64) -> f64 {
        if self == Self::Linear { value } else { value.log10() }
    }
}

/// Values at which an axis must end.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl Limits {
    pub(super) fn suit(self, scale: Scale) -> bool {
        self.low.into_iter().chain(self.high).all(|end| scale.position(end).is_finite())
    }
}

#[derive(Clone)]
pub struct Axis {
    pub range: Range<f64>,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// An axis that holds all `positions`, with `margin` of their span to spare at each end that
    /// `limits` leaves free.
    pub fn new(
        scale: Scale,
        positions: impl Iterator<Item = f64> + Clone,
        margin: f64,
        limits: Limits,
    ) -> Self {
        let finite = positions.filter(|position| position.is_finite());
        let [start, end] = [limits.low, limits.high].map(|end| end.map(|end| scale.position(end)));
        let all = finite.clone().chain(start).chain(end);
        let low = start.or(all.clone().reduce(f64::min)).unwrap_or(0.0).clamp(-1e307, 1e307);
        let high = end.or(all.reduce(f64::max)).unwrap_or(1.0).clamp(-1e307, 1e307);
        let size = low.abs().max(high.abs());
        let range = match high - low {
            span if span > 1e-9 * size && span > 1e-305 => {
                let spare = |end: Option<f64>| if end.is_some() { 0.0 } else { margin * span };
                low - spare(start)..high + spare(end)
            }
            _ => {
                let spare = if size > 1e-300 { 0.05 * size } else { 0.5 };
                low - spare..high + spare
            }
        };
        let ticks = match scale {
            Scale::Linear => linear_ticks(&range),
            Scale::Logarithmic => logarithmic_ticks(&range),
            Scale::Counts => count_ticks(&range, finite.collect()),
        };
        Self { range, ticks }
    }

    pub fn span(&self) -> f64 {
        self.range.end - self.range.start
    }

    /// Of the longest label, in pixels.
    pub fn label_width(&self) -> i32 {
        8 * self.ticks.iter().map(|tick| tick.1.chars().count()).max().unwrap_or(0) as i32
    }

    /// Without the ticks that would be less than `gap` pixels apart, on an axis of `length`.
    pub fn spaced(mut self, gap: i32, length: i32) -> Self {
        let least = self.span() * f64::from(gap) / f64::from(length);
        self.ticks.dedup_by(|next, kept| next.0 - kept.0 < least);
        self
    }

    /// From 0 at one end to 1 at the other.
    pub fn fraction(&self, position: f64) -> f64 {
        (position - self.range.start) / self.span()
    }
}

/// Multiples of 1, 2 or 5 times a power of ten, at least `least_step` apart.
fn round_values(range: &Range<f64>, least_step: f64) -> impl Iterator<Item = f64> {
    let wanted = ((range.end - range.start) / 7.5).max(least_step);
    let power = 10f64.powf(wanted.log10().floor());
    let step =
        [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= wanted).unwrap_or(10.0) * power;
    let multiples =
        (range.start / step - 1e-9).ceil() as i64..=(range.end / step + 1e-9).floor() as i64;
    multiples.take(12).map(move |multiple| multiple as f64 * step)
}

fn label(value: f64) -> String {
    text::significant(value, 11).replace('-', "−")
}

fn linear_ticks(range: &Range<f64>) -> Vec<(f64, String)> {
    round_values(range, 0.0).map(|value| (value, label(value))).collect()
}

fn logarithmic_ticks(range: &Range<f64>) -> Vec<(f64, String)> {
    let span = range.end - range.start;
    if span < 1.0 {
        let values = 10f64.powf(range.start)..10f64.powf(range.end);
        return round_values(&values, 0.0).map(|value| (value.log10(), label(value))).collect();
    }
    if span < 2.5 {
        let values = (range.start.floor() as i32..=range.end as i32)
            .flat_map(|power| [1.0, 2.0, 5.0].map(|m| m * 10f64.powi(power)));
        return values
            .map(|value| (value.log10(), label(value)))
            .filter(|tick| range.contains(&tick.0))
            .collect();
    }
    let raised = |digit: char| {
        digit.to_digit(10).and_then(|d| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(d as usize)).unwrap_or('⁻')
    };
    let power = |power: f64| {
        format!("10{}", (power.round() as i64).to_string().chars().map(raised).collect::<String>())
    };
    round_values(range, 1.0).map(|position| (position, power(position))).collect()
}

fn count_ticks(range: &Range<f64>, mut positions: Vec<f64>) -> Vec<(f64, String)> {
    positions.retain(|position| (range.start..=range.end).contains(position));
    positions.sort_by(f64::total_cmp);
    positions.dedup_by(|next, kept| *next - *kept < 0.07 * (range.end - range.start));
    positions.into_iter().map(|position| (position, label(10f64.powf(position)))).collect()
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, (first, last): (i32, i32)) -> i32 {
        first + (f64::from(last - first) * self.fraction(*position)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let ticks = self.ticks.iter().filter(|_| !hint.weight().allow_light_points());
        ticks.map(|tick| tick.0).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, position: &f64) -> String {
        self.ticks
            .iter()
            .find(|tick| tick.0 == *position)
            .map(|tick| tick.1.clone())
            .unwrap_or_default()
    }
}
