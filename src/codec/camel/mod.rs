//! Camel.

use super::coder::Coders;

pub(super) const CAMEL: Coders = Coders { floats: None, integers: None };
