//! Output that appears under its name only when it is complete and synced.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::convert::location::Location;
use crate::convert::remote::Remote;
use crate::error::{At, Error, Result};

/// What to do if the output exists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Fail, and leave it as it is.
    #[default]
    Keep,
    /// Replace it, once the new output is complete.
    Replace,
}

fn exists() -> Error {
    io::Error::new(io::ErrorKind::AlreadyExists, "it exists; --force replaces it").into()
}

/// Fails now, before any work is done, if `output` may not be written.
pub(in crate::convert) fn check<'a>(
    output: &Location,
    inputs: impl IntoIterator<Item = &'a Location>,
    existing: Existing,
) -> Result<()> {
    let fault = match output {
        _ if inputs.into_iter().any(|input| input.is_same_file(output)) => {
            Error::InvalidArgument("it is both an input and the output".into())
        }
        Location::Path(path) if path.exists() && !path.is_file() => {
            Error::InvalidArgument("it is not a regular file".into())
        }
        Location::Path(path) if existing == Existing::Keep && path.symlink_metadata().is_ok() => exists(),
        Location::Remote(remote) if existing == Existing::Keep && remote.exists().at(output)? => exists(),
        _ => return Ok(()),
    };
    Err(fault).at(output)
}

/// Dropping it removes what was written.
pub(in crate::convert) enum Staged {
    Local { partial: NamedTempFile, path: PathBuf },
    Remote { partial: File, remote: Remote },
    Standard,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl Staged {
    pub fn create(output: &Location) -> Result<Self> {
        Ok(match output {
            Location::Path(path) => {
                // Opened as any new file is, so that it gets the usual permissions rather than private ones.
                let create = |path: &Path| File::create_new(path);
                let partial =
                    tempfile::Builder::new().prefix(".floe-").suffix(".partial").make_in(folder_of(path), create)?;
                Self::Local { partial, path: path.clone() }
            }
            Location::Remote(remote) => Self::Remote { partial: tempfile::tempfile()?, remote: remote.clone() },
            Location::Standard => Self::Standard,
        })
    }

    pub fn writer(&self) -> Result<Box<dyn Write + Send>> {
        Ok(match self {
            Self::Local { partial, .. } => Box::new(partial.as_file().try_clone()?),
            Self::Remote { partial, .. } => Box::new(partial.try_clone()?),
            Self::Standard => Box::new(io::stdout()),
        })
    }

    /// Gives the output its name. Returns its size, which for standard output is not known and is zero.
    pub fn commit(self, existing: Existing) -> Result<u64> {
        match self {
            Self::Local { partial, path } => {
                if let Ok(replaced) = path.metadata() {
                    partial.as_file().set_permissions(replaced.permissions())?;
                }
                partial.as_file().sync_all()?;
                let named = if existing == Existing::Replace {
                    partial.persist(&path)
                } else {
                    partial.persist_noclobber(&path)
                };
                let file = named.map_err(|failure| match failure.error.kind() {
                    io::ErrorKind::AlreadyExists => exists(),
                    _ => failure.error.into(),
                })?;
                // Not every system can sync a folder, and the output is complete either way.
                drop(File::open(folder_of(&path)).and_then(|folder| folder.sync_all()));
                Ok(file.metadata()?.len())
            }
            Self::Remote { partial, remote } => {
                let size = partial.metadata()?.len();
                remote.upload(partial).map(|()| size)
            }
            Self::Standard => Ok(0),
        }
    }
}
