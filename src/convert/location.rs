//! Where a file is.

use std::ffi::OsStr;
use std::fmt;
use std::path::PathBuf;

use super::Existing;
use super::remote::Remote;
use crate::error::Result;
use crate::sql::location::is_url;
use crate::sql::store::Format;

#[derive(Clone, Debug)]
pub(super) enum Location {
    Path(PathBuf),
    Remote(Remote),
    /// Standard input or output.
    Standard,
}

impl Location {
    pub fn parse(text: &OsStr) -> Result<Self> {
        Self::of_output(text, Existing::Keep)
    }

    pub fn of_output(text: &OsStr, existing: Existing) -> Result<Self> {
        Ok(match text.to_str() {
            Some("-") => Self::Standard,
            Some(url) if is_url(url) => Self::Remote(Remote::parse(url, existing)?),
            _ => Self::Path(text.into()),
        })
    }

    pub fn format(&self) -> Result<Format> {
        if matches!(self, Self::Standard) { Ok(Format::CSV) } else { Format::of(&self.to_string()) }
    }

    /// Whether the two name one file, by whatever links.
    pub fn is_same_file(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Path(a), Self::Path(b)) => {
                a.is_file() && b.is_file() && same_file::is_same_file(a, b).unwrap_or(false)
            }
            (Self::Remote(a), Self::Remote(b)) => a.to_string() == b.to_string(),
            _ => false,
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.display().fmt(f),
            Self::Remote(remote) => remote.fmt(f),
            Self::Standard => f.write_str("-"),
        }
    }
}
