//! Pongo.

use super::coder::Coders;

pub(super) const PONGO: Coders = Coders { floats: None, integers: None };
