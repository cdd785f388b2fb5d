//! The Elf family.

use super::coder::Coders;

pub(super) const ELF: Coders = Coders { floats: None, integers: None };
pub(super) const ELF_PLUS: Coders = Coders { floats: None, integers: None };
pub(super) const ELF_STAR: Coders = Coders { floats: None, integers: None };
pub(super) const SELF_STAR: Coders = Coders { floats: None, integers: None };
