//! Picks a codec for a chunk.

use super::coder::Parts;
use super::value::Word;
use super::{Codec, Result};

/// What to choose a codec for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Goal {
    /// Direct access and fast scans, unless giving them up makes the chunk far smaller.
    #[default]
    Balanced,
    /// The fewest bytes.
    Smallest,
}

pub(super) fn encode<T: Word>(values: &[T], _goal: Goal) -> Result<(Codec, Parts)> {
    Ok((Codec::Strata, (Codec::Strata.coder()?.encode)(values)?))
}
