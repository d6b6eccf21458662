//! An output folder, which one job at a time may write to.

use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::results::Results;
use crate::error::{Error, Result, refuse};
use crate::parallel::Team;
use crate::warning::warning;

const LOCK: &str = ".dvstab.lock";
/// The start of the name of the file that [`check_shared`] makes.
const PROBE: &str = ".dvstab.probe-";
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
    results: Results,
    _lock: File,
    /// The folders that the claim created, innermost first.
    created: Vec<PathBuf>,
}

impl Folder {
    /// Creates and locks the folder for these results. The first rank gets it. Collective.
    pub fn claim(
        path: &Path,
        existing: Existing,
        results: Results,
        team: &Team,
    ) -> Result<Option<Self>> {
        let folder =
            team.agree(team.is_root().then(|| Self::hold(path, existing, results)).transpose())?;
        if results.are_written_by_all() {
            check_shared(path, team)?;
        }
        team.agree(folder.iter().try_for_each(|folder| folder.clear(existing)))?;
        Ok(folder)
    }

    /// Creates and locks the folder, and removes nothing.
    fn hold(path: &Path, existing: Existing, results: Results) -> Result<Self> {
        let failed = |cause| Error::writing(path, cause);
        let refuse_results = || {
            if let Existing::Refuse(options) = existing
                && let Some(names) = if_present(names(path)).map_err(failed)?
                && let Some(name) = names.iter().find(|name| results.include(name))
            {
                refuse!(
                    "{} already holds results ({name}); give {options}, or another --out",
                    path.display()
                )
            }
            Ok(())
        };
        // A lock file may belong to a running job, which is the more useful thing to report.
        if !path.join(LOCK).try_exists().map_err(failed)? {
            refuse_results()?;
        }
        let mut created = Vec::new();
        for folder in path.ancestors() {
            if folder.as_os_str().is_empty() || folder.try_exists().map_err(failed)? {
                break;
            }
            created.push(folder.into());
        }
        fs::create_dir_all(path).map_err(failed)?;
        let folder = Self { path: path.into(), results, _lock: lock(path)?, created };
        folder.created.iter().try_for_each(|created| sync_name(created)).map_err(failed)?;
        refuse_results()?;
        Ok(folder)
    }

    /// Removes what a killed job left unfinished, and the results if they are to be overwritten.
    fn clear(&self, existing: Existing) -> Result<()> {
        self.remove_all(|name| {
            self.is_unfinished(name)
                || (existing == Existing::Overwrite && self.results.include(name))
        })
    }

    fn is_unfinished(&self, name: &str) -> bool {
        // MPI-IO names its lock files after the file that it writes.
        name.starts_with(PROBE)
            || name.split_once(PARTIAL).is_some_and(|(whole, rest)| {
                self.results.include(whole) && (rest.is_empty() || whole.ends_with(".h5"))
            })
    }

    pub fn remove_all(&self, is_unwanted: impl Fn(&str) -> bool) -> Result<()> {
        let names = names(&self.path).map_err(|cause| Error::inaccessible(&self.path, cause))?;
        names.iter().filter(|name| is_unwanted(name)).try_for_each(|name| self.remove(name))
    }

    /// The path of a file to write or remove. The claim has looked only for the job's results.
    pub fn file(&self, name: &str) -> PathBuf {
        assert!(self.results.include(name) || self.is_unfinished(name), "{name} is no result");
        self.path.join(name)
    }

    /// Removes a file, if it is there.
    pub fn remove(&self, name: &str) -> Result<()> {
        let path = self.file(name);
        if_present(fs::remove_file(&path))
            .map(drop)
            .map_err(|cause| Error::Other(format!("cannot remove {}: {cause}", path.display())))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        write_whole(&self.file(name), content.as_ref())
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
                warning!(
                    UnlockedFolder,
                    "{} cannot be locked ({cause}); make sure that no other run writes to it",
                    folder.display()
                );
            }
        }
        // The last holder may have removed the file between our opening and locking it.
        let inode = file.metadata().map_err(failed)?.ino();
        let current = if_present(fs::metadata(&path)).map_err(failed)?;
        if current.is_some_and(|current| current.ino() == inode) {
            return Ok(file);
        }
    }
}

/// Every rank writes to a file that the first has just made. Its name is new, so neither another
/// folder of the same name nor a client's cache of names can answer for it. Collective.
fn check_shared(folder: &Path, team: &Team) -> Result<()> {
    if team.size() == 1 {
        return Ok(());
    }
    let probe = folder.join(team.on_root(|| {
        let name = format!("{PROBE}{:016x}", RandomState::new().hash_one(std::process::id()));
        File::create_new(folder.join(&name)).map_err(|cause| Error::writing(folder, cause))?;
        Ok(name)
    })?);
    let rank = team.rank();
    let write = || {
        let file = File::options().write(true).open(&probe)?;
        file.write_all_at(b"\n", rank as u64)?;
        file.sync_data()
    };
    let outcome = team.agree(write().map_err(|cause| match cause.kind() {
        ErrorKind::NotFound => Error::writing(
            folder,
            format!(
                "rank {rank} does not see the folder that rank 0 sees; give an --out that is the same folder on all ranks"
            ),
        ),
        _ => Error::writing(folder, format!("on rank {rank}: {cause}")),
    }));
    let removed =
        team.on_root(|| fs::remove_file(&probe).map_err(|cause| Error::writing(folder, cause)));
    outcome.and(removed)
}

/// `None` if there is no such file. Any other error leaves open whether there is one.
pub fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Whether the file system does not offer the call at all.
pub fn is_unsupported(cause: &io::Error) -> bool {
    // Linux's own ENOTSUPP, which network file systems let through.
    const NOT_SUPPORTED: i32 = 524;
    let codes = [libc::EINVAL, libc::ENOSYS, libc::ENOTSUP, libc::EOPNOTSUPP, NOT_SUPPORTED];
    cause.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// The names in a folder, sorted.
pub fn names(folder: &Path) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder)? {
        names.extend(entry?.file_name().into_string());
    }
    names.sort();
    Ok(names)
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
    sync_name(path)
}

/// Syncs the folder that holds `path`.
fn sync_name(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    match File::open(folder.unwrap_or(Path::new("."))).and_then(|folder| folder.sync_all()) {
        // Some file systems cannot sync a folder, and make its names durable themselves. Nor can
        // a user who may write to a folder but not list it.
        Err(cause) if is_unsupported(&cause) || cause.kind() == ErrorKind::PermissionDenied => {
            Ok(())
        }
        outcome => outcome,
    }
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
