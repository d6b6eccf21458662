//! The figure of each study, drawn from its CSV table and its findings.

use std::collections::HashSet;

use plotters::style::RGBColor;
use serde_json::Value;

use super::Stroke::{Dashed, Dotted, HollowMarks, LineWithMarks, Star};
use super::series::points;
use super::{Colouring, Content, Curves, Figure, Panel, Scale, Series, Tiles, control, scaling};
use crate::error::Result;
use crate::output::reader::StoredTable;
use crate::output::table::Table;
use crate::text;

/// The columns of numbers that the figures draw, beside a sweep's keys.
const DRAWN: [&str; 27] = [
    "depth",
    "mlups",
    "kernel_seconds",
    "feedback_seconds",
    "packing_seconds",
    "waiting_seconds",
    "slowest_over_mean",
    "gain",
    "phase",
    "model_gain",
    "model_phase",
    "time",
    "open_norm",
    "closed_norm",
    "decay_rate",
    "frequency",
    "theorem_nu",
    "sharp_nu",
    "randomised_nu",
    "l2_error",
    "linf_error",
    "order",
    "extrapolated_rate",
    "at_least",
    "procs",
    "speedup",
    "efficiency",
];

/// [`figure`] of a table from a file, in which each cell that is drawn must be a number or empty.
pub fn stored_figure(stored: &StoredTable, findings: &Value) -> Result<Option<Figure>> {
    let table = &stored.table;
    let keys = sweep_keys(table);
    // In a scaling study, n is a text such as 64x64.
    let grid = (!table.has("speedup")).then_some("n");
    for column in DRAWN.into_iter().chain(grid).chain(keys).filter(|column| table.has(column)) {
        stored.numbers(column)?;
    }
    Ok(figure(table, findings))
}

/// The keys that a sweep varies. They come first, unless the columns were moved.
fn sweep_keys(table: &Table) -> Vec<&str> {
    let Some(rate) = table.position("decay_rate").filter(|_| table.has("sharp_nu")) else {
        return Vec::new();
    };
    const RESULTS: [&str; 9] = [
        "decay_rate",
        "frequency",
        "theorem_nu",
        "sharp_nu",
        "randomised_nu",
        "status",
        "note",
        "error",
        "verdict",
    ];
    let is_key = |name: &&str| !RESULTS.iter().any(|result| result.eq_ignore_ascii_case(name));
    let [first, all] = [&table.header[..rate], &table.header]
        .map(|names| names.iter().map(String::as_str).filter(is_key).collect::<Vec<_>>());
    // If the first tell the rows apart, later columns are the user's own.
    let columns: Vec<_> = first.iter().map(|key| table.column(key)).collect();
    let points: HashSet<Vec<&str>> =
        (0..table.rows.len()).map(|row| columns.iter().map(|cells| cells[row]).collect()).collect();
    if !first.is_empty() && points.len() == table.rows.len() { first } else { all }
}

/// `None` if the table is no study's, or has no rows. A study that did not end has null findings.
pub fn figure(table: &Table, findings: &Value) -> Option<Figure> {
    let panels = match sweep_keys(table).len() {
        _ if table.rows.is_empty() => return None,
        1 => rate_curve(table, findings),
        2 => stability_map(table)?,
        _ if table.has("l2_error") => convergence(table),
        _ if table.has("residual") => spectrum(table),
        _ if table.has("extrapolated_rate") => rate_convergence(table),
        _ if table.has("speedup") => scaling::panels(table, findings),
        _ if table.has("phase") => control::bode(table),
        _ if table.has("closed_norm") => control::norms(table),
        _ => return None,
    };
    Some(Figure::new(panels))
}

/// A sweep's rates, with zero where the verdict is neutral and NaN where the rate is not trusted.
fn trusted_rates(table: &Table) -> Vec<f64> {
    let rows = table.numbers_where("decay_rate", "status", "ok").into_iter();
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
    sweep_keys(table)[column].trim_start_matches("parameters.")
}

fn why_no_rate(table: &Table) -> String {
    let note = table.column("note").into_iter().find(|note| !note.is_empty());
    let cause = note.map(|note| format!("; at the first, {note}")).unwrap_or_default();
    format!("no point has a rate that can be trusted{cause}")
}

/// A star on the best point, and an upright line wherever growth begins.
fn best_and_critical(name: &str, findings: &Value, curves: &[Series]) -> Vec<Series> {
    let show = |value: f64| text::significant(value, 4).replace('-', "−");
    let best = &findings["best"];
    let star = best["value"].as_f64().zip(best["decay_rate"].as_f64()).map(|point| {
        let kind = if best["past_neutral"] == true { "best past neutral modes" } else { "best" };
        Series::new(&format!("{kind}, {name} = {}", show(point.0)), [point], Star, Some(6))
    });
    let heights = curves.iter().chain(&star).flat_map(|series| &series.points).map(|p| p.1);
    let (low, high) = heights.fold((0.0, 0.0), |(low, high), y| (y.min(low), y.max(high)));
    let critical: Vec<f64> =
        findings["critical"].as_array().into_iter().flatten().filter_map(Value::as_f64).collect();
    let lines = critical.iter().flat_map(|&key| [(key, low), (key, high), (key, f64::NAN)]);
    let label =
        format!("critical, {name} = {}", text::join(critical.iter().map(|&k| show(k)), ", "));
    [Series::new(&label, lines, Dashed, Some(6))].into_iter().chain(star).collect()
}

fn rate_curve(table: &Table, findings: &Value) -> Vec<Panel> {
    let key = table.numbers(sweep_keys(table)[0]);
    let sorted = |values: Vec<f64>| {
        let mut points = points(&key, values);
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points
    };
    let doubted = table.numbers_where("decay_rate", "status", "not converged");
    let on_axis = |rows: Vec<bool>| {
        sorted(rows.into_iter().map(|marked| if marked { 0.0 } else { f64::NAN }).collect())
    };
    let invalid = table
        .column("status")
        .iter()
        .map(|&status| status.eq_ignore_ascii_case("invalid"))
        .collect();
    let mut series = vec![
        Series::new("", sorted(vec![0.0; key.len()]), Dotted, None),
        Series::new("true rate", sorted(trusted_rates(table)), LineWithMarks, Some(0)),
        Series::new("sharp certificate", sorted(table.numbers("sharp_nu")), LineWithMarks, Some(2)),
        Series::new(
            "randomised certificate",
            sorted(table.numbers("randomised_nu")),
            LineWithMarks,
            Some(5),
        ),
        Series::new("paper's theorem", sorted(table.numbers("theorem_nu")), LineWithMarks, Some(1)),
        Series::new("neutral", on_axis(neutral_rows(table)), HollowMarks, Some(4)),
        Series::new("not converged", sorted(doubted), HollowMarks, Some(3)),
        Series::new("invalid", on_axis(invalid), HollowMarks, None),
    ];
    series.extend(best_and_critical(key_name(table, 0), findings, &series));
    let curves = Content::Curves(Curves::new((key_scale(&key), Scale::Linear), series));
    vec![Panel::new("", key_name(table, 0), "decay rate", curves).if_empty(&why_no_rate(table))]
}

fn stability_map(table: &Table) -> Option<Vec<Panel>> {
    let keys = [0, 1].map(|column| table.numbers(sweep_keys(table)[column]));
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
        table.column("verdict").iter().map(|&cell| cell.eq_ignore_ascii_case("unknown")).collect();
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
            .if_empty(&why_no_rate(table))
    };
    // Each class has a lightness of its own.
    let mut classes = vec![
        ("proved by the paper's theorem", RGBColor(8, 48, 107)),
        ("proved by the sharp certificate", RGBColor(33, 113, 181)),
        ("stable, but not proved", RGBColor(170, 208, 230)),
        ("unstable", RGBColor(255, 236, 220)),
    ];
    classes.extend(neutral.contains(&true).then_some(("neutral", RGBColor(200, 130, 0))));
    Some(vec![
        panel("Stability regions", &class, Colouring::Classes(classes)),
        panel(
            "Decay rate of the scheme",
            &|row| rates[row],
            Colouring::Continuous("decay rate".into()),
        ),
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
        Series::new("ℓ² error", points(&n, errors.clone()), LineWithMarks, Some(0)),
        Series::new("ℓ∞ error", points(&n, table.numbers("linf_error")), LineWithMarks, Some(1)),
        Series::new(&format!("order {order}"), guide, Dashed, None),
    ];
    let rates = vec![
        Series::new(
            "fitted slope",
            points(&n, table.numbers("decay_rate")),
            LineWithMarks,
            Some(0),
        ),
        Series::new(
            "extrapolated",
            points(&n, table.numbers("extrapolated_rate")),
            LineWithMarks,
            Some(2),
        ),
    ];
    vec![
        Panel::new(
            "Error",
            "intervals n",
            "error",
            Content::Curves(Curves::new((Scale::Counts, Scale::Logarithmic), series)),
        )
        .if_empty(if errors.contains(&0.0) {
            "every error is zero, which a logarithmic axis cannot show"
        } else {
            "an error needs two finished grids, or an exact solution"
        }),
        Panel::new(
            "Fitted slope",
            "intervals n",
            "fitted slope of −ln ‖f‖",
            Content::Curves(Curves::new((Scale::Counts, Scale::Linear), rates)),
        )
        .if_empty("no slope could be fitted, since the history is too short or the norm is zero"),
    ]
}

fn rate_convergence(table: &Table) -> Vec<Panel> {
    let curve = |label: &str, column: &str, colour: usize| {
        Series::new(
            label,
            points(&table.numbers("n"), table.numbers(column)),
            LineWithMarks,
            Some(colour),
        )
    };
    let series =
        vec![curve("on the grid", "decay_rate", 0), curve("extrapolated", "extrapolated_rate", 2)];
    let curves = Curves::new((Scale::Counts, Scale::Linear), series);
    let panel = Panel::new("Decay rate", "intervals n", "decay rate", Content::Curves(curves));
    vec![panel.if_empty("no grid has a rate that can be trusted")]
}

/// The modes exp(s t) in the plane of s.
fn spectrum(table: &Table) -> Vec<Panel> {
    let marks = |label: &str, converged: &str, stroke, colour| {
        let rates = table.numbers_where("decay_rate", "converged", converged).into_iter();
        let both = |(rate, frequency): (f64, f64)| {
            [(-rate, frequency), (f64::NAN, 0.0), (-rate, -frequency), (f64::NAN, 0.0)]
        };
        Series::new(label, rates.zip(table.numbers("frequency")).flat_map(both), stroke, colour)
    };
    let highest = table.numbers("frequency").into_iter().fold(0.0, f64::max).max(1e-9);
    let series = vec![
        Series::new("", [(0.0, -highest), (0.0, highest)], Dotted, None),
        marks("converged", "true", LineWithMarks, Some(0)),
        marks("not converged", "false", HollowMarks, Some(3)),
    ];
    let curves = Curves::new((Scale::Linear, Scale::Linear), series);
    let panel = Panel::new("Spectrum", "growth rate", "angular frequency", Content::Curves(curves));
    vec![panel.if_empty("no mode has a finite rate")]
}
