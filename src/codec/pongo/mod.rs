//! Pongo, from "Pongo: Efficient Lossless Floating Point Compression".
//!
//! The eraser replaces a decimal's binary fraction by its digits, as an integer with the bits reversed. A few digits
//! then leave many trailing zeros for Elf's XOR stage.

mod eraser;
mod fraction;

use super::coder::Coders;
use super::elf::{ElfXor, Stages};
use super::support::streaming;

pub(super) type Pongo = Stages<eraser::PongoEraser, ElfXor>;

pub(super) const PONGO: Coders = streaming::coders::<Pongo>();
