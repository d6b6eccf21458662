//! A CSV file that grows by whole rows as a run goes.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use super::folder::Folder;
use crate::error::{Error, Result};

pub struct GrowingFile {
    path: PathBuf,
    file: File,
    /// The length of the whole rows.
    length: u64,
}

impl GrowingFile {
    /// Replaces any file of that name in the folder.
    pub fn create(folder: &Folder, name: &str, content: &str) -> Result<Self> {
        folder.write(name, content)?;
        let path = folder.path().join(name);
        let file = File::options()
            .append(true)
            .open(&path)
            .map_err(|cause| Error::writing(&path, cause))?;
        Ok(Self { path, file, length: content.len() as u64 })
    }

    pub fn append(&mut self, lines: &str) -> Result<()> {
        if let Err(cause) = self.file.write_all(lines.as_bytes()) {
            // Half a number would read as another number.
            let _ = self.file.set_len(self.length);
            return Err(Error::writing(&self.path, cause));
        }
        self.length += lines.len() as u64;
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| Error::writing(&self.path, cause))
    }
}
