//! Tables that keep growing: atomic appends from any number of processes, and compaction beside them.
//!
//! ```no_run
//! use floe::convert::CsvOptions;
//! use floe::live::{AppendOptions, CompactOptions, Table};
//!
//! let table = Table::at("readings")?;
//! let options = AppendOptions::new().with_sort_by(["sensor", "ts"]).with_batch("monday");
//! table.append_files(["monday.csv"], &CsvOptions::new(), &options)?;
//! table.compact(&CompactOptions::new())?;
//! # Ok::<(), floe::Error>(())
//! ```
//!
//! A query reads such a table by its folder's name, as it reads any other. The calls here block.

mod candidates;
mod check;
mod clean;
mod compact;
mod feed;
mod lineage;
mod plan;
mod recover;
pub(super) mod rows;

use std::ffi::OsStr;
use std::io::Read;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::RecordBatchReader;
pub use check::{DataFile, Description};
pub use compact::{CompactOptions, Compacted};
use object_store::ObjectStore;
use object_store::path::Path;
pub use recover::Recovered;

use super::CsvOptions;
use super::input::{self, Purpose};
use super::location::Location;
use crate::column::layout::value_type;
use crate::error::{At, Error, Result};
pub use crate::sql::live::append::{AppendOptions, Appended};
use crate::sql::live::names::DataName;
use crate::sql::live::{Folder, Snapshot, Writer, owner};
use crate::sql::store::Format;
use crate::sql::store::find::is_hidden;

/// The place of a live table, which need not exist yet. It holds no lock, and any number of them may be in use at once.
#[derive(Clone)]
pub struct Table {
    writer: Writer,
    name: String,
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Table").field(&self.name).finish()
    }
}

impl Table {
    /// The table at a path or an `s3://` URL.
    pub fn at(location: impl AsRef<OsStr>) -> Result<Self> {
        let location = Location::of_output(location.as_ref(), super::Existing::Replace)?;
        Ok(Self { writer: Writer::new(location.folder().at(&location)?), name: location.to_string() })
    }

    /// The table beneath `prefix` in any store that can create an object only if it is absent.
    pub fn in_store(store: Arc<dyn ObjectStore>, prefix: Path) -> Self {
        Self { name: prefix.to_string(), writer: Writer::new(Folder::new(store, prefix)) }
    }

    /// The table at `location`, unless that is a file, a plain folder or nothing. A table that has lost its log is found too.
    pub fn find(location: impl AsRef<OsStr>) -> Result<Option<Self>> {
        let place = Location::parse(location.as_ref())?;
        (place.has_log()? || place.has_lost_log()).then(|| Self::at(location)).transpose()
    }

    /// Has `watch` asked often whether to go on. If it breaks, the result is [`Error::Interrupted`], and nothing was changed
    /// that was not whole.
    pub fn with_watch(mut self, watch: impl Fn() -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        self.writer.watch = Arc::new(watch);
        self
    }

    /// Adds the rows of `reader` as one commit, which survives a power cut once this returns. It makes the table if that is
    /// new, and adopts the files of a plain folder.
    pub fn append(&self, reader: impl RecordBatchReader + Send + 'static, options: &AppendOptions) -> Result<Appended> {
        self.append_table(
            self.named(self.writer.latest())?,
            input::Inputs::of_reader(Box::new(reader), Purpose::Sort),
            options,
        )
    }

    /// The same for files, folders or patterns of any format.
    pub fn append_files(
        &self,
        inputs: impl IntoIterator<Item = impl AsRef<OsStr>>,
        csv: &CsvOptions,
        options: &AppendOptions,
    ) -> Result<Appended> {
        let snapshot = self.named(self.writer.latest())?;
        let listing = input::list(inputs)?;
        self.named(self.check_inputs_are_new(&listing, snapshot.as_deref()))?;
        let table = input::open(listing, &expecting(csv, snapshot.as_deref())?, Purpose::Sort)?;
        self.append_table(snapshot, table, options)
    }

    /// Appends CSV as it comes, with a commit about every second, and tells `committed` of each. Its memory does not grow.
    /// If the watch breaks, the lines that are whole are committed first.
    pub fn append_stream(
        &self,
        text: impl Read + Send + 'static,
        csv: &CsvOptions,
        options: &AppendOptions,
        committed: impl FnMut(Appended),
    ) -> Result<()> {
        if options.batch.is_some() {
            return Err(Error::InvalidArgument("a stream makes many commits, so it cannot be one named batch".into()));
        }
        feed::run(self, text, &expecting(csv, self.named(self.writer.latest())?.as_deref())?, options, committed)
    }

    /// Fails if an input is one of the table's own files, or would become one when its plain folder is adopted.
    fn check_inputs_are_new(&self, inputs: &input::Listing, snapshot: Option<&Snapshot>) -> Result<()> {
        let folder = &self.writer.folder;
        for input in inputs
            .entries
            .iter()
            .filter(|input| input.live.is_none() && input.format.is_none_or(|own| own == Format::Floe))
        {
            let Some(place) = input.location.folder().ok().filter(|own| own.local.is_some() == folder.local.is_some())
            else {
                continue;
            };
            let is_here = folder.local.is_some() || place.store.to_string() == folder.store.to_string();
            let Some(parts) = place.prefix.prefix_match(&folder.prefix).filter(|_| is_here) else { continue };
            let path = Vec::from_iter(parts.map(|part| part.as_ref().to_owned())).join("/");
            let is_own = match snapshot {
                Some(snapshot) => snapshot.files().any(|entry| entry.path == path),
                None => input.format.is_some() && !path.split('/').any(is_hidden),
            };
            if is_own {
                return Err(Error::InvalidInput(format!(
                    "{} is in the table's folder, and its rows are the table's already; nothing was added",
                    input.location
                )));
            }
        }
        Ok(())
    }

    fn append_table(
        &self,
        snapshot: Option<Arc<Snapshot>>,
        table: input::Inputs,
        options: &AppendOptions,
    ) -> Result<Appended> {
        let options = AppendOptions { csv: table.csv, ..options.clone() };
        let mut appended = self.named(self.writer.append(snapshot, (table.schema, table.batches), &options))?;
        appended.notes = [table.notes, self.writer.files.take_notes()].concat();
        Ok(appended)
    }

    /// Its newest commit.
    fn snapshot(&self) -> Result<Arc<Snapshot>> {
        match self.writer.latest()? {
            Some(snapshot) => Ok(snapshot),
            None if self
                .writer
                .wait(self.writer.folder.files())?
                .iter()
                .any(|file| DataName::parse(&file.path).is_some()) =>
            {
                Err(owner::lost_log(&self.writer.folder))
            }
            None => Err(no_table()),
        }
    }

    fn named<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| match error.root() {
            Error::Interrupted => Error::Interrupted,
            _ => error.at(&self.name),
        })
    }
}

fn no_table() -> Error {
    std::io::Error::new(std::io::ErrorKind::NotFound, "there is no table here").into()
}

/// `csv` with what the table remembers. A column that the table has as text stays text in a batch where it looks like numbers.
fn expecting(csv: &CsvOptions, table: Option<&Snapshot>) -> Result<CsvOptions> {
    let Some(head) = table.map(Snapshot::head) else { return Ok(csv.clone()) };
    let filled = head.schema.fields().iter().enumerate().filter(|(column, _)| !head.empty.contains(column));
    let texts = filled
        .map(|(_, field)| field)
        .chain(&head.partitions)
        .filter(|field| value_type(field.data_type()).is_string());
    csv.clone().with_known_text(texts.map(|field| field.name().clone()).collect()).after(&head.csv)
}
