//! One chunk of a column of any type: how it is written, and what is read back from its head.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanBufferBuilder};
use arrow::compute::concat;
use arrow::datatypes::{DataType, Field};
use bytes::Bytes;

use super::dictionary::Dictionary;
use super::ipc;
use super::key::{Key, KeyRanges, KeySet};
use super::layout::Layout;
use super::selection::{Selection, bridge};
use super::validity::Validity;
use super::words::Words;
use crate::codec::coder::{Decoder, Head, Parts};
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::codec::{Chunk, Codec, Goal, Value};
use crate::error::Result;

/// How to encode a chunk.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Encoding {
    Choose(Goal),
    Codec(Codec),
    /// NeaTS-L with this error bound. Floats only.
    Within(f64),
}

/// What must be known of a chunk, besides its type, to open its head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub codec: Codec,
    pub rows: usize,
    pub nulls: usize,
}

impl Shape {
    /// The number of rows that are not null.
    pub fn values(self) -> usize {
        self.rows - self.nulls
    }
}

/// A chunk taken apart into what codecs and statistics work on.
pub(crate) struct Plain {
    /// The values, nulls left out.
    pub words: Words,
    /// The rows that are not null.
    pub valid: Selection,
    dictionary: Option<Dictionary>,
}

impl Plain {
    /// Takes apart `arrays`, whose layout is not `Whole`.
    pub fn new(data_type: &DataType, arrays: &[ArrayRef]) -> Result<Self> {
        let mut valid = BooleanBufferBuilder::new(arrays.iter().map(|array| array.len()).sum());
        for array in arrays {
            match array.logical_nulls() {
                Some(nulls) => valid.append_buffer(nulls.inner()),
                None => valid.append_n(array.len(), true),
            }
        }
        let valid = Selection::of_mask(&valid.finish());
        if Layout::of_type(data_type) == Layout::Text {
            let (dictionary, codes) = Dictionary::build(data_type, arrays)?;
            return Ok(Self { words: Words::Integers(codes), valid, dictionary: Some(dictionary) });
        }
        Ok(Self { words: Words::from_arrays(data_type, arrays)?, valid, dictionary: None })
    }

    /// The value that the key of one of the words stands for.
    pub fn key(&self, word_key: i64) -> Option<Key> {
        key_of(self.dictionary.as_ref(), word_key)
    }

    /// Encodes the chunk. After a lossy encoding, `words` are what a reader will get.
    pub fn encode(&mut self, encoding: Encoding) -> Result<(Shape, Parts)> {
        fn lossless<T: Value>(words: &[T], encoding: Encoding) -> Result<Chunk<T>> {
            let chunk = match encoding {
                Encoding::Choose(goal) => Chunk::encode_for(words, goal)?,
                Encoding::Codec(codec) => Chunk::encode(words, codec)?,
                Encoding::Within(_) => Chunk::encode(words, Codec::Neats)?,
            };
            // Decoding is cheap beside encoding, and the original may be deleted once this is stored.
            let changed = chunk.decode()?.iter().zip(words).fold(0, |bits, (a, b)| bits | (a.to_word() ^ b.to_word()));
            ensure(changed == 0, "the codec changed a value, which is a bug in Floe")?;
            Ok(chunk)
        }
        match (&mut self.words, encoding) {
            (Words::Floats(words), Encoding::Within(max_error)) => {
                let chunk = Chunk::encode_within(words, max_error)?;
                chunk.decode_into(0, words)?;
                self.assemble(&chunk)
            }
            (Words::Floats(words), _) => lossless(words, encoding).and_then(|chunk| self.assemble(&chunk)),
            (Words::Integers(words), _) => lossless(words, encoding).and_then(|chunk| self.assemble(&chunk)),
        }
    }

    fn assemble<T: Value>(&self, chunk: &Chunk<T>) -> Result<(Shape, Parts)> {
        let shape = Shape { codec: chunk.codec(), rows: self.valid.len(), nulls: self.valid.len() - chunk.len() };
        let mut head = Vec::new();
        if !chunk.is_empty() {
            if shape.nulls > 0 {
                head.put_blob(&Validity::encode(&self.valid)?);
            }
            if let Some(dictionary) = &self.dictionary {
                head.put_blob(&dictionary.encode()?);
            }
            head.extend_from_slice(chunk.head());
        }
        Ok((shape, Parts { head, body: chunk.body().to_vec() }))
    }
}

/// Encodes `arrays` under the layout `Whole`.
pub(crate) fn encode_whole(field: &Field, arrays: &[ArrayRef]) -> Result<(Shape, Parts)> {
    let array = concat(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
    let shape = Shape { codec: Codec::Zstd, rows: array.len(), nulls: array.logical_null_count() };
    Ok((shape, Parts { head: Vec::new(), body: ipc::encode_array(field, array)? }))
}

fn key_of(dictionary: Option<&Dictionary>, word_key: i64) -> Option<Key> {
    match dictionary {
        Some(dictionary) => dictionary.get(word_key).map(Key::Text),
        None => Some(Key::Number(word_key)),
    }
}

/// What holds a chunk's values.
pub(super) enum Storage {
    Floats(Arc<dyn Decoder<f64>>),
    Integers(Arc<dyn Decoder<i64>>),
    /// A packed IPC stream of this many bytes.
    Whole(usize),
    /// Every row is null.
    Nothing,
}

/// A chunk's head, parsed. It is immutable, and shared between reads.
pub(crate) struct ColumnHead {
    pub(super) data_type: DataType,
    pub shape: Shape,
    /// `None` when no row is null, or the array is kept whole.
    pub(super) validity: Option<Validity>,
    pub(super) dictionary: Option<Dictionary>,
    pub(super) storage: Storage,
}

impl ColumnHead {
    pub fn open(field: &Field, shape: Shape, head: Bytes, body_len: usize) -> Result<Self> {
        let (data_type, layout, len) = (field.data_type().clone(), Layout::of(field), shape.values());
        let mut opened = Self { data_type, shape, validity: None, dictionary: None, storage: Storage::Nothing };
        if layout == Layout::Whole {
            opened.storage = Storage::Whole(body_len);
            return Ok(opened);
        }
        ensure(shape.nulls == 0 || field.is_nullable(), "a column that is not nullable has nulls")?;
        if len == 0 {
            opened.validity = Some(Validity::new(Selection::none(shape.rows)));
            return Ok(opened);
        }
        let mut cursor = Cursor::new(head);
        if shape.nulls > 0 {
            opened.validity = Some(Validity::decode(cursor.blob()?, shape.rows, len)?);
        }
        if layout == Layout::Text {
            opened.dictionary = Some(Dictionary::decode(field.data_type(), cursor.blob()?, len)?);
        }
        let head = Head { bytes: cursor.rest(), len, body_len };
        opened.storage = match layout {
            Layout::Float => Storage::Floats((shape.codec.coder()?.open)(head)?.into()),
            _ => Storage::Integers((shape.codec.coder()?.open)(head)?.into()),
        };
        Ok(opened)
    }

    /// The rows that are not null, unless that is all of them.
    pub fn valid(&self) -> Option<&Selection> {
        self.validity.as_ref().map(|validity| &validity.rows)
    }

    /// The positions, among the values, of those in `rows`.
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

    /// The value that a word's key stands for.
    #[cfg(feature = "sql")]
    pub fn key(&self, word_key: i64) -> Option<Key> {
        key_of(self.dictionary.as_ref(), word_key)
    }

    /// The keys of the words that stand for members of `set`.
    pub fn resolve(&self, set: &KeySet) -> KeyRanges {
        set.resolve(|edge| match edge {
            Key::Number(number) => *number,
            Key::Text(text) => self.dictionary.as_ref().map_or(0, |dictionary| dictionary.rank(text)),
        })
    }

    /// The rows within `spans` that the head cannot rule out of having a key in `keys`, and perhaps some more.
    pub fn candidates(&self, spans: &[Range<usize>], keys: &KeyRanges) -> Selection {
        /// Asking about each range costs a pass over the block headers. Beyond this many, ask about their hull.
        const MAX_PASSES: usize = 16;
        /// Each question has a fixed cost, about that of passing over the headers of this many rows.
        const NEAR: usize = 8192;
        let spans = bridge(spans.to_vec(), NEAR);
        let hull;
        let mut ranges = &keys.0[..];
        if let [first, .., last] = ranges
            && ranges.len() > MAX_PASSES
        {
            hull = [*first.start()..=*last.end()];
            ranges = &hull;
        }
        let mut candidates = Selection::none(self.shape.rows);
        let mut runs = Vec::new();
        for range in ranges {
            for positions in spans.iter().map(|span| self.positions(span.clone())).filter(|run| !run.is_empty()) {
                match &self.storage {
                    Storage::Floats(decoder) => decoder.candidates(positions, range.clone(), &mut runs),
                    Storage::Integers(decoder) => decoder.candidates(positions, range.clone(), &mut runs),
                    Storage::Whole(_) | Storage::Nothing => {}
                }
            }
            runs.drain(..).for_each(|run| candidates.insert(self.rows(run)));
        }
        candidates
    }

    /// The decoder, if the chunk has floats.
    pub fn floats(&self) -> Option<&dyn Decoder<f64>> {
        if let Storage::Floats(decoder) = &self.storage { Some(decoder.as_ref()) } else { None }
    }

    /// About how many bytes it holds beyond those that it was opened from.
    pub fn memory(&self) -> usize {
        let decoder = match &self.storage {
            Storage::Floats(decoder) => decoder.memory(),
            Storage::Integers(decoder) => decoder.memory(),
            Storage::Whole(_) | Storage::Nothing => 0,
        };
        size_of::<Self>()
            + decoder
            + self.validity.as_ref().map_or(0, Validity::memory)
            + self.dictionary.as_ref().map_or(0, Dictionary::memory)
    }
}
