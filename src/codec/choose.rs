//! Chooses a codec for a chunk automatically, according to a [`Goal`].

use super::coder::{Coders, Parts};
use super::strata::repeats;
use super::value::Word;
use super::{Codec, Result, pco, zstd};

/// What to optimise for when Floe chooses the codec, as in [`Chunk::encode_for`](super::Chunk::encode_for).
///
/// ```
/// use floe::codec::{Chunk, Goal};
///
/// let values: Vec<f64> = (0..1_000).map(|i| f64::from(i % 97) / 10.0).collect();
/// let balanced = Chunk::encode_for(&values, Goal::Balanced)?;
/// let smallest = Chunk::encode_for(&values, Goal::Smallest)?;
/// assert!(smallest.size() <= balanced.size());
/// # Ok::<(), floe::codec::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Goal {
    /// Prefers random access and fast scans, unless giving them up makes the chunk far smaller. This is the default.
    #[default]
    Balanced,
    /// Prefers the smallest size, even if encoding is slower and a point read must decode the whole chunk.
    Smallest,
}

/// To be worth the loss of random access, zstd must save this many bytes, and a quarter of the chunk.
const LEAST_SAVING: usize = 512;
/// The slow codecs are first tried on a sample: `STRETCHES` slices of `STRETCH_LEN` values each.
const STRETCHES: usize = 4;
const STRETCH_LEN: usize = 1024;

pub(super) fn encode<T: Word>(values: &[T], goal: Goal) -> Result<(Codec, Parts)> {
    let strata = (Codec::Strata.coder()?.encode)(values)?;
    let strata_size = strata.size();
    let mut race = Race { values, codec: Codec::Strata, parts: strata, to_beat: strata_size };
    match goal {
        Goal::Balanced if strata_size > LEAST_SAVING && repeats::has_long_repeats(values) => {
            race.to_beat -= LEAST_SAVING.max(strata_size / 4);
            race.enter_variant(Codec::Zstd, &zstd::MAPPED)?;
        }
        Goal::Balanced => {}
        Goal::Smallest => {
            race.enter(Codec::Pco)?;
            race.enter_variant(Codec::Pco, &pco::MAPPED)?;
            if strata_size > values.len() * size_of::<f32>() {
                race.enter_variant(Codec::Pco, &pco::SPLIT)?;
            }
            race.enter(Codec::Zstd)?;
            if race.enter_variant(Codec::Zstd, &zstd::MAPPED)?.is_some_and(|size| size * 3 < race.to_beat * 4) {
                race.enter_variant(Codec::Zstd, &zstd::MAPPED_THOROUGHLY)?;
            }
            race.enter_the_promising(strata_size)?;
        }
    }
    Ok((race.codec, race.parts))
}

/// The smallest encoding of `values` so far.
struct Race<'a, T> {
    values: &'a [T],
    codec: Codec,
    parts: Parts,
    /// The size in bytes that another encoding must be below to replace this one.
    to_beat: usize,
}

impl<T: Word> Race<'_, T> {
    fn enter(&mut self, codec: Codec) -> Result<()> {
        self.offer(codec, (codec.coder()?.encode)(self.values)?);
        Ok(())
    }

    /// Runs another encoder of `codec`'s format, if it takes these values, and returns the size that it reached.
    fn enter_variant(&mut self, codec: Codec, variant: &Coders) -> Result<Option<usize>> {
        T::coder(variant).map(|coder| Ok(self.offer(codec, (coder.encode)(self.values)?))).transpose()
    }

    fn offer(&mut self, codec: Codec, parts: Parts) -> usize {
        let size = parts.size();
        if size < self.to_beat {
            (self.codec, self.parts, self.to_beat) = (codec, parts, size);
        }
        size
    }

    /// Tries the remaining codecs on a sample. Runs the best of them on the whole chunk if its size relative to
    /// Strata's on the sample predicts a win. These codecs look only at nearby values, so a sample is representative.
    fn enter_the_promising(&mut self, strata_size: usize) -> Result<()> {
        let stretches = self.values.chunks(self.values.len().div_ceil(STRETCHES));
        let sample: Vec<T> = stretches.flat_map(|stretch| stretch.iter().take(STRETCH_LEN)).copied().collect();
        // LeaTS and SNeaTS search a part of what NeaTS does.
        let settled = [Codec::Strata, Codec::Pco, Codec::Zstd, Codec::Leats, Codec::Sneats];
        let mut sizes = Vec::new();
        for &codec in Codec::ALL.iter().filter(|codec| !settled.contains(codec)) {
            if let Ok(coder) = codec.coder() {
                sizes.push(((coder.encode)(&sample)?.size() as u64, codec));
            }
        }
        let yardstick = (Codec::Strata.coder()?.encode)(&sample)?.size() as u64;
        match sizes.into_iter().min() {
            Some((size, codec)) if size * (strata_size as u64) < self.to_beat as u64 * yardstick => self.enter(codec),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::codec::Chunk;
    use crate::codec::conformance::inputs;

    #[test]
    fn balanced_gives_up_direct_access_only_for_repeats() {
        let rng = &mut Rng::with_seed(1);
        let noise: Vec<f64> = (0..100_000).map(|_| f64::from(rng.u16(..)) / 100.0).collect();
        let codec_for = |values: &[f64]| Chunk::encode_for(values, Goal::Balanced).unwrap().codec();
        assert_eq!(codec_for(&noise), Codec::Strata);
        assert!(!repeats::has_long_repeats(&noise));
        assert_eq!(codec_for(&noise[..100].iter().flat_map(|&value| [value; 1000]).collect::<Vec<_>>()), Codec::Strata);

        for period in [2, 24, 1000, 8192, 12_345, 50_000] {
            let values: Vec<f64> = noise[..period].iter().copied().cycle().take(noise.len()).collect();
            let chunk = Chunk::encode_for(&values, Goal::Balanced).unwrap();
            // Strata keeps a pattern in its head, which has room for only so much.
            assert_eq!(chunk.codec(), if period < 20_000 { Codec::Strata } else { Codec::Zstd }, "period {period}");
            assert!(chunk.size() < period * 3 + 700, "period {period}: {chunk:?}");
        }
    }

    #[test]
    fn smallest_is_no_larger_than_any_codec_on_a_short_chunk() {
        for (shape, values) in inputs::floats(&mut Rng::with_seed(2), 1000) {
            let smallest = Chunk::encode_for(&values, Goal::Smallest).unwrap().size();
            for &codec in Codec::ALL.iter().filter(|codec| !matches!(codec, Codec::Leats | Codec::Sneats)) {
                let size = Chunk::encode(&values, codec).map_or(usize::MAX, |chunk| chunk.size());
                assert!(smallest <= size, "{codec} on {shape}");
            }
        }
    }
}
