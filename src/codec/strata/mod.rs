//! Strata.

use super::coder::Coders;

pub(super) const STRATA: Coders = Coders { floats: None, integers: None };
