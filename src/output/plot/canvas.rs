//! The page: its formats, its font, and the frame that all panels share.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Axis;
use super::bitmap::Bitmap;
use super::layout::{BELOW, Layout, PIXELS_PER_INCH, sides};
use super::{Content, Figure, Panel};

pub type Drawn<T = ()> = Result<T, Box<dyn std::error::Error>>;
pub type Area<B> = DrawingArea<B, Shift>;
pub type Chart<'a, B> = ChartContext<'a, B, Cartesian2d<Axis, Axis>>;

/// The back ends place things at whole pixels only, so all is drawn this many times too large.
const ZOOM: i32 = 4;
/// A PNG for the screen is then reduced by this factor, which smooths its lines.
const REDUCTION: usize = 2;
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";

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

fn size(figure: &Figure, layout: &Layout) -> (u32, u32) {
    let (width, height) = layout.page(figure);
    (length(width) as u32, length(height) as u32)
}

pub fn svg(figure: &Figure, layout: &Layout) -> Drawn<Vec<u8>> {
    let (mut text, (width, height)) = (String::new(), size(figure, layout));
    draw(figure, layout, &SVGBackend::with_string(&mut text, (width, height)).into_drawing_area())?;
    let stated = |width: String, height: String| format!(r#"width="{width}" height="{height}""#);
    let in_pixels = |zoom: u32| stated((width / zoom).to_string(), (height / zoom).to_string());
    let inches = |pixels: f64| crate::text::significant(pixels / PIXELS_PER_INCH, 5) + "in";
    let wanted = match figure.size {
        Some(size) if size.printed => stated(inches(size.width), inches(size.height)),
        _ => in_pixels(ZOOM as u32),
    };
    Ok(text.replacen(&in_pixels(1), &wanted, 1).into_bytes())
}

pub fn png(figure: &Figure, layout: &Layout) -> Drawn<Vec<u8>> {
    let (width, height) = size(figure, layout);
    let mut pixels = vec![0u8; 3 * width as usize * height as usize];
    let backend = Bitmap {
        pixels: BitMapBackend::with_buffer(&mut pixels, (width, height)),
        font: ab_glyph::FontRef::try_from_slice(dejavu::sans::regular())?,
    };
    draw(figure, layout, &backend.into_drawing_area())?;
    let reduction = match figure.size {
        None => REDUCTION,
        Some(size) if size.printed => 1,
        Some(_) => ZOOM as usize,
    };
    let (columns, rows) = (width as usize / reduction, height as usize / reduction);
    let average = |index: usize| {
        let (y, x, channel) =
            (index / 3 / columns * reduction, index / 3 % columns * reduction, index % 3);
        let sample = |i: usize| {
            usize::from(
                pixels[3 * ((y + i / reduction) * width as usize + x + i % reduction) + channel],
            )
        };
        ((0..reduction * reduction).map(sample).sum::<usize>() / (reduction * reduction)) as u8
    };
    let mut content = Vec::new();
    let mut encoder = png::Encoder::new(&mut content, columns as u32, rows as u32);
    encoder.set_color(png::ColorType::Rgb);
    let per_metre = (PIXELS_PER_INCH * f64::from(ZOOM) / 0.0254).round() as u32;
    let density = png::PixelDimensions { xppu: per_metre, yppu: per_metre, unit: png::Unit::Meter };
    encoder.set_pixel_dims(figure.size.is_some_and(|size| size.printed).then_some(density));
    encoder
        .write_header()?
        .write_image_data(&(0..3 * columns * rows).map(average).collect::<Vec<_>>())?;
    Ok(content)
}

fn draw<B: DrawingBackend<ErrorType: 'static>>(
    figure: &Figure,
    layout: &Layout,
    page: &Area<B>,
) -> Drawn {
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| "the built-in font is damaged")?;
    page.fill(&WHITE)?;
    for (panel, area) in figure.panels.iter().zip(page.split_evenly((1, figure.panels.len()))) {
        let (plot, legend) = area.split_vertically(length(layout.height));
        let labels = panel.labels();
        let places: Vec<(i32, i32)> =
            layout.legend_places(&labels).iter().map(|&(x, y)| (length(x), length(y))).collect();
        for (label, &(x, y)) in labels.iter().zip(&places) {
            let style = font(15).pos(Pos::new(HPos::Left, VPos::Center));
            legend.draw_text(&printable(label), &style, (x + length(34), y))?;
        }
        let mut chart = frame(panel, layout, &plot)?;
        match &panel.content {
            Content::Curves(curves) => curves.draw(&chart, &plot, &legend, &places)?,
            Content::Tiles(tiles) => tiles.draw(&mut chart, &plot, &legend, &places)?,
        }
        if let Some(reason) = panel.emptiness() {
            explain(&format!("Nothing to draw: {reason}."), &chart)?;
        }
    }
    Ok(page.present()?)
}

/// Writes a sentence in the upper part of the frame, in lines that fit it.
fn explain<B: DrawingBackend<ErrorType: 'static>>(sentence: &str, chart: &Chart<B>) -> Drawn {
    let area = chart.plotting_area().strip_coord_spec();
    let (width, height) = area.dim_in_pixel();
    let mut lines: Vec<String> = Vec::new();
    for word in sentence.split_whitespace().take(80).map(printable) {
        let fits = |line: &str| {
            length(8) * (line.chars().count() + word.chars().count()) as i32 <= width as i32
        };
        match lines.last_mut() {
            Some(line) if fits(line) => *line += &format!(" {word}"),
            _ => lines.push(word),
        }
    }
    for (row, line) in (0..).zip(&lines) {
        let place = (width as i32 / 2, height as i32 / 4 + length(18 * row));
        area.draw_text(line, &font(15).pos(Pos::new(HPos::Center, VPos::Center)), place)?;
    }
    Ok(())
}

/// Draws a panel's title, axes and labels.
fn frame<'a, B: DrawingBackend<ErrorType: 'static>>(
    panel: &Panel,
    layout: &Layout,
    area: &'a Area<B>,
) -> Drawn<Chart<'a, B>> {
    let ([x, y], (left, right)) = (panel.axes(), sides(panel));
    let (width, height) = (layout.width - left - right, layout.height - layout.top - BELOW);
    let least_gap = x.label_width() + 4;
    let mut chart = ChartBuilder::on(area)
        .margin_top(length(layout.top))
        .margin_right(length(right))
        .margin_left(length(6))
        .margin_bottom(length(6))
        .x_label_area_size(length(BELOW - 6))
        .y_label_area_size(length(left - 6))
        .build_cartesian_2d(x.spaced(least_gap, width), y.spaced(18, height))?;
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
    // A long title takes the whole panel, and smaller letters.
    let title = printable(&panel.title);
    let letters = title.chars().count().max(1) as i32;
    let middle = if 8 * letters < width { left + width / 2 } else { layout.width / 2 };
    let style = font((2 * layout.width / letters).clamp(11, 18));
    area.draw_text(
        &title,
        &style.pos(Pos::new(HPos::Center, VPos::Center)),
        (length(middle), length(layout.top / 2)),
    )?;
    Ok(chart)
}
