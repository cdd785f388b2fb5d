//! What the footer says of a file, its row groups and their chunks.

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

/// What a file's footer says.
#[derive(Debug)]
pub struct FileMetadata {
    pub(super) table: Table,
    pub(super) groups: Vec<RowGroupMetadata>,
    pub(super) sort_key: Vec<usize>,
    pub(super) categories: categories::CategoryLists,
    /// If compaction wrote the file, a digest of the name of each file that it replaces.
    pub(crate) replaced: Bytes,
    pub(super) size: u64,
    /// That of the footer, which tells this file from another.
    pub(crate) checksum: u32,
}

/// A run of rows that is stored, and can be read, by itself.
#[derive(Clone, Debug, PartialEq)]
pub struct RowGroupMetadata {
    pub(super) first_row: u64,
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// One for each node, and one for the row numbers if it is regrouped.
    pub(crate) chunks: Vec<ChunkMetadata>,
    pub(crate) series: Option<Series>,
    /// Its descriptor, less its first row.
    pub(super) description: Bytes,
    /// Its frame and its chunks.
    pub(super) bytes: Range<u64>,
}

/// One column of one row group.
#[derive(Clone, Debug, PartialEq)]
pub struct ChunkMetadata {
    pub(crate) shape: Shape,
    /// The least and greatest value, exactly. Absent if there are no values, they have no order, or they are long.
    pub(crate) bounds: Option<RangeInclusive<Key>>,
    pub(super) zones: Part,
    pub(super) data: Paged,
    pub(super) index: Option<(IndexForm, Paged)>,
    /// Where its values end, or for a nested column the last of the chunks inside it.
    pub(super) end: u64,
}

/// The least and the greatest value of a chunk, each as an array of one row. Floats are in IEEE 754 total order.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bounds {
    /// The least.
    pub min: ArrayRef,
    /// The greatest.
    pub max: ArrayRef,
}

impl FileMetadata {
    /// The exact bounds of a column in a row group, in its type or that of its dictionary's values. `None` if there is no such
    /// chunk, it has only nulls, or it is nested, has no order or has long text.
    pub fn bounds(&self, row_group: usize, column: usize) -> Option<Bounds> {
        let keys = self.groups.get(row_group)?.chunks().get(column)?.bounds.as_ref()?;
        let array = |key: &Key| key.to_array(value_type(self.schema().field(column).data_type())).ok();
        Some(Bounds { min: array(keys.start())?, max: array(keys.end())? })
    }

    /// The version of the format that the file is in.
    pub fn version(&self) -> u16 {
        self.table.version as u16
    }

    pub(crate) fn tree(&self) -> &Arc<Tree> {
        &self.table.tree
    }

    /// The table's schema, with its metadata.
    pub fn schema(&self) -> &SchemaRef {
        &self.table.schema
    }

    /// The number of rows.
    pub fn num_rows(&self) -> u64 {
        self.groups.last().map_or(0, |group| group.rows().end)
    }

    /// The row groups, in order.
    pub fn row_groups(&self) -> &[RowGroupMetadata] {
        &self.groups
    }

    /// The columns by which the rows are in ascending order, most significant first. None of them has nulls.
    pub fn sort_key(&self) -> &[usize] {
        &self.sort_key
    }

    /// How `column` differs from what was written. `None` means that it has every bit. For a nested column it is the
    /// loss of the first leaf that has one.
    pub fn loss(&self, column: usize) -> Option<Loss> {
        let is_column = column < self.tree().columns();
        is_column.then(|| self.tree().leaves(column).find_map(|leaf| self.table.losses.get(&leaf).copied()))?
    }

    /// The parts of `column` that hold values. A flat column is its own only leaf, as is any in format version 1.
    ///
    /// # Panics
    /// If there is no such column.
    pub fn leaves(&self, column: usize) -> Vec<LeafMetadata<'_>> {
        assert!(column < self.tree().columns(), "there is no column {column}");
        LeafMetadata::of(self, column)
    }

    /// The paths of the columns that name the series of any regrouped row group.
    pub fn series_key(&self) -> Vec<String> {
        let nodes = self.groups.iter().flat_map(|group| &group.series).flat_map(|series| &series.key);
        nodes.collect::<BTreeSet<_>>().into_iter().map(|&node| self.tree().path(node)).collect()
    }

    /// The bytes in the file.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The categories of a dictionary of text, if the footer has them.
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

    /// About how many bytes it takes in memory.
    pub(crate) fn memory(&self) -> usize {
        let group =
            |group: &RowGroupMetadata| size_of_val(group) + size_of_val(&group.chunks[..]) + group.description.len();
        let categories: usize = self.categories.values().map(|entries| entries.get_array_memory_size()).sum();
        self.schema().fields().size() + categories + self.groups.iter().map(group).sum::<usize>()
    }
}

impl RowGroupMetadata {
    /// The file's rows that it holds.
    pub fn rows(&self) -> Range<u64> {
        self.first_row..self.first_row + self.rows as u64
    }

    /// The number of rows.
    pub fn num_rows(&self) -> usize {
        self.rows
    }

    /// A chunk for each column.
    pub fn chunks(&self) -> &[ChunkMetadata] {
        &self.chunks[..self.columns]
    }

    /// Where it is in the file.
    pub fn byte_range(&self) -> Range<u64> {
        self.bytes.clone()
    }

    /// The number of series, if it is regrouped.
    pub fn num_series(&self) -> Option<usize> {
        self.series.as_ref().map(|series| series.count)
    }

    /// Where its row numbers are, which put its regrouped columns back in order. Empty if it is not regrouped.
    pub fn row_numbers_byte_range(&self) -> Range<u64> {
        self.chunks
            .last()
            .filter(|_| self.series.is_some())
            .map_or(self.bytes.end..self.bytes.end, ChunkMetadata::byte_range)
    }

    /// Where everything is that reading `node` needs, apart from its own index.
    pub(crate) fn byte_ranges(&self, tree: &Tree, node: usize) -> impl Iterator<Item = Range<u64>> {
        let sources = |node| crate::column::shape::all_sources(node, |node| self.chunks[node].shape.sources());
        let nodes = std::iter::once(node).chain(tree.subtree(node).flat_map(sources));
        let is_regrouped = tree.subtree(node).any(|node| self.chunks[node].is_regrouped());
        nodes.map(|node| self.chunks[node].byte_range()).chain(is_regrouped.then(|| self.row_numbers_byte_range()))
    }
}

impl ChunkMetadata {
    /// Whether this release can read it. If not, a later one wrote it in a new way, and [`codec`](Self::codec) means nothing.
    pub fn is_readable(&self) -> bool {
        self.shape.unknown.is_none()
    }

    /// The codec of most of its values, or for a nested column of those of its first leaf. A type that no codec takes is
    /// kept whole, under [`Codec::Zstd`].
    pub fn codec(&self) -> Codec {
        self.shape.codec
    }

    /// The number of nulls.
    pub fn null_count(&self) -> usize {
        self.shape.nulls
    }

    /// The number of rows, or for a leaf of a list the number of items.
    pub fn num_rows(&self) -> usize {
        self.shape.rows
    }

    /// Whether its rows are stored series by series. They are read in the table's order all the same.
    pub fn is_regrouped(&self) -> bool {
        self.shape.order == Order::Slots
    }

    pub(super) fn is_absent(&self) -> bool {
        self.shape.layout == Layout::Absent
    }

    /// Where its zones and values are in the file. For a nested column that is all its leaves, with their indexes.
    pub fn byte_range(&self) -> Range<u64> {
        self.zones.offset..self.end
    }

    /// The form of its value index, if it has one.
    pub fn index(&self) -> Option<IndexForm> {
        self.index.map(|(form, _)| form)
    }

    /// Where its value index is in the file. Empty if it has none.
    pub fn index_byte_range(&self) -> Range<u64> {
        self.index.map_or(self.end..self.end, |(_, index)| index.bytes())
    }
}
