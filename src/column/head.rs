//! Parses a column chunk's head, the metadata that every read needs: its validity bitmap, dictionary, formula and
//! stream headers.

use std::ops::Range;

use arrow::datatypes::DataType;
use bytes::Bytes;

use super::layout::Layout;
use super::packed;
use super::reference::Formula;
use super::selection::Selection;
use super::shape::{Origin, Shape};
use super::stream::Stream;
use super::text::Dictionary;
use super::tree::Version;
use super::validity::Validity;
use crate::codec::wire::Cursor;
use crate::error::Result;

/// What a chunk stores, besides its nulls.
pub(crate) enum Storage {
    Floats(Stream<f64>),
    /// Integers, positions in a dictionary, or the offsets of a list.
    Integers(Stream<i64>),
    Residuals(Box<Residuals>),
    /// A packed IPC stream of this many bytes.
    Whole(usize),
    Nothing,
}

/// A formula, with the residuals and corrections that turn its predictions into the values.
pub(crate) struct Residuals {
    pub(super) formula: Formula,
    pub(super) residuals: Stream<i64>,
    pub(super) corrections: Option<Stream<i64>>,
}

/// A parsed head, which is immutable and shared between reads.
pub(crate) struct ColumnHead {
    pub(super) data_type: DataType,
    pub shape: Shape,
    /// `None` when no row is null, or the array is kept whole.
    pub(super) validity: Option<Validity>,
    pub(super) dictionary: Option<Dictionary>,
    pub storage: Storage,
}

impl ColumnHead {
    pub fn open(data_type: &DataType, shape: Shape, head: Bytes, body_len: usize) -> Result<Self> {
        let mut opened =
            Self { data_type: data_type.clone(), shape, validity: None, dictionary: None, storage: Storage::Nothing };
        let (mut cursor, len) = (Cursor::new(head), shape.values());
        match shape.layout {
            Layout::Whole => opened.storage = Storage::Whole(body_len),
            _ if len == 0 => opened.validity = Some(Validity::new(Selection::none(shape.rows))),
            layout => {
                if shape.nulls > 0 {
                    opened.validity = Some(Validity::decode(cursor.blob()?, shape.rows, len)?);
                }
                if layout == Layout::List {
                    opened.storage = Storage::Integers(Stream::open(cursor.rest(), shape.rows + 1, 0..body_len)?);
                } else if layout.has_keys() {
                    opened.open_values(cursor, 0..body_len)?;
                }
            }
        }
        Ok(opened)
    }

    fn open_values(&mut self, mut cursor: Cursor, mut body: Range<usize>) -> Result<()> {
        let (Shape { version, layout, codec, origin, unpacked, .. }, len) = (self.shape, self.shape.values());
        if layout == Layout::Text {
            self.dictionary = Some(match version {
                Version::One => Dictionary::open_version_one(&self.data_type, cursor.blob()?, len)?,
                Version::Two => Dictionary::open(&self.data_type, cursor.blob()?, len, unpacked, &mut body)?,
            });
        }
        self.storage = match (version, layout, origin) {
            (Version::One, Layout::Float, _) => Storage::Floats(Stream::bare(codec.id(), cursor.rest(), len, body)?),
            (Version::One, ..) => Storage::Integers(Stream::bare(codec.id(), cursor.rest(), len, body)?),
            (.., Origin::Formula(_)) => {
                let formula = Formula::read(&mut cursor, layout)?;
                let (head, mut corrections) = (cursor.blob()?, None);
                if !head.is_empty() {
                    let start = body.end - cursor.len(body.len())?;
                    corrections = Some(Stream::open(head, len, start..std::mem::replace(&mut body.end, start))?);
                }
                let residuals = Stream::open(cursor.rest(), len, body)?;
                Storage::Residuals(Box::new(Residuals { formula, residuals, corrections }))
            }
            (_, Layout::Float, _) => Storage::Floats(Stream::open(cursor.rest(), len, body)?),
            _ => Storage::Integers(Stream::open(cursor.rest(), len, body)?),
        };
        Ok(())
    }

    /// Returns the uncompressed size that the dictionary declares in the `head` of a text chunk of format version 1.
    pub fn claim_in_version_one(shape: Shape, head: Bytes) -> Result<u64> {
        let mut cursor = Cursor::new(head);
        if shape.nulls > 0 {
            cursor.blob()?;
        }
        packed::claim(cursor.blob()?)
    }

    /// Returns the non-null rows, or `None` if no validity bitmap is kept.
    pub fn valid(&self) -> Option<&Selection> {
        self.validity.as_ref().map(|validity| &validity.rows)
    }

    /// Converts `rows` to positions among the non-null values.
    pub fn positions(&self, rows: Range<usize>) -> Range<usize> {
        match &self.validity {
            Some(validity) => validity.position(rows.start)..validity.position(rows.end),
            None => rows,
        }
    }

    /// The shortest run of rows that holds the values at `positions`.
    pub fn rows(&self, positions: Range<usize>) -> Range<usize> {
        match &self.validity {
            Some(_) if positions.is_empty() => 0..0,
            Some(validity) => validity.row(positions.start)..validity.row(positions.end - 1) + 1,
            None => positions,
        }
    }

    /// Estimates how many bytes the head holds, or will come to hold, beyond those that it was opened from.
    pub fn memory(&self) -> usize {
        let streams = match &self.storage {
            Storage::Floats(stream) => stream.memory(),
            Storage::Integers(stream) => stream.memory(),
            Storage::Residuals(stored) => {
                stored.residuals.memory() + stored.corrections.as_ref().map_or(0, Stream::memory)
            }
            Storage::Whole(_) | Storage::Nothing => 0,
        };
        size_of::<Self>()
            + streams
            + self.validity.as_ref().map_or(0, Validity::memory)
            + self.dictionary.as_ref().map_or(0, Dictionary::memory)
    }
}
