//! The Elf family, from "Elf: Erasing-based Lossless Floating-Point Compression" and "Adaptive Encoding Strategies for
//! Erasing-Based Lossless Floating-Point Compression".
//!
//! An *eraser* zeroes the mantissa bits that a short decimal does not need, and an *XOR stage* stores what then differs
//! from the previous value. A *restorer* rounds the erased value up to the decimal again.
//!
//! | codec | eraser | XOR stage |
//! |---|---|---|
//! | Elf | writes the significand count with every erased value | a fixed rule for leading zeros |
//! | Elf+ | shares the count between neighbours | the same |
//! | Elf* | as Elf+ | the best rules for the block's leading and trailing zeros |
//! | SElf* | as Elf+ | the best rules for an earlier block |

mod adaptive_xor;
mod best_rule;
mod eraser;
mod flags;
mod stages;
mod star;
#[cfg(test)]
mod tests;
mod xor;

pub(super) use stages::{Batch, Erased, Eraser, Mark, Stages};
pub(super) use star::SelfStar;
pub(super) use xor::ElfXor;

use super::coder::Coders;
use super::support::streaming;

pub(super) type Elf = Stages<flags::ElfEraser, ElfXor>;
pub(super) type ElfPlus = Stages<flags::ElfPlusEraser, ElfXor>;

pub(super) const ELF: Coders = streaming::coders::<Elf>();
pub(super) const ELF_PLUS: Coders = streaming::coders::<ElfPlus>();
pub(super) const ELF_STAR: Coders = streaming::coders::<star::ElfStar>();
pub(super) const SELF_STAR: Coders = streaming::coders::<SelfStar>();
