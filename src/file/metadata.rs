//! The footer, and the descriptors of row groups and chunks that it is made of.

use std::ops::{Range, RangeInclusive};

use arrow::datatypes::{Field, Schema, SchemaRef};
use bytes::Bytes;

use super::frame::{self, FOOTER, HEADER, ROW_GROUP, TRAILER_LEN};
use super::limits::MAX_GROUP_ROWS;
use super::pages::{Paged, Part};
use super::source::Source;
use super::table::{Loss, Table, column_name};
use crate::array::column::Shape;
use crate::array::key::Key;
use crate::array::layout::Layout;
use crate::codec::Codec;
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::error::{At, Error, Result, within};
use crate::index::IndexForm;

const HAS_BOUNDS: u8 = 1;
const MERGE_INDEX: u8 = 2;
const SPLIT_INDEX: u8 = 4;

/// What a file's footer says.
#[derive(Debug)]
pub struct FileMetadata {
    pub(super) table: Table,
    pub(super) groups: Vec<RowGroupMetadata>,
    pub(super) sort_key: Vec<usize>,
    pub(super) size: u64,
}

/// A run of rows that is stored, and can be read, by itself.
#[derive(Clone, Debug, PartialEq)]
pub struct RowGroupMetadata {
    pub(super) first_row: u64,
    pub(super) rows: usize,
    pub(super) chunks: Vec<ChunkMetadata>,
    /// Its frame and its chunks.
    pub(super) bytes: Range<u64>,
}

/// One column of one row group.
#[derive(Clone, Debug, PartialEq)]
pub struct ChunkMetadata {
    pub(super) shape: Shape,
    /// The least and greatest value, exactly. Absent if there are no values, they have no order, or they are long.
    pub(crate) bounds: Option<RangeInclusive<Key>>,
    pub(super) zones: Part,
    pub(super) data: Paged,
    pub(super) index: Option<(IndexForm, Paged)>,
}

impl FileMetadata {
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

    /// How `column` differs from what was written. `None` means that it has every bit.
    pub fn loss(&self, column: usize) -> Option<Loss> {
        self.table.losses.get(&column).copied()
    }

    /// The bytes in the file.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Reads the footer of a source of `size` bytes.
    pub(super) fn read(source: &dyn Source, size: u64) -> Result<Self> {
        let footer = frame::locate_footer(size, &source.read(size.saturating_sub(TRAILER_LEN)..size)?)?;
        Self::decode(&source.read(footer)?, size)
    }

    /// Parses the footer frame of a file of `size` bytes.
    pub(crate) fn decode(footer: &Bytes, size: u64) -> Result<Self> {
        let parse = || -> Result<Self> {
            let mut cursor = Cursor::new(frame::decode(FOOTER, footer)?);
            let table = Table::decode(cursor.blob()?)?;
            let columns = table.schema.fields().len();
            let sort_key = (0..cursor.len(columns)?).map(|_| cursor.len(columns - 1)).collect::<Result<_, _>>()?;
            let mut metadata = Self { table, groups: Vec::new(), sort_key, size };
            let mut offset = frame::len(HEADER, metadata.table.bytes.len());
            while cursor.remaining() > 0 {
                let group = RowGroupMetadata::decode(cursor.blob()?, metadata.schema(), offset)?;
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
    #[cfg(feature = "sql")]
    pub(crate) fn memory(&self) -> usize {
        let columns = self.schema().fields();
        columns.size()
            + self.groups.len() * (size_of::<RowGroupMetadata>() + columns.len() * size_of::<ChunkMetadata>())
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
        &self.chunks
    }

    /// Where it is in the file.
    pub fn byte_range(&self) -> Range<u64> {
        self.bytes.clone()
    }

    /// The descriptor of a row group. It holds lengths and no offsets, so a row group can be moved.
    pub(super) fn encode(first_row: u64, rows: usize, chunks: &[ChunkMetadata]) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_varint(first_row);
        out.put_len(rows);
        chunks.iter().for_each(|chunk| chunk.encode(&mut out));
        out
    }

    /// Parses the descriptor of the row group whose frame starts at `start`.
    pub(super) fn decode(descriptor: Bytes, schema: &Schema, start: u64) -> Result<Self> {
        let mut offset = start + frame::len(ROW_GROUP, descriptor.len());
        let mut cursor = Cursor::new(descriptor);
        let first_row = cursor.varint()?;
        let rows = within("the number of rows in a row group", cursor.varint()?, MAX_GROUP_ROWS)?;
        ensure(rows > 0 && first_row < 1 << 62, "a row group has no rows, or impossible ones")?;
        let chunk = |field: &Field| ChunkMetadata::decode(&mut cursor, field, rows, &mut offset).at(column_name(field));
        let chunks = schema.fields().iter().map(AsRef::as_ref).map(chunk).collect::<Result<_>>()?;
        cursor.finish()?;
        Ok(Self { first_row, rows, chunks, bytes: start..offset })
    }
}

impl ChunkMetadata {
    /// The codec of its values. A type that no codec takes is kept whole, under [`Codec::Zstd`].
    pub fn codec(&self) -> Codec {
        self.shape.codec
    }

    /// The number of nulls.
    pub fn null_count(&self) -> usize {
        self.shape.nulls
    }

    /// Where its zones and values are in the file.
    pub fn byte_range(&self) -> Range<u64> {
        self.zones.offset..self.data.bytes().end
    }

    /// The form of its value index, if it has one.
    pub fn index(&self) -> Option<IndexForm> {
        self.index.map(|(form, _)| form)
    }

    /// Where its value index is in the file. Empty if it has none.
    pub fn index_byte_range(&self) -> Range<u64> {
        let end = self.data.bytes().end;
        self.index.map_or(end..end, |(_, index)| index.bytes())
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let index = self.index().map_or(0, |form| if form == IndexForm::Split { SPLIT_INDEX } else { MERGE_INDEX });
        out.extend([self.shape.codec.id(), index | if self.bounds.is_some() { HAS_BOUNDS } else { 0 }]);
        out.put_len(self.shape.nulls);
        for bound in self.bounds.iter().flat_map(|bounds| [bounds.start(), bounds.end()]) {
            match bound {
                Key::Number(number) => out.put_signed(*number),
                Key::Text(text) => out.put_blob(text),
            }
        }
        self.zones.encode(out);
        self.data.encode(out);
        self.index.iter().for_each(|(_, index)| index.encode(out));
    }

    /// Parses the descriptor of the chunk at `offset`, and moves `offset` past the chunk.
    fn decode(cursor: &mut Cursor, field: &Field, rows: usize, offset: &mut u64) -> Result<Self> {
        let [codec, flags] = cursor.array()?;
        let shape = Shape { codec: Codec::from_id(codec)?, rows, nulls: cursor.len(rows)? };
        let layout = Layout::of(field);
        let mut bound = || match layout {
            Layout::Text => Ok(Key::Text(cursor.blob()?)),
            Layout::Float | Layout::Integer => Ok(Key::Number(cursor.signed()?)),
            Layout::Whole => Err(Error::corrupt("a chunk that has no order has bounds")),
        };
        let bounds = if flags & HAS_BOUNDS == 0 { None } else { Some(bound()?..=bound()?) };
        let form = match flags & !HAS_BOUNDS {
            0 => None,
            MERGE_INDEX => Some(IndexForm::Merge),
            SPLIT_INDEX => Some(IndexForm::Split),
            _ => return Err(Error::corrupt("a chunk has unknown flags")),
        };
        ensure(form.is_none() || layout == Layout::Float && shape.values() > 0, "a chunk without floats has an index")?;
        let zones = Part::decode(cursor, offset)?;
        let data = Paged::decode(cursor, offset)?;
        let index = form.map(|form| Paged::decode(cursor, offset).map(|index| (form, index))).transpose()?;
        Ok(Self { shape, bounds, zones, data, index })
    }
}
