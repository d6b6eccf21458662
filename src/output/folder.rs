//! An output folder, which one job at a time may write to.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result, refuse};

const LOCK: &str = ".dvstab.lock";
const PARTIAL: &str = ".partial";

/// What to do with results that the folder already holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    /// Refuse, and name the options that would allow it.
    Refuse(&'static str),
    Overwrite,
    Continue,
}

/// The lock is the operating system's, so it ends with the process, however that ends.
pub struct Folder {
    path: PathBuf,
    _lock: File,
    /// The folders that the claim created, innermost first.
    created: Vec<PathBuf>,
}

impl Folder {
    /// Creates and locks the folder. `is_result` tells the names of the files that the job writes.
    pub fn claim(
        path: &Path,
        existing: Existing,
        is_result: impl Fn(&str) -> bool,
    ) -> Result<Self> {
        let failed = |cause| Error::writing(path, cause);
        let refuse_results = || match (existing, names(path).iter().find(|name| is_result(name))) {
            (Existing::Refuse(options), Some(name)) => {
                refuse!(
                    "{} already holds results ({name}); give {options}, or another --out",
                    path.display()
                )
            }
            _ => Ok(()),
        };
        // A lock file may belong to a running job, which is the more useful thing to report.
        if !path.join(LOCK).exists() {
            refuse_results()?;
        }
        let created =
            path.ancestors().take_while(|folder| !folder.exists()).map(Into::into).collect();
        fs::create_dir_all(path).map_err(failed)?;
        let folder = Self { path: path.into(), _lock: lock(path)?, created };
        refuse_results()?;
        for name in names(path) {
            let unfinished = name.split_once(PARTIAL).is_some_and(|(whole, _)| is_result(whole));
            if unfinished || (existing == Existing::Overwrite && is_result(&name)) {
                fs::remove_file(path.join(name)).map_err(failed)?;
            }
        }
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        write_whole(&self.path.join(name), content.as_ref())
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // A lock file that stays is harmless.
        let _ = fs::remove_file(self.path.join(LOCK));
        // Only if they are still empty, because the job wrote nothing.
        let _ = self.created.iter().try_for_each(fs::remove_dir);
    }
}

fn lock(folder: &Path) -> Result<File> {
    let (path, failed) = (folder.join(LOCK), |cause| Error::writing(folder, cause));
    loop {
        let file = File::options().create(true).append(true).open(&path).map_err(failed)?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                refuse!(
                    "{} is in use by another run; wait for it, or give another --out",
                    folder.display()
                )
            }
            Err(TryLockError::Error(cause)) => {
                log::warn!(
                    "{} cannot be locked ({cause}); make sure that no other run writes to it",
                    folder.display()
                );
            }
        }
        // The last holder may have removed the file between our opening and locking it.
        let inode = file.metadata().map_err(failed)?.ino();
        if fs::metadata(&path).is_ok_and(|current| current.ino() == inode) {
            return Ok(file);
        }
    }
}

/// The names in a folder, sorted. One that cannot be read has none.
pub fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<String> =
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort();
    names
}

/// The name under which a file is written until it is whole.
pub fn partial_path(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(PARTIAL);
    name.into()
}

/// Gives a finished partial file its name, durably.
pub fn publish(path: &Path) -> io::Result<()> {
    fs::rename(partial_path(path), path)?;
    // Some file systems cannot sync a folder, and make the rename durable themselves.
    let _ = path.parent().map(|folder| File::open(folder).and_then(|folder| folder.sync_all()));
    Ok(())
}

/// Writes a file that appears whole or not at all.
pub fn write_whole(path: &Path, content: &[u8]) -> Result<()> {
    let write = || {
        let mut file = File::create(partial_path(path))?;
        file.write_all(content)?;
        file.sync_all()?;
        publish(path)
    };
    write().map_err(|cause| {
        let _ = fs::remove_file(partial_path(path));
        Error::writing(path, cause)
    })
}
