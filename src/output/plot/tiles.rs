//! A panel of coloured tiles: a slice of a field, or a map over two keys.

use std::ops::Range;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Axis, Limits, Scale};
use super::canvas::{Area, Chart, Drawn, font, length, printable};

pub struct Tiles {
    /// The tiles' centres, rising.
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub scales: (Scale, Scale),
    /// x fastest. A tile whose value is not finite is grey.
    pub values: Vec<f64>,
    pub colouring: Colouring,
    /// Both axes are lengths, to be drawn at one scale.
    pub true_shape: bool,
}

pub enum Colouring {
    /// With a colour bar of this name.
    Continuous(String),
    /// The values are places in this list.
    Classes(Vec<(&'static str, RGBColor)>),
}

const MISSING: RGBColor = RGBColor(170, 170, 170);

/// The colours of a range of values: blue to red about zero if both signs matter, else viridis.
struct Bar {
    axis: Axis,
    signed: bool,
}

impl Bar {
    fn new(values: &[f64]) -> Self {
        let axis = Axis::new(Scale::Linear, values.iter().copied(), 0.0, Limits::default());
        let reach = axis.range.end.max(-axis.range.start);
        let signed = axis.range.end.min(-axis.range.start) > 0.02 * reach;
        Self {
            axis: if signed {
                Axis::new(Scale::Linear, [-reach, reach].into_iter(), 0.0, Limits::default())
            } else {
                axis
            },
            signed,
        }
    }

    fn colour(&self, fraction: f64) -> RGBColor {
        let fraction = fraction.clamp(0.0, 1.0);
        if !self.signed {
            return ViridisRGB::get_color(fraction);
        }
        let stops =
            [(178, 24, 43), (239, 138, 98), (247, 247, 247), (103, 169, 207), (33, 102, 172)];
        DerivedColorMap::new(&stops.map(|(red, green, blue)| RGBColor(red, green, blue)))
            .get_color(fraction)
    }

    fn draw<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        name: &str,
        area: &Area<B>,
        chart: &Chart<B>,
    ) -> Drawn {
        let ((columns, rows), base) =
            (chart.plotting_area().get_pixel_range(), area.get_base_pixel());
        let (left, top, bottom) =
            (columns.end - base.0 + length(14), rows.start - base.1, rows.end - base.1);
        let right = left + length(16);
        let height = |fraction: f64| bottom - (fraction * f64::from(bottom - top)).round() as i32;
        for band in (0..128).map(f64::from) {
            let corners = [(left, top), (right, height(band / 128.0))];
            area.draw(&Rectangle::new(corners, self.colour((band + 0.5) / 128.0).filled()))?;
        }
        let line = BLACK.stroke_width(length(1) as u32);
        for (value, label) in &self.axis.clone().spaced(length(18), bottom - top).ticks {
            let y = height(self.axis.fraction(*value));
            area.draw(&PathElement::new([(right, y), (right + length(4), y)], line))?;
            area.draw_text(
                label,
                &font(15).pos(Pos::new(HPos::Left, VPos::Center)),
                (right + length(7), y),
            )?;
        }
        let turned =
            font(17).transform(FontTransform::Rotate270).pos(Pos::new(HPos::Center, VPos::Center));
        Ok(area.draw_text(
            &printable(name),
            &turned,
            (right + length(self.axis.label_width() + 20), (top + bottom) / 2),
        )?)
    }
}

/// The borders of tiles with these centres.
fn edges(centres: &[f64], scale: Scale) -> Vec<f64> {
    let centres: Vec<f64> = centres.iter().map(|&centre| scale.position(centre)).collect();
    let last = centres.len() - 1;
    if last == 0 {
        return vec![centres[0] - 0.5, centres[0] + 0.5];
    }
    let inner = centres.windows(2).map(|pair| 0.5 * (pair[0] + pair[1]));
    let outer = |end: usize, next: usize| 1.5 * centres[end] - 0.5 * centres[next];
    [outer(0, 1)].into_iter().chain(inner).chain([outer(last, last - 1)]).collect()
}

impl Tiles {
    fn classes(&self) -> Vec<(&'static str, RGBColor)> {
        let mut classes = match &self.colouring {
            Colouring::Classes(classes) => classes.clone(),
            Colouring::Continuous(_) => Vec::new(),
        };
        let missing = if self.true_shape { "outside the domain" } else { "no value" };
        classes.extend(
            self.values.iter().any(|value| !value.is_finite()).then_some((missing, MISSING)),
        );
        classes
    }

    pub(super) fn labels(&self) -> Vec<String> {
        self.classes().iter().map(|class| class.0.into()).collect()
    }

    fn edges(&self) -> [Vec<f64>; 2] {
        [edges(&self.x, self.scales.0), edges(&self.y, self.scales.1)]
    }

    pub(super) fn axes(&self, limits: [Limits; 2]) -> [Axis; 2] {
        let (edges, scales) = (self.edges(), [self.scales.0, self.scales.1]);
        [0, 1].map(|axis| Axis::new(scales[axis], edges[axis].iter().copied(), 0.0, limits[axis]))
    }

    /// The room that the colour bar takes, in pixels.
    pub(super) fn bar_width(&self) -> i32 {
        match self.colouring {
            Colouring::Continuous(_) => Bar::new(&self.values).axis.label_width() + 64,
            Colouring::Classes(_) => 0,
        }
    }

    /// The column, the row and the value of each tile that reaches into the frame.
    fn within(&self, frame: [Range<f64>; 2]) -> Vec<(usize, usize, f64)> {
        let edges = self.edges();
        let reaches = |axis: usize, index: usize| {
            edges[axis][index] < frame[axis].end && edges[axis][index + 1] > frame[axis].start
        };
        let tiles = self.values.iter().enumerate();
        tiles
            .map(|(index, &value)| (index % self.x.len(), index / self.x.len(), value))
            .filter(|&(column, row, _)| reaches(0, column) && reaches(1, row))
            .collect()
    }

    pub(super) fn shows_data(&self, limits: [Limits; 2]) -> bool {
        self.within(self.axes(limits).map(|axis| axis.range)).iter().any(|tile| tile.2.is_finite())
    }

    pub(super) fn draw<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        chart: &mut Chart<B>,
        area: &Area<B>,
        legend: &Area<B>,
        places: &[(i32, i32)],
    ) -> Drawn {
        let (frame, bar) = ([chart.x_range(), chart.y_range()], Bar::new(&self.values));
        let [mut x, mut y] = self.edges();
        for (edges, side) in [&mut x, &mut y].into_iter().zip(&frame) {
            edges.iter_mut().for_each(|edge| *edge = edge.clamp(side.start, side.end));
        }
        let colour = |value: f64| match &self.colouring {
            _ if !value.is_finite() => MISSING,
            Colouring::Continuous(_) => bar.colour(bar.axis.fraction(value)),
            Colouring::Classes(classes) => classes[value as usize].1,
        };
        // Each tile reaches under the next, or a viewer's smoothing would leave seams between them.
        let reach = |edges: &[f64], index: usize| edges[(index + 2).min(edges.len() - 1)];
        chart.draw_series(self.within(frame).into_iter().map(|(column, row, value)| {
            Rectangle::new(
                [(x[column], reach(&y, row)), (reach(&x, column), y[row])],
                colour(value).filled(),
            )
        }))?;
        if let Colouring::Continuous(name) = &self.colouring {
            bar.draw(name, area, chart)?;
        }
        for ((_, colour), &(x, y)) in self.classes().into_iter().zip(places) {
            legend.draw(&Rectangle::new(
                [(x + length(8), y - length(6)), (x + length(28), y + length(6))],
                colour.filled(),
            ))?;
        }
        Ok(())
    }
}
