//! Relative Lempel-Ziv: stores a chunk as *pieces*, each a copy of a slice of one short list of *literals*.
//!
//! The method is LZ77 with one restriction: a piece copies literals, and never another copy. Reading any value
//! therefore takes one search and one load.

use std::ops::{Range, RangeInclusive};

use super::starts::Starts;
use super::{COPIES, MOST_HEAD_BYTES, has_long_repeats};
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Coder, Decoder, Head, Parts};
use crate::codec::error::ensure;
use crate::codec::strata::blocks::Nested;
use crate::codec::strata::mapping::sparse::INTEGERS;
use crate::codec::value::Word;
use crate::codec::wire::{Cursor, Put};

/// A shorter copy does not pay for its length and source.
const SHORTEST: usize = 12;
/// A copy that ends with the literals must be this long. Until then a short period is better added to them.
const SHORTEST_AT_END: usize = 256;
const MOST_LITERALS: usize = 1 << 16;
const SLOT_BITS: u32 = 15;
/// How many of the latest positions in a hash chain are tried. The oldest is tried too, because it has the most repeats
/// of a short period after it.
const TRIES: usize = 8;

/// The pieces of a chunk that is being encoded.
struct Pieces<T> {
    literals: Vec<T>,
    lengths: Vec<i64>,
    /// For each piece, 0 if it is the next literals that no piece has had yet, or else one more than where it starts.
    sources: Vec<i64>,
}

impl<T: Word> Pieces<T> {
    /// Parses `values` greedily, taking the longest match at each position. Returns `None` if that leaves too many
    /// literals.
    fn find(values: &[T]) -> Option<Self> {
        const NONE: u32 = u32::MAX;
        let most_literals = MOST_LITERALS.min(values.len() / 2);
        let mut pieces = Self { literals: Vec::new(), lengths: Vec::new(), sources: Vec::new() };
        // For each hash, the first and last place in the literals that has it; and for each place, the one before.
        let (mut ends, mut earlier) = (vec![[NONE; 2]; 1 << SLOT_BITS], Vec::new());
        let mut rest = values;
        while let [first, ..] = rest {
            let literals = &pieces.literals;
            let [oldest, newest] = rest.first_chunk().map_or([NONE; 2], |stretch| ends[slot(stretch)]);
            let known = |place: u32| Some(place).filter(|&place| place != NONE);
            let places = std::iter::successors(known(newest), |&place| known(earlier[place as usize]));
            let same = |place: usize| {
                literals[place..].iter().zip(rest).take_while(|(a, b)| a.to_word() == b.to_word()).count()
            };
            let copies = places.take(TRIES).chain(known(oldest)).map(|place| (same(place as usize), place as usize));
            let is_worthwhile = |&(len, place): &(usize, usize)| {
                len >= if place + len == literals.len() { SHORTEST_AT_END } else { SHORTEST }
            };
            if let Some((len, place)) = copies.filter(is_worthwhile).max() {
                pieces.lengths.push(len as i64);
                pieces.sources.push(place as i64 + 1);
                rest = &rest[len..];
                continue;
            }
            if literals.len() == most_literals {
                return None;
            }
            pieces.push_literal(*first);
            if let Some(stretch) = pieces.literals.last_chunk() {
                let (place, [oldest, newest]) = (earlier.len() as u32, &mut ends[slot(stretch)]);
                *oldest = place.min(*oldest);
                earlier.push(std::mem::replace(newest, place));
            }
            rest = &rest[1..];
        }
        Some(pieces)
    }

    fn push_literal(&mut self, value: T) {
        self.literals.push(value);
        match self.lengths.last_mut().filter(|_| self.sources.last() == Some(&0)) {
            Some(length) => *length += 1,
            None => {
                self.lengths.push(1);
                self.sources.push(0);
            }
        }
    }
}

fn slot<T: Word>(stretch: &[T; SHORTEST]) -> usize {
    let mixed = stretch
        .iter()
        .zip(0..)
        .fold(0u64, |mixed, (value, place)| mixed.wrapping_add(value.to_word().rotate_left(5 * place)));
    ((mixed ^ mixed >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize
}

/// Encodes `values` as copies. Returns `None` if too little repeats, or the result is too large for a head.
pub(super) fn encode<T: Word>(values: &[T], plain: Coder<T>) -> Result<Option<Parts>> {
    let Some(pieces) = has_long_repeats(values).then(|| Pieces::find(values)).flatten() else { return Ok(None) };
    let mut head = vec![COPIES];
    Starts::write(&pieces.lengths, &mut head)?;
    Nested::write(&(INTEGERS.encode)(&pieces.sources)?, &mut head);
    head.put_len(pieces.literals.len());
    Nested::write(&(plain.encode)(&pieces.literals)?, &mut head);
    Ok((head.len() <= MOST_HEAD_BYTES).then(|| Parts { head, body: Vec::new() }))
}

pub(super) fn open<T: Word>(head: Head, plain: Coder<T>) -> Result<Box<dyn Decoder<T>>> {
    let mut cursor = Cursor::new(head.bytes.slice(1..));
    let lengths = Starts::read_lengths(&mut cursor, head.len)?;
    let sources = Nested::read(&mut cursor, lengths.len())?.decode_boxed(INTEGERS.open)?;
    let count = cursor.len(head.len)?;
    ensure(count > 0, "copies have no literals")?;
    let literals = Nested::read(&mut cursor, count)?.decode_boxed(plain.open)?;
    cursor.finish()?;

    let (mut pieces, mut start, mut fresh) = (Vec::with_capacity(lengths.len()), 0, 0);
    for (&length, &source) in lengths.iter().zip(&sources) {
        let source = if source == 0 {
            fresh += length;
            fresh - length
        } else {
            source.wrapping_sub(1)
        };
        ensure((0..=count as i64 - length).contains(&source), "a copy lies outside the literals")?;
        pieces.push(Span { start: start as u32, source: source as u32, len: length as u32 });
        start += length;
    }
    Ok(Box::new(Copies { pieces, literals }))
}

struct Span {
    start: u32,
    source: u32,
    len: u32,
}

struct Copies<T> {
    pieces: Vec<Span>,
    literals: Vec<T>,
}

impl<T: Word> Decoder<T> for Copies<T> {
    fn block_len(&self) -> usize {
        1
    }

    fn extents(&self, _rows: Range<usize>, _out: &mut Vec<Range<usize>>) {}

    fn decode(&self, _body: Body<'_>, mut start: usize, mut out: &mut [T]) -> Result<()> {
        for piece in &self.pieces[self.pieces.partition_point(|piece| piece.start as usize <= start) - 1..] {
            let rest = &self.literals[piece.source as usize..][start - piece.start as usize..piece.len as usize];
            let own;
            (own, out) = out.split_at_mut(out.len().min(rest.len()));
            own.copy_from_slice(&rest[..own.len()]);
            if out.is_empty() {
                break;
            }
            start += own.len();
        }
        Ok(())
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        if rows.len() < self.literals.len() || self.literals.iter().any(|literal| keys.contains(&literal.key())) {
            out.push(rows);
        }
    }

    fn memory(&self) -> usize {
        size_of_val(&self.pieces[..]) + size_of_val(&self.literals[..])
    }
}
