//! [`Error`], the error type for arrays, files, tables and conversions.

use std::fmt::Display;

use arrow::error::ArrowError;

use crate::codec;

/// The result of most calls in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The error type of this crate. Its message is one line that names the cause.
///
/// An error may be wrapped in [`Error::At`], which adds a location, so match on [`root`](Self::root):
///
/// ```
/// use floe::Error;
/// use floe::file::FloeFile;
///
/// let error = FloeFile::try_new(bytes::Bytes::from_static(b"time,value\n")).unwrap_err();
/// assert!(matches!(error.root(), Error::NotFloe));
/// ```
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file has no bytes.
    #[error("the file is empty")]
    Empty,
    /// The file does not start with Floe's magic bytes.
    #[error("not a Floe file")]
    NotFloe,
    /// The file starts with Floe's magic bytes, but has no valid trailer.
    #[error("the file is truncated or its end is damaged; `floe recover` saves the row groups that are intact")]
    Truncated,
    /// The file has a format version that this release does not read.
    #[error("format version {0} is unknown to this release of Floe; a newer one may read it")]
    UnknownVersion(u16),
    /// A part of the file needs a feature that this release does not support.
    #[error("unknown {what} number {number}; a newer release of Floe may read it")]
    UnknownFeature {
        /// The kind of feature, such as a layout or a field.
        what: &'static str,
        /// The feature's number in the format.
        number: u64,
    },
    /// Stored bytes do not match their checksum.
    #[error("damaged: the checksum does not match")]
    Checksum,
    /// A size or count exceeds one of the format's [limits](crate::file::limits).
    #[error("{what} is {actual}, and the limit is {limit}")]
    Limit {
        /// What was measured.
        what: &'static str,
        /// The actual or claimed size.
        actual: u64,
        /// The maximum size allowed.
        limit: u64,
    },
    /// The log of a live table is damaged or lost. `floe recover` copies the rows that are intact to a new table.
    #[error("{0}; `floe recover` saves what is intact")]
    DamagedLog(LogDamage),
    /// The table has no column with this name.
    #[error("there is no column {0:?}")]
    NoSuchColumn(String),
    /// An argument or option cannot be used.
    #[error("{0}")]
    InvalidArgument(String),
    /// Input in another format cannot be converted.
    #[error("{0}")]
    InvalidInput(String),
    /// The caller cancelled the operation.
    #[error("interrupted")]
    Interrupted,
    /// A codec failed.
    #[error(transparent)]
    Codec(#[from] codec::Error),
    /// Reading or writing failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// Arrow, Parquet, DataFusion or an object store failed.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
    /// Wraps another error with its location: a file, a row group, a column or a page.
    #[error("{place}: {cause}")]
    At {
        /// The location of the error.
        place: String,
        /// The underlying error.
        cause: Box<Error>,
    },
}

/// How the log of a live table is damaged. See [`Error::DamagedLog`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LogDamage {
    /// A commit or checkpoint cannot be decoded.
    #[error("{file}: {cause}")]
    Corrupt {
        /// The path of the commit or checkpoint.
        file: String,
        /// The decoding error.
        cause: Box<Error>,
    },
    /// A commit or checkpoint that the log needs is missing.
    #[error("{file}: it is missing from the table's log")]
    Missing {
        /// The path of the commit or checkpoint.
        file: String,
    },
    /// The folder has a live table's data files, and no log.
    #[error("{table} has the files of a live table but has lost its log, _floe/, so some may repeat others' rows")]
    Lost {
        /// The path of the table's folder.
        table: String,
    },
}

impl Error {
    /// Returns the underlying error, without any [`Error::At`] wrappers.
    pub fn root(&self) -> &Self {
        match self {
            Self::At { cause, .. } => cause.root(),
            root => root,
        }
    }

    pub(crate) fn corrupt(fault: &'static str) -> Self {
        codec::Error::Corrupt(fault).into()
    }

    pub(crate) fn at(self, place: impl Display) -> Self {
        Self::At { place: place.to_string(), cause: Box::new(self) }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        match error {
            ArrowError::IoError(_, cause) => Self::Io(cause),
            ArrowError::ExternalError(cause) => cause.downcast().map_or_else(Self::External, |ours| *ours),
            other => Self::External(other.into()),
        }
    }
}

impl From<Error> for ArrowError {
    fn from(error: Error) -> Self {
        Self::ExternalError(error.into())
    }
}

/// Adds a location to an error, by wrapping it in [`Error::At`].
pub(crate) trait At<T> {
    fn at(self, place: impl Display) -> Result<T>;
}

impl<T, E: Into<Error>> At<T> for Result<T, E> {
    #[inline]
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|error| error.into().at(place))
    }
}

/// Fails with [`Error::Limit`] if `actual` is over `limit`.
pub(crate) fn within(what: &'static str, actual: u64, limit: usize) -> Result<usize> {
    usize::try_from(actual).ok().filter(|&n| n <= limit).ok_or(Error::Limit { what, actual, limit: limit as u64 })
}

/// Runs a decoder from another crate that is known to panic on some malformed input. A panic becomes
/// [`Error::InvalidInput`].
pub(crate) fn contain<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(decode)).unwrap_or_else(|panic| {
        let reason = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::InvalidInput(format!("invalid data: {}", reason.unwrap_or("its decoder gave up"))))
    })
}
