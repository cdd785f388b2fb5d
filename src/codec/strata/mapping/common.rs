//! Gives short codes to the most frequent entries of a dictionary.
//!
//! For example, most trades are of 100 shares, and then come 200 and 500. The ranks of those values are scattered. So a
//! dictionary may start with its *common* entries, in descending order of frequency, and Strata's layers then give them
//! the fewest bits.

use std::cmp::Reverse;

use crate::codec::strata::blocks;
use crate::codec::strata::blocks::width;

const MOST_COMMON: usize = 1024;
/// An entry that is used less often does not pay for a second place in the dictionary.
const FEWEST_USES: u32 = 6;
/// Common entries must save one part in this many, since they let a filter prune fewer blocks.
const LEAST_SAVING: usize = 16;

pub(super) struct Common {
    /// The ranks of the common entries, the commonest first.
    pub ranks: Vec<i64>,
    /// For each rank, its place among the common entries, or else its place after them.
    codes: Vec<u32>,
}

impl Common {
    /// Whether a `sample` of ranks among `entries`, which takes `bits`, is so skewed that common entries may pay.
    pub fn may_pay(sample: &[i64], entries: usize, bits: usize) -> bool {
        // A value whose entry is used `count` times takes about log2(len / count) bits. One that is seen once is rare.
        let each = |&count: &u32| match count {
            0 => 0,
            1 => width(entries as u64) as usize,
            _ => (count * (sample.len() as u32 / count).ilog2()) as usize,
        };
        uses(sample, entries).iter().map(each).sum::<usize>() < bits - bits / LEAST_SAVING
    }

    /// Returns the common entries of `ranks` and the bits that `sample` then takes, or `None` unless that is clearly
    /// fewer than `bits`.
    pub fn find(ranks: &[i64], entries: usize, mut sample: Vec<i64>, bits: usize) -> Option<(Self, usize)> {
        let uses = uses(ranks, entries);
        let mut common: Vec<u32> = (0..entries as u32).filter(|&rank| uses[rank as usize] >= FEWEST_USES).collect();
        common.sort_by_key(|&rank| Reverse(uses[rank as usize]));
        common.truncate(MOST_COMMON);
        let mut codes: Vec<u32> = (common.len() as u32..).take(entries).collect();
        common.iter().zip(0..).for_each(|(&rank, code)| codes[rank as usize] = code);
        let found = Self { ranks: common.into_iter().map(i64::from).collect(), codes };

        found.replace(&mut sample);
        let listing = found.ranks.len() * width(entries as u64) as usize * sample.len() / ranks.len();
        let own = blocks::estimate(&sample) + listing;
        (!found.ranks.is_empty() && own < bits - bits / LEAST_SAVING).then_some((found, own))
    }

    /// Replaces `ranks` with their codes.
    pub fn replace(&self, ranks: &mut [i64]) {
        ranks.iter_mut().for_each(|rank| *rank = self.codes[*rank as usize].into());
    }
}

fn uses(ranks: &[i64], entries: usize) -> Vec<u32> {
    let mut uses = vec![0; entries];
    ranks.iter().for_each(|&rank| uses[rank as usize] += 1);
    uses
}
