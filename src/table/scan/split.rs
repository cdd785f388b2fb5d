//! [`Split`], the part of a scan that one thread runs.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::TableRequest;
use super::coalesce::coalesce;
use super::file::FileView;
use crate::column::read::Hidden;
use crate::error::Result;
use crate::file::read::projection::Columns;
use crate::file::read::scan::{FileScan, Request};
use crate::store::AsyncReader;
use crate::store::blocking::block_on_maybe_local;
use crate::store::local::root_of;
use crate::store::reader::stream;
use crate::table::batches::{Batches, batch_rows};
use crate::table::files::Footer;
use crate::table::listing::{TableFile, partition_values};
use crate::table::log::entry::partition_of;
use crate::table::log::{Entry, Folder};
use crate::table::open::TableColumns;

type BatchStream = BoxStream<'static, Result<RecordBatch>>;

/// A range of one file's rows.
#[derive(Clone)]
pub(super) struct Piece {
    pub file: TableFile,
    /// The footer, if planning has read it.
    pub footer: Option<Arc<Footer>>,
    /// `None` means the whole file.
    pub rows: Option<Range<u64>>,
}

impl Piece {
    pub fn whole(file: TableFile) -> Self {
        Self { file, footer: None, rows: None }
    }

    /// Returns the number of rows, or zero if neither a footer nor a log has told it.
    pub fn len(&self) -> u64 {
        self.rows.as_ref().map(|rows| rows.end - rows.start).or(self.file.rows).unwrap_or(0)
    }

    async fn open(self, request: Arc<TableRequest>, limit: Option<usize>, threads: usize) -> Result<BatchStream> {
        let (env, TableFile { object, partition, .. }) = (request.env.clone().unwrap_or_default(), self.file);
        let cache = &env.files;
        let footer = match self.footer {
            Some(footer) => footer,
            None => cache.footer(&object).await?,
        };
        let (scan, conform) =
            FileView::new(&request, &footer.metadata, &partition).bind(request.clone(), footer.name.clone(), limit);
        let scan = Request { rows: self.rows.map(|rows| vec![rows]), threads, ..scan };
        let scan =
            FileScan::new(cache.open(&object, &footer)?, if footer.is_local() { scan } else { scan.remote() }, conform);
        Ok(if limit.is_some() { stream(scan, object) } else { coalesce(stream(scan, object), request.batch_size) })
    }
}

/// Consecutive rows of a [`Scan`](super::Scan), which can be read independently of its other splits and on any thread.
///
/// A split holds no file open, and can be read any number of times. A read fails if a file has been replaced since
/// planning.
#[derive(Clone)]
pub struct Split {
    request: Arc<TableRequest>,
    pieces: Arc<[Piece]>,
    /// How many threads may decode its columns.
    threads: usize,
}

impl Split {
    pub(super) fn new(request: Arc<TableRequest>, pieces: Vec<Piece>, threads: usize) -> Self {
        Self { request, pieces: pieces.into(), threads }
    }

    /// Reads the split on the thread that iterates, which blocks while it waits for the store.
    pub fn reader(&self) -> SplitReader {
        SplitReader::new(self.request.projection.schema.clone(), vec![self.clone()])
    }

    /// Reads the split as an asynchronous stream, which decodes on the task that polls it.
    pub fn stream(&self) -> AsyncReader {
        let running =
            Running { split: self.clone(), unopened: 0..self.pieces.len(), limit: self.request.limit, batches: None };
        let next = |mut running: Running| async move { Ok(running.next().await?.map(|batch| (batch, running))) };
        AsyncReader {
            schema: self.request.projection.schema.clone(),
            batches: futures::stream::try_unfold(running, next).boxed(),
        }
    }
}

impl fmt::Debug for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.pieces.iter().map(|piece| (&piece.file.object.meta.location, &piece.rows))).finish()
    }
}

/// The state of a split that is being read.
struct Running {
    split: Split,
    unopened: Range<usize>,
    /// The rows that are still wanted.
    limit: Option<usize>,
    batches: Option<BatchStream>,
}

impl Running {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        while self.limit != Some(0) {
            if let Some(batches) = &mut self.batches
                && let Some(batch) = batches.try_next().await?
            {
                let Some(limit) = &mut self.limit else { return Ok(Some(batch)) };
                let rows = batch.num_rows().min(*limit);
                *limit -= rows;
                return Ok(Some(batch.slice(0, rows)));
            }
            self.batches = None;
            let (Split { request, pieces, threads }, Some(next)) = (&self.split, self.unopened.next()) else { break };
            self.batches = Some(pieces[next].clone().open(request.clone(), self.limit, *threads).await?);
        }
        Ok(None)
    }
}

/// A blocking iterator over the record batches of one or more splits. It yields nothing more after an error.
pub struct SplitReader {
    schema: SchemaRef,
    batches: BatchStream,
    is_local: bool,
}

impl SplitReader {
    pub(super) fn new(schema: SchemaRef, splits: Vec<Split>) -> Self {
        let first = splits.first().and_then(|split| split.pieces.first());
        let is_local = first.is_none_or(|piece| root_of(piece.file.object.store.as_ref()).is_some());
        Self {
            schema,
            batches: futures::stream::iter(splits).flat_map(|split| split.stream()).fuse().boxed(),
            is_local,
        }
    }

    fn next_batch(&mut self) -> Option<Result<RecordBatch>> {
        let next = block_on_maybe_local(self.is_local, self.batches.try_next());
        next.inspect_err(|_| self.batches = futures::stream::empty().boxed()).transpose()
    }
}

impl Iterator for SplitReader {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().map(|batch| Ok(batch?))
    }
}

impl RecordBatchReader for SplitReader {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}

impl fmt::Debug for SplitReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SplitReader").field("schema", &self.schema).finish_non_exhaustive()
    }
}

/// Reads every row of a live table's `entries` in order, for compaction or conversion. Nothing stays cached after a
/// file's end.
pub(crate) fn read_entries<'a>(
    folder: &Folder,
    entries: impl Iterator<Item = &'a Entry>,
    columns: TableColumns,
) -> Result<Batches> {
    let piece = |entry: &Entry| {
        let partition = partition_values(columns.partitions(), &partition_of(&entry.path))?;
        Ok(Piece::whole(TableFile { object: folder.object(entry)?, partition, rows: Some(entry.rows) }))
    };
    let (pieces, batch_size) = (entries.map(piece).collect::<Result<_>>()?, batch_rows(columns.schema.fields().len()));
    let projection = Columns::All.resolve(&columns.schema, Hidden::Zeros)?;
    let mut reader =
        Split::new(Arc::new(TableRequest { batch_size, ..TableRequest::new(columns, projection) }), pieces, 1).reader();
    Ok(Box::new(std::iter::from_fn(move || reader.next_batch())))
}
