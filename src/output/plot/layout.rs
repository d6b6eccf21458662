//! Where the frames and the legends go on the page. Lengths are in the pixels of an SVG.

use super::axis::Axis;
use super::{Content, Figure, Panel};
use crate::error::{Result, refuse};

/// In print, this makes the text 7 to 9 points high.
pub const PIXELS_PER_INCH: f64 = 120.0;
const PANEL: (i32, i32) = (640, 460);
/// Below the frame, for the ticks and the name of the x axis.
pub const BELOW: i32 = 54;
const LEGEND_ROW: i32 = 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size {
    pub width: f64,
    pub height: f64,
    /// The file states its size in inches.
    pub printed: bool,
}

pub struct Layout {
    /// Of each panel, without its legend.
    pub width: i32,
    pub height: i32,
    pub legend_height: i32,
    pub top: i32,
}

/// The space to the left and to the right of a panel's frame.
pub fn sides(panel: &Panel) -> (i32, i32) {
    let [_, y] = panel.axes();
    let bar = match &panel.content {
        Content::Tiles(tiles) => tiles.bar_width(),
        Content::Curves(_) => 0,
    };
    (y.label_width() + 44, bar.max(20))
}

/// Entries in one row of a legend.
fn legend_columns(labels: &[String], width: i32) -> usize {
    let longest = labels.iter().map(|label| label.chars().count().min(83)).max().unwrap_or(0);
    ((width - 30) / (46 + longest as i32 * 13 / 2)).clamp(1, 5) as usize
}

/// The frame of a slice, in which both axes have one scale unless the box is very long.
fn true_frame([x, y]: [Axis; 2]) -> (i32, i32) {
    let aspect = (x.span() / y.span()).clamp(0.4, 6.0);
    let height = (760.0 / aspect).min(380.0);
    ((height * aspect).round() as i32, height.round() as i32)
}

impl Layout {
    pub fn new(figure: &Figure) -> Result<Self> {
        let (panels, first) = (&figure.panels, &figure.panels[0]);
        let top = if panels.iter().all(|panel| panel.title.is_empty()) { 14 } else { 36 };
        let (width, height) = match (figure.size, &first.content) {
            (Some(size), _) => {
                (size.width.round() as i32 / panels.len() as i32, size.height.round() as i32)
            }
            (None, Content::Tiles(tiles)) if tiles.true_shape => {
                let ((left, right), (width, height)) = (sides(first), true_frame(first.axes()));
                (left + width + right, top + height + BELOW)
            }
            _ => PANEL,
        };
        let rows = |panel: &Panel| {
            let labels = panel.labels();
            labels.len().div_ceil(legend_columns(&labels, width)) as i32
        };
        let legend_height = panels.iter().map(rows).max().unwrap_or(0) * LEGEND_ROW;
        let height = height - if figure.size.is_some() { legend_height } else { 0 };
        let narrow = |(left, right)| width - left - right < 80;
        if height - top - BELOW < 60 || panels.iter().map(sides).any(narrow) {
            refuse!(
                "--size leaves no room for the picture beside its labels and its legend; give a larger size, or draw one of several panels with --panel"
            );
        }
        Ok(Self { width, height, legend_height, top })
    }

    pub fn page(&self, figure: &Figure) -> (i32, i32) {
        let width = self.width * figure.panels.len() as i32;
        let asked = figure.size.map(|size| size.width.round() as i32);
        (asked.unwrap_or(width), self.height + self.legend_height)
    }

    /// The left end of each entry's sample, within the legend.
    pub fn legend_places(&self, labels: &[String]) -> Vec<(i32, i32)> {
        let columns = legend_columns(labels, self.width) as i32;
        let place = |entry: i32| {
            (24 + entry % columns * ((self.width - 30) / columns), 8 + entry / columns * LEGEND_ROW)
        };
        (0..labels.len() as i32).map(place).collect()
    }
}
