//! A chunk whose integers are ranks in a sorted dictionary of its values.

use std::ops::{Range, RangeInclusive};
use std::sync::OnceLock;

use super::DICTIONARY;
use super::choose;
use super::integers::Integers;
use super::ranks::Ranks;
use super::sample::Sample;
use super::scaled::{Applied, Scaled};
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Coder, Decoder, Fragment, Head, Parts};
use crate::codec::error::ensure;
use crate::codec::kernels::Table;
use crate::codec::strata::{self, Blocks, Nested};
use crate::codec::value::Word;
use crate::codec::wire::{Cursor, Put};

/// A dictionary must save one part in this many, since a look-up is slower than a scale.
const LEAST_SAVING: u64 = 48;
/// Every read fetches the dictionary, so one of more bytes than this must save [`LEAST_SAVING_IF_LARGE`].
const LARGE: usize = 48 << 10;
const LEAST_SAVING_IF_LARGE: u64 = 10;
/// A chunk of fewer bits than this has too little to gain.
const FEWEST_BITS: u64 = 512;

/// The dictionary of a chunk that is being encoded.
pub(super) struct Dictionary {
    ranks: Ranks,
    entries: Parts,
}

impl Dictionary {
    /// The dictionary of `values`, if it beats the `rival_bits` that they take when `scaled`.
    pub fn if_smaller(values: &[f64], sample: &Sample, scaled: &Applied, rival_bits: u64) -> Result<Option<Self>> {
        let Some(ranks) = (rival_bits >= FEWEST_BITS).then(|| Ranks::if_repetitive(values, scaled)).flatten() else {
            return Ok(None);
        };
        let rank_bits = sample.extrapolate(strata::estimate(&ranks.of_sample(&scaled.integers)));
        let wins = |entry_bits: u64| {
            let saving = if entry_bits > LARGE as u64 * 8 { LEAST_SAVING_IF_LARGE } else { LEAST_SAVING };
            rank_bits + entry_bits < rival_bits - rival_bits / saving
        };
        if !wins(0) {
            return Ok(None);
        }
        let scale = choose::scale(&ranks.entries, &Sample::of(&ranks.entries)).scale;
        let entries = Applied::new(&ranks.entries, scale).encode(strata::INTEGERS)?;
        Ok(wins((entries.size() as u64 + 4) * 8).then_some(Self { ranks, entries }))
    }

    /// `integers` are those of the rival.
    pub fn encode(self, mut integers: Vec<i64>, coder: Coder<i64>) -> Result<Parts> {
        self.ranks.replace(&mut integers);
        let coded = (coder.encode)(&integers)?;
        let mut head = vec![DICTIONARY];
        head.put_len(self.ranks.entries.len());
        Nested::write(&self.entries, &mut head);
        head.extend(coded.head);
        Ok(Parts { head, body: coded.body })
    }
}

pub(super) struct Ranked<I> {
    ranks: I,
    coded_entries: Nested,
    /// Decoded when they are first needed.
    entries: OnceLock<Result<Vec<f64>>>,
}

impl<I: Integers> Ranked<I> {
    pub fn open(head: Head, open: fn(Head) -> Result<I>) -> Result<Self> {
        let mut cursor = Cursor::new(head.bytes);
        cursor.byte()?;
        let len = cursor.len(head.len)?;
        ensure(len > 0, "a dictionary is empty")?;
        let coded_entries = Nested::read(&mut cursor, len)?;
        Ok(Self { ranks: open(Head { bytes: cursor.rest(), ..head })?, coded_entries, entries: OnceLock::new() })
    }

    #[inline]
    fn entries(&self) -> Result<&[f64]> {
        let decode = || self.coded_entries.decode(|head| Scaled::open(head, Blocks::open));
        self.entries.get_or_init(decode).as_deref().map_err(|&error| error)
    }
}

impl<I: Integers> Decoder<f64> for Ranked<I> {
    fn block_len(&self) -> usize {
        self.ranks.decoder().block_len()
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.ranks.decoder().extents(rows, out);
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [f64]) -> Result<()> {
        self.ranks.restore(body, start, out, Table(self.entries()?))
    }

    fn get(&self, body: Body<'_>, index: usize) -> Result<f64> {
        Ok(Table(self.entries()?).get(self.ranks.decoder().get(body, index)?))
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        // Keeping every row leaves it to the read to report a damaged dictionary.
        let Ok(entries) = self.entries() else { return out.push(rows) };
        let start = entries.partition_point(|entry| entry.key() < *keys.start());
        let end = entries.partition_point(|entry| entry.key() <= *keys.end());
        if start < end {
            self.ranks.decoder().candidates(rows, start as i64..=end as i64 - 1, out);
        }
    }

    fn fragments(&self, rows: Range<usize>) -> Vec<Fragment<f64>> {
        let Ok(entries) = self.entries() else { return Vec::new() };
        self.ranks.fragments(rows, |rank| Table(entries).get(rank.max(0)))
    }

    fn memory(&self) -> usize {
        self.ranks.decoder().memory() + self.coded_entries.len() * size_of::<f64>()
    }
}
