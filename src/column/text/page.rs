//! One page of a dictionary's entries, front coded: after `sensor-041`, `sensor-042` is "nine bytes the same, then
//! `2`".
//!
//! The remaining suffixes are compressed with zstd. In hexadecimal ids they take four bits a digit instead, and any
//! other character, such as the dashes of a UUID, must be where the page's first entry has it.

use arrow::array::{Array, BinaryArray};
use arrow::buffer::{Buffer, OffsetBuffer};
use bytes::Bytes;

use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::column::packed::{MAX_UNPACKED, pack, unpack};
use crate::error::{Error, Result};

/// A page's first byte is 0 for zstd, or one more than the place of its digits here.
const DIGITS: [&[u8; 16]; 2] = [b"0123456789abcdef", b"0123456789ABCDEF"];
/// Two varints of lengths up to [`MAX_UNPACKED`] take at most this many bytes.
const LENGTHS_SIZE: usize = 10;
const DISAGREE: &str = "a dictionary's lengths disagree with its bytes";

/// Returns the length of the common prefix of `a` and `b`.
pub(super) fn shared_len(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// Encodes `entries`, which are one or more.
pub(super) fn encode(entries: &BinaryArray) -> Result<Vec<u8>> {
    let shared =
        |row: usize| row.checked_sub(1).map_or(0, |before| shared_len(entries.value(before), entries.value(row)));
    let shared: Vec<usize> = (0..entries.len()).map(shared).collect();
    let mut lengths = Vec::new();
    entries.offsets().lengths().chain(shared.iter().copied()).for_each(|len| lengths.put_len(len));

    let mut rest = Vec::new();
    shared.iter().enumerate().for_each(|(row, &shared)| rest.extend_from_slice(&entries.value(row)[shared..]));
    let hex = DIGITS.iter().zip(1..).find_map(|(digits, kind)| Some((kind, to_nibbles(entries, &shared, digits)?)));
    // Sequential or repeated digits are better left to zstd. Random ones are not worth its time.
    let is_random =
        |nibbles: &[u8]| nibbles.len() > 4 * entries.len() && pack(nibbles).is_ok_and(|p| p.len() > nibbles.len());
    let (kind, rest) = match hex {
        Some((kind, nibbles)) if is_random(&nibbles) => (kind, nibbles),
        hex => hex.into_iter().chain([(0, pack(&rest)?)]).min_by_key(|(_, bytes)| bytes.len()).unwrap_or_default(),
    };
    let mut page = vec![kind];
    page.put_blob(&pack(&lengths)?);
    page.extend(rest);
    Ok(page)
}

/// The first entry, and then the digits that the others do not share, two to a byte.
fn to_nibbles(entries: &BinaryArray, shared: &[usize], digits: &[u8; 16]) -> Option<Vec<u8>> {
    let mut values = [u8::MAX; 256];
    digits.iter().zip(0..).for_each(|(&digit, value)| values[usize::from(digit)] = value);
    let (first, mut nibbles) = (entries.value(0), Vec::new());
    let fixed = fixed_bytes(first, digits);
    for (row, &shared) in shared.iter().enumerate().skip(1) {
        for (place, &byte) in entries.value(row).iter().enumerate().skip(shared) {
            match (fixed.get(place).copied().flatten(), values[usize::from(byte)]) {
                (Some(fixed), _) if fixed == byte => {}
                (None, value @ ..16) => nibbles.push(value),
                _ => return None,
            }
        }
    }
    let pairs = nibbles.chunks(2).map(|pair| pair[0] | pair.get(1).unwrap_or(&0) << 4);
    Some(first.iter().copied().chain(pairs).collect())
}

/// The bytes of `first` that are not digits.
fn fixed_bytes(first: &[u8], digits: &[u8; 16]) -> Vec<Option<u8>> {
    first.iter().map(|&byte| Some(byte).filter(|byte| !digits.contains(byte))).collect()
}

/// Decodes a page of `count` entries, one or more, which have `size` bytes in all.
pub(super) fn decode(page: Bytes, count: usize, size: usize) -> Result<BinaryArray> {
    let mut cursor = Cursor::new(page);
    let kind = usize::from(cursor.byte()?);
    let mut fields = Cursor::new(unpack(cursor.blob()?, count.saturating_mul(LENGTHS_SIZE))?);
    ensure(2 * count <= fields.remaining(), DISAGREE)?;
    let numbers = (0..2 * count).map(|_| fields.len(size)).collect::<Result<Vec<_>, _>>()?;
    let (lengths, shared) = numbers.split_at(count);
    let before = std::iter::once(&0).chain(lengths);
    let fits = shared.iter().zip(lengths).zip(before).all(|((shared, own), before)| shared <= own.min(before));
    ensure(fits && lengths.iter().map(|&len| len as u64).sum::<u64>() == size as u64, DISAGREE)?;

    let bytes = match kind.checked_sub(1).map(|place| DIGITS.get(place)) {
        None => {
            let rest = unpack(cursor.rest(), size)?;
            ensure(rest.len() + shared.iter().sum::<usize>() == size, DISAGREE)?;
            let mut rest = &rest[..];
            join(lengths, shared, size, |places, out| {
                out.extend_from_slice(rest.split_off(..places.len()).unwrap_or_default())
            })
        }
        Some(Some(digits)) => from_nibbles(&cursor.rest(), lengths, shared, size, digits)?,
        Some(None) => return Err(Error::corrupt("a page of a dictionary is of an unknown kind")),
    };
    sorted(OffsetBuffer::from_lengths(lengths.iter().copied()), Buffer::from_vec(bytes))
}

/// The bytes of all entries. `append` adds those at some places of one entry.
fn join(
    lengths: &[usize],
    shared: &[usize],
    size: usize,
    mut append: impl FnMut(std::ops::Range<usize>, &mut Vec<u8>),
) -> Vec<u8> {
    let (mut bytes, mut before) = (Vec::with_capacity(size), 0);
    for (&len, &shared) in lengths.iter().zip(shared) {
        let start = std::mem::replace(&mut before, bytes.len());
        bytes.extend_from_within(start..start + shared);
        append(shared..len, &mut bytes);
    }
    bytes
}

fn from_nibbles(rest: &[u8], lengths: &[usize], shared: &[usize], size: usize, digits: &[u8; 16]) -> Result<Vec<u8>> {
    let (first, pairs) = rest.split_at_checked(lengths[0]).ok_or(Error::corrupt(DISAGREE))?;
    let (fixed, mut is_first, mut taken) = (fixed_bytes(first, digits), true, 0);
    let mut next_digit = || {
        let pair = pairs.get(taken / 2).unwrap_or(&0) >> (taken % 2 * 4);
        taken += 1;
        digits[usize::from(pair % 16)]
    };
    let bytes = join(lengths, shared, size, |places, out| match std::mem::take(&mut is_first) {
        true => out.extend_from_slice(first),
        false => out.extend(places.map(|place| fixed.get(place).copied().flatten().unwrap_or_else(&mut next_digit))),
    });
    Ok(ensure(taken.div_ceil(2) == pairs.len(), DISAGREE).map(|()| bytes)?)
}

/// Decodes the whole dictionary of a chunk of `values` values in format version 1.
pub(super) fn decode_version_one(packed: Bytes, values: usize) -> Result<BinaryArray> {
    let mut cursor = Cursor::new(unpack(packed, MAX_UNPACKED)?);
    let count = cursor.len(values.min(cursor.remaining()))?;
    let lengths = (0..count).map(|_| cursor.len(MAX_UNPACKED)).collect::<Result<Vec<_>, _>>()?;
    let total: u64 = lengths.iter().map(|&len| len as u64).sum();
    ensure(count > 0 && total == cursor.remaining() as u64, DISAGREE)?;
    sorted(OffsetBuffer::from_lengths(lengths), Buffer::from(cursor.rest()))
}

fn sorted(offsets: OffsetBuffer<i32>, bytes: Buffer) -> Result<BinaryArray> {
    let entries = BinaryArray::try_new(offsets, bytes, None)?;
    ensure(entries.iter().is_sorted_by(|a, b| a < b), "a dictionary is out of order")?;
    Ok(entries)
}
