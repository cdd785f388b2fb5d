//! The metadata in a file's footer: [`FileMetadata`], [`RowGroupMetadata`] and [`ChunkMetadata`].

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use bytes::Bytes;

use super::frame::TRAILER_LEN;
use super::leaves::LeafMetadata;
use super::pages::{Paged, Part};
use super::source::Source;
use super::table::{Loss, Table};
use super::{categories, descriptor, fields, frame};
use crate::codec::Codec;
use crate::codec::error::ensure;
use crate::codec::wire::Cursor;
use crate::column::key::Key;
use crate::column::layout::{Layout, value_type};
use crate::column::shape::{Order, Shape};
use crate::column::tree::{Tree, Version};
use crate::column::write::Series;
use crate::error::{At, Result};
use crate::index::IndexForm;

/// The tag of the footer field for [`FileMetadata::replaced`].
pub(super) const REPLACED: u64 = 4;

/// The parsed footer of a file: its schema, sort key and row groups, with their statistics.
///
/// ```no_run
/// use floe::file::FloeFile;
///
/// let file = FloeFile::open("readings.floe")?;
/// let metadata = file.metadata();
/// println!("{} rows in {} bytes", metadata.num_rows(), metadata.size());
/// for group in metadata.row_groups() {
///     println!("rows {:?} use {}", group.rows(), group.chunks()[0].codec());
/// }
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Debug)]
pub struct FileMetadata {
    pub(super) table: Table,
    pub(super) groups: Vec<RowGroupMetadata>,
    pub(super) sort_key: Vec<usize>,
    pub(super) categories: categories::CategoryLists,
    /// If compaction wrote the file, a digest of the name of each file that it replaces.
    pub(crate) replaced: Bytes,
    pub(super) size: u64,
    /// The footer's checksum, which identifies the file.
    pub(crate) checksum: u32,
}

/// The metadata of a row group: a run of rows that is stored, and can be read, independently.
#[derive(Clone, Debug, PartialEq)]
pub struct RowGroupMetadata {
    pub(super) first_row: u64,
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// One chunk for each node, and one for the row numbers if the row group is regrouped.
    pub(crate) chunks: Vec<ChunkMetadata>,
    pub(crate) series: Option<Series>,
    /// The encoded descriptor, without the leading first-row number.
    pub(super) description: Bytes,
    /// The byte range of the row group's frame and chunks.
    pub(super) bytes: Range<u64>,
}

/// The metadata of a chunk: one column of one row group.
#[derive(Clone, Debug, PartialEq)]
pub struct ChunkMetadata {
    pub(crate) shape: Shape,
    /// The exact minimum and maximum. `None` if there are no values, the type has no order, or the text is too long.
    pub(crate) bounds: Option<RangeInclusive<Key>>,
    pub(super) zones: Part,
    pub(super) data: Paged,
    pub(super) index: Option<(IndexForm, Paged)>,
    /// The offset at which the chunk's values end. For a nested column, the end of its last descendant.
    pub(super) end: u64,
}

/// The minimum and maximum of a chunk, each as an array of one row. Floats are in IEEE 754 total order.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bounds {
    /// The minimum value.
    pub min: ArrayRef,
    /// The maximum value.
    pub max: ArrayRef,
}

impl FileMetadata {
    /// Returns the exact minimum and maximum of a column in a row group, in the column's type, or for a dictionary in
    /// its value type.
    ///
    /// Returns `None` if there is no such chunk, or if it has only nulls, is nested, has no order or has long text.
    pub fn bounds(&self, row_group: usize, column: usize) -> Option<Bounds> {
        let keys = self.groups.get(row_group)?.chunks().get(column)?.bounds.as_ref()?;
        let array = |key: &Key| key.to_array(value_type(self.schema().field(column).data_type())).ok();
        Some(Bounds { min: array(keys.start())?, max: array(keys.end())? })
    }

    /// Returns the file's format version.
    pub fn version(&self) -> u16 {
        self.table.version as u16
    }

    pub(crate) fn tree(&self) -> &Arc<Tree> {
        &self.table.tree
    }

    /// Returns the Arrow schema, with its metadata.
    pub fn schema(&self) -> &SchemaRef {
        &self.table.schema
    }

    /// Returns the number of rows in the file.
    pub fn num_rows(&self) -> u64 {
        self.groups.last().map_or(0, |group| group.rows().end)
    }

    /// Returns the row groups, in file order.
    pub fn row_groups(&self) -> &[RowGroupMetadata] {
        &self.groups
    }

    /// Returns the indexes of the columns that the file is sorted by, ascending, most significant first. None of these
    /// columns has nulls.
    pub fn sort_key(&self) -> &[usize] {
        &self.sort_key
    }

    /// Returns the loss that was applied to `column`, or `None` if the column is lossless or does not exist. For a
    /// nested column, returns the loss of its first lossy leaf.
    pub fn loss(&self, column: usize) -> Option<Loss> {
        let is_column = column < self.tree().columns();
        is_column.then(|| self.tree().leaves(column).find_map(|leaf| self.table.losses.get(&leaf).copied()))?
    }

    /// Returns the leaves of `column`. A flat column is a single leaf, as is every column in format version 1.
    ///
    /// # Panics
    /// If there is no such column.
    pub fn leaves(&self, column: usize) -> Vec<LeafMetadata<'_>> {
        assert!(column < self.tree().columns(), "there is no column {column}");
        LeafMetadata::of(self, column)
    }

    /// Returns the paths of the columns that identify a series in any regrouped row group.
    pub fn series_key(&self) -> Vec<String> {
        let nodes = self.groups.iter().flat_map(|group| &group.series).flat_map(|series| &series.key);
        nodes.collect::<BTreeSet<_>>().into_iter().map(|&node| self.tree().path(node)).collect()
    }

    /// Returns the file's size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Returns the categories of a text dictionary, if the footer stores them.
    pub(crate) fn categories(&self, node: usize) -> Option<&ArrayRef> {
        self.categories.get(&node)
    }

    pub(super) fn without_rows(table: Table, size: u64) -> Self {
        let (groups, sort_key, categories, replaced) = Default::default();
        Self { table, groups, sort_key, categories, replaced, size, checksum: 0 }
    }

    fn read_fields(&mut self, cursor: &mut Cursor) -> Result<()> {
        let mut dictionaries = Vec::new();
        let unknown = fields::read(cursor, |tag, mut value| {
            match tag {
                categories::TAG => dictionaries.push(value),
                REPLACED => self.replaced = Bytes::copy_from_slice(&value.blob()?),
                _ => return Ok(false),
            }
            Ok(true)
        })?;
        self.categories = categories::read(dictionaries, self.tree())?;
        unknown.map_or(Ok(()), |unknown| Err(unknown.into()))
    }

    /// Reads the footer of a source of `size` bytes.
    pub(super) fn read(source: &dyn Source, size: u64) -> Result<Self> {
        let footer = frame::locate_footer(size, &source.read(size.saturating_sub(TRAILER_LEN)..size)?)?;
        Self::decode(&source.read(footer)?, size)
    }

    /// Parses the footer frame of a file of `size` bytes.
    pub(crate) fn decode(footer: &Bytes, size: u64) -> Result<Self> {
        let parse = || -> Result<Self> {
            let (version, payload) = frame::decode_footer(footer)?;
            let mut cursor = Cursor::new(payload);
            let table = Table::decode(cursor.blob()?, version)?;
            let columns = table.schema.fields().len();
            let sort_key = (0..cursor.len(columns)?).map(|_| cursor.len(columns - 1)).collect::<Result<_, _>>()?;
            let checksum = footer.last_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes));
            let mut metadata = Self { sort_key, checksum, ..Self::without_rows(table, size) };
            let mut offset = frame::len(&frame::header_tag(version), metadata.table.bytes.len());
            while cursor.remaining() > 0 {
                let descriptor = cursor.blob()?;
                if descriptor.is_empty() && version != Version::One {
                    metadata.read_fields(&mut cursor)?;
                    cursor.finish()?;
                    break;
                }
                let group = descriptor::decode(descriptor, &metadata.table, offset)?;
                ensure(group.first_row == metadata.num_rows(), "a row group does not follow the one before")?;
                offset = group.bytes.end;
                ensure(offset <= size, "a row group ends past the end of the file")?;
                metadata.groups.push(group);
            }
            ensure(offset + footer.len() as u64 + TRAILER_LEN == size, "the row groups do not fill the file")?;
            Ok(metadata)
        };
        parse().at("footer")
    }

    /// Returns the approximate size in memory, in bytes.
    pub(crate) fn memory(&self) -> usize {
        let group =
            |group: &RowGroupMetadata| size_of_val(group) + size_of_val(&group.chunks[..]) + group.description.len();
        let categories: usize = self.categories.values().map(|entries| entries.get_array_memory_size()).sum();
        self.schema().fields().size() + categories + self.groups.iter().map(group).sum::<usize>()
    }
}

impl RowGroupMetadata {
    /// Returns the range of the file's rows that this row group holds.
    pub fn rows(&self) -> Range<u64> {
        self.first_row..self.first_row + self.rows as u64
    }

    /// Returns the number of rows in the row group.
    pub fn num_rows(&self) -> usize {
        self.rows
    }

    /// Returns one chunk for each top-level column.
    pub fn chunks(&self) -> &[ChunkMetadata] {
        &self.chunks[..self.columns]
    }

    /// Returns the row group's byte range in the file.
    pub fn byte_range(&self) -> Range<u64> {
        self.bytes.clone()
    }

    /// Returns the number of series, or `None` if the row group is not regrouped (stored series by series).
    pub fn num_series(&self) -> Option<usize> {
        self.series.as_ref().map(|series| series.count)
    }

    /// Returns the byte range of the row numbers, which restore the order of regrouped columns. The range is empty if
    /// the row group is not regrouped.
    pub fn row_numbers_byte_range(&self) -> Range<u64> {
        self.chunks
            .last()
            .filter(|_| self.series.is_some())
            .map_or(self.bytes.end..self.bytes.end, ChunkMetadata::byte_range)
    }

    /// Returns every byte range that a read of `node` needs, apart from the node's own index.
    pub(crate) fn byte_ranges(&self, tree: &Tree, node: usize) -> impl Iterator<Item = Range<u64>> {
        let sources = |node| crate::column::shape::all_sources(node, |node| self.chunks[node].shape.sources());
        let nodes = std::iter::once(node).chain(tree.subtree(node).flat_map(sources));
        let is_regrouped = tree.subtree(node).any(|node| self.chunks[node].is_regrouped());
        nodes.map(|node| self.chunks[node].byte_range()).chain(is_regrouped.then(|| self.row_numbers_byte_range()))
    }
}

impl ChunkMetadata {
    /// Returns whether this release can read the chunk. If not, a later release wrote it with a new feature, and
    /// [`codec`](Self::codec) is meaningless.
    pub fn is_readable(&self) -> bool {
        self.shape.unknown.is_none()
    }

    /// Returns the codec of most of the chunk's values, or for a nested column that of its first leaf. A type that no
    /// codec supports is stored whole, and reports [`Codec::Zstd`].
    pub fn codec(&self) -> Codec {
        self.shape.codec
    }

    /// Returns the number of nulls.
    pub fn null_count(&self) -> usize {
        self.shape.nulls
    }

    /// Returns the number of rows, or for a leaf of a list the number of items.
    pub fn num_rows(&self) -> usize {
        self.shape.rows
    }

    /// Returns whether the rows are stored series by series. A read still returns them in the table's order.
    pub fn is_regrouped(&self) -> bool {
        self.shape.order == Order::Slots
    }

    pub(super) fn is_absent(&self) -> bool {
        self.shape.layout == Layout::Absent
    }

    /// Returns the byte range of the chunk's zone map and values. For a nested column the range covers all its leaves,
    /// with their indexes.
    pub fn byte_range(&self) -> Range<u64> {
        self.zones.offset..self.end
    }

    /// Returns the form of the chunk's value index, or `None` if it has no index.
    pub fn index(&self) -> Option<IndexForm> {
        self.index.map(|(form, _)| form)
    }

    /// Returns the byte range of the chunk's value index. The range is empty if there is no index.
    pub fn index_byte_range(&self) -> Range<u64> {
        self.index.map_or(self.end..self.end, |(_, index)| index.bytes())
    }
}
