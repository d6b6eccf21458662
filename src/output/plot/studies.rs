//! The figure of each study, drawn from its CSV table.

use plotters::style::RGBColor;

use super::Stroke::{Crosses, Dashed, Dotted, LineWithDots};
use super::{Colouring, Content, Curves, Figure, Panel, Scale, Series, Tiles};
use crate::output::table::Table;

/// `None` if the table is no study's, or has no rows.
pub fn figure(table: &Table) -> Option<Figure> {
    let keys =
        table.header.iter().position(|name| name == "decay_rate").filter(|_| table.has("sharp_nu"));
    let panels = match keys {
        _ if table.rows.is_empty() => return None,
        Some(1) => rate_curve(table),
        Some(2) => stability_map(table)?,
        _ if table.has("l2_error") => convergence(table),
        _ if table.has("residual") => spectrum(table),
        _ if table.has("extrapolated_rate") => rate_convergence(table),
        _ if table.has("speedup") => scaling(table),
        _ => return None,
    };
    Some(Figure { panels })
}

fn points(x: &[f64], y: Vec<f64>) -> Vec<(f64, f64)> {
    x.iter().copied().zip(y).collect()
}

/// A column's numbers, with NaN in the rows where another column does not read `wanted`.
fn numbers_where(table: &Table, column: &str, other: &str, wanted: &str) -> Vec<f64> {
    let rows = table.numbers(column).into_iter().zip(table.column(other));
    rows.map(|(value, cell)| if cell.eq_ignore_ascii_case(wanted) { value } else { f64::NAN })
        .collect()
}

/// A sweep's rates, with zero where the verdict is neutral and NaN where the rate is not trusted.
fn trusted_rates(table: &Table) -> Vec<f64> {
    let rows = numbers_where(table, "decay_rate", "status", "ok").into_iter();
    rows.zip(neutral_rows(table)).map(|(rate, neutral)| if neutral { 0.0 } else { rate }).collect()
}

/// A table without the `verdict` column has none.
fn neutral_rows(table: &Table) -> Vec<bool> {
    table.column("verdict").iter().map(|cell| cell.eq_ignore_ascii_case("neutral")).collect()
}

/// Logarithmic for values such as 0.01, 0.1, 1.
fn key_scale(values: &[f64]) -> Scale {
    let (low, high) =
        values.iter().fold((f64::INFINITY, 0.0f64), |(low, high), &v| (low.min(v), high.max(v)));
    let below_middle = values.iter().filter(|&&value| value < 0.5 * (low + high)).count();
    if low > 0.0 && high >= 8.0 * low && 3 * below_middle >= 2 * values.len() {
        Scale::Logarithmic
    } else {
        Scale::Linear
    }
}

fn key_name(table: &Table, column: usize) -> &str {
    table.header[column].trim_start_matches("parameters.")
}

fn rate_curve(table: &Table) -> Vec<Panel> {
    let key = table.numbers(&table.header[0]);
    let sorted = |values: Vec<f64>| {
        let mut points = points(&key, values);
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points
    };
    let doubted = numbers_where(table, "decay_rate", "status", "not converged");
    let on_axis = |rows: Vec<bool>| {
        sorted(rows.into_iter().map(|marked| if marked { 0.0 } else { f64::NAN }).collect())
    };
    let invalid = table.column("status").iter().map(|&status| status == "invalid").collect();
    let series = vec![
        Series::new("", sorted(vec![0.0; key.len()]), Dotted, None),
        Series::new("true rate", sorted(trusted_rates(table)), LineWithDots, Some(0)),
        Series::new("sharp certificate", sorted(table.numbers("sharp_nu")), LineWithDots, Some(2)),
        Series::new(
            "randomised certificate",
            sorted(table.numbers("randomised_nu")),
            LineWithDots,
            Some(5),
        ),
        Series::new("paper's theorem", sorted(table.numbers("theorem_nu")), LineWithDots, Some(1)),
        Series::new("neutral", on_axis(neutral_rows(table)), Crosses, Some(4)),
        Series::new("not converged", sorted(doubted), Crosses, Some(3)),
        Series::new("invalid", on_axis(invalid), Crosses, None),
    ];
    let curves = Curves::new((key_scale(&key), Scale::Linear), series);
    vec![Panel::new("", key_name(table, 0), "decay rate", Content::Curves(curves))]
}

fn stability_map(table: &Table) -> Option<Vec<Panel>> {
    let keys = [0, 1].map(|column| table.numbers(&table.header[column]));
    if keys.iter().flatten().any(|value| !value.is_finite()) {
        return None;
    }
    let [x, y] = keys.clone().map(|mut values| {
        values.sort_by(f64::total_cmp);
        values.dedup();
        values
    });
    let (rates, neutral) = (trusted_rates(table), neutral_rows(table));
    let (theorem, sharp) = (table.numbers("theorem_nu"), table.numbers("sharp_nu"));
    let unknown: Vec<bool> =
        table.column("verdict").iter().map(|&cell| cell == "unknown").collect();
    let class = |row: usize| {
        let grows = rates[row] <= 0.0 && !neutral[row];
        let proved = |bound: f64| bound > 0.0 && !unknown[row];
        let tests =
            [proved(theorem[row]), proved(sharp[row]), rates[row] > 0.0, grows, neutral[row]];
        tests.iter().position(|&holds| holds).map_or(f64::NAN, |class| class as f64)
    };
    let panel = |title: &str, value: &dyn Fn(usize) -> f64, colouring| {
        let mut values = vec![f64::NAN; x.len() * y.len()];
        for (row, (&across, &up)) in keys[0].iter().zip(&keys[1]).enumerate() {
            let place = |centres: &[f64], key: f64| centres.partition_point(|&centre| centre < key);
            values[place(&y, up) * x.len() + place(&x, across)] = value(row);
        }
        let scales = (key_scale(&x), key_scale(&y));
        let tiles =
            Tiles { x: x.clone(), y: y.clone(), scales, values, colouring, true_shape: false };
        Panel::new(title, key_name(table, 0), key_name(table, 1), Content::Tiles(tiles))
    };
    let mut classes = vec![
        ("proved by the paper's theorem", RGBColor(8, 69, 148)),
        ("proved by the sharp certificate", RGBColor(66, 146, 198)),
        ("stable, but not proved", RGBColor(198, 219, 239)),
        ("unstable", RGBColor(213, 94, 0)),
    ];
    classes.extend(neutral.contains(&true).then_some(("neutral", RGBColor(240, 228, 66))));
    Some(vec![
        panel("Stability regions", &class, Colouring::Classes(classes)),
        panel("True decay rate", &|row| rates[row], Colouring::Continuous("decay rate".into())),
    ])
}

fn convergence(table: &Table) -> Vec<Panel> {
    let (n, errors) = (table.numbers("n"), table.numbers("l2_error"));
    let measured = || n.iter().zip(&errors).filter(|(_, error)| error.is_finite());
    // The guide has the whole order that is nearest to the last observed one.
    let observed = table.numbers("order").into_iter().rfind(|order| order.is_finite());
    let order = observed.map_or(1.0, |order| order.round().max(1.0));
    let anchor = measured().next_back().map_or(f64::NAN, |(n, error)| 0.6 * n.powf(order) * error);
    let guide = measured().map(|(&n, _)| (n, anchor / n.powf(order)));
    let series = vec![
        Series::new("ℓ² error", points(&n, errors.clone()), LineWithDots, Some(0)),
        Series::new("ℓ∞ error", points(&n, table.numbers("linf_error")), LineWithDots, Some(1)),
        Series::new(&format!("order {order}"), guide, Dashed, None),
    ];
    let rates = vec![
        Series::new("fitted slope", points(&n, table.numbers("decay_rate")), LineWithDots, Some(0)),
        Series::new(
            "extrapolated",
            points(&n, table.numbers("extrapolated_rate")),
            LineWithDots,
            Some(2),
        ),
    ];
    vec![
        Panel::new(
            "Error",
            "intervals n",
            "error",
            Content::Curves(Curves::new((Scale::Counts, Scale::Logarithmic), series)),
        ),
        Panel::new(
            "Fitted slope",
            "intervals n",
            "fitted slope of −ln ‖f‖",
            Content::Curves(Curves::new((Scale::Counts, Scale::Linear), rates)),
        ),
    ]
}

fn rate_convergence(table: &Table) -> Vec<Panel> {
    let curve = |label: &str, column: &str, colour: usize| {
        Series::new(
            label,
            points(&table.numbers("n"), table.numbers(column)),
            LineWithDots,
            Some(colour),
        )
    };
    let series =
        vec![curve("on the grid", "decay_rate", 0), curve("extrapolated", "extrapolated_rate", 2)];
    let curves = Curves::new((Scale::Counts, Scale::Linear), series);
    vec![Panel::new("Decay rate", "intervals n", "decay rate", Content::Curves(curves))]
}

/// The modes exp(s t) in the plane of s.
fn spectrum(table: &Table) -> Vec<Panel> {
    let marks = |label: &str, converged: &str, stroke, colour| {
        let rates = numbers_where(table, "decay_rate", "converged", converged).into_iter();
        let both = |(rate, frequency): (f64, f64)| {
            [(-rate, frequency), (f64::NAN, 0.0), (-rate, -frequency), (f64::NAN, 0.0)]
        };
        Series::new(label, rates.zip(table.numbers("frequency")).flat_map(both), stroke, colour)
    };
    let highest = table.numbers("frequency").into_iter().fold(0.0, f64::max).max(1e-9);
    let series = vec![
        Series::new("", [(0.0, -highest), (0.0, highest)], Dotted, None),
        marks("converged", "true", LineWithDots, Some(0)),
        marks("not converged", "false", Crosses, Some(3)),
    ];
    let curves = Curves::new((Scale::Linear, Scale::Linear), series);
    vec![Panel::new("Spectrum", "growth rate", "angular frequency", Content::Curves(curves))]
}

fn scaling(table: &Table) -> Vec<Panel> {
    let ranks = table.numbers("procs");
    let panel = |title: &str, column: &str, scale: Scale, ideal: &dyn Fn(f64) -> f64| {
        let of_kind = |kind: &str| points(&ranks, numbers_where(table, column, "kind", kind));
        let mut ends = ranks.clone();
        ends.sort_by(f64::total_cmp);
        let series = vec![
            Series::new("ideal", ends.iter().map(|&count| (count, ideal(count))), Dotted, None),
            Series::new("measured", of_kind("measured"), LineWithDots, Some(0)),
            Series::new("", of_kind("predicted"), Dashed, Some(1)),
            Series::new("predicted", of_kind("predicted"), Crosses, Some(1)),
        ];
        let y_reaches = (scale == Scale::Linear).then_some(0.0);
        Panel::new(
            title,
            "ranks",
            &title.to_lowercase(),
            Content::Curves(Curves { y_reaches, ..Curves::new((Scale::Counts, scale), series) }),
        )
    };
    vec![
        panel("Speed-up", "speedup", Scale::Logarithmic, &|count| count / ranks[0]),
        panel("Efficiency", "efficiency", Scale::Linear, &|_| 1.0),
    ]
}
