//! Zstandard.

use super::coder::Coders;

pub(super) const ZSTD: Coders = Coders { floats: None, integers: None };
