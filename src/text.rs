//! Numbers and lists as people read them.

use std::fmt::Display;

/// Six significant digits, without trailing zeros.
pub fn number(value: f64) -> String {
    significant(value, 6)
}

pub fn significant(value: f64, digits: usize) -> String {
    let rounded = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    exact(rounded)
}

/// A limit or proved rate, rounded down so that it holds as printed.
pub fn limit(value: f64) -> String {
    rounded_towards(value, -1.0)
}

/// An upper bound, rounded up so that it holds as printed.
pub fn bound(value: f64) -> String {
    rounded_towards(value, 1.0)
}

fn rounded_towards(value: f64, side: f64) -> String {
    match number(value).parse::<f64>() {
        Ok(rounded) if side * rounded < side * value => {
            number(rounded + side * 10f64.powf(value.abs().log10().floor() - 5.0))
        }
        _ => number(value),
    }
}

/// The shortest digits that read back exactly.
pub fn exact(value: f64) -> String {
    if value == 0.0 || (1e-4..1e7).contains(&value.abs()) {
        format!("{value}")
    } else {
        format!("{value:e}")
    }
}

/// A dash where there is no value.
pub fn optional(value: Option<f64>) -> String {
    value.map_or_else(|| "-".into(), number)
}

pub fn bytes(count: f64) -> String {
    let units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = ((count.max(1.0).log2() / 10.0) as usize).min(units.len() - 1);
    let value = count / 1024f64.powi(power as i32);
    format!("{} {}", significant(value, 3), units[power])
}

pub fn join<T: Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(separator)
}

/// "1 rank", "2 ranks".
pub fn count(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// The choice that `word` is probably a misspelling of.
pub fn closest<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let length = word.chars().count();
    if length > 64 {
        return None;
    }
    let distance = |choice: &str| strsim::damerau_levenshtein(word, choice);
    choices
        .into_iter()
        .filter(|choice| {
            distance(choice) <= (length / 3).max(1) || (length > 2 && choice.starts_with(word))
        })
        .min_by_key(|choice| (length <= 2 || !choice.starts_with(word), distance(choice)))
}

/// The likely fix for an unknown word, or else all the choices.
pub fn suggestion(word: &str, choices: &[&str]) -> String {
    match closest(word, choices.iter().copied()) {
        Some(choice) => format!("did you mean `{choice}`?"),
        None => format!("expected one of: {}", choices.join(", ")),
    }
}

/// The start of a long text, for quoting in a message.
pub fn excerpt(text: &str) -> String {
    let shown = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let mut start: String = shown.take(80).collect();
    if text.chars().nth(80).is_some() {
        start.push_str("...");
    }
    start
}

#[cfg(any(feature = "cli", feature = "python"))]
pub fn json(value: &impl serde::Serialize) -> String {
    serde_json::to_string_pretty(value).expect("plain data can be written as JSON") + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_and_bounds_lie_on_their_safe_side_and_close_by() {
        let mut random = fastrand::Rng::with_seed(1);
        let values = (0..20_000).map(|_| 10f64.powf(600.0 * random.f64() - 300.0));
        let values = values.chain([0.0, 1.0, 0.999_999_9, 1.000_000_1, 0.3, 9.999_994e-7]);
        for value in values.flat_map(|value| [value, -value]) {
            let [below, above] = [limit, bound].map(|show| show(value).parse::<f64>().unwrap());
            assert!(
                below <= value && value <= above && above - below <= 1.1e-5 * value.abs(),
                "{value}"
            );
        }
    }
}
