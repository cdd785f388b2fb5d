//! Fetches the parts of one chunk, each when it is first needed.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::Field;

use super::FloeFile;
use crate::array::column::ColumnHead;
use crate::array::key::KeyRanges;
use crate::array::reader::ColumnReader;
use crate::array::selection::Selection;
use crate::codec::coder::Head;
use crate::error::{At, Error, Result};
use crate::file::metadata::ChunkMetadata;
use crate::file::pages::Pages;
use crate::file::table::column_name;
use crate::file::zones::{self, Zone};
use crate::index::ValueIndex;

/// Names a parsed part of a chunk in a cache.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct PartKey {
    file: u64,
    group: usize,
    column: usize,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Zones,
    Head,
    Index,
}

/// A parsed head, and the pages that it checks.
pub(in crate::file) struct Opened<T> {
    pub head: T,
    pub pages: Pages,
}

/// One pass over a chunk of a file. Its errors do not say which chunk: [`place`](Self::place) adds that.
pub(in crate::file) struct ChunkReader {
    file: FloeFile,
    group: usize,
    column: usize,
    values: Option<Opened<ColumnReader>>,
}

impl ChunkReader {
    pub fn new(file: &FloeFile, group: usize, column: usize) -> Self {
        Self { file: file.clone(), group, column, values: None }
    }

    pub fn metadata(&self) -> &ChunkMetadata {
        &self.file.metadata.groups[self.group].chunks[self.column]
    }

    pub fn field(&self) -> &Field {
        self.file.schema().field(self.column)
    }

    pub fn file(&self) -> &FloeFile {
        &self.file
    }

    /// Says in which file, row group and column an error arose.
    pub fn place(&self, error: Error) -> Error {
        self.file.name_error(error.at(format_args!("row group {}, {}", self.group, column_name(self.field()))))
    }

    /// Finds a part in the cache, or else parses it. `parse` also tells how much memory the part takes.
    fn cached<T: Any + Send + Sync>(&self, kind: Kind, parse: impl FnOnce() -> Result<(T, usize)>) -> Result<Arc<T>> {
        let key = PartKey { file: self.file.id, group: self.group, column: self.column, kind };
        if let Some(part) = self.file.cache.get(&key) {
            return Ok(part);
        }
        let (part, memory) = parse()?;
        let part = Arc::new(part);
        self.file.cache.insert(key, &part, memory);
        Ok(part)
    }

    /// The zones of a chunk whose layout is not `Whole`.
    pub fn zones(&self) -> Result<Arc<Vec<Zone>>> {
        let parse = || {
            let ChunkMetadata { zones, shape, .. } = *self.metadata();
            let zones = zones::decode(zones.read(&|range| self.file.fetch(range))?, self.field(), shape)?;
            let memory = size_of_val(&zones[..]);
            Ok((zones, memory))
        };
        self.cached(Kind::Zones, parse).at("zones")
    }

    fn opened(&self) -> Result<Arc<Opened<Arc<ColumnHead>>>> {
        let parse = || {
            let ChunkMetadata { data, shape, .. } = *self.metadata();
            let (pages, bytes) = data.open(&|range| self.file.fetch(range))?;
            let head = ColumnHead::open(self.field(), shape, bytes, data.body_len)?;
            let memory = data.memory() + head.memory();
            Ok((Opened { head: Arc::new(head), pages }, memory))
        };
        self.cached(Kind::Head, parse).at("head")
    }

    pub fn head(&self) -> Result<Arc<ColumnHead>> {
        Ok(Arc::clone(&self.opened()?.head))
    }

    pub fn index(&self) -> Result<Option<Arc<Opened<ValueIndex>>>> {
        let Some((form, index)) = self.metadata().index else { return Ok(None) };
        let parse = || {
            let (pages, bytes) = index.open(&|range| self.file.fetch(range))?;
            let head = Head { bytes, len: self.metadata().shape.values(), body_len: index.body_len };
            let head = ValueIndex::open(head, form)?;
            let memory = index.memory() + head.memory();
            Ok((Opened { head, pages }, memory))
        };
        self.cached(Kind::Index, parse).map(Some).at("index")
    }

    /// Runs `read` on a body that has the pages of `spans`.
    fn with_pages<T>(
        &mut self,
        spans: &[Range<usize>],
        read: impl FnOnce(&mut ColumnReader, crate::codec::body::Body<'_>) -> Result<T>,
    ) -> Result<T> {
        let values = match self.values.take() {
            Some(values) => values,
            None => self
                .opened()
                .map(|opened| Opened { head: ColumnReader::new(&opened.head), pages: opened.pages.clone() })?,
        };
        let Opened { head: reader, pages } = self.values.insert(values);
        let body = pages.load(reader.extents(spans), &|range| self.file.fetch(range))?;
        let before = reader.decoded();
        let result = read(reader, body);
        self.file.counters.values_decoded.add(reader.decoded() - before);
        result
    }

    /// Fetches the pages of `spans` at once, for reads that will each take a part of them.
    pub fn preload(&mut self, spans: &[Range<usize>]) -> Result<()> {
        self.with_pages(spans, |_, _| Ok(()))
    }

    /// See [`ColumnReader::read`].
    pub fn read(&mut self, spans: &[Range<usize>], selection: &Selection) -> Result<ArrayRef> {
        self.with_pages(spans, |reader, body| reader.read(body, spans, selection))
    }

    /// See [`ColumnReader::matches`].
    pub fn matches(&mut self, spans: &[Range<usize>], keys: &KeyRanges) -> Result<Selection> {
        self.with_pages(spans, |reader, body| reader.matches(body, spans, keys))
    }

    /// Checks every checksum of the chunk, whether or not a read would need its bytes.
    pub fn check(&self) -> Result<()> {
        let fetch = &|range| self.file.fetch(range);
        self.metadata().zones.read(fetch).at("zones")?;
        self.opened()?.pages.clone().load_all(fetch)?;
        if let Some(index) = self.index()? {
            let mut pages = index.pages.clone();
            index.head.lookup(pages.load_all(fetch).at("index")?, i64::MIN..=i64::MAX).at("index")?;
        }
        Ok(())
    }
}
