//! Figures, as SVG or PNG. The font is built in, so a node needs none.

mod axis;
mod canvas;
mod curves;
pub mod runs;
pub mod studies;
mod tiles;

use std::path::Path;

pub use axis::Scale;
pub use curves::{Curves, Series, Stroke};
pub use tiles::{Colouring, Tiles};

use crate::error::{Error, Result, refuse};

/// One or more panels side by side.
pub struct Figure {
    pub panels: Vec<Panel>,
}

pub struct Panel {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub content: Content,
}

pub enum Content {
    Curves(Curves),
    Tiles(Tiles),
}

impl Panel {
    pub fn new(title: &str, x_label: &str, y_label: &str, content: Content) -> Self {
        Self { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), content }
    }
}

impl Figure {
    /// Writes the figure in the format that the path's ending names.
    pub fn save(&self, path: &Path) -> Result<()> {
        let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
        let content = match ending.to_str() {
            Some("svg") => canvas::svg(self),
            Some("png") => canvas::png(self),
            _ => refuse!("--out {}: the name must end in .svg or .png", path.display()),
        };
        let content = content.map_err(|cause| Error::writing(path, cause))?;
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder).map_err(|cause| Error::writing(path, cause))?;
        }
        super::folder::write_whole(path, &content)
    }
}
