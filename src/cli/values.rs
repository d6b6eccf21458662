//! The values of options.

use std::time::Duration;

use crate::api::sweep::MOST_VALUES;
use crate::output::plot::{Limits, PIXELS_PER_INCH, Size};
use crate::problem::grid::AXIS_NAMES;
use crate::study::sweep::Variation;

type Parsed<T> = Result<T, String>;

const MOST_RANKS: usize = 1 << 22;

#[derive(Clone)]
pub struct RankGrid(pub Vec<usize>);

pub fn within<const LEAST: usize, const MOST: usize>(text: &str) -> Parsed<usize> {
    let value = text.trim().parse().ok().filter(|value| (LEAST..=MOST).contains(value));
    value.ok_or_else(|| format!("expected a whole number from {LEAST} to {MOST}"))
}

pub fn rank_count(text: &str) -> Parsed<usize> {
    within::<1, MOST_RANKS>(text)
}

pub fn rank_grid(text: &str) -> Parsed<RankGrid> {
    let counts: Parsed<_> = text.split(['x', 'X', '×', ',']).map(rank_count).collect();
    counts.map(RankGrid).map_err(|_| "expected a count for each axis, as in 4x4x4".into())
}

fn number(text: &str) -> Parsed<f64> {
    let value = text.trim().replace('−', "-").parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| format!("`{text}` is not a number"))
}

/// A bare number is refused, since Slurm would read it as minutes and others as seconds.
pub fn duration(text: &str) -> Parsed<Duration> {
    let spelt = match text.split(':').collect::<Vec<_>>()[..] {
        [hours, minutes, seconds] => format!("{}h {minutes}m {seconds}s", hours.replace('-', "d ")),
        _ => text.to_lowercase(),
    };
    humantime::parse_duration(&spelt)
        .map_err(|_| "expected a time with units, as in 1h55m or 90s, or 01:55:00".into())
}

/// Even a healthy job needs a moment to see that its time is up.
pub fn grace(text: &str) -> Parsed<Duration> {
    let long_enough = Some(duration(text)?).filter(|time| time.as_secs() >= 1);
    long_enough.ok_or("expected at least 1s, or a healthy job would lose its work".into())
}

fn with_unit(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let scaled = |&(unit, factor): &(&str, f64)| {
        Some(number(text.trim().strip_suffix(unit)?).ok()? * factor)
    };
    units.iter().find_map(scaled)
}

pub fn latency(text: &str) -> Parsed<f64> {
    let units = [
        ("ns", 1e-9),
        ("us", 1e-6),
        ("µs", 1e-6),
        ("μs", 1e-6),
        ("ms", 1e-3),
        ("s", 1.0),
        ("", 1.0),
    ];
    let seconds = with_unit(text, &units).filter(|seconds| (0.0..1.0).contains(seconds));
    seconds.ok_or_else(|| "expected a time under a second, as in 2us or 2e-6".into())
}

pub fn bandwidth(text: &str) -> Parsed<f64> {
    let units = [
        ("GB/s", 1e9),
        ("MB/s", 1e6),
        ("Gbit/s", 1.25e8),
        ("Gb/s", 1.25e8),
        ("B/s", 1.0),
        ("", 1.0),
    ];
    let rate = with_unit(text, &units).filter(|rate| *rate >= 1e3 && rate.is_finite());
    rate.ok_or_else(|| {
        "expected a rate such as 1.5GB/s, 100Gbit/s or 1.5e9 (bytes a second)".into()
    })
}

pub fn slice(text: &str) -> Parsed<(usize, f64)> {
    let named = |(name, value): (&str, _)| {
        Some((AXIS_NAMES.iter().position(|axis| axis.eq_ignore_ascii_case(name.trim()))?, value))
    };
    let (axis, value) = text
        .split_once('=')
        .and_then(named)
        .ok_or("expected an axis and a coordinate, as in z=0.5")?;
    Ok((axis, number(value)?))
}

pub fn limits(text: &str) -> Parsed<Limits> {
    let (low, high) = (text.split_once(':').or_else(|| text.split_once(',')))
        .ok_or("expected FROM:TO, as in 0:5")?;
    let end = |text: &str| (!text.trim().is_empty()).then(|| number(text)).transpose();
    match (end(low)?, end(high)?) {
        (Some(low), Some(high)) if low >= high => Err("the first end must be the lower".into()),
        (low, high) => Ok(Limits { low, high }),
    }
}

pub fn size(text: &str) -> Parsed<Size> {
    const UNITS: [(&str, f64); 5] = [
        ("cm", PIXELS_PER_INCH / 2.54),
        ("mm", PIXELS_PER_INCH / 25.4),
        ("in", PIXELS_PER_INCH),
        ("px", 1.0),
        ("", 1.0),
    ];
    let text = text.trim().to_lowercase();
    let &(unit, factor) = UNITS.iter().find(|unit| text.ends_with(unit.0)).unwrap_or(&UNITS[4]);
    let bare = if unit.is_empty() { text } else { text.replace(unit, "") };
    let sides: Parsed<Vec<f64>> = bare.split(['x', '×']).map(number).collect();
    let Ok(&[width, height]) = sides.as_deref() else {
        return Err("expected a width and a height, as in 8.5x6cm, 3.4x2.5in or 800x600".into());
    };
    let (width, height) = (width * factor, height * factor);
    if ![width, height].iter().all(|side| (120.0..=2400.0).contains(side)) {
        return Err(
            "each side must be from 1 to 20 in, 2.6 to 50 cm, or with no unit 120 to 2400 pixels"
                .into(),
        );
    }
    Ok(Size { width, height, printed: factor != 1.0 })
}

/// A variation whose two values are its bounds.
pub fn bounds(text: &str) -> Parsed<Variation> {
    let form = "expected KEY=FROM:TO, as in k=-1:1";
    let (key, typed) = text.split_once('=').ok_or(form)?;
    let values: Vec<f64> = typed.split(':').map(number).collect::<Parsed<_>>()?;
    match values[..] {
        [low, high] if low < high => Ok(Variation::new(key, values)),
        [_, _] => Err("the first bound must be below the second".into()),
        _ => Err(form.into()),
    }
}

pub fn variation(text: &str) -> Parsed<Variation> {
    let (key, typed) = text.split_once('=').ok_or("expected KEY=a,b,c or KEY=from:to:count")?;
    let values: Vec<f64> = match typed.split(':').collect::<Vec<_>>()[..] {
        [list] => list.split(',').map(number).collect::<Parsed<_>>()?,
        [from, to, count] => {
            let count = within::<2, MOST_VALUES>(count)
                .map_err(|cause| format!("for the count, {cause}"))?;
            let (from, to, last) = (number(from)?, number(to)?, (count - 1) as f64);
            // Rounded to 14 digits of the larger end, so that 0.3 is not 0.30000000000000004.
            let decimals =
                (13.0 - from.abs().max(to.abs()).log10().floor()).clamp(0.0, 340.0) as usize;
            let round = |value: f64| format!("{value:.decimals$}").parse().unwrap_or(value) + 0.0;
            (0..count)
                .map(|index| index as f64)
                .map(|index| round((from * (last - index) + to * index) / last))
                .collect()
        }
        _ => return Err("expected a,b,c or from:to:count after the key".into()),
    };
    if values.len() > MOST_VALUES {
        return Err(format!("the limit is {MOST_VALUES} values"));
    }
    Ok(Variation::new(key, values))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_need_their_units() {
        for text in ["1h55m", "1H 55M", "01:55:00", "115min", "0-01:55:00"] {
            assert_eq!(duration(text), Ok(Duration::from_secs(6900)), "{text}");
        }
        assert!(duration("115").is_err() && duration("1:55").is_err());
        assert_eq!((latency("2us"), bandwidth("100Gbit/s")), (Ok(2e-6), Ok(12.5e9)));
        assert!(latency("2").is_err() && bandwidth("10").is_err());
    }

    #[test]
    fn a_range_gives_round_values() {
        assert_eq!(variation("K=-0.1:0.3:5").unwrap().values, [-0.1, 0.0, 0.1, 0.2, 0.3]);
    }
}
