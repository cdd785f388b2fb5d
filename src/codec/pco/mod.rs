//! The Pcodec codec, a wrapper around the `pco` crate.

use ::pco::data_types::Number;
use ::pco::errors::PcoResult;
use ::pco::wrapped::{FileCompressor, FileDecompressor};
use ::pco::{ChunkConfig, PagingSpec};

use super::coder::{Coder, Coders, Decoder, Head, Parts};
use super::error::ensure;
use super::value::Word;
use super::{Error, MAX_CHUNK_LEN, Result, whole};

/// Passes values to pco unchanged.
pub(super) const PCO: Coders = Coders {
    stream: None,
    floats: Some(Coder { encode: |values| encode(values).map(whole::plain), open: open_floats }),
    integers: Some(INTEGERS),
};

/// Passes floats through the float mapping, which adds dictionaries and corrections to what pco finds by itself.
pub(super) const MAPPED: Coders = Coders {
    stream: None,
    floats: Some(Coder { encode: |values| whole::mapped(values, INTEGERS), open: open_floats }),
    integers: None,
};

/// Splits floats into units and raw bits, for values that use their full precision.
pub(super) const SPLIT: Coders = Coders {
    stream: None,
    floats: Some(Coder { encode: |values| whole::split(values, INTEGERS), open: open_floats }),
    integers: None,
};

const INTEGERS: Coder<i64> = Coder { encode, open };

fn open_floats(head: Head) -> Result<Box<dyn Decoder<f64>>> {
    whole::open_floats(head, open, INTEGERS)
}

/// Writes pco's wrapped format: its header and one chunk's metadata in the head, and that chunk's only page in the
/// body.
fn encode<T: Number>(values: &[T]) -> Result<Parts> {
    let compress = || -> PcoResult<Parts> {
        let file = FileCompressor::default();
        let config = ChunkConfig::default().with_paging_spec(PagingSpec::EqualPagesUpTo(MAX_CHUNK_LEN));
        let mut chunk = file.chunk_compressor(values, &config)?;
        Ok(Parts { head: chunk.write_meta(file.write_header(Vec::new())?)?, body: chunk.write_page(0, Vec::new())? })
    };
    compress().map_err(|_| Error::Library("pco"))
}

fn open<T: Word + Number>(head: Head) -> Result<Box<dyn Decoder<T>>> {
    ensure(is_modest(&head.bytes), "pco metadata asks for more than a chunk can need")?;
    let metadata = head.bytes.clone();
    Ok(whole::open(&head, move |page, out: &mut [T]| {
        let mut decompress = || -> PcoResult<bool> {
            let (file, metadata) = FileDecompressor::new(&metadata[..])?;
            let (mut chunk, _) = file.chunk_decompressor::<T, _>(metadata)?;
            Ok(chunk.page_decompressor(page, out.len())?.read(out)?.finished)
        };
        ensure(decompress().unwrap_or(false), "a pco page does not hold the chunk's values")
    }))
}

/// Checks that the metadata cannot make pco allocate too much. pco allocates up to 256 MiB on the strength of two
/// fields: the length of a dictionary, a mode that [`encode`] never asks for, and the size of a lookback window. The
/// metadata is parsed only as far as those fields.
fn is_modest(head: &[u8]) -> bool {
    const MAJOR_VERSION: u8 = 4;
    const LOOKBACK: u128 = 2;
    let [MAJOR_VERSION, _minor, metadata @ ..] = head else { return false };
    let bits = metadata.iter().take(16).rev().fold(0, |bits, &byte| bits << 8 | u128::from(byte));
    let delta = match bits % 16 {
        0 => bits >> 4,
        1 | 2 => bits >> (4 + 64),
        3 => bits >> (4 + 8),
        _ => return false,
    };
    delta % 16 != LOOKBACK || 2 << ((delta >> 4) % 32) <= MAX_CHUNK_LEN as u64
}

#[cfg(test)]
mod tests {
    use ::pco::{DeltaSpec, ModeSpec};

    use super::*;

    fn head_of(config: ChunkConfig) -> Vec<u8> {
        let values: Vec<i64> = (0..5000).map(|i| i % 100 * (i % 100) * 7919 % 10_007).collect();
        let file = FileCompressor::default();
        let chunk = file.chunk_compressor(&values, &config).unwrap();
        chunk.write_meta(file.write_header(Vec::new()).unwrap()).unwrap()
    }

    #[test]
    fn metadata_that_would_allocate_much_is_refused() {
        assert!(!is_modest(&head_of(ChunkConfig::default().with_mode_spec(ModeSpec::TryDict))));

        let classic = ChunkConfig::default().with_mode_spec(ModeSpec::Classic);
        let mut head = head_of(classic.with_delta_spec(DeltaSpec::TryLookback));
        assert!(is_modest(&head));
        head[3] = head[3] & !31 | 23;
        assert!(!is_modest(&head));
    }
}
