//! Zstandard over the values' little-endian words.

use super::coder::{Coder, Coders, Decoder, Head, Parts};
use super::error::ensure;
use super::strata::Whole;
use super::value::Word;
use super::{Error, Result};

pub(super) const ZSTD: Coders = Coders { floats: Some(Coder { encode, open }), integers: Some(Coder { encode, open }) };

fn encode<T: Word>(values: &[T]) -> Result<Parts> {
    let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_word().to_le_bytes()).collect();
    let body = ::zstd::bulk::compress(&bytes, 3).map_err(|_| Error::Library("zstd"))?;
    Ok(Parts { head: Vec::new(), body })
}

fn open<T: Word>(head: Head) -> Result<Box<dyn Decoder<T>>> {
    Ok(Whole::boxed(&head, |frame, len| {
        let bytes = ::zstd::bulk::decompress(frame, len * 8).map_err(|_| Error::Corrupt("a bad zstd frame"))?;
        ensure(bytes.len() == len * 8, "a zstd frame has the wrong length")?;
        Ok(bytes.as_chunks().0.iter().map(|&word| T::from_word(u64::from_le_bytes(word))).collect())
    }))
}
