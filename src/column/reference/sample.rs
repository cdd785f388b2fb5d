//! A sample of a leaf for fitting formulas: blocks from all over the leaf, each with the two rows before it.
//!
//! A *word* is a value as the codecs take it: an `f64`, or an `i64` for integers, times and dictionary positions.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::codec::kernels::BLOCK_LEN;
use crate::column::words::{Words, map_words};

/// The rows before each stretch. The change at the row before its first needs two.
pub(super) const LEAD: usize = 2;

pub(super) struct Sample {
    /// Stretches of [`LEAD`] and [`BLOCK_LEN`] words.
    words: Words,
}

impl Sample {
    pub fn new(words: Words) -> Self {
        Self { words }
    }

    pub fn is_float(&self) -> bool {
        matches!(self.words, Words::Floats(_))
    }

    /// The words `back` rows before each sampled one.
    pub fn words(&self, back: usize) -> Words {
        map_words!(&self.words, words => {
            words.chunks(LEAD + BLOCK_LEN).flat_map(|stretch| &stretch[LEAD - back..][..BLOCK_LEN]).copied().collect()
        })
    }

    /// Returns the delta of each of [`words`](Self::words) from the one before it, or zero where that is NaN or huge.
    pub fn changes(&self, back: usize) -> Vec<f64> {
        let finite = |change: f64| if change.abs() < 1e150 { change } else { 0.0 };
        match (self.words(back), self.words(back + 1)) {
            (Words::Floats(now), Words::Floats(before)) => {
                now.iter().zip(before).map(|(now, before)| finite(now - before)).collect()
            }
            (now, before) => now
                .into_integers()
                .iter()
                .zip(before.into_integers())
                .map(|(now, before)| now.wrapping_sub(before) as f64)
                .collect(),
        }
    }

    /// Returns a hash of where the sample rises and falls, which every multiple of the leaf shares.
    pub fn signature(&self, back: usize) -> u64 {
        let changes = self.changes(back);
        let first = changes.iter().find(|&&change| change != 0.0).map_or(1.0, |change| change.signum());
        let mut hasher = DefaultHasher::new();
        changes.iter().take(BLOCK_LEN).map(|change| change * first > 0.0).collect::<Vec<_>>().hash(&mut hasher);
        hasher.finish()
    }
}
