//! The figures of `response` and `design`, from their tables.

use super::Stroke::{Dashed, Dotted, Line};
use super::{Content, Curves, Panel, Scale, Series};
use crate::output::table::Table;

/// The powers of ten by which an open loop is followed as it grows.
const GROWTH: i32 = 6;

/// The Bode diagram, with a colour for each output and input.
pub fn bode(table: &Table) -> Vec<Panel> {
    let names: Vec<String> = (table.column("input").into_iter().zip(table.column("output")))
        .map(|(input, output)| format!("{input} to {output}"))
        .collect();
    let mut channels: Vec<&String> = Vec::new();
    names.iter().for_each(|name| channels.extend((!channels.contains(&name)).then_some(name)));
    let frequencies = table.numbers("frequency");
    let panel = |quantity: &str, label: &str, scale: Scale, unit: f64| {
        let mut series = Vec::new();
        for (colour, &channel) in channels.iter().enumerate() {
            let points = |column: &str| {
                let rows = frequencies.iter().zip(table.numbers(column)).zip(&names);
                let rows = rows.filter(|row| row.1 == channel).map(|((&x, y), _)| (x, unit * y));
                let mut points: Vec<_> = rows.collect();
                points.sort_by(|a, b| a.0.total_cmp(&b.0));
                points
            };
            let once = |label: &'static str| if colour + 1 == channels.len() { label } else { "" };
            let of_model = if channels.len() == 1 { 1 } else { colour };
            series.push(Series::new(channel, points(quantity), Line, Some(colour)));
            series.push(Series::new(
                once("model"),
                points(&format!("model_{quantity}")),
                Dashed,
                Some(of_model),
            ));
            series.extend(
                (quantity == "gain")
                    .then(|| Series::new(once("error"), points("error"), Dotted, Some(colour))),
            );
        }
        let curves = Content::Curves(Curves::new((Scale::Logarithmic, scale), series));
        Panel::new("", "angular frequency", label, curves).if_empty("no output answers an input")
    };
    let degrees = 1f64.to_degrees();
    vec![
        panel("gain", "gain", Scale::Logarithmic, 1.0),
        panel("phase", "phase, in degrees", Scale::Linear, degrees),
    ]
}

/// The norm without and with the controller.
pub fn norms(table: &Table) -> Vec<Panel> {
    let highest = 10f64.powi(GROWTH) * table.numbers("closed_norm").into_iter().fold(0.0, f64::max);
    let curve = |label: &str, column: &str, stroke, colour: usize| {
        let points = table.numbers("time").into_iter().zip(table.numbers(column));
        Series::new(label, points.filter(|point| point.1 <= highest), stroke, Some(colour))
    };
    let series = vec![
        curve("without the controller", "open_norm", Dashed, 1),
        curve("with the controller", "closed_norm", Line, 0),
    ];
    let curves = Curves::new((Scale::Linear, Scale::Logarithmic), series);
    vec![Panel::new("", "time t", "‖f‖", Content::Curves(curves))]
}
