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
const LEAST_SAVING: u64 = 32;
/// Every read fetches the dictionary, so one of more bytes than this must save [`LEAST_SAVING_IF_LARGE`].
const LARGE: usize = 48 << 10;
const LEAST_SAVING_IF_LARGE: u64 = 10;
/// A chunk of fewer bits than this has too little to gain.
const FEWEST_BITS: u64 = 512;

/// How a dictionary's entries are coded.
pub(super) trait Entry: Word {
    fn encode_all(entries: &[Self]) -> Result<Parts>;
    fn decode_all(coded: &Nested) -> Result<Vec<Self>>;
}

impl Entry for f64 {
    fn encode_all(entries: &[Self]) -> Result<Parts> {
        Applied::new(entries, choose::scale(entries, &Sample::of(entries)).scale).encode(strata::BLOCKS)
    }

    fn decode_all(coded: &Nested) -> Result<Vec<Self>> {
        coded.decode(|head| Scaled::open(head, Blocks::open))
    }
}

impl Entry for i64 {
    fn encode_all(entries: &[Self]) -> Result<Parts> {
        Ok(strata::encode(entries))
    }

    fn decode_all(coded: &Nested) -> Result<Vec<Self>> {
        coded.decode(Blocks::open)
    }
}

/// What a chunk is coded as if it has no dictionary.
pub(super) struct Rival<'a, F> {
    pub integers: &'a [i64],
    /// What turns the integers into the values, if it needs no corrections.
    pub restore: Option<F>,
    /// About how many bits it takes.
    pub bits: u64,
}

/// The dictionary of a chunk that is being encoded.
pub(super) struct Dictionary<T> {
    ranks: Ranks<T>,
    entries: Parts,
}

impl<T: Entry> Dictionary<T> {
    /// The dictionary of `values`, if it beats `rival`.
    pub fn if_smaller(values: &[T], sample: &Sample<T>, rival: Rival<'_, impl Fn(i64) -> T>) -> Result<Option<Self>> {
        let find = || Ranks::if_repetitive(values, rival.integers, rival.restore);
        let Some(ranks) = (rival.bits >= FEWEST_BITS).then(find).flatten() else { return Ok(None) };
        let rank_bits = sample.extrapolate(strata::estimate(&ranks.of_sample(rival.integers)));
        let wins = |entry_bits: u64| {
            let saving = if entry_bits > LARGE as u64 * 8 { LEAST_SAVING_IF_LARGE } else { LEAST_SAVING };
            rank_bits + entry_bits < rival.bits - rival.bits / saving
        };
        if !wins(0) {
            return Ok(None);
        }
        let entries = T::encode_all(&ranks.entries)?;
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

pub(super) struct Ranked<I, T> {
    ranks: I,
    coded_entries: Nested,
    /// Decoded when they are first needed.
    entries: OnceLock<Result<Vec<T>>>,
}

impl<I: Integers, T: Entry> Ranked<I, T> {
    pub fn open(head: Head, open: fn(Head) -> Result<I>) -> Result<Self> {
        let mut cursor = Cursor::new(head.bytes);
        cursor.byte()?;
        let len = cursor.len(head.len)?;
        ensure(len > 0, "a dictionary is empty")?;
        let coded_entries = Nested::read(&mut cursor, len)?;
        Ok(Self { ranks: open(Head { bytes: cursor.rest(), ..head })?, coded_entries, entries: OnceLock::new() })
    }

    #[inline]
    fn entries(&self) -> Result<&[T]> {
        self.entries.get_or_init(|| T::decode_all(&self.coded_entries)).as_deref().map_err(|&error| error)
    }
}

impl<I: Integers, T: Entry> Decoder<T> for Ranked<I, T> {
    fn block_len(&self) -> usize {
        self.ranks.decoder().block_len()
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.ranks.decoder().extents(rows, out);
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [T]) -> Result<()> {
        self.ranks.restore(body, start, out, Table(self.entries()?))
    }

    fn get(&self, body: Body<'_>, index: usize) -> Result<T> {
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

    fn fragments(&self, rows: Range<usize>) -> Vec<Fragment<T>> {
        let Ok(entries) = self.entries() else { return Vec::new() };
        self.ranks.fragments(rows, |rank| Table(entries).get(rank.max(0)))
    }

    fn memory(&self) -> usize {
        self.ranks.decoder().memory() + self.coded_entries.len() * size_of::<T>()
    }
}
