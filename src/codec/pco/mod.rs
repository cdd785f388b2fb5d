//! Pcodec.

use super::coder::Coders;

pub(super) const PCO: Coders = Coders { floats: None, integers: None };
