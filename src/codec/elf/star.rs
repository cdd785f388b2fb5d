//! Elf* and SElf*, which differ in where a block's rules come from: Elf* fits them to the block's own values, and SElf*
//! to earlier blocks (section VI).

use super::adaptive_xor::{AdaptiveXor, Rules};
use super::best_rule::{Distribution, globally_best};
use super::flags::ElfPlusEraser;
use super::stages::{Stages, Xored};
use crate::codec::Result;
use crate::codec::support::streaming::Scheme;
use crate::codec::support::streaming::bits::{BitReader, BitWriter};

/// Histograms of the leading and trailing zero counts of a block's XORed values.
struct Distributions {
    lead: Distribution,
    trail: Distribution,
}

impl Default for Distributions {
    fn default() -> Self {
        Self { lead: [0; 64], trail: [0; 64] }
    }
}

impl Distributions {
    #[inline(always)]
    fn count(&mut self, run: &Xored) {
        for &xor in &run.xors {
            // An equal value uses no rule.
            let weight = u32::from(xor != 0);
            self.lead[xor.leading_zeros() as usize % 64] += weight;
            self.trail[xor.trailing_zeros() as usize % 64] += weight;
        }
    }

    fn faded(&self) -> Self {
        let fade = |count: u32| count * 7 / 8;
        Self { lead: self.lead.map(fade), trail: self.trail.map(fade) }
    }

    fn best_rules(&self) -> Rules {
        Rules { lead: globally_best(&self.lead), trail: globally_best(&self.trail) }
    }
}

/// Elf*, which fits the rules to the block and so needs the whole block before it writes.
#[derive(Default)]
pub(super) struct ElfStar {
    stages: Stages<ElfPlusEraser, AdaptiveXor>,
    /// Whether the rules that open the block have been written or read.
    opened: bool,
}

impl ElfStar {
    /// Writes a run, after its `rules` if it is the block's first.
    #[inline(always)]
    fn write(&mut self, run: &Xored, rules: &Rules, out: &mut BitWriter) {
        if !std::mem::replace(&mut self.opened, true) {
            rules.write(out);
            self.stages.xor_stage.rules = *rules;
        }
        self.stages.write(run, out);
    }
}

impl Scheme for ElfStar {
    const STREAMS: bool = false;

    #[inline(always)]
    fn compress(&mut self, values: &[f64], out: &mut BitWriter) {
        let run = self.stages.erase_and_xor(values);
        let mut zeros = Distributions::default();
        zeros.count(&run);
        self.write(&run, &zeros.best_rules(), out);
    }

    #[inline(always)]
    fn decompress(&mut self, input: &mut BitReader<'_>, out: &mut [f64]) -> Result<()> {
        if !std::mem::replace(&mut self.opened, true) {
            self.stages.xor_stage.rules = Rules::read(input)?;
        }
        self.stages.decompress(input, out)
    }
}

/// Fits new rules whenever a block, the paper's time window, comes out larger than the one before.
#[derive(Default)]
pub(crate) struct SelfStar {
    block: ElfStar,
    rules: Rules,
    /// The zero counts of this block and, with exponentially decaying weights, of earlier ones. Rules fitted to one
    /// block alone have no step for counts that the block happens to lack, which can cost the next block many bits.
    zeros: Distributions,
    bits: usize,
    /// The size of the previous block. The initial 0 makes the first block always replace the fixed rules.
    previous_bits: usize,
}

impl Scheme for SelfStar {
    #[inline(always)]
    fn compress(&mut self, values: &[f64], out: &mut BitWriter) {
        let start = out.len();
        let run = self.block.stages.erase_and_xor(values);
        self.zeros.count(&run);
        self.block.write(&run, &self.rules, out);
        self.bits += out.len() - start;
    }

    #[inline(always)]
    fn decompress(&mut self, input: &mut BitReader<'_>, out: &mut [f64]) -> Result<()> {
        self.block.decompress(input, out)
    }

    fn successor(&self) -> Self {
        let rules = if self.bits > self.previous_bits { self.zeros.best_rules() } else { self.rules };
        Self { rules, zeros: self.zeros.faded(), previous_bits: self.bits, ..Self::default() }
    }
}
