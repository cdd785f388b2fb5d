//! The two-stage pipeline of every Elf codec and of Pongo: an eraser followed by an XOR stage.
//!
//! Erasing and restoring are long chains of arithmetic, independent for each value. Reading and writing bit fields are
//! short steps that each depend on the previous one. The two run in separate loops, so that the arithmetic vectorises.

use crate::codec::Result;
use crate::codec::error::ensure;
use crate::codec::support::streaming::bits::{BitReader, BitWriter, Code};
use crate::codec::support::streaming::{BATCH_LEN, Scheme};

/// The restorer's side information for a value: a count of decimal digits, or that the value was not erased.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Mark(pub u32);

impl Mark {
    pub const COUNT_BITS: u32 = 4;
    pub const WHOLE: Self = Self(1 << Self::COUNT_BITS);

    /// Returns the code of `flag` followed by the count.
    #[inline(always)]
    pub fn after(self, flag: Code) -> Code {
        flag.then(Code::new(self.0.into(), Self::COUNT_BITS))
    }

    /// The count that follows a flag of `flag_bits`, if one does.
    #[inline(always)]
    pub fn peek(input: &BitReader<'_>, flag_bits: u32) -> Self {
        Self(input.peek(flag_bits + Self::COUNT_BITS) as u32 % (1 << Self::COUNT_BITS))
    }
}

/// A value as the XOR stage gets it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Erased {
    pub bits: u64,
    pub mark: Mark,
}

/// A batch of erased values, as a struct of arrays.
#[derive(Debug, PartialEq)]
pub(crate) struct Batch {
    words: [u64; BATCH_LEN],
    marks: [Mark; BATCH_LEN],
}

impl Batch {
    pub(super) const EMPTY: Self = Self { words: [0; _], marks: [Mark(0); _] };

    /// Fills the start of the batch by applying `erase` to each of `values`.
    #[inline(always)]
    pub fn fill(&mut self, values: &[f64], mut erase: impl FnMut(f64) -> Erased) {
        for ((&value, word), mark) in values.iter().zip(&mut self.words).zip(&mut self.marks) {
            Erased { bits: *word, mark: *mark } = erase(value);
        }
    }
}

/// Turns values into words with more trailing zeros, and back.
pub(crate) trait Eraser: Copy + Default + Send + Sync + 'static {
    /// Erases up to [`BATCH_LEN`] `values` into the start of `batch`.
    fn erase(&mut self, values: &[f64], batch: &mut Batch);

    /// The flag for the next value, of at most 6 bits.
    fn flag(&mut self, mark: Mark) -> Code;

    /// Takes a flag from the lookahead.
    fn read_flag(&mut self, input: &mut BitReader<'_>) -> Mark;

    /// Restores the bits of the original value. Returns `None` if the mark is invalid for the erased bits.
    fn restore(erased: Erased) -> Option<u64>;
}

/// Stores the XOR of neighbouring erased values.
pub(crate) trait XorStage: Copy + Default + Send + Sync + 'static {
    /// Writes `flag`, then `xor`.
    fn write(&mut self, flag: Code, xor: u64, out: &mut BitWriter);

    /// Reads what follows the flag, starting from the lookahead.
    fn read(&mut self, input: &mut BitReader<'_>) -> Result<u64>;
}

/// A run of erased values, each XORed with the one before.
pub(super) struct Xored {
    pub xors: Vec<u64>,
    marks: Vec<Mark>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Stages<E, X> {
    eraser: E,
    /// The last erased value.
    previous: u64,
    pub(super) xor_stage: X,
}

impl<E: Eraser, X: XorStage> Stages<E, X> {
    #[inline(always)]
    pub(super) fn erase_and_xor(&mut self, values: &[f64]) -> Xored {
        let (mut xors, mut marks) = (Vec::with_capacity(values.len()), Vec::with_capacity(values.len()));
        let mut batch = Batch::EMPTY;
        for values in values.chunks(BATCH_LEN) {
            self.eraser.erase(values, &mut batch);
            xors.extend_from_slice(&batch.words[..values.len()]);
            marks.extend_from_slice(&batch.marks[..values.len()]);
        }
        let mut previous = self.previous;
        for word in &mut xors {
            (*word, previous) = (*word ^ previous, *word);
        }
        self.previous = previous;
        Xored { xors, marks }
    }

    #[inline(always)]
    pub(super) fn write(&mut self, run: &Xored, out: &mut BitWriter) {
        // A local copy stays in registers.
        let mut stages = *self;
        for (&xor, &mark) in run.xors.iter().zip(&run.marks) {
            stages.xor_stage.write(stages.eraser.flag(mark), xor, out);
        }
        *self = stages;
    }
}

impl<E: Eraser, X: XorStage> Scheme for Stages<E, X> {
    #[inline(always)]
    fn compress(&mut self, values: &[f64], out: &mut BitWriter) {
        let run = self.erase_and_xor(values);
        self.write(&run, out);
    }

    #[inline(always)]
    fn decompress(&mut self, input: &mut BitReader<'_>, out: &mut [f64]) -> Result<()> {
        let mut batch = Batch::EMPTY;
        for out in out.chunks_mut(BATCH_LEN) {
            let words = &mut batch.words[..out.len()];
            for (word, mark) in words.iter_mut().zip(&mut batch.marks) {
                input.refill();
                *mark = self.eraser.read_flag(input);
                self.previous ^= self.xor_stage.read(input)?;
                *word = self.previous;
            }
            let mut valid = true;
            for (word, &mark) in words.iter_mut().zip(&batch.marks) {
                let restored = E::restore(Erased { bits: *word, mark });
                valid &= restored.is_some();
                *word = restored.unwrap_or_default();
            }
            ensure(valid, "a count of digits does not suit its value")?;
            out.iter_mut().zip(words).for_each(|(value, word)| *value = f64::from_bits(*word));
        }
        Ok(())
    }
}
