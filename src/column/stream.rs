//! Stores a chunk's values as a *stream* of *sections*, each with its own codec and head.
//!
//! Most chunks are one section. A regrouped chunk has one for each long series, so that series do not share a scale or
//! a dictionary. The sections' heads are then in the chunk's body, and a read fetches only the heads that it needs.

use std::ops::Range;
use std::sync::OnceLock;

use bytes::Bytes;
use rayon::prelude::*;

use crate::codec::body::Body;
use crate::codec::coder::{Decoder, Head, Parts};
use crate::codec::error::ensure;
use crate::codec::value::Word;
use crate::codec::wire::{Cursor, Put};
use crate::codec::{self, Chunk, Codec, Goal, MAX_CHUNK_LEN, Value};

/// How to encode values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Encoding {
    Choose(Goal),
    Codec(Codec),
    /// NeaTS-L with this error bound. Floats only.
    Within(f64),
}

/// The sections of a stream that is being written.
pub(crate) struct Sections<T: Value>(pub Vec<Chunk<T>>);

impl<T: Value> Sections<T> {
    /// Encodes `values` without loss, in sections that end at `ends`.
    pub fn encode(values: &[T], ends: &[usize], encoding: Encoding) -> codec::Result<Self> {
        Self::each(values, ends, |values| {
            let chunk = match encoding {
                Encoding::Choose(goal) => Chunk::encode_for(values, goal)?,
                Encoding::Codec(codec) => Chunk::encode(values, codec)?,
                Encoding::Within(_) => Chunk::encode(values, Codec::Neats)?,
            };
            // Decoding is cheap beside encoding, and the original may be deleted once this is stored.
            let changed = chunk.decode()?.iter().zip(values).fold(0, |bits, (a, b)| bits | (a.to_word() ^ b.to_word()));
            ensure(changed == 0, "the codec changed a value, which is a bug in Floe").map(|()| chunk)
        })
    }

    /// Encodes each non-empty section, or a single empty section if there are no values.
    fn each(
        values: &[T],
        ends: &[usize],
        encode: impl Fn(&[T]) -> codec::Result<Chunk<T>> + Sync,
    ) -> codec::Result<Self> {
        let starts = std::iter::once(&0).chain(ends);
        let sections: Vec<&[T]> =
            starts.zip(ends).map(|(&start, &end)| &values[start..end]).filter(|section| !section.is_empty()).collect();
        match sections[..] {
            [] | [_] => Ok(Self(vec![encode(values)?])),
            _ => sections.into_par_iter().map(&encode).collect::<codec::Result<_>>().map(Self),
        }
    }

    /// The codec of the most values.
    pub fn codec(&self) -> Codec {
        let values =
            |codec: &&Codec| self.0.iter().filter(|chunk| chunk.codec() == **codec).map(Chunk::len).sum::<usize>();
        Codec::ALL.iter().max_by_key(values).filter(|codec| values(codec) > 0).map_or(self.0[0].codec(), |&codec| codec)
    }

    pub fn into_parts(self) -> Parts {
        let mut parts = Parts::default();
        parts.head.put_len(self.0.len());
        if let [only] = &self.0[..] {
            parts.head.push(only.codec().id());
            parts.head.extend_from_slice(only.head());
        } else {
            for chunk in &self.0 {
                parts.head.push(chunk.codec().id());
                [chunk.len(), chunk.head().len(), chunk.body().len()]
                    .into_iter()
                    .for_each(|len| parts.head.put_len(len));
                parts.body.extend_from_slice(chunk.head());
            }
        }
        self.0.iter().for_each(|chunk| parts.body.extend_from_slice(chunk.body()));
        parts
    }
}

impl Sections<f64> {
    /// Like [`encode`](Self::encode), but `encoding` may be lossy. Afterwards `values` hold what a reader will get.
    pub fn encode_floats(values: &mut Vec<f64>, ends: &[usize], encoding: Encoding) -> codec::Result<Self> {
        let Encoding::Within(max_error) = encoding else { return Self::encode(values, ends, encoding) };
        let sections = Self::each(values, ends, |values| Chunk::encode_within(values, max_error))?;
        *values = sections.0.iter().map(Chunk::decode).collect::<codec::Result<Vec<_>>>()?.concat();
        Ok(sections)
    }
}

/// The ends of as few equal sections of at most `longest` as make up `len` values.
pub(super) fn even_ends(len: usize, longest: usize) -> Vec<usize> {
    /// Sections start at a multiple of every codec's block, so that a zone does not cut one.
    const ALIGNMENT: usize = 1024;
    let each = len.div_ceil(len.div_ceil(longest).max(1)).next_multiple_of(ALIGNMENT).max(1);
    (each..len).step_by(each).chain([len]).collect()
}

pub(super) struct Section<T> {
    /// The positions of the section's values in the stream.
    pub positions: Range<usize>,
    codec: u8,
    /// The byte ranges of the section's head and body in the chunk's body.
    head: Range<usize>,
    body: Range<usize>,
    decoder: OnceLock<Box<dyn Decoder<T>>>,
}

impl<T: Word> Section<T> {
    fn open(&self, head: Bytes) -> codec::Result<&dyn Decoder<T>> {
        let head = Head { bytes: head, len: self.positions.len(), body_len: self.body.len() };
        let decoder = (Codec::from_id(self.codec)?.coder()?.open)(head)?;
        Ok(self.decoder.get_or_init(|| decoder).as_ref())
    }

    /// Returns the section's decoder, fetching its head from the chunk's `body` if necessary.
    #[inline]
    pub fn decoder(&self, body: Body<'_>) -> codec::Result<&dyn Decoder<T>> {
        match self.decoder.get() {
            Some(decoder) => Ok(decoder.as_ref()),
            None => body
                .with(vec![self.head.clone()], |body| self.open(Bytes::copy_from_slice(body.get(self.head.clone())?))),
        }
    }

    /// Returns whether the section is open, and its codec decodes single values without decoding a block.
    pub fn reads_single_values(&self) -> bool {
        self.decoder.get().is_some_and(|decoder| decoder.block_len() == 1)
    }

    /// Returns the offset of the section's body in the chunk's body.
    pub fn offset(&self) -> usize {
        self.body.start
    }

    /// Clips `positions` to this section, and makes them relative to its start.
    pub fn local(&self, positions: &Range<usize>) -> Range<usize> {
        let Range { start, end } = self.positions;
        positions.start.clamp(start, end) - start..positions.end.clamp(start, end) - start
    }
}

/// A stream that has been opened.
pub(crate) struct Stream<T> {
    sections: Vec<Section<T>>,
}

impl<T: Word> Stream<T> {
    /// Opens a stream of one section of `len` values, at least one, from its codec's own `head`.
    pub(super) fn bare(codec: u8, head: Bytes, len: usize, body: Range<usize>) -> codec::Result<Self> {
        ensure(len <= MAX_CHUNK_LEN, "a section is too long")?;
        let section = Section { positions: 0..len, codec, head: 0..0, body, decoder: OnceLock::new() };
        section.open(head)?;
        Ok(Self { sections: vec![section] })
    }

    /// Opens what [`Sections::into_parts`] wrote for `len` values, one or more. `body` is its place in the chunk's.
    pub(super) fn open(head: Bytes, len: usize, body: Range<usize>) -> codec::Result<Self> {
        let mut cursor = Cursor::new(head);
        let count = cursor.len(len)?;
        if count == 1 {
            return Self::bare(cursor.byte()?, cursor.rest(), len, body);
        }
        let (mut sections, mut position, mut offset) = (Vec::new(), 0, body.start);
        for _ in 0..count {
            let codec = cursor.byte()?;
            let positions = advance(cursor.len(MAX_CHUNK_LEN.min(len - position))?, &mut position);
            let head = advance(cursor.len(body.end - offset)?, &mut offset);
            ensure(!positions.is_empty(), "a section is empty")?;
            sections.push(Section {
                positions,
                codec,
                head,
                body: 0..cursor.len(body.len())?,
                decoder: OnceLock::new(),
            });
        }
        for section in &mut sections {
            section.body = advance(section.body.len(), &mut offset);
            ensure(offset <= body.end, "a section lies outside its chunk")?;
        }
        ensure(position == len && offset == body.end, "the sections do not fill their chunk")?;
        cursor.finish().map(|()| Self { sections })
    }

    /// The sections that hold any of `positions`.
    #[inline]
    pub(super) fn sections(&self, positions: &Range<usize>) -> &[Section<T>] {
        if positions.is_empty() {
            return &[];
        }
        let rest = &self.sections[self.sections.partition_point(|section| section.positions.end <= positions.start)..];
        &rest[..rest.partition_point(|section| section.positions.start < positions.end)]
    }

    /// Whether no section has a body.
    pub(super) fn is_in_heads(&self) -> bool {
        self.sections[0].body.start == self.sections[self.sections.len() - 1].body.end
    }

    /// Fetches together the heads that reading `runs` of positions needs.
    pub(super) fn prepare(&self, body: Body<'_>, runs: impl Iterator<Item = Range<usize>>) -> codec::Result<()> {
        if self.sections.iter().all(|section| section.decoder.get().is_some()) {
            return Ok(());
        }
        let sections = runs.flat_map(|run| self.sections(&run));
        let mut closed: Vec<&Section<T>> = sections.filter(|section| section.decoder.get().is_none()).collect();
        closed.dedup_by_key(|section| section.positions.start);
        let heads = closed.iter().map(|section| section.head.clone()).collect();
        body.with(heads, |body| closed.iter().try_for_each(|section| section.decoder(body).map(drop)))
    }

    /// The value at `position`, which exists.
    pub fn get(&self, body: Body<'_>, position: usize) -> codec::Result<T> {
        let section = &self.sections(&(position..position + 1))[0];
        section.decoder(body)?.get(body.skip(section.offset()), position - section.positions.start)
    }

    /// Estimates how many bytes the stream will hold once every section has been read.
    pub(super) fn memory(&self) -> usize {
        let each = |section: &Section<T>| match section.decoder.get() {
            Some(decoder) => decoder.memory(),
            None if section.codec == Codec::Strata.id() => section.positions.len() / 2 + 8 * section.head.len(),
            None => section.positions.len() * size_of::<T>() + section.head.len(),
        };
        size_of_val(&self.sections[..]) + self.sections.iter().map(each).sum::<usize>()
    }
}

/// The next `len` places from `next`, which moves past them.
pub(super) fn advance(len: usize, next: &mut usize) -> Range<usize> {
    *next += len;
    *next - len..*next
}
