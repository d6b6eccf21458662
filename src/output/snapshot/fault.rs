//! Telling a file that is wrong from a system that failed to read it.

use hdf5::MajorErrorCode;
use serde::{Deserialize, Serialize};

use super::header::FORMAT_VERSION;
use crate::error::is_wrong_path;
use crate::parallel::Team;

/// Why a file cannot be used.
#[derive(Clone, Debug, thiserror::Error, Serialize, Deserialize)]
pub enum Fault {
    #[error(
        "it has format_version {0}, and this dvstab reads up to {FORMAT_VERSION}; use a newer dvstab"
    )]
    Newer(i64),
    /// The path names no file that this user may read.
    #[error("{0}")]
    WrongPath(String),
    /// The system failed. The file may well be whole.
    #[error("{0}")]
    Inaccessible(String),
    /// What was read is wrong.
    #[error("{0}")]
    Damaged(String),
}

impl Fault {
    /// [`Team::agree`], in which any rank's other fault comes before damage. Collective.
    pub(super) fn agree<T>(team: &Team, outcome: Result<T, Self>) -> Result<T, Self> {
        team.agree(match &outcome {
            Ok(_) | Err(Self::Damaged(_)) => Ok(()),
            Err(fault) => Err(fault.clone()),
        })?;
        team.agree(outcome)
    }
}

impl From<std::io::Error> for Fault {
    fn from(cause: std::io::Error) -> Self {
        let kind = if is_wrong_path(&cause) { Self::WrongPath } else { Self::Inaccessible };
        kind(cause.to_string())
    }
}

impl From<hdf5::Error> for Fault {
    fn from(cause: hdf5::Error) -> Self {
        let innermost = cause.stack().and_then(|stack| Some(stack.last()?.major_code()));
        if system_message(&cause).is_some() || innermost == Some(MajorErrorCode::Resource) {
            Self::Inaccessible(plain_cause(&cause))
        } else {
            Self::Damaged(plain_cause(&cause))
        }
    }
}

/// The operating system's words, which HDF5 quotes when a call to it has failed.
fn system_message(error: &hdf5::Error) -> Option<String> {
    error.stack()?.iter().find_map(|frame| {
        Some(frame.desc().split_once("error message = '")?.1.split_once('\'')?.0.to_owned())
    })
}

/// The operating system's words if HDF5 quotes them, or else HDF5's innermost.
pub fn plain_cause(error: &hdf5::Error) -> String {
    let innermost = || Some(error.stack()?.last()?.desc().to_owned());
    system_message(error).or_else(innermost).unwrap_or_else(|| error.to_string()).replace('\n', " ")
}
