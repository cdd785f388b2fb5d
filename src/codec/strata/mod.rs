//! Strata, Floe's own codec. `docs/format/strata.md` defines its bytes.
//!
//! It has three steps, which other codecs use too:
//!
//! 1. [`repeats`] stores runs and patterns once.
//! 2. [`mapping`] makes integers of what is left: 21.3 and 21.5 become 213 and 215, or their ranks in a dictionary.
//! 3. [`blocks`](super::support::blocks) packs those, 128 at a time.

use super::coder::{Coder, Coders};
use super::support::blocks::Blocks;
use super::support::mapping::sparse::INTEGERS;
use super::support::{mapping, repeats};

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
