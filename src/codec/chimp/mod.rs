//! Chimp128.

use super::coder::Coders;

pub(super) const CHIMP128: Coders = Coders { floats: None, integers: None };
