//! Records where a column rises and falls, from which the writer detects the sort key of the rows.

use super::Plain;
use crate::codec::kernels::vectorised;
use crate::codec::value::Word;
use crate::column::key::Key;
use crate::column::words::Words;

/// Where a column of a row group rises and falls: a bit for each pair of neighbouring rows.
pub(crate) struct Steps {
    pub rises: Vec<u64>,
    pub falls: Vec<u64>,
    pub first: Key,
    pub last: Key,
}

impl Steps {
    /// The steps of a chunk, unless it has nulls.
    pub(super) fn of(plain: &Plain) -> Option<Self> {
        fn marks<T: Word>(words: &[T], holds: impl Fn(i64, i64) -> bool) -> Vec<u64> {
            let mut marks = Vec::with_capacity(words.len() / 64 + 2);
            vectorised(
                #[inline(always)]
                || {
                    for (before, after) in words.chunks(64).zip(words[1..].chunks(64)) {
                        let pairs = before.iter().zip(after).enumerate();
                        marks.push(pairs.fold(0, |bits, (i, (a, b))| bits | u64::from(holds(a.key(), b.key())) << i));
                    }
                },
            );
            marks
        }
        if plain.nulls() > 0 {
            return None;
        }
        let (rises, falls) = match &plain.words {
            Words::Floats(words) => (marks(words, |a, b| a < b), marks(words, |a, b| a > b)),
            Words::Integers(words) => (marks(words, |a, b| a < b), marks(words, |a, b| a > b)),
        };
        let key = |position| plain.key(plain.words.key(position));
        Some(Self { rises, falls, first: key(0)?, last: key(plain.valid.len() - 1)? })
    }
}
