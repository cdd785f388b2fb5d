//! Approximation rules, which round a count of zeros down to one of a few steps (Elf* paper, Definition 5).

use super::bits::{BitReader, BitWriter, Code};
use crate::codec::Result;
use crate::codec::error::ensure;

/// The maximum width of a rule's index: 32 steps always cost no more than 64.
pub(crate) const MAX_INDEX_BITS: u32 = 5;
const MAX_STEPS: usize = 1 << MAX_INDEX_BITS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rule {
    steps: [u8; MAX_STEPS],
    /// For each count of zeros, the index of its step.
    indices: [u8; 64],
    index_bits: u32,
}

/// A count of zeros under a rule.
#[derive(Clone, Copy)]
pub(crate) struct Approximation {
    pub zeros: u32,
    pub index: Code,
}

impl Rule {
    /// The rule for leading zeros that Chimp introduced and Elf keeps.
    pub const LEADING: Self = Self::new(&[0, 8, 12, 16, 18, 20, 22, 24]);

    /// `steps` rise from 0 and stay below 64. Their number is a power of two, at most 32.
    pub const fn new(steps: &[u8]) -> Self {
        let mut rule = Self { steps: [0; MAX_STEPS], indices: [0; 64], index_bits: steps.len().ilog2() };
        rule.steps.split_at_mut(steps.len()).0.copy_from_slice(steps);
        let (mut zeros, mut index) = (0, 0);
        while zeros < 64 {
            if index + 1 < steps.len() && steps[index + 1] as usize == zeros {
                index += 1;
            }
            rule.indices[zeros] = index as u8;
            zeros += 1;
        }
        rule
    }

    /// The presentation cost: the bits that name a step.
    #[inline(always)]
    pub const fn index_bits(&self) -> u32 {
        self.index_bits
    }

    /// The step at the index in the low [`index_bits`](Self::index_bits) of `fields`.
    #[inline(always)]
    pub fn step(&self, fields: u64) -> u32 {
        u32::from(self.steps[(fields & ((1 << self.index_bits) - 1)) as usize % MAX_STEPS])
    }

    /// Rounds `zeros` down. The 64 zeros of an empty word count as none.
    #[inline(always)]
    pub fn approximate(&self, zeros: u32) -> Approximation {
        let index = u64::from(self.indices[zeros as usize % 64]);
        Approximation { zeros: self.step(index), index: Code::new(index, self.index_bits) }
    }

    pub fn write(&self, out: &mut BitWriter) {
        out.put(Code::new(self.index_bits.into(), 3));
        for &step in &self.steps[1..1 << self.index_bits] {
            out.put(Code::new(step.into(), 6));
        }
    }

    pub fn read(input: &mut BitReader<'_>) -> Result<Self> {
        let index_bits = input.read(3);
        ensure(index_bits <= MAX_INDEX_BITS.into(), "a rule has more than 32 steps")?;
        let steps = &mut [0; MAX_STEPS][..1 << index_bits];
        steps[1..].fill_with(|| input.read(6) as u8);
        ensure(steps.is_sorted_by(|a, b| a < b), "the steps of a rule do not rise")?;
        Ok(Self::new(steps))
    }
}
