//! A panel of curves.

use plotters::prelude::*;

use super::Panel;
use super::axis::{Axis, Scale};
use super::canvas::{Area, Drawn, frame, length};

pub struct Curves {
    pub scales: (Scale, Scale),
    pub series: Vec<Series>,
    /// Makes the y axis reach this value.
    pub y_reaches: Option<f64>,
}

/// A point that an axis cannot show breaks the curve.
pub struct Series {
    /// Empty for no entry in the legend.
    pub label: String,
    pub points: Vec<(f64, f64)>,
    pub stroke: Stroke,
    /// A place in the palette, or `None` for grey.
    pub colour: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stroke {
    Line,
    Dashed,
    Dotted,
    DashDotted,
    LineWithDots,
    Crosses,
}

impl Series {
    pub fn new(
        label: &str,
        points: impl IntoIterator<Item = (f64, f64)>,
        stroke: Stroke,
        colour: Option<usize>,
    ) -> Self {
        Self { label: label.into(), points: points.into_iter().collect(), stroke, colour }
    }

    /// The palette of Okabe and Ito, which the colour-blind can tell apart.
    fn colour(&self) -> RGBColor {
        let palette = [
            (0, 114, 178),
            (213, 94, 0),
            (0, 158, 115),
            (204, 121, 167),
            (230, 159, 0),
            (86, 180, 233),
            (0, 0, 0),
        ];
        let (red, green, blue) =
            self.colour.map_or((110, 110, 110), |place| palette[place % palette.len()]);
        RGBColor(red, green, blue)
    }

    /// Draws an unbroken run of points, given in pixels.
    fn draw<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        area: &Area<B>,
        run: &[(i32, i32)],
        marks: &[(i32, i32)],
    ) -> Drawn {
        let style = self.colour().stroke_width(length(7) as u32 / 4);
        let pattern = match self.stroke {
            Stroke::Dashed => Some(&[7.0, 4.0][..]),
            Stroke::Dotted => Some(&[2.0, 3.0][..]),
            Stroke::DashDotted => Some(&[9.0, 3.0, 2.0, 3.0][..]),
            _ => None,
        };
        let paths = pattern.map_or_else(|| vec![run.to_vec()], |pattern| dashes(run, pattern));
        for path in paths.into_iter().filter(|_| self.stroke != Stroke::Crosses) {
            area.draw(&PathElement::new(path, style))?;
        }
        for &point in marks {
            match self.stroke {
                Stroke::Crosses => area.draw(&Cross::new(point, length(4), style))?,
                _ if self.stroke == Stroke::LineWithDots || run.len() == 1 => {
                    area.draw(&Circle::new(point, length(3), self.colour().filled()))?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// Cuts a path into dashes. The pattern gives the lengths of ink and gaps in turn.
fn dashes(path: &[(i32, i32)], pattern: &[f64]) -> Vec<Vec<(i32, i32)>> {
    let unit = f64::from(length(1));
    let (mut dashes, mut travelled) = (Vec::<Vec<(i32, i32)>>::new(), 0.0);
    let mut drawing = false;
    for pair in path.windows(2) {
        let (dx, dy) = (f64::from(pair[1].0 - pair[0].0), f64::from(pair[1].1 - pair[0].1));
        let pixels = dx.hypot(dy).ceil();
        for pixel in 0..pixels as i32 {
            let share = f64::from(pixel) / pixels;
            let point =
                (pair[0].0 + (share * dx).round() as i32, pair[0].1 + (share * dy).round() as i32);
            let mut rest = travelled / unit % pattern.iter().sum::<f64>();
            let passed = pattern.iter().take_while(|&&part| {
                rest -= part;
                rest >= 0.0
            });
            let inked = passed.count() % 2 == 0;
            match dashes.last_mut() {
                Some(dash) if drawing && inked => dash[1] = point,
                _ if inked => dashes.push(vec![point; 2]),
                _ => {}
            }
            (drawing, travelled) = (inked, travelled + dx.hypot(dy) / pixels);
        }
    }
    dashes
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
        let shown = |series: &Series| {
            series
                .points
                .iter()
                .any(|p| (scales.0.position(p.0) + scales.1.position(p.1)).is_finite())
        };
        Self { scales, series: series.into_iter().filter(shown).collect(), y_reaches: None }
    }

    fn labelled(&self) -> impl Iterator<Item = &Series> {
        self.series.iter().filter(|series| !series.label.is_empty())
    }

    pub(super) fn labels(&self) -> Vec<String> {
        self.labelled().map(|series| series.label.clone()).collect()
    }

    pub(super) fn draw<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        panel: &Panel,
        area: &Area<B>,
        legend: &Area<B>,
        place: impl Fn(usize) -> (i32, i32),
    ) -> Drawn {
        let position =
            |&(x, y): &(f64, f64)| (self.scales.0.position(x), self.scales.1.position(y));
        let all = self.series.iter().flat_map(|series| &series.points).map(position);
        let plain = self
            .series
            .iter()
            .all(|series| !matches!(series.stroke, Stroke::LineWithDots | Stroke::Crosses));
        let x = Axis::new(
            self.scales.0,
            all.clone().map(|point| point.0),
            if plain { 0.0 } else { 0.04 },
        );
        let y = Axis::new(self.scales.1, all.map(|point| point.1).chain(self.y_reaches), 0.05);
        let chart = frame(panel, area, (x, y), (0, 0))?;
        let base = area.get_base_pixel();
        for series in &self.series {
            let positions: Vec<(f64, f64)> = series.points.iter().map(position).collect();
            for run in positions.split(|point| !point.0.is_finite() || !point.1.is_finite()) {
                let pixel = |point| chart.backend_coord(point);
                let pixels: Vec<_> =
                    run.iter().map(pixel).map(|(x, y)| (x - base.0, y - base.1)).collect();
                let pixels = thin(&pixels);
                series.draw(area, &pixels, &pixels)?;
            }
        }
        for (entry, series) in self.labelled().enumerate() {
            let (x, y) = place(entry);
            series.draw(legend, &[(x, y), (x + length(28), y)], &[(x + length(14), y)])?;
        }
        Ok(())
    }
}
