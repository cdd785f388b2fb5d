//! Pcodec, through its crate.

use ::pco::ChunkConfig;
use ::pco::data_types::Number;
use ::pco::standalone::{simple_compress, simple_decompress_into};

use super::coder::{Coder, Coders, Decoder, Head, Parts};
use super::error::ensure;
use super::value::Word;
use super::zstd::whole;
use super::{Error, Result};

/// Floats as they are.
pub(super) const PCO: Coders = Coders {
    floats: Some(Coder { encode: |values| encode(values).map(whole::plain), open: open_floats }),
    integers: Some(INTEGERS),
};

/// Floats through the mapping, which adds dictionaries and corrections to what pco finds by itself.
pub(super) const MAPPED: Coders = Coders {
    floats: Some(Coder { encode: |values| whole::mapped(values, INTEGERS), open: open_floats }),
    integers: None,
};

const INTEGERS: Coder<i64> = Coder { encode, open };

fn open_floats(head: Head) -> Result<Box<dyn Decoder<f64>>> {
    whole::open_floats(head, open, INTEGERS)
}

fn encode<T: Number>(values: &[T]) -> Result<Parts> {
    let body = simple_compress(values, &ChunkConfig::default()).map_err(|_| Error::Library("pco"))?;
    Ok(Parts { head: Vec::new(), body })
}

fn open<T: Word + Number>(head: Head) -> Result<Box<dyn Decoder<T>>> {
    ensure(head.bytes.is_empty(), "a pco chunk has a head")?;
    Ok(whole::open(&head, |bytes, out: &mut [T]| {
        let filled =
            simple_decompress_into(bytes, out).is_ok_and(|read| read.finished && read.n_processed == out.len());
        ensure(filled, "a pco file does not hold the chunk's values")
    }))
}
