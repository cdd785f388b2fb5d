//! Gorilla.

use super::coder::Coders;

pub(super) const GORILLA: Coders = Coders { floats: None, integers: None };
