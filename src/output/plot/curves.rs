//! A panel of curves.

use std::ops::Range;

use plotters::prelude::*;

use super::axis::{Axis, Limits, Scale};
use super::canvas::{Area, Chart, Drawn, length};
use super::series::Series;

/// A place on the axes, so a logarithm on a logarithmic one.
type Position = [f64; 2];

pub struct Curves {
    pub scales: (Scale, Scale),
    pub series: Vec<Series>,
    /// Makes the y axis reach this value.
    pub y_reaches: Option<f64>,
}

fn is_inside(point: &Position, frame: &[Range<f64>; 2]) -> bool {
    point.iter().zip(frame).all(|(value, side)| (side.start..=side.end).contains(value))
}

/// The part of a segment that lies in the frame, by the method of Liang and Barsky.
fn clip(from: Position, to: Position, frame: &[Range<f64>; 2]) -> Option<[Position; 2]> {
    let (mut enters, mut leaves) = (0.0f64, 1.0f64);
    for (axis, side) in frame.iter().enumerate() {
        let change = to[axis] - from[axis];
        if !change.is_finite() || change == 0.0 && !(side.start..=side.end).contains(&from[axis]) {
            return None;
        } else if change != 0.0 {
            let [a, b] = [side.start, side.end].map(|end| (end - from[axis]) / change);
            (enters, leaves) = (enters.max(a.min(b)), leaves.min(a.max(b)));
        }
    }
    let at = |share: f64| [0, 1].map(|axis| (1.0 - share) * from[axis] + share * to[axis]);
    (enters <= leaves).then(|| [at(enters), at(leaves)])
}

/// The unbroken pieces of a curve within the frame.
fn pieces(points: &[Position], frame: &[Range<f64>; 2]) -> Vec<Vec<Position>> {
    let mut pieces: Vec<Vec<Position>> = Vec::new();
    for run in points.split(|point| !(point[0] + point[1]).is_finite()) {
        if let [point] = run {
            pieces.extend(is_inside(point, frame).then(|| vec![*point]));
        }
        for (index, pair) in run.windows(2).enumerate() {
            let Some([from, to]) = clip(pair[0], pair[1], frame) else { continue };
            match pieces.last_mut() {
                Some(piece) if index > 0 && is_inside(&pair[0], frame) => piece.push(to),
                _ => pieces.push(vec![from, to]),
            }
        }
    }
    pieces
}

/// Keeps the lowest and highest point of each narrow column, so a million rows draw as a thousand.
fn thin(run: &[(i32, i32)]) -> Vec<(i32, i32)> {
    let extremes = |column: &[(i32, i32)]| {
        let by_height = || column.iter().enumerate();
        let mut ends = [by_height().min_by_key(|p| p.1.1), by_height().max_by_key(|p| p.1.1)];
        ends.sort();
        ends.into_iter().flatten().map(|end| *end.1).collect::<Vec<_>>()
    };
    let mut thinned: Vec<_> =
        run.chunk_by(|a, b| a.0 / length(2) == b.0 / length(2)).flat_map(extremes).collect();
    thinned.dedup();
    thinned
}

impl Curves {
    pub fn new(scales: (Scale, Scale), series: Vec<Series>) -> Self {
        let mut curves = Self { scales, series: Vec::new(), y_reaches: None };
        let is_shown = |series: &Series| {
            curves.positions(series).iter().any(|point| (point[0] + point[1]).is_finite())
        };
        curves.series = series.into_iter().filter(is_shown).collect();
        curves
    }

    fn positions(&self, series: &Series) -> Vec<Position> {
        let position =
            |&(x, y): &(f64, f64)| [self.scales.0.position(x), self.scales.1.position(y)];
        series.points.iter().map(position).collect()
    }

    fn labelled(&self) -> impl Iterator<Item = &Series> {
        self.series.iter().filter(|series| !series.label.is_empty())
    }

    pub(super) fn labels(&self) -> Vec<String> {
        self.labelled().map(|series| series.label.clone()).collect()
    }

    /// The y axis fits what the x axis shows.
    pub(super) fn axes(&self, [x_limits, y_limits]: [Limits; 2]) -> [Axis; 2] {
        let all: Vec<_> = self.series.iter().map(|series| self.positions(series)).collect();
        let has_marks = self.series.iter().any(|series| series.stroke.marks_each_point());
        let across = all.iter().flatten().map(|point| point[0]);
        let x = Axis::new(self.scales.0, across, if has_marks { 0.04 } else { 0.0 }, x_limits);
        let band = [x.range.clone(), f64::MIN..f64::MAX];
        let shown: Vec<_> = all.iter().flat_map(|points| pieces(points, &band)).flatten().collect();
        let heights = shown.iter().map(|point| point[1]).chain(self.y_reaches);
        [x, Axis::new(self.scales.1, heights, 0.05, y_limits)]
    }

    pub(super) fn shows_data(&self, limits: [Limits; 2]) -> bool {
        let frame = self.axes(limits).map(|axis| axis.range);
        let mut data = self.series.iter().filter(|series| series.colour.is_some());
        data.any(|series| !pieces(&self.positions(series), &frame).is_empty())
    }

    /// Whether two lines differ only in colour, so that all need a few marks.
    fn has_lookalikes(&self) -> bool {
        let lines = || self.labelled().filter(|series| !series.stroke.marks_each_point());
        lines().any(|a| lines().any(|b| a.stroke == b.stroke && a.colour != b.colour))
    }

    pub(super) fn draw<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        chart: &Chart<B>,
        area: &Area<B>,
        legend: &Area<B>,
        places: &[(i32, i32)],
    ) -> Drawn {
        let (frame, base) = ([chart.x_range(), chart.y_range()], area.get_base_pixel());
        let pixel = |point: &Position| {
            let (x, y) = chart.backend_coord(&(point[0], point[1]));
            (x - base.0, y - base.1)
        };
        let has_lookalikes = self.has_lookalikes();
        for series in &self.series {
            let positions = self.positions(series);
            let mut marks = Vec::new();
            for piece in pieces(&positions, &frame) {
                let pixels = thin(&piece.iter().map(pixel).collect::<Vec<_>>());
                series.draw_line(area, &pixels)?;
                marks.extend(pixels.first().filter(|_| piece.len() == 1));
                if has_lookalikes {
                    // Each colour has its marks at places of its own.
                    let shift = length(37) * series.colour.unwrap_or(0) as i32;
                    let stretch = |point: &(i32, i32)| (point.0 + shift) / length(90);
                    let crossings = pixels.windows(2).filter(|p| stretch(&p[0]) != stretch(&p[1]));
                    marks.extend(crossings.map(|pair| pair[1]));
                }
            }
            if series.stroke.marks_each_point() {
                marks = positions.iter().filter(|p| is_inside(p, &frame)).map(pixel).collect();
            }
            marks.into_iter().try_for_each(|mark| series.draw_mark(area, mark))?;
        }
        for (series, &(x, y)) in self.labelled().zip(places) {
            series.draw_line(legend, &[(x, y), (x + length(28), y)])?;
            if has_lookalikes || series.stroke.marks_each_point() {
                series.draw_mark(legend, (x + length(14), y))?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_that_leaves_the_frame_is_cut_at_its_border() {
        let zigzag = [[0.0, 0.0], [2.0, 2.0], [4.0, 0.0], [5.0, 0.0], [f64::NAN, 0.0], [6.0, 0.5]];
        assert_eq!(
            pieces(&zigzag, &[0.5..9.0, -1.0..1.0]),
            [
                vec![[0.5, 0.5], [1.0, 1.0]],
                vec![[3.0, 1.0], [4.0, 0.0], [5.0, 0.0]],
                vec![[6.0, 0.5]]
            ]
        );
    }
}
