//! Strata, Floe's own codec. `docs/format/strata.md` defines its bytes.
//!
//! Encoding has three steps. NeaTS, pco and zstd reuse the second.
//!
//! 1. [`repeats`] stores runs and patterns once.
//! 2. [`mapping`] makes integers of what is left: 21.3 and 21.5 become 213 and 215, or their ranks in a dictionary.
//! 3. [`blocks`] packs those, 128 at a time.

pub(super) mod blocks;
pub(super) mod mapping;
pub(super) mod repeats;

use blocks::Blocks;
use mapping::sparse::INTEGERS;

use super::coder::{Coder, Coders};

pub(super) const STRATA: Coders = Coders {
    stream: None,
    floats: Some(Coder { encode: |values| repeats::encode(values, FLOATS), open: |head| repeats::open(head, FLOATS) }),
    integers: Some(Coder {
        encode: |values| repeats::encode(values, INTEGERS),
        open: |head| repeats::open(head, INTEGERS),
    }),
};

const FLOATS: Coder<f64> =
    Coder { encode: mapping::encode_in_blocks, open: |head| mapping::open_with(head, Blocks::open) };
