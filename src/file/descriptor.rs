//! Encodes and parses the descriptor of a row group and its chunks. A descriptor holds lengths and no offsets, so a row
//! group can be moved.

use std::ops::RangeInclusive;

use bytes::Bytes;

use super::fields::{self, Fields};
use super::frame::{self, ROW_GROUP};
use super::limits::{MAX_GROUP_ROWS, MAX_ITEMS, MAX_PART_BYTES};
use super::metadata::{ChunkMetadata, RowGroupMetadata};
use super::pages::{Paged, Part};
use super::table::Table;
use crate::codec::Codec;
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::column::key::Key;
use crate::column::layout::Layout;
use crate::column::shape::{Order, Origin, Shape, Unknown, check_group, check_unpacked};
use crate::column::tree::{Tree, Version};
use crate::column::write::{EncodedChunk, EncodedGroup, Series};
use crate::error::{At, Error, Result, within};
use crate::index::IndexForm;

// The tags of a row group's fields.
const SERIES: u64 = 1;
// The tags of a chunk's fields.
const ROWS: u64 = 1;
const BOUNDS: u64 = 2;
const UNPACKED: u64 = 3;
const INDEX: u64 = 4;
const REGROUPED: u64 = 5;
const COPY: u64 = 7;
const FORMULA: u64 = 9;
/// The forms of an index, by their numbers.
const FORMS: [IndexForm; 2] = [IndexForm::Merge, IndexForm::Split];
// The flags of a chunk in format version 1.
const HAS_BOUNDS: u8 = 1;
const MERGE_INDEX: u8 = 2;
const SPLIT_INDEX: u8 = 4;

/// Returns the nodes that have chunks in a row group, in stored order.
fn stored_nodes(tree: &Tree, is_regrouped: bool) -> impl Iterator<Item = usize> {
    tree.in_stored_order().chain(is_regrouped.then_some(tree.len()))
}

/// Returns the descriptor of `group`, without the first-row number, and the bytes of its chunks.
pub(super) fn encode(tree: &Tree, rows: usize, group: &EncodedGroup) -> Result<(Vec<u8>, Vec<u8>)> {
    let (mut descriptor, mut fields, mut bytes) = (Vec::new(), Fields::default(), Vec::new());
    descriptor.put_len(rows);
    if let Some(Series { count, key }) = &group.series {
        fields.add(SERIES, |out| std::iter::once(count).chain(key).for_each(|&number| out.put_len(number)));
    }
    fields.write(&mut descriptor);
    for node in stored_nodes(tree, group.series.is_some()) {
        encode_chunk(&group.chunks[node], rows, &mut descriptor, &mut bytes).at(tree.name(node))?;
    }
    Ok((descriptor, bytes))
}

fn encode_chunk(chunk: &EncodedChunk, group_rows: usize, out: &mut Vec<u8>, bytes: &mut Vec<u8>) -> Result<()> {
    let (shape, mut fields) = (chunk.shape, Fields::default());
    out.extend([shape.layout as u8, shape.codec.id()]);
    out.put_len(shape.nulls);
    Part::write(&chunk.zones, bytes)?.encode(out);
    Paged::write(&chunk.data, bytes)?.encode(out);
    let data_end = bytes.len();
    if shape.rows != group_rows {
        fields.add(ROWS, |out| out.put_len(shape.rows));
    }
    if let Some(bounds) = &chunk.bounds {
        fields.add(BOUNDS, |out| {
            [bounds.start(), bounds.end()].into_iter().for_each(|bound| match bound {
                Key::Number(number) => out.put_signed(*number),
                Key::Text(text) => out.put_blob(text),
            });
        });
    }
    if shape.unpacked > 0 {
        fields.add(UNPACKED, |out| out.put_len(shape.unpacked));
    }
    if let Some((form, parts)) = &chunk.index {
        let index = Paged::write(parts, bytes)?;
        fields.add(INDEX, |out| {
            out.push(u8::from(*form == FORMS[1]));
            index.encode(out);
        });
    }
    if shape.order == Order::Slots {
        fields.add(REGROUPED, |_| {});
    }
    match shape.origin {
        Origin::Own => {}
        Origin::Copy(source) => fields.add(COPY, |out| out.put_varint(source.into())),
        Origin::Formula(sources) => {
            fields.add(FORMULA, |out| sources.into_iter().for_each(|source| out.put_varint(source.into())))
        }
    }
    out.put_len(bytes.len() - data_end);
    fields.write(out);
    Ok(())
}

/// Parses the descriptor of the row group whose frame starts at `start`.
pub(super) fn decode(descriptor: Bytes, table: &Table, start: u64) -> Result<RowGroupMetadata> {
    let (tree, mut offset) = (table.tree.as_ref(), start + frame::len(ROW_GROUP, descriptor.len()));
    let mut cursor = Cursor::new(descriptor);
    let first_row = cursor.varint()?;
    let description = cursor.clone().rest();
    let rows = within("the number of rows in a row group", cursor.varint()?, MAX_GROUP_ROWS)?;
    ensure(rows > 0 && first_row < 1 << 62, "a row group has no rows, or impossible ones")?;
    let series = if table.version == Version::One { None } else { decode_series(&mut cursor, tree, rows)? };

    let mut chunks = Vec::new();
    for node in stored_nodes(tree, series.is_some()) {
        let chunk = match table.version {
            Version::One => decode_first_version(&mut cursor, tree[node].layout, rows, &mut offset),
            Version::Two => decode_chunk(&mut cursor, rows, &mut offset),
        };
        chunks.push((node, chunk.at(tree.name(node))?));
    }
    cursor.finish()?;
    chunks.sort_by_key(|&(node, _)| node);
    let mut chunks: Vec<ChunkMetadata> = chunks.into_iter().map(|(_, chunk)| chunk).collect();
    // A parent's number is below its children's, which are consecutive, and their bytes follow the parent's.
    for node in 0..tree.len() {
        if let Some(unknown) = tree[node].parent.and_then(|parent| chunks[parent].shape.unknown) {
            chunks[node].disown(unknown);
        }
    }
    for node in (0..tree.len()).rev().filter(|&node| !tree[node].children.is_empty()) {
        let last = &chunks[tree[node].children.end - 1];
        chunks[node].end = last.end.max(last.index_byte_range().end);
    }
    check_group(tree, &chunks.iter().map(|chunk| chunk.shape).collect::<Vec<_>>(), rows)?;
    Ok(RowGroupMetadata { first_row, rows, columns: tree.columns(), chunks, series, description, bytes: start..offset })
}

fn decode_series(cursor: &mut Cursor, tree: &Tree, rows: usize) -> Result<Option<Series>> {
    let mut series = None;
    let unknown = fields::read(cursor, |tag, mut value| {
        if tag == SERIES {
            let series = series.insert(Series { count: value.len(rows)?, key: Vec::new() });
            while value.remaining() > 0 {
                series.key.push(value.len(tree.len())?);
            }
        }
        Ok(tag == SERIES)
    })?;
    unknown.map_or(Ok(series), |unknown| Err(unknown.into()))
}

/// Parses the descriptor of the chunk at `offset`, and moves `offset` past the chunk.
fn decode_chunk(cursor: &mut Cursor, group_rows: usize, offset: &mut u64) -> Result<ChunkMetadata> {
    let ([layout_id, codec], nulls) = (cursor.array()?, cursor.len(MAX_ITEMS)?);
    let layout = Layout::from_id(layout_id);
    let shape = Shape::new(Version::Two, layout.unwrap_or(Layout::Whole), Codec::Strata, group_rows, nulls);
    let (zones, data) = (Part::decode(cursor, offset)?, Paged::decode(cursor, offset)?);
    let mut chunk = ChunkMetadata { shape, bounds: None, zones, data, index: None, end: *offset };
    *offset += cursor.len(2 * MAX_PART_BYTES)? as u64;

    let node = |value: &mut Cursor| value.varint().map(|node| u32::try_from(node).unwrap_or(u32::MAX));
    let unknown = fields::read(cursor, |tag, mut value| {
        match tag {
            ROWS => chunk.shape.rows = within("the number of items in a nested column", value.varint()?, MAX_ITEMS)?,
            BOUNDS if layout.is_some() => chunk.bounds = Some(decode_bounds(&mut value, shape.layout)?),
            UNPACKED => chunk.shape.unpacked = check_unpacked(value.varint()?)?,
            INDEX => {
                let (form, index) =
                    (FORMS.get(usize::from(value.byte()?)), Paged::decode(&mut value, &mut chunk.end.clone())?);
                ensure(index.bytes().end <= *offset, "an index lies outside its chunk")?;
                chunk.index = form.map(|&form| (form, index));
            }
            REGROUPED => chunk.shape.order = Order::Slots,
            COPY => chunk.shape.origin = Origin::Copy(node(&mut value)?),
            FORMULA => chunk.shape.origin = Origin::Formula([node(&mut value)?, node(&mut value)?]),
            _ => return Ok(false),
        }
        Ok(true)
    })?;
    ensure(nulls <= chunk.shape.rows, "a chunk has more nulls than rows")?;
    if let Some(unknown) = unknown.or(layout.is_none().then_some(Unknown::Layout(layout_id))) {
        chunk.disown(unknown);
    }
    with_codec(chunk, codec)
}

fn decode_first_version(cursor: &mut Cursor, layout: Layout, rows: usize, offset: &mut u64) -> Result<ChunkMetadata> {
    let [codec, flags] = cursor.array()?;
    let shape = Shape::new(Version::One, layout, Codec::Strata, rows, cursor.len(rows)?);
    let bounds = (flags & HAS_BOUNDS != 0).then(|| decode_bounds(cursor, layout)).transpose()?;
    let form = match flags & !HAS_BOUNDS {
        0 => None,
        MERGE_INDEX => Some(IndexForm::Merge),
        SPLIT_INDEX => Some(IndexForm::Split),
        _ => return Err(Error::corrupt("a chunk has unknown flags")),
    };
    let (zones, data, end) = (Part::decode(cursor, offset)?, Paged::decode(cursor, offset)?, *offset);
    let index = form.map(|form| Paged::decode(cursor, offset).map(|index| (form, index))).transpose()?;
    with_codec(ChunkMetadata { shape, bounds, zones, data, index, end }, codec)
}

/// Sets the codec of an otherwise complete chunk. A struct's or list's codec only repeats that of its first leaf.
fn with_codec(mut chunk: ChunkMetadata, codec: u8) -> Result<ChunkMetadata> {
    let has_floats = chunk.shape.layout == Layout::Float && chunk.shape.values() > 0;
    ensure(chunk.index.is_none() || has_floats, "a chunk without floats has an index")?;
    match Codec::from_id(codec) {
        Ok(codec) => chunk.shape.codec = codec,
        Err(_) if chunk.shape.layout.has_keys() || chunk.shape.layout == Layout::Whole => {
            chunk.disown(Unknown::Codec(codec))
        }
        Err(_) => {}
    }
    Ok(chunk)
}

fn decode_bounds(cursor: &mut Cursor, layout: Layout) -> Result<RangeInclusive<Key>> {
    let mut bound = || match layout {
        Layout::Text => Ok(Key::Text(cursor.blob()?)),
        Layout::Float | Layout::Integer => Ok(Key::Number(cursor.signed()?)),
        _ => Err(Error::corrupt("a chunk that has no order has bounds")),
    };
    Ok(bound()?..=bound()?)
}

impl ChunkMetadata {
    /// Marks the chunk as unreadable. Keeps only what holds whatever `unknown` means: its counts and byte ranges.
    fn disown(&mut self, unknown: Unknown) {
        let Shape { version, codec, rows, nulls, .. } = self.shape;
        self.shape = Shape { unknown: Some(unknown), ..Shape::new(version, Layout::Whole, codec, rows, nulls) };
        (self.bounds, self.index) = (None, None);
    }
}
