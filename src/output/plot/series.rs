//! One curve, and its looks. Dashes or the shape of its marks tell it from others in grey print.

use std::f64::consts::TAU;

use plotters::prelude::*;

use super::canvas::{Area, Drawn, length};

type Pixel = (i32, i32);

/// A point that an axis cannot show breaks the curve.
pub struct Series {
    /// Empty for no entry in the legend.
    pub label: String,
    pub points: Vec<(f64, f64)>,
    pub stroke: Stroke,
    /// A place in the palette, which also sets the marks' shape. `None` is grey, for a guide.
    pub colour: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stroke {
    Line,
    Dashed,
    Dotted,
    DashDotted,
    LineWithMarks,
    HollowMarks,
    Star,
}

impl Stroke {
    /// The kinds of line, in turn.
    pub fn nth(index: usize) -> Self {
        [Self::Line, Self::Dashed, Self::DashDotted, Self::Dotted][index % 4]
    }

    pub(super) fn marks_each_point(self) -> bool {
        matches!(self, Self::LineWithMarks | Self::HollowMarks | Self::Star)
    }
}

pub fn points(x: &[f64], y: Vec<f64>) -> Vec<(f64, f64)> {
    x.iter().copied().zip(y).collect()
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

    /// The corners of a mark.
    fn outline(&self, (x, y): Pixel) -> Vec<Pixel> {
        // The corners' count, the turn of the first from the top, and their two radii in turn.
        const SHAPES: [(i32, f64, [f64; 2]); 7] = [
            (16, 0.0, [3.6, 3.6]),
            (4, 0.125, [4.6, 4.6]),
            (3, 0.0, [5.2, 5.2]),
            (4, 0.0, [4.8, 4.8]),
            (3, 0.5, [5.2, 5.2]),
            (3, 0.25, [5.2, 5.2]),
            (3, 0.75, [5.2, 5.2]),
        ];
        let (corners, turn, radii) = match (self.stroke, self.colour) {
            (Stroke::Star, _) => (10, 0.0, [9.0, 3.8]),
            (_, None) => (8, 0.125, [5.5, 0.0]),
            (_, Some(place)) => SHAPES[place % SHAPES.len()],
        };
        let corner = |corner: i32| {
            let angle = TAU * (turn + f64::from(corner) / f64::from(corners));
            let radius = radii[corner as usize % 2] * f64::from(length(1));
            (x + (radius * angle.sin()).round() as i32, y - (radius * angle.cos()).round() as i32)
        };
        (0..corners).map(corner).collect()
    }

    /// Draws an unbroken run of points.
    pub(super) fn draw_line<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        area: &Area<B>,
        run: &[Pixel],
    ) -> Drawn {
        let paths = match self.stroke {
            Stroke::Line | Stroke::LineWithMarks => vec![run.to_vec()],
            Stroke::Dashed => dashes(run, &[7.0, 4.0]),
            Stroke::Dotted => dashes(run, &[2.0, 3.0]),
            Stroke::DashDotted => dashes(run, &[10.0, 3.0, 2.0, 3.0]),
            Stroke::HollowMarks | Stroke::Star => Vec::new(),
        };
        for mut path in paths {
            path.dedup();
            area.draw(&PathElement::new(path, self.colour().stroke_width(length(7) as u32 / 4)))?;
        }
        Ok(())
    }

    pub(super) fn draw_mark<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        area: &Area<B>,
        centre: Pixel,
    ) -> Drawn {
        let corners = self.outline(centre);
        if self.stroke != Stroke::HollowMarks {
            return Ok(area.draw(&Polygon::new(corners, self.colour().filled()))?);
        }
        let style = self.colour().stroke_width(length(5) as u32 / 4);
        for (&from, &to) in corners.iter().zip(corners.iter().cycle().skip(1)) {
            area.draw(&PathElement::new([from, to], style))?;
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
                // A dash bends with its path.
                Some(dash) if drawing && inked && pixel == 0 => dash.extend([point; 2]),
                Some(dash) if drawing && inked => *dash.last_mut().expect("two points") = point,
                _ if inked => dashes.push(vec![point; 2]),
                _ => {}
            }
            (drawing, travelled) = (inked, travelled + dx.hypot(dy) / pixels);
        }
    }
    dashes
}
