//! Figures, as SVG or PNG. The font is built in, so a node needs none.

mod axis;
mod bitmap;
mod canvas;
mod control;
mod curves;
mod layout;
pub mod runs;
mod scaling;
mod series;
pub mod studies;
mod tiles;

use std::path::Path;

pub use axis::{Limits, Scale};
pub use curves::Curves;
pub use layout::{PIXELS_PER_INCH, Size};
pub use series::{Series, Stroke};
pub use tiles::{Colouring, Tiles};

use crate::error::{Error, Result, refuse};
use crate::warning::warning;
use axis::Axis;
use layout::Layout;

/// One or more panels side by side.
pub struct Figure {
    pub panels: Vec<Panel>,
    /// Of the whole page. `None` fits it to the content.
    pub size: Option<Size>,
}

pub struct Panel {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub limits: [Limits; 2],
    pub content: Content,
    /// Shown if the content has no values.
    pub why_empty: String,
}

pub enum Content {
    Curves(Curves),
    Tiles(Tiles),
}

impl Panel {
    pub fn new(title: &str, x_label: &str, y_label: &str, content: Content) -> Self {
        Self {
            title: title.into(),
            x_label: x_label.into(),
            y_label: y_label.into(),
            limits: Default::default(),
            content,
            why_empty: "no value is finite".into(),
        }
    }

    pub fn if_empty(self, reason: &str) -> Self {
        Self { why_empty: reason.into(), ..self }
    }

    fn scales(&self) -> [Scale; 2] {
        match &self.content {
            Content::Curves(curves) => curves.scales.into(),
            Content::Tiles(tiles) => tiles.scales.into(),
        }
    }

    fn axes(&self) -> [Axis; 2] {
        match &self.content {
            Content::Curves(curves) => curves.axes(self.limits),
            Content::Tiles(tiles) => tiles.axes(self.limits),
        }
    }

    /// The legend's entries.
    fn labels(&self) -> Vec<String> {
        match &self.content {
            Content::Curves(curves) => curves.labels(),
            Content::Tiles(tiles) => tiles.labels(),
        }
    }

    /// Why the frame shows nothing, if that is so.
    pub fn emptiness(&self) -> Option<&str> {
        let shows = |limits| match &self.content {
            Content::Curves(curves) => curves.shows_data(limits),
            Content::Tiles(tiles) => tiles.shows_data(limits),
        };
        if !shows(Default::default()) {
            Some(&self.why_empty)
        } else {
            (!shows(self.limits)).then_some("no value lies within the limits of the axes")
        }
    }
}

impl Figure {
    pub fn new(panels: Vec<Panel>) -> Self {
        Self { panels, size: None }
    }

    /// An SVG needs no such warning, since its viewer finds the letters in other fonts.
    fn warn_of_missing_letters(&self, path: &Path) {
        let texts = self.panels.iter().flat_map(|panel| {
            let own = [&panel.title, &panel.x_label, &panel.y_label].map(String::clone);
            own.into_iter().chain(panel.labels()).chain(panel.emptiness().map(String::from))
        });
        let missing = bitmap::missing_letters(
            &texts.map(|text| canvas::printable(&text)).collect::<String>(),
        );
        if !missing.is_empty() {
            warning!(
                NotDrawn,
                "the built-in font lacks `{missing}`, so {} shows boxes there; an .svg uses the viewer's fonts",
                path.display()
            );
        }
    }

    /// Writes the figure in the format that the path's ending names.
    pub fn save(&self, path: &Path) -> Result<()> {
        for panel in &self.panels {
            for (axis, name) in ["--xlim", "--ylim"].into_iter().enumerate() {
                if !panel.limits[axis].suit(panel.scales()[axis]) {
                    refuse!("{name}: this axis is logarithmic, so its limits must be above zero");
                }
            }
        }
        let layout = Layout::new(self)?;
        let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
        let content = match ending.to_str() {
            Some("svg") => canvas::svg(self, &layout),
            Some("png") => {
                self.warn_of_missing_letters(path);
                canvas::png(self, &layout)
            }
            _ => refuse!("--out {}: the name must end in .svg or .png", path.display()),
        };
        let content = content.map_err(|cause| Error::writing(path, cause))?;
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder).map_err(|cause| Error::writing(path, cause))?;
        }
        super::folder::write_whole(path, &content)
    }
}
