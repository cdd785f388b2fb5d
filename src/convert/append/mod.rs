//! Appends files and streams of other formats to a live table.

mod stream;

use std::ffi::OsStr;
use std::io::Read;
use std::sync::Arc;

use super::location::Location;
use super::{CsvOptions, input};
use crate::column::layout::value_type;
use crate::error::{Error, Result};
use crate::live::{AppendOptions, Appended, Table};
use crate::table::find::is_hidden;
use crate::table::format::Format;
use crate::table::log::Snapshot;
use crate::table::schema::labels::Purpose;

impl Table {
    /// Returns the live table at `location`, or `None` if that is a file, a plain folder or does not exist.
    ///
    /// A table that has lost its log is also returned.
    pub fn find(location: impl AsRef<OsStr>) -> Result<Option<Self>> {
        let place = Location::parse(location.as_ref())?;
        (place.has_log()? || place.has_lost_log()).then(|| Self::at(location)).transpose()
    }

    /// Appends the rows of files, folders or glob patterns of any supported format, as one commit.
    ///
    /// Fails if an input is one of the table's own files.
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

    /// Appends a stream of CSV in bounded memory, committing about every second, and calls `committed` after each
    /// commit.
    ///
    /// If the cancellation callback returns `Break`, the complete lines are committed before the call returns
    /// [`Error::Interrupted`]. Fails if `options` names a batch, since a stream makes many commits.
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
        stream::run(self, text, &expecting(csv, self.named(self.writer.latest())?.as_deref())?, options, committed)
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
        let appended = self.append_batches(snapshot, table.schema, table.batches, &options)?;
        Ok(Appended { notes: [table.notes, appended.notes].concat(), ..appended })
    }
}

/// Returns `csv` merged with the options that the table has stored. A column that is text in the table stays text, even
/// in a batch where it looks numeric.
fn expecting(csv: &CsvOptions, table: Option<&Snapshot>) -> Result<CsvOptions> {
    let Some(head) = table.map(Snapshot::head) else { return Ok(csv.clone()) };
    let filled = head.schema.fields().iter().enumerate().filter(|(column, _)| !head.empty.contains(column));
    let texts = filled
        .map(|(_, field)| field)
        .chain(&head.partitions)
        .filter(|field| value_type(field.data_type()).is_string());
    csv.clone().with_known_text(texts.map(|field| field.name().clone()).collect()).after(&head.csv)
}
