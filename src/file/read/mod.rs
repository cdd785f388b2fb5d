//! Reads one file: [`FloeFile`] holds the footer, [`scan`] walks the row groups, and [`group`] filters and decodes
//! each.

mod chunks;
mod claims;
mod fragments;
pub(crate) mod group;
pub(crate) mod projection;
mod reader;
pub(crate) mod scan;
mod select;
pub(crate) mod summary;
mod wanted;
mod workers;

use std::fmt;
use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use bytes::Bytes;

use super::cache::Cache;
use super::frame;
use super::frame::{END_LEN, SIGNATURE_LEN, TRAILER_LEN};
use super::metadata::FileMetadata;
use super::metrics::Counters;
use super::source::Source;
use crate::error::{At, Error, Result};

pub(super) use chunks::Reader;
pub(super) use claims::check_claims;
pub(crate) use reader::check_batch_size;
pub use reader::{FloeReader, ReaderBuilder};

/// The cache budget, for parsed heads, zone maps and indexes, of a file that is opened on its own.
const CACHE_BYTES: usize = 32 << 20;

/// An open `.floe` file. Clones share the source and the cache, and can be read from several threads.
///
/// ```no_run
/// use floe::file::FloeFile;
///
/// let file = FloeFile::open("readings.floe")?;
/// println!("{}", file.schema());
/// for batch in file.reader().build()? {
///     println!("{} rows", batch?.num_rows());
/// }
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Clone)]
pub struct FloeFile {
    /// The file's name in error messages.
    pub(crate) name: Option<Arc<str>>,
    pub(crate) source: Arc<dyn Source>,
    pub(crate) metadata: Arc<FileMetadata>,
    pub(crate) cache: Arc<Cache>,
    /// Distinguishes this file's entries in `cache` from those of other files.
    pub(crate) id: u64,
    pub(crate) counters: Arc<Counters>,
}

impl FloeFile {
    /// Opens the file at `path` and reads its footer. Errors, now and later, name the path.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        Self::named(&name, File::open(path).at(&name)?)
    }

    pub(crate) fn named(name: &str, source: impl Source) -> Result<Self> {
        Ok(Self { name: Some(name.into()), ..Self::try_new(source).at(name)? })
    }

    /// Opens a file from any [`Source`], such as in-memory bytes, and reads its footer.
    pub fn try_new(source: impl Source) -> Result<Self> {
        let (metadata, _) = read_metadata(&source)?;
        Ok(Self::new(Arc::new(source), metadata))
    }

    /// Opens `source` with [metadata that was kept](Self::shared_metadata) from an earlier open, without parsing the
    /// footer again.
    ///
    /// Reads only the file's last 12 bytes, and fails if those or its size show that `metadata` is another file's.
    ///
    /// ```no_run
    /// use floe::file::FloeFile;
    ///
    /// let kept = FloeFile::open("readings.floe")?.shared_metadata();
    /// let again = FloeFile::with_metadata(std::fs::File::open("readings.floe")?, kept)?;
    /// # Ok::<(), floe::Error>(())
    /// ```
    pub fn with_metadata(source: impl Source, metadata: Arc<FileMetadata>) -> Result<Self> {
        let size = source.size()?;
        if size != metadata.size() || !source.read(size - END_LEN..size)?.starts_with(&metadata.checksum.to_le_bytes())
        {
            return Err(other_metadata());
        }
        Ok(Self::new(Arc::new(source), metadata))
    }

    /// Returns the file's metadata as a shared handle, to keep for [`with_metadata`](Self::with_metadata).
    pub fn shared_metadata(&self) -> Arc<FileMetadata> {
        self.metadata.clone()
    }

    pub(crate) fn new(source: Arc<dyn Source>, metadata: impl Into<Arc<FileMetadata>>) -> Self {
        let cache = Arc::new(Cache::new(CACHE_BYTES));
        Self { name: None, source, metadata: metadata.into(), cache, id: 0, counters: Arc::default() }
    }

    /// Returns the metadata from the file's footer.
    pub fn metadata(&self) -> &FileMetadata {
        &self.metadata
    }

    /// Returns the file's Arrow schema.
    pub fn schema(&self) -> &SchemaRef {
        self.metadata.schema()
    }

    /// Returns a builder for a read. By default it reads every row and column.
    pub fn reader(&self) -> ReaderBuilder {
        ReaderBuilder::new(Self { counters: Arc::default(), ..self.clone() })
    }

    /// Returns the entries of a column's dictionary in one row group, or `None` if the column has no dictionary.
    pub(crate) fn dictionary(&self, group: usize, column: usize) -> Result<Option<arrow::array::ArrayRef>> {
        Reader::of(self, group).at(column, |reader| reader.dictionary(column))
    }

    pub(super) fn fetch(&self, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let bytes = self.source.read(range.clone())?;
        if bytes.len() as u64 != range.end - range.start {
            return Err(Error::Io(std::io::ErrorKind::UnexpectedEof.into()));
        }
        self.counters.bytes_read.add(bytes.len());
        Ok(bytes)
    }

    /// Adds the file's name, if it has one, to an error.
    pub(super) fn name_error(&self, error: Error) -> Error {
        match &self.name {
            Some(name) => error.at(name),
            None => error,
        }
    }
}

pub(crate) fn other_metadata() -> Error {
    Error::InvalidArgument("the metadata is of another file, or of an earlier version of this one".into())
}

/// Checks the signature of `source`, and reads its footer. Also returns the number of bytes read.
pub(crate) fn read_metadata(source: &dyn Source) -> Result<(FileMetadata, usize)> {
    let size = source.size()?;
    frame::check_signature(&source.read(0..size.min(SIGNATURE_LEN))?)?;
    let footer = frame::locate_footer(size, &source.read(size.saturating_sub(TRAILER_LEN)..size)?)?;
    let bytes_read = (SIGNATURE_LEN + size - footer.start) as usize;
    Ok((FileMetadata::decode(&source.read(footer)?, size)?, bytes_read))
}

impl fmt::Debug for FloeFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FloeFile").field("name", &self.name).field("rows", &self.metadata.num_rows()).finish()
    }
}
