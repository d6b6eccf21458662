//! The figure of `scale`, from its table and its findings.

use serde_json::Value;

use super::Stroke::{Dashed, Dotted, HollowMarks, LineWithMarks};
use super::series::points;
use super::{Content, Curves, Panel, Scale, Series};
use crate::output::table::Table;
use crate::text;

const PARTS: [&str; 4] = ["kernel", "feedback", "packing", "waiting"];

pub fn panels(table: &Table, findings: &Value) -> Vec<Panel> {
    let (ranks, kinds) = (table.numbers("procs"), table.column("kind"));
    let is_measured = |row: usize| kinds[row].eq_ignore_ascii_case("measured");
    let has_one_size = (0..ranks.len()).all(|row| is_measured(row) && ranks[row] == ranks[0]);
    if table.has("depth") && (findings["mode"] == "layouts" || (has_one_size && ranks.len() > 1)) {
        return layouts(table);
    }
    let mut panels = scaling(table, findings);
    panels.extend(table.has("kernel_seconds").then(|| {
        shares(table, "Where the time goes", ("procs", "ranks", Scale::Counts), is_measured)
    }));
    panels
}

fn from_zero(title: &str, labels: [&str; 2], scale: Scale, series: Vec<Series>) -> Panel {
    let curves = Curves { y_reaches: Some(0.0), ..Curves::new((scale, Scale::Linear), series) };
    Panel::new(title, labels[0], labels[1], Content::Curves(curves))
}

/// A value of each chosen row against a column, in that column's order.
fn curve(
    table: &Table,
    along: &str,
    is_chosen: impl Fn(usize) -> bool,
    value: impl Fn(usize) -> f64,
) -> Vec<(f64, f64)> {
    let rows = table.numbers(along).into_iter().enumerate().filter(|own| is_chosen(own.0));
    let mut points: Vec<_> = rows.map(|(row, x)| (x, value(row))).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    points
}

fn shares(
    table: &Table,
    title: &str,
    (along, label, scale): (&str, &str, Scale),
    is_chosen: impl Fn(usize) -> bool,
) -> Panel {
    let parts = PARTS.map(|name| table.numbers(&format!("{name}_seconds")));
    let of_part = |(part, name): (usize, &str)| {
        let share = |row: usize| parts[part][row] / parts.iter().map(|own| own[row]).sum::<f64>();
        Series::new(name, curve(table, along, &is_chosen, share), LineWithMarks, Some(part))
    };
    let mut series: Vec<_> = PARTS.into_iter().enumerate().map(of_part).collect();
    let slowest = table.numbers("slowest_over_mean");
    let excess = curve(table, along, &is_chosen, |row| slowest[row] - 1.0);
    series.push(Series::new("slowest rank over the mean, less 1", excess, HollowMarks, Some(6)));
    from_zero(title, [label, "share of the time"], scale, series)
}

/// The speed of each rank grid against the depth, and where the fastest one's time goes.
fn layouts(table: &Table) -> Vec<Panel> {
    let (grids, speeds) = (table.column("ranks"), table.numbers("mlups"));
    let firsts = (0..grids.len()).filter(|&row| !grids[..row].contains(&grids[row]));
    let of_grid = |(colour, first): (usize, usize)| {
        let points = curve(table, "depth", |row| grids[row] == grids[first], |row| speeds[row]);
        Series::new(&grids[first].replace('x', "×"), points, LineWithMarks, Some(colour))
    };
    let labels = ["steps in a pass", "million node updates a second"];
    let best =
        grids[(0..grids.len()).max_by(|&a, &b| speeds[a].total_cmp(&speeds[b])).unwrap_or(0)];
    let title = format!("Where the time goes on {}", best.replace('x', "×"));
    vec![
        from_zero(
            "Speed of each rank grid",
            labels,
            Scale::Linear,
            firsts.enumerate().map(of_grid).collect(),
        ),
        shares(table, &title, ("depth", labels[0], Scale::Linear), |row| grids[row] == best),
    ]
}

fn scaling(table: &Table, findings: &Value) -> Vec<Panel> {
    let (ranks, grids) = (table.numbers("procs"), table.column("n"));
    let grid = grids.first().map(|grid| grid.replace('x', "×")).unwrap_or_default();
    let title = if findings["mode"] == "weak" || grids.iter().any(|&other| other != grids[0]) {
        format!("Weak scaling, n = {grid} on {}", text::count(ranks[0] as usize, "rank"))
    } else {
        format!("Strong scaling, n = {grid}")
    };
    let panel = |quantity: &str, column: &str, scale: Scale, ideal: &dyn Fn(f64) -> f64| {
        let of_kind = |kind: &str| points(&ranks, table.numbers_where(column, "kind", kind));
        let mut ends = ranks.clone();
        ends.sort_by(f64::total_cmp);
        let series = vec![
            Series::new("ideal", ends.iter().map(|&count| (count, ideal(count))), Dotted, None),
            Series::new("measured", of_kind("measured"), LineWithMarks, Some(0)),
            Series::new("", of_kind("predicted"), Dashed, Some(1)),
            Series::new("predicted", of_kind("predicted"), HollowMarks, Some(1)),
        ];
        let y_reaches = (scale == Scale::Linear).then_some(0.0);
        Panel::new(
            &title,
            "ranks",
            quantity,
            Content::Curves(Curves { y_reaches, ..Curves::new((Scale::Counts, scale), series) }),
        )
    };
    vec![
        panel("speed-up", "speedup", Scale::Logarithmic, &|count| count / ranks[0]),
        panel("efficiency", "efficiency", Scale::Linear, &|_| 1.0),
    ]
}
