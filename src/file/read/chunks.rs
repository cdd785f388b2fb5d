//! Fetches the parts of a row group's chunks, each when it is first needed.

use std::any::Any;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::ArrayRef;

use super::FloeFile;
use crate::codec::MAX_CHUNK_LEN;
use crate::codec::body::Body;
use crate::codec::coder::Head;
use crate::column::head::ColumnHead;
use crate::column::read::{Chunks, GroupReader};
use crate::column::shape::Shape;
use crate::column::tree::Tree;
use crate::column::zones;
use crate::column::zones::Zone;
use crate::error::{At, Error, Result, within};
use crate::file::cache::CacheKey;
use crate::file::metadata::{ChunkMetadata, RowGroupMetadata};
use crate::file::pages::Pages;
use crate::index::ValueIndex;

#[derive(Clone, Copy)]
enum Kind {
    Zones,
    Head,
    Index,
    Claim,
}

/// A parsed head, and the pages whose checksums it holds.
pub(in crate::file) struct Opened<T> {
    pub head: T,
    pub pages: Pages,
}

pub(in crate::file) type Reader = GroupReader<StoredChunks>;

/// The chunks of one row group of a file.
pub(in crate::file) struct StoredChunks {
    pub file: FloeFile,
    group: usize,
    /// For each chunk that has been read, the pages that were fetched last.
    pages: BTreeMap<usize, Pages>,
}

impl StoredChunks {
    pub fn group(&self) -> &RowGroupMetadata {
        &self.file.metadata.groups[self.group]
    }

    /// Returns the chunk of `node`, or fails if it needs a feature that this release lacks.
    fn known(&self, node: usize) -> Result<&ChunkMetadata> {
        let chunk = &self.group().chunks[node];
        chunk.shape.unknown.map_or(Ok(chunk), |unknown| Err(unknown.into()))
    }

    /// Returns a part from the cache, or else parses and caches it. `parse` also returns the part's size in memory.
    fn cached<T: Any + Send + Sync>(
        &self,
        node: usize,
        kind: Kind,
        parse: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        let key = CacheKey::Part { file: self.file.id, group: self.group, node, kind: kind as u8 };
        if let Some(part) = self.file.cache.get(&key) {
            return Ok(part);
        }
        let (part, memory) = parse()?;
        let part = Arc::new(part);
        self.file.cache.insert(key, &part, memory);
        Ok(part)
    }

    fn opened(&self, node: usize) -> Result<Arc<Opened<Arc<ColumnHead>>>> {
        let ChunkMetadata { data, shape, .. } = *self.known(node)?;
        let parse = || {
            let (pages, bytes) = data.open(&|range| self.file.fetch(range))?;
            let head = ColumnHead::open(self.tree()[node].field.data_type(), shape, bytes, data.body_len)?;
            let memory = data.memory() + head.memory();
            Ok((Opened { head: Arc::new(head), pages }, memory))
        };
        self.cached(node, Kind::Head, parse).at("head")
    }

    pub fn index(&self, node: usize) -> Result<Option<Arc<Opened<ValueIndex>>>> {
        let Some((form, index)) = self.group().chunks[node].index else { return Ok(None) };
        let parse = || {
            let (pages, bytes) = index.open(&|range| self.file.fetch(range))?;
            let len = within("the number of values in an index", self.shape(node).values() as u64, MAX_CHUNK_LEN)?;
            let head = ValueIndex::open(Head { bytes, len, body_len: index.body_len }, form)?;
            let memory = index.memory() + head.memory();
            Ok((Opened { head, pages }, memory))
        };
        self.cached(node, Kind::Index, parse).map(Some).at("index")
    }

    /// Returns the decompressed size that the dictionary of a version 1 text chunk declares.
    pub fn dictionary_claim(&self, node: usize) -> Result<u64> {
        let ChunkMetadata { data, shape, .. } = *self.known(node)?;
        let parse = || Ok((ColumnHead::claim_in_version_one(shape, data.open(&|range| self.file.fetch(range))?.1)?, 0));
        self.cached(node, Kind::Claim, parse).map(|claim| *claim).at("head")
    }

    /// Checks every checksum of a chunk, whether or not a read would need its bytes.
    pub fn check(&self, node: usize) -> Result<()> {
        let (chunk, fetch) = (&self.group().chunks[node], &|range| self.file.fetch(range));
        chunk.zones.read(fetch).at("zones")?;
        chunk.data.open(fetch).at("head")?.0.with_all(fetch, |_| Ok(()))?;
        if let Some(index) = self.index(node)? {
            index
                .pages
                .clone()
                .with_all(fetch, |body| Ok(index.head.lookup(body, i64::MIN..=i64::MAX)?))
                .at("index")?;
        }
        Ok(())
    }
}

impl Chunks for StoredChunks {
    fn tree(&self) -> &Arc<Tree> {
        &self.file.metadata.table.tree
    }

    fn shape(&self, node: usize) -> Shape {
        self.group().chunks[node].shape
    }

    fn head(&mut self, node: usize) -> Result<Arc<ColumnHead>> {
        let opened = self.opened(node)?;
        self.pages.insert(node, opened.pages.clone());
        Ok(Arc::clone(&opened.head))
    }

    fn categories(&self, node: usize) -> Option<&ArrayRef> {
        self.file.metadata.categories.get(&node)
    }

    fn with_body<T>(
        &mut self,
        node: usize,
        extents: Vec<Range<usize>>,
        read: impl FnOnce(Body<'_>) -> Result<T>,
    ) -> Result<T> {
        let pages = self.pages.get_mut(&node).ok_or(Error::corrupt("a body was read before its head"))?;
        pages.with(extents, &|range| self.file.fetch(range), read)
    }

    fn count_decoded(&self, values: usize) {
        self.file.counters.values_decoded.add(values);
    }
}

impl Reader {
    pub fn of(file: &FloeFile, group: usize) -> Self {
        Self::new(StoredChunks { file: file.clone(), group, pages: BTreeMap::new() })
    }

    /// Returns a new reader of the same row group, in the same order.
    pub fn another(&self) -> Self {
        let mut reader = Self::of(&self.chunks.file, self.chunks.group);
        reader.order = self.order;
        reader
    }

    /// Runs `work`, and adds the file, the row group and the column of `node` to any error.
    pub fn at<T>(&mut self, node: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        work(self).map_err(|error| {
            let StoredChunks { file, group, .. } = &self.chunks;
            file.name_error(error.at(format_args!("row group {group}, {}", self.chunks.tree().name(node))))
        })
    }

    /// Adds the file and the row group to `error`.
    pub fn place(&self, error: Error) -> Error {
        self.chunks.file.name_error(error.at(format_args!("row group {}", self.chunks.group)))
    }

    /// Returns the zone map of a leaf whose layout has keys.
    pub fn zones(&self, node: usize) -> Result<Arc<Vec<Zone>>> {
        let (chunks, node) = (&self.chunks, self.original(node));
        let ChunkMetadata { zones, shape, .. } = *chunks.known(node)?;
        let parse = || {
            let zones = zones::decode(
                zones.read(&|range| chunks.file.fetch(range))?,
                chunks.tree()[node].field.data_type(),
                shape,
            )?;
            let memory = size_of_val(&zones[..]);
            Ok((zones, memory))
        };
        chunks.cached(node, Kind::Zones, parse).at("zones")
    }
}
