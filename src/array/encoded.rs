//! [`EncodedArray`], a compressed Arrow array of floats.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, PrimitiveArray};
use arrow::buffer::NullBuffer;
use arrow::compute::{concat, prep_null_mask_filter, take};
use arrow::datatypes::{ArrowNativeType, ArrowPrimitiveType, Float32Type, Float64Type};
use bytes::Bytes;
use rayon::prelude::*;

use crate::codec::body::{Body, Segment};
use crate::codec::value::{Word, narrow, widen};
use crate::codec::{self, Codec, Goal};
use crate::column::head::{ColumnHead, Storage};
use crate::column::key::{Comparison, Key, KeySet};
use crate::column::read::{ChunkCursor, Picks};
use crate::column::selection::Selection;
use crate::column::shape::Shape;
use crate::column::stream::Encoding;
use crate::column::write::encode_floats_alone;
use crate::error::Result;
use crate::threads::ENCODERS;

/// Rows in each chunk of a newly encoded array.
const CHUNK_ROWS: usize = 1 << 17;
/// Rows that an iterator decodes at a time.
const ITERATOR_ROWS: usize = 1024;

/// An Arrow type that an [`EncodedArray`] can hold: `Float64Type` or `Float32Type`. This trait is sealed.
#[expect(private_bounds, reason = "the private supertrait seals this one")]
pub trait FloatType: ArrowPrimitiveType + Widen {}

impl FloatType for Float64Type {}
impl FloatType for Float32Type {}

trait Widen: ArrowPrimitiveType {
    const WIDEN: fn(Self::Native) -> f64;
    const NARROW: fn(f64) -> Self::Native;
}

impl Widen for Float64Type {
    const WIDEN: fn(f64) -> f64 = |value| value;
    const NARROW: fn(f64) -> f64 = |value| value;
}

impl Widen for Float32Type {
    const WIDEN: fn(f32) -> f64 = widen;
    const NARROW: fn(f64) -> f32 = narrow;
}

/// One chunk of an array.
#[derive(Clone)]
pub(super) struct ArrayChunk {
    pub head_bytes: Bytes,
    pub head: Arc<ColumnHead>,
    pub body: [Segment; 1],
    /// The rows of the chunk that belong to the array. Slicing narrows them.
    pub rows: Range<usize>,
}

impl ArrayChunk {
    pub fn open<T: FloatType>(shape: Shape, head_bytes: Bytes, body: Bytes) -> Result<Self> {
        let head = ColumnHead::open(&T::DATA_TYPE, shape, head_bytes.clone(), body.len())?;
        Ok(Self { head_bytes, head: Arc::new(head), body: [Segment { offset: 0, bytes: body }], rows: 0..shape.rows })
    }

    fn read(&self, selection: &Selection) -> Result<ArrayRef> {
        ChunkCursor::new(&self.head).read(Body::new(&self.body), Picks::among(&selection.spans(), selection))
    }

    fn select(&self, rows: Range<usize>) -> Selection {
        Selection::of_runs(self.head.shape.rows, std::iter::once(rows))
    }
}

/// An immutable, compressed array of nullable floats. Reads decode only the blocks that they need.
///
/// ```
/// use arrow::array::Float64Array;
/// use floe::array::EncodedArray;
/// use floe::codec::Codec;
///
/// let plain = Float64Array::from(vec![Some(20.5), None, Some(21.25)]);
/// let encoded = EncodedArray::encode(&plain, Codec::Strata)?;
/// assert_eq!(encoded.get(1)?, None);
/// assert_eq!(encoded.slice(1, 2).decode()?, plain.slice(1, 2));
/// # Ok::<(), floe::Error>(())
/// ```
///
/// Clones and slices share the encoded bytes. Reads return a `Result` because an array may be built from [stored
/// chunks](Self::from_chunks), which may be malformed. On an array that was just encoded, reads fail only when out of
/// bounds.
pub struct EncodedArray<T: FloatType = Float64Type> {
    pub(super) pieces: Vec<ArrayChunk>,
    /// The array's row at which each piece starts, followed by the array's length.
    starts: Vec<usize>,
    value_type: PhantomData<fn() -> T>,
}

impl<T: FloatType> EncodedArray<T> {
    /// Encodes `array` losslessly with `codec`. Chunks are encoded in parallel, on all cores.
    pub fn encode(array: &PrimitiveArray<T>, codec: Codec) -> Result<Self> {
        Self::encode_as(array, Encoding::Codec(codec))
    }

    /// Encodes `array` losslessly, choosing for each chunk the codec that best meets `goal`.
    pub fn encode_for(array: &PrimitiveArray<T>, goal: Goal) -> Result<Self> {
        Self::encode_as(array, Encoding::Choose(goal))
    }

    /// Encodes `array` with NeaTS-L, which is **lossy**: every value decodes to within `max_error` of the original. See
    /// [`Chunk::encode_within`](codec::Chunk::encode_within).
    ///
    /// # Errors
    ///
    /// Fails unless `max_error` is positive and finite.
    pub fn encode_within(array: &PrimitiveArray<T>, max_error: f64) -> Result<Self> {
        codec::check_max_error(max_error)?;
        Self::encode_as(array, Encoding::Within(max_error))
    }

    fn encode_as(array: &PrimitiveArray<T>, encoding: Encoding) -> Result<Self> {
        let encode = |start: usize| {
            let chunk = Array::slice(array, start, CHUNK_ROWS.min(array.len() - start));
            let (shape, parts) = encode_floats_alone(chunk, encoding)?;
            ArrayChunk::open::<T>(shape, parts.head.into(), parts.body.into())
        };
        let pieces = || (0..array.len()).into_par_iter().step_by(CHUNK_ROWS).map(encode).collect::<Result<_>>();
        ENCODERS.lend_after_fork(pieces)?.map(Self::new)
    }

    pub(super) fn new(pieces: Vec<ArrayChunk>) -> Self {
        let mut starts = vec![0];
        pieces.iter().for_each(|piece| starts.push(starts[starts.len() - 1] + piece.rows.len()));
        Self { pieces, starts, value_type: PhantomData }
    }

    /// Returns the number of rows, including nulls.
    pub fn len(&self) -> usize {
        self.starts[self.pieces.len()]
    }

    /// Returns `true` if the array has no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the number of nulls.
    pub fn null_count(&self) -> usize {
        self.len() - self.pieces.iter().map(|piece| piece.head.positions(piece.rows.clone()).len()).sum::<usize>()
    }

    /// Returns the encoded size in bytes. A slice counts the whole of each chunk that it overlaps.
    pub fn size(&self) -> usize {
        self.pieces.iter().map(|piece| piece.head_bytes.len() + piece.body[0].bytes.len()).sum()
    }

    /// The number of the piece that holds `index`, and the row in its chunk.
    fn locate(&self, index: usize) -> Result<(usize, usize)> {
        let number = self.starts.partition_point(|&start| start <= index) - 1;
        let piece = self.pieces.get(number).ok_or(codec::Error::OutOfBounds { index, len: self.len() })?;
        Ok((number, piece.rows.start + index - self.starts[number]))
    }

    /// Decodes the value at `index`, or returns `None` if it is null.
    ///
    /// # Errors
    ///
    /// Fails if `index` is out of bounds.
    pub fn get(&self, index: usize) -> Result<Option<T::Native>> {
        let (number, row) = self.locate(index)?;
        let piece = &self.pieces[number];
        let Storage::Floats(stream) = &piece.head.storage else { return Ok(None) };
        let position = piece.head.positions(row..row + 1).next();
        let value = position.map(|position| stream.get(Body::new(&piece.body), position)).transpose()?;
        Ok(value.map(T::NARROW))
    }

    /// Returns a zero-copy slice of `len` rows, starting at `offset`.
    ///
    /// # Panics
    ///
    /// Panics if `offset + len` exceeds the array's length, as Arrow's `slice` does.
    pub fn slice(&self, offset: usize, len: usize) -> Self {
        assert!(offset.saturating_add(len) <= self.len(), "the slice ends past the array's {} rows", self.len());
        let cut = |(piece, &start): (&ArrayChunk, &usize)| {
            let clamp = |index: usize| piece.rows.start + index.saturating_sub(start).min(piece.rows.len());
            let rows = clamp(offset)..clamp(offset + len);
            (!rows.is_empty()).then(|| ArrayChunk { rows, ..piece.clone() })
        };
        Self::new(self.pieces.iter().zip(&self.starts).filter_map(cut).collect())
    }

    /// Decodes all the rows into an Arrow array.
    pub fn decode(&self) -> Result<PrimitiveArray<T>> {
        join(self.pieces.iter().map(|piece| piece.read(&piece.select(piece.rows.clone()))))
    }

    /// Returns an iterator over the rows, which decodes a few blocks at a time and yields `Ok(None)` for a null.
    pub fn iter(&self) -> impl Iterator<Item = Result<Option<T::Native>>> + '_ {
        let strips = self.pieces.iter().flat_map(|piece| {
            let mut cursor = ChunkCursor::new(&piece.head);
            piece.rows.clone().step_by(ITERATOR_ROWS).map(move |start| {
                let span = start..piece.rows.end.min(start + ITERATOR_ROWS);
                cursor.read(Body::new(&piece.body), Picks::all(&[span]))
            })
        });
        strips.flat_map(|strip| match strip {
            Ok(strip) => strip.as_primitive::<T>().iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        })
    }

    /// Decodes the rows at `indices`, like Arrow's `take`. The indices may be in any order, and a null index gives a
    /// null.
    ///
    /// # Errors
    ///
    /// Fails if an index is negative or out of bounds.
    pub fn take<I>(&self, indices: &PrimitiveArray<I>) -> Result<PrimitiveArray<T>>
    where
        I: ArrowPrimitiveType<Native: Ord>,
    {
        let mut wanted: Vec<I::Native> = indices.iter().flatten().collect();
        wanted.sort_unstable();
        wanted.dedup();
        let located = wanted.iter().map(|index| self.locate(index.to_usize().unwrap_or(usize::MAX)));
        let located = located.collect::<Result<Vec<_>>>()?;
        let distinct: PrimitiveArray<T> = join(located.chunk_by(|a, b| a.0 == b.0).map(|rows| {
            let piece = &self.pieces[rows[0].0];
            piece.read(&Selection::of_runs(piece.head.shape.rows, rows.iter().map(|&(_, row)| row..row + 1)))
        }))?;
        let order = indices.unary::<_, arrow::datatypes::UInt64Type>(|i| wanted.partition_point(|w| *w < i) as u64);
        Ok(take(&distinct, &order, None)?.as_primitive().clone())
    }

    /// Decodes the rows where `predicate` is true, like Arrow's `filter`. A null in `predicate` counts as false.
    ///
    /// # Errors
    ///
    /// Fails if `predicate` and the array differ in length.
    pub fn filter(&self, predicate: &BooleanArray) -> Result<PrimitiveArray<T>> {
        if predicate.len() != self.len() {
            let message = format!("a predicate of {} rows cannot filter {}", predicate.len(), self.len());
            return Err(crate::Error::InvalidArgument(message));
        }
        let predicate = if predicate.null_count() > 0 { &prep_null_mask_filter(predicate) } else { predicate };
        join(self.pieces.iter().zip(&self.starts).map(|(piece, &start)| {
            let mut mask = BooleanBufferBuilder::new(piece.head.shape.rows);
            mask.append_n(piece.rows.start, false);
            mask.append_buffer(&predicate.values().slice(start, piece.rows.len()));
            mask.resize(piece.head.shape.rows);
            piece.read(&Selection::of_mask(&mask.finish()))
        }))
    }

    /// Compares each row with `value`, like Arrow's `cmp` kernels: floats are in IEEE 754 total order, and a null row
    /// gives a null. Blocks that the codec can prune are not decoded.
    pub fn compare(&self, comparison: Comparison, value: T::Native) -> Result<BooleanArray> {
        let key = Key::Number(T::WIDEN(value).key());
        let keys = KeySet::comparing(comparison, key.clone()..=key).of_numbers()?;
        let (mut values, mut valid) = (BooleanBufferBuilder::new(self.len()), BooleanBufferBuilder::new(self.len()));
        for ArrayChunk { head, body, rows, .. } in &self.pieces {
            let (mut cursor, body) = (ChunkCursor::new(head), Body::new(body));
            let spans = cursor.candidates(body, std::slice::from_ref(rows), &keys)?.spans();
            let matches = cursor.matches(body, &spans, &keys)?;
            values.append_buffer(&matches.mask(rows.clone()));
            match head.valid() {
                Some(rows_valid) => valid.append_buffer(&rows_valid.mask(rows.clone())),
                None => valid.append_n(rows.len(), true),
            }
        }
        let nulls = Some(NullBuffer::new(valid.finish())).filter(|nulls| nulls.null_count() > 0);
        Ok(BooleanArray::new(values.finish(), nulls))
    }
}

fn join<T: FloatType>(parts: impl Iterator<Item = Result<ArrayRef>>) -> Result<PrimitiveArray<T>> {
    Ok(match &parts.collect::<Result<Vec<_>>>()?[..] {
        [] => PrimitiveArray::new_null(0),
        [only] => only.as_primitive().clone(),
        many => concat(&many.iter().map(AsRef::as_ref).collect::<Vec<_>>())?.as_primitive().clone(),
    })
}

impl<T: FloatType> Clone for EncodedArray<T> {
    fn clone(&self) -> Self {
        Self::new(self.pieces.clone())
    }
}

impl<T: FloatType> fmt::Debug for EncodedArray<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "EncodedArray<{}> of {} rows in {} bytes", T::DATA_TYPE, self.len(), self.size())
    }
}
