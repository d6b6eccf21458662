//! Figures of runs: their histories, and slices of their snapshots.

use std::ops::Range;
use std::path::Path;

use ndarray::{ArrayView2, Axis, Slice};

use super::{Colouring, Content, Curves, Figure, Limits, Panel, Scale, Series, Stroke, Tiles};
use crate::error::{Error, Result, refuse};
use crate::output::snapshot::{self, Fault, Reader, moments};
use crate::problem::grid::{AXIS_NAMES, MAX_AXES, Region};
use crate::text;

pub fn histories(y_label: &str, scale: Scale, series: Vec<Series>) -> Figure {
    let curves = Curves::new((Scale::Linear, scale), series);
    Figure::new(vec![Panel::new("", "time t", y_label, Content::Curves(curves))])
}

/// Where a logarithmic axis should end if growing curves would squeeze the others into less than a
/// third of it.
pub fn ceiling(series: &[Series]) -> Option<f64> {
    let decades = |series: &Series| -> Vec<f64> {
        series.points.iter().map(|point| point.1.log10()).filter(|y| y.is_finite()).collect()
    };
    let (growing, others): (Vec<_>, Vec<_>) =
        series.iter().map(decades).partition(|curve| curve.last() > curve.first());
    let highest = |curves: &[Vec<f64>]| curves.iter().flatten().copied().reduce(f64::max);
    let (top, high) = (highest(&growing)?, highest(&others)?);
    let span = (high - others.iter().flatten().copied().fold(high, f64::min)).max(1.0);
    // Each growing curve must still begin in the frame.
    let start = growing.iter().map(|curve| curve[0]).fold(high, f64::max);
    (top > start + 2.0 * span).then(|| 10f64.powf(start + 0.5 * span))
}

/// More tiles along an axis than the page can show are averaged.
pub const MOST_TILES: usize = 256;

/// One component of a run in one dimension, counted from 1, with x fastest in `values`.
pub fn space_time(
    x: &[f64],
    times: &[f64],
    values: &[f64],
    component: usize,
    limits: [Limits; 2],
) -> Figure {
    let plane =
        ArrayView2::from_shape((times.len(), x.len()), values).expect("a row for each time");
    let tiles = Tiles {
        true_shape: false,
        ..averaged_tiles(x, times, plane, format!("f{component}"), limits)
    };
    Figure::new(vec![Panel::new("", "x", "time t", Content::Tiles(tiles))])
}

/// A plane or line through the moment, or else the component. `fixed` gives coordinates at which axes are held; beyond
/// those, the last axes are held at their middle until two are left.
pub fn slice(
    path: &Path,
    (moment, component): (Option<&str>, usize),
    fixed: &[(usize, f64)],
    limits: [Limits; 2],
) -> Result<Figure> {
    let unreadable = |fault: Fault| Error::reading(path, fault);
    let reader = Reader::open(path).map_err(unreadable)?;
    if let Some(name) = moment {
        let known = reader.moments().map_err(unreadable)?;
        if !known.iter().any(|own| own == name) {
            let held = if known.is_empty() { "none".into() } else { known.join(", ") };
            refuse!(
                "--moment {name}: {} has no such moment. It has {held}; output.moments in the case asks for them",
                path.display()
            );
        }
    }
    let dataset = moment.map_or(snapshot::dataset_name(component), moments::dataset_name);
    let nodes = reader.nodes(&dataset).map_err(unreadable)?;
    let coordinates: Vec<Vec<f64>> = (0..nodes.len().min(MAX_AXES))
        .map(|axis| reader.coordinates(axis))
        .collect::<Result<_, _>>()
        .map_err(unreadable)?;
    if nodes.is_empty()
        || nodes.contains(&0)
        || !coordinates.iter().map(Vec::len).eq(nodes.iter().copied())
    {
        return Err(Error::reading(path, "its coordinates do not match its field"));
    }
    let mut held = vec![None; nodes.len()];
    for &(axis, position) in fixed {
        let Some(along) = coordinates.get(axis) else {
            refuse!("--slice: {} has no axis {}", path.display(), AXIS_NAMES[axis]);
        };
        // The first node lies one interval in, or at 0 on a periodic axis.
        let spacing = along.iter().copied().find(|&position| position > 0.0).unwrap_or(0.0);
        let end = along[along.len() - 1] + spacing;
        if !(0.0..=end * (1.0 + 1e-12)).contains(&position) {
            refuse!(
                "--slice: {} = {position} is outside the box, which spans 0 to {}",
                AXIS_NAMES[axis],
                text::number(end)
            );
        }
        let distance = |index: usize| match along[index] {
            0.0 => position.min(end - position),
            coordinate => (coordinate - position).abs(),
        };
        held[axis] = (0..along.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
    }
    let mut free: Vec<usize> = (0..nodes.len()).filter(|&axis| held[axis].is_none()).collect();
    free.split_off(free.len().min(2))
        .into_iter()
        .for_each(|axis| held[axis] = Some(nodes[axis] / 2));

    let mut region = Region::of_extent([1; MAX_AXES]);
    let mut title: Vec<String> =
        reader.time().map(|time| format!("t = {}", text::number(time))).into_iter().collect();
    for (axis, index) in held.into_iter().enumerate() {
        region = region.with_range(axis, index.map_or(0..nodes[axis], |index| index..index + 1));
        title.extend(index.map(|index| {
            format!("{} = {}", AXIS_NAMES[axis], text::significant(coordinates[axis][index], 4))
        }));
    }
    let values = reader.read(&dataset, region).map_err(unreadable)?;
    let (title, name) = (title.join(", "), snapshot::label(&dataset).to_owned());
    let panel = match free[..] {
        [axis] => {
            let series = Series::new(
                "",
                coordinates[axis].iter().copied().zip(values),
                Stroke::Line,
                Some(0),
            );
            Panel::new(
                &title,
                AXIS_NAMES[axis],
                &name,
                Content::Curves(Curves::new((Scale::Linear, Scale::Linear), vec![series])),
            )
        }
        [across, up] => {
            let plane =
                values.to_shape((nodes[up], nodes[across])).expect("the other axes are held");
            let tiles =
                averaged_tiles(&coordinates[across], &coordinates[up], plane.view(), name, limits);
            Panel::new(&title, AXIS_NAMES[across], AXIS_NAMES[up], Content::Tiles(tiles))
        }
        _ => refuse!("--slice holds every axis, which leaves nothing to draw"),
    };
    Ok(Figure::new(vec![panel.if_empty("the slice lies wholly outside the domain")]))
}

/// The nodes within the limits and one beyond each, so that averaging spends no tile on the others.
fn shown(nodes: &[f64], limits: Limits) -> Range<usize> {
    if nodes.len() <= MOST_TILES {
        return 0..nodes.len();
    }
    let below = |limit: f64| nodes.partition_point(|&node| node < limit);
    let first = limits.low.map_or(0, below).saturating_sub(1).min(nodes.len() - 2);
    first..limits.high.map_or(nodes.len(), |high| below(high) + 1).clamp(first + 2, nodes.len())
}

fn averaged_tiles(
    x: &[f64],
    y: &[f64],
    mut plane: ArrayView2<f64>,
    name: String,
    limits: [Limits; 2],
) -> Tiles {
    let (across, up) = (shown(x, limits[0]), shown(y, limits[1]));
    plane.slice_axis_inplace(Axis(0), Slice::from(up.clone()));
    plane.slice_axis_inplace(Axis(1), Slice::from(across.clone()));
    let (x, y) = (&x[across], &y[up]);
    let mean = |values: &[f64]| values.iter().map(|value| value / values.len() as f64).sum::<f64>();
    let (columns, rows) = (x.len().div_ceil(MOST_TILES), y.len().div_ceil(MOST_TILES));
    let bands: Vec<_> = plane.axis_chunks_iter(Axis(0), rows).collect();
    let tiles = bands.iter().flat_map(|band| band.axis_chunks_iter(Axis(1), columns));
    let tiles = tiles.map(|tile| tile.fold(0.0, |mean, value| mean + value / tile.len() as f64));
    Tiles {
        x: x.chunks(columns).map(mean).collect(),
        y: y.chunks(rows).map(mean).collect(),
        scales: (Scale::Linear, Scale::Linear),
        values: tiles.collect(),
        colouring: Colouring::Continuous(name),
        true_shape: true,
    }
}
