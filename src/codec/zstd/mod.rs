//! The Zstandard codec. Values are compressed as little-endian offsets from their minimum (frame of reference),
//! truncated to the bytes that their range needs.

use super::coder::{Coder, Coders, Decoder, Head, Parts};
use super::error::ensure;
use super::strata::blocks::width;
use super::value::Word;
use super::wire::{Cursor, Put};
use super::{Error, Result, whole};

/// The library's default level.
const QUICK: i32 = 3;
/// The highest level that needs no unusual memory.
const THOROUGH: i32 = 19;

/// Compresses floats as their bit patterns, with no mapping.
pub(super) const ZSTD: Coders = Coders {
    stream: None,
    floats: Some(Coder { encode: |values| encode::<f64, QUICK>(values).map(whole::plain), open: open_floats }),
    integers: Some(integers::<QUICK>()),
};

/// Passes floats through the float mapping, whose integers are shorter.
pub(super) const MAPPED: Coders = mapped::<QUICK>();
/// Like [`MAPPED`], but tens of times slower to encode and up to a fifth smaller.
pub(super) const MAPPED_THOROUGHLY: Coders = mapped::<THOROUGH>();

const fn integers<const LEVEL: i32>() -> Coder<i64> {
    Coder { encode: encode::<i64, LEVEL>, open }
}

const fn mapped<const LEVEL: i32>() -> Coders {
    let floats = Coder { encode: |values| whole::mapped(values, integers::<LEVEL>()), open: open_floats };
    Coders { stream: None, floats: Some(floats), integers: Some(integers::<LEVEL>()) }
}

fn open_floats(head: Head) -> Result<Box<dyn Decoder<f64>>> {
    whole::open_floats(head, open, integers::<QUICK>())
}

fn encode<T: Word, const LEVEL: i32>(values: &[T]) -> Result<Parts> {
    let words = values.iter().map(|value| value.to_word().cast_signed());
    let (least, greatest) = words.clone().fold((i64::MAX, i64::MIN), |(a, b), word| (a.min(word), b.max(word)));
    let size = width(greatest.abs_diff(least)).div_ceil(8).max(1) as usize;
    // Subtracting from full words would save nothing, and would hide their zero bytes.
    let base = if size > 6 { 0 } else { least };
    let size = if size > 6 { 8 } else { size };

    let mut bytes = vec![0; values.len() * size + 8];
    for (index, word) in words.enumerate() {
        bytes[index * size..][..8].copy_from_slice(&word.wrapping_sub(base).to_le_bytes());
    }
    let body = ::zstd::bulk::compress(&bytes[..values.len() * size], LEVEL).map_err(|_| Error::Library("zstd"))?;
    let mut head = vec![size as u8];
    head.put_signed(base);
    Ok(Parts { head, body })
}

fn open<T: Word>(head: Head) -> Result<Box<dyn Decoder<T>>> {
    let mut cursor = Cursor::new(head.bytes.clone());
    let (size, base) = (usize::from(cursor.byte()?), cursor.signed()?);
    cursor.finish()?;
    ensure((1..=8).contains(&size), "a word is not of one to eight bytes")?;
    Ok(whole::open(&head, move |frame, out: &mut [T]| {
        let expected = out.len() * size;
        let mut bytes = vec![0; expected + 8];
        let written = ::zstd::bulk::decompress_to_buffer(frame, &mut bytes[..expected]);
        ensure(written.is_ok_and(|written| written == expected), "a zstd frame does not hold the chunk's values")?;
        let mask = u64::MAX >> (64 - 8 * size);
        for (index, value) in out.iter_mut().enumerate() {
            let word = bytes[index * size..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
            *value = T::from_word((word & mask).wrapping_add_signed(base));
        }
        Ok(())
    }))
}
