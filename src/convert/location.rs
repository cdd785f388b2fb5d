//! The location of an input or output: a local path, a remote URL, or a standard stream.

use std::ffi::OsStr;
use std::fmt;
use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::store::Existing;
use crate::store::blocking::block_on;
use crate::store::remote::Remote;
use crate::store::url::is_url;
use crate::table::format::Format;
use crate::table::log::names::{DataName, LOG};
use crate::table::log::{Folder, owner};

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

    /// Returns this location as the folder of a live table. Fails for a web URL or a standard stream.
    pub fn folder(&self) -> Result<Folder> {
        match self {
            Self::Path(path) => Folder::at_path(path),
            Self::Remote(remote) if !remote.is_web() => Ok(Folder::new(remote.store.clone(), remote.path.clone())),
            _ => Err(Error::InvalidArgument("a live table is a local folder, or on S3".into())),
        }
    }

    /// Returns whether the location is a live table.
    pub fn has_log(&self) -> Result<bool> {
        let may_be = match self {
            Self::Path(path) => path.join(LOG).is_dir(),
            Self::Remote(remote) => {
                !remote.is_web() && (remote.is_folder || self.format().is_err() || remote.source().is_err())
            }
            Self::Standard => false,
        };
        // Without permission to list, the location can only be read as a file.
        Ok(may_be && block_on(async { Result::<_>::Ok(owner::has_log(&self.folder()?).await) })?)
    }

    /// Returns whether the location holds the files of a live table whose log is lost.
    pub fn has_lost_log(&self) -> bool {
        let may_be = match self {
            Self::Path(path) => path.is_dir(),
            Self::Remote(remote) => remote.is_folder || self.format().is_err(),
            Self::Standard => false,
        };
        let files = self.folder().ok().filter(|_| may_be).and_then(|folder| block_on(folder.files()).ok());
        files.iter().flatten().any(|file| DataName::parse(&file.path).is_some())
    }

    /// Fails if writing here would put a Floe file into a live table, or replace a file of its log.
    pub fn check_outside_tables(&self) -> Result<()> {
        let place = self.folder().ok().filter(|_| self.format().ok().is_none_or(|own| own == Format::Floe));
        place.map_or(Ok(()), |place| block_on(owner::check_output(&place.store, &place.prefix)))
    }

    /// Returns whether both locations name the same file, even through symbolic or hard links.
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
