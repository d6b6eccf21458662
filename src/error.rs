//! The one error type, and the exit status of each kind.

use std::any::Any;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::Path;

use serde::{Deserialize, Serialize};

/// Why an operation failed. The message is complete and meant for the user.
#[derive(Clone, Debug, thiserror::Error, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// The case, an option or an input file is wrong.
    #[error("{0}")]
    Input(String),
    /// The field is no longer finite.
    #[error("{0}")]
    Diverged(String),
    /// Anything else, such as a full disk.
    #[error("{0}")]
    Other(String),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    #[cfg(feature = "cli")]
    pub(crate) fn exit_status(&self) -> u8 {
        match self {
            Self::Other(_) => 1,
            Self::Input(_) => 2,
            Self::Diverged(_) => 3,
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn writing(path: &Path, cause: impl Display) -> Self {
        Self::Other(format!("cannot write {}: {cause}", path.display()))
    }

    /// For a file that the user named. It is bad input, unless `cause` is a failure of the system.
    pub(crate) fn reading(path: &Path, cause: impl Display + Any) -> Self {
        match (&cause as &dyn Any).downcast_ref::<io::Error>() {
            Some(cause) if !is_wrong_path(cause) => Self::inaccessible(path, cause),
            _ => Self::Input(format!("cannot read {}: {cause}", path.display())),
        }
    }

    /// The system did not let a file be read, which says nothing about its content.
    pub(crate) fn inaccessible(path: &Path, cause: impl Display) -> Self {
        Self::Other(format!("cannot read {}: {cause}", path.display()))
    }
}

/// Whether the path names no file that this user may read.
pub(crate) fn is_wrong_path(cause: &io::Error) -> bool {
    use ErrorKind::{InvalidFilename, IsADirectory, NotADirectory, NotFound, PermissionDenied};
    matches!(
        cause.kind(),
        NotFound | PermissionDenied | IsADirectory | NotADirectory | InvalidFilename
    )
}

/// Returns an [`Error::Input`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;
