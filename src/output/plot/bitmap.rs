//! The back end for PNG. Plotters' own leaves out each letter's side bearing, and sets text too high.

use ab_glyph::{Font, FontRef, ScaleFont, point};
use plotters::prelude::{BitMapBackend, DrawingBackend};
use plotters_backend::text_anchor::{HPos, VPos};
use plotters_backend::{
    BackendColor, BackendCoord, BackendStyle, BackendTextStyle, DrawingErrorKind,
};

/// The height of the font's digits and capitals, over its size.
const CAPITALS: f32 = 0.626;

/// The letters of `text` that the font draws as a box, each once.
pub fn missing_letters(text: &str) -> String {
    let font = FontRef::try_from_slice(dejavu::sans::regular());
    let mut missing = String::new();
    for letter in text.chars() {
        if font.as_ref().is_ok_and(|font| font.glyph_id(letter).0 == 0) && !missing.contains(letter)
        {
            missing.push(letter);
        }
    }
    missing
}

pub struct Bitmap<'a> {
    pub pixels: BitMapBackend<'a>,
    pub font: FontRef<'static>,
}

type Outcome<'a> = Result<(), DrawingErrorKind<<BitMapBackend<'a> as DrawingBackend>::ErrorType>>;

impl<'a> DrawingBackend for Bitmap<'a> {
    type ErrorType = <BitMapBackend<'a> as DrawingBackend>::ErrorType;

    fn get_size(&self) -> (u32, u32) {
        self.pixels.get_size()
    }

    fn ensure_prepared(&mut self) -> Outcome<'a> {
        self.pixels.ensure_prepared()
    }

    fn present(&mut self) -> Outcome<'a> {
        self.pixels.present()
    }

    fn draw_pixel(&mut self, place: BackendCoord, colour: BackendColor) -> Outcome<'a> {
        self.pixels.draw_pixel(place, colour)
    }

    fn draw_rect<S: BackendStyle>(
        &mut self,
        upper_left: BackendCoord,
        lower_right: BackendCoord,
        style: &S,
        fill: bool,
    ) -> Outcome<'a> {
        self.pixels.draw_rect(upper_left, lower_right, style, fill)
    }

    fn draw_text<S: BackendTextStyle>(
        &mut self,
        text: &str,
        style: &S,
        place: BackendCoord,
    ) -> Outcome<'a> {
        let (size, anchor, colour) = (style.size() as f32, style.anchor(), style.color());
        let (font, mut width) = (self.font.as_scaled(size), 0.0);
        let mut glyphs: Vec<ab_glyph::Glyph> = Vec::new();
        for id in text.chars().map(|letter| font.glyph_id(letter)) {
            width += glyphs.last().map_or(0.0, |before| font.kern(before.id, id));
            glyphs.push(id.with_scale_and_position(size, point(width, 0.0)));
            width += font.h_advance(id);
        }
        let left = match anchor.h_pos {
            HPos::Left => 0.0,
            HPos::Center => -width / 2.0,
            HPos::Right => -width,
        };
        let baseline = match anchor.v_pos {
            VPos::Top => CAPITALS * size,
            VPos::Center => CAPITALS * size / 2.0,
            VPos::Bottom => 0.0,
        };
        let mut outcome = Ok(());
        for outline in glyphs.into_iter().filter_map(|glyph| font.outline_glyph(glyph)) {
            let corner = outline.px_bounds().min + point(left.round(), baseline.round());
            outline.draw(|x, y, coverage| {
                let (x, y) = (corner.x as i32 + x as i32, corner.y as i32 + y as i32);
                let (x, y) = style.transform().transform(x, y);
                let ink = BackendColor { alpha: colour.alpha * f64::from(coverage), ..colour };
                if outcome.is_ok() {
                    outcome = self.pixels.draw_pixel((place.0 + x, place.1 + y), ink);
                }
            });
        }
        outcome
    }
}
