//! Where a file is.

use std::ffi::OsStr;
use std::fmt;
use std::fs::File;
use std::io::{self, Seek};
use std::path::PathBuf;

use super::format::Format;
use super::remote::Remote;
use crate::error::Result;

#[derive(Clone, Debug)]
pub(super) enum Location {
    Path(PathBuf),
    Remote(Remote),
    /// Standard input or output.
    Standard,
}

impl Location {
    pub fn parse(text: &OsStr) -> Result<Self> {
        Ok(match text.to_str() {
            Some("-") => Self::Standard,
            Some(url) if url.split_once("://").is_some_and(|(scheme, _)| scheme.chars().all(char::is_alphanumeric)) => {
                Self::Remote(Remote::parse(url)?)
            }
            _ => Self::Path(text.into()),
        })
    }

    pub fn format(&self) -> Result<Format> {
        if matches!(self, Self::Standard) { Ok(Format::CSV) } else { Format::of(&self.to_string()) }
    }

    /// Its bytes as a file that can be read more than once. What is not one yet is copied to a temporary file.
    pub fn file(&self) -> Result<File> {
        let spool = |mut stream: &mut dyn io::Read| -> Result<File> {
            let mut copy = tempfile::tempfile()?;
            io::copy(&mut stream, &mut copy)?;
            copy.rewind()?;
            Ok(copy)
        };
        match self {
            Self::Path(path) => {
                let mut file = File::open(path)?;
                if file.metadata()?.is_file() { Ok(file) } else { spool(&mut file) }
            }
            Self::Remote(remote) => remote.download(),
            Self::Standard => spool(&mut io::stdin().lock()),
        }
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
