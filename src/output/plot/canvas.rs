//! The page: its formats, its font, and the frame that all panels share.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Axis;
use super::{Content, Figure, Panel};

pub type Drawn<T = ()> = Result<T, Box<dyn std::error::Error>>;
pub type Area<B> = DrawingArea<B, Shift>;
pub type Chart<'a, B> = ChartContext<'a, B, Cartesian2d<Axis, Axis>>;

/// The back ends place things at whole pixels only, so all is drawn this many times too large.
const ZOOM: i32 = 4;
/// A PNG is then reduced by this factor, which smooths its lines.
const REDUCTION: usize = 2;
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
const PANEL: (i32, i32) = (640, 460);

/// A length on the page, in drawing pixels.
pub const fn length(points: i32) -> i32 {
    points * ZOOM
}

pub fn font(points: i32) -> TextStyle<'static> {
    (FONT, length(points)).into_font().color(&BLACK)
}

/// Text that XML and the font can hold, cut to a length that the page can.
pub fn printable(text: &str) -> String {
    crate::text::excerpt(&text.replace(['\u{fffe}', '\u{ffff}'], " "))
}

/// Entries in one row of a legend, and the height of the legend.
fn legend_shape(labels: &[String]) -> (usize, i32) {
    let longest =
        labels.iter().map(|label| label.chars().count().min(83)).max().unwrap_or(0) as i32;
    let columns = ((PANEL.0 - 90) / (46 + longest * 15 / 2)).clamp(1, 5) as usize;
    (columns, labels.len().div_ceil(columns) as i32 * 20 + 4)
}

impl Content {
    fn labels(&self) -> Vec<String> {
        match self {
            Self::Curves(curves) => curves.labels(),
            Self::Tiles(tiles) => tiles.labels(),
        }
    }
}

fn size(figure: &Figure) -> (u32, u32) {
    let legend = figure
        .panels
        .iter()
        .map(|panel| legend_shape(&panel.content.labels()).1)
        .max()
        .unwrap_or(0);
    ((length(PANEL.0) * figure.panels.len() as i32) as u32, length(PANEL.1 + legend) as u32)
}

pub fn svg(figure: &Figure) -> Drawn<Vec<u8>> {
    let (mut text, (width, height)) = (String::new(), size(figure));
    draw(figure, &SVGBackend::with_string(&mut text, (width, height)).into_drawing_area())?;
    let stated = |zoom: u32| format!(r#"width="{}" height="{}""#, width / zoom, height / zoom);
    Ok(text.replacen(&stated(1), &stated(ZOOM as u32), 1).into_bytes())
}

pub fn png(figure: &Figure) -> Drawn<Vec<u8>> {
    let (width, height) = size(figure);
    let mut pixels = vec![0u8; 3 * width as usize * height as usize];
    draw(figure, &BitMapBackend::with_buffer(&mut pixels, (width, height)).into_drawing_area())?;
    let (columns, rows) = (width as usize / REDUCTION, height as usize / REDUCTION);
    let average = |index: usize| {
        let (y, x, channel) =
            (index / 3 / columns * REDUCTION, index / 3 % columns * REDUCTION, index % 3);
        let sample = |i: usize| {
            usize::from(
                pixels[3 * ((y + i / REDUCTION) * width as usize + x + i % REDUCTION) + channel],
            )
        };
        ((0..REDUCTION * REDUCTION).map(sample).sum::<usize>() / (REDUCTION * REDUCTION)) as u8
    };
    let mut content = Vec::new();
    let mut encoder = png::Encoder::new(&mut content, columns as u32, rows as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder
        .write_header()?
        .write_image_data(&(0..3 * columns * rows).map(average).collect::<Vec<_>>())?;
    Ok(content)
}

fn draw<B: DrawingBackend<ErrorType: 'static>>(figure: &Figure, page: &Area<B>) -> Drawn {
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| "the built-in font is damaged")?;
    page.fill(&WHITE)?;
    for (panel, area) in figure.panels.iter().zip(page.split_evenly((1, figure.panels.len()))) {
        let (plot, legend) = area.split_vertically(length(PANEL.1));
        let labels = panel.content.labels();
        let columns = legend_shape(&labels).0;
        let place = |entry: usize| {
            let x = 80 + (entry % columns) as i32 * ((PANEL.0 - 90) / columns as i32);
            (length(x), length(8 + 20 * (entry / columns) as i32))
        };
        for (entry, label) in labels.iter().enumerate() {
            let ((x, y), style) = (place(entry), font(15).pos(Pos::new(HPos::Left, VPos::Center)));
            legend.draw_text(&printable(label), &style, (x + length(34), y))?;
        }
        match &panel.content {
            Content::Curves(curves) => curves.draw(panel, &plot, &legend, place)?,
            Content::Tiles(tiles) => tiles.draw(panel, &plot, &legend, place)?,
        }
    }
    Ok(page.present()?)
}

/// Draws a panel's title, axes and labels. `room` is kept free on the right and above.
pub fn frame<'a, B: DrawingBackend<ErrorType: 'static>>(
    panel: &Panel,
    area: &'a Area<B>,
    (x, y): (Axis, Axis),
    room: (i32, i32),
) -> Drawn<Chart<'a, B>> {
    let label_width =
        y.ticks.iter().map(|tick| tick.1.chars().count()).max().unwrap_or(0) as i32 * 8;
    let mut chart = ChartBuilder::on(area)
        .margin_top(length(36) + room.1)
        .margin_right(length(24) + room.0)
        .margin_left(length(8))
        .margin_bottom(length(6))
        .x_label_area_size(length(48))
        .y_label_area_size(length((label_width + 36).max(72)))
        .build_cartesian_2d(x, y)?;
    chart
        .configure_mesh()
        .x_desc(printable(&panel.x_label))
        .y_desc(printable(&panel.y_label))
        .label_style(font(15))
        .axis_desc_style(font(17))
        .bold_line_style(RGBColor(228, 228, 228).stroke_width(ZOOM as u32 * 3 / 4))
        .axis_style(BLACK.stroke_width(ZOOM as u32))
        .set_all_tick_mark_size(length(4))
        .draw()?;
    let (columns, rows) = chart.plotting_area().get_pixel_range();
    let base = area.get_base_pixel();
    let middle = ((columns.start + columns.end) / 2 - base.0, rows.start - base.1 - length(18));
    area.draw_text(
        &printable(&panel.title),
        &font(18).pos(Pos::new(HPos::Center, VPos::Center)),
        middle,
    )?;
    Ok(chart)
}
