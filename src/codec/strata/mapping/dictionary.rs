//! Dictionary encoding: the chunk's integers are positions in a sorted dictionary of its distinct values.

use std::ops::{Range, RangeInclusive};
use std::sync::OnceLock;

use super::common::Common;
use super::entries::{CodedEntries, Entry, NestedEntries, PagedEntries};
use super::gaps::Level;
use super::integers::Integers;
use super::ranks::Ranks;
use super::sample::Sample;
use super::{DICTIONARY, FLAGGED_DICTIONARY, gaps};
use crate::codec::body::Body;
use crate::codec::coder::{Coder, Decoder, Fragment, Head, Parts, RankSearch, narrow_in_pieces};
use crate::codec::error::ensure;
use crate::codec::strata::blocks;
use crate::codec::strata::blocks::{BLOCKS, Nested};
use crate::codec::support::kernels::{BLOCK_LEN, Lookup};
use crate::codec::wire::{Cursor, Put};
use crate::codec::{Error, Result};

/// A dictionary must save one part in this many, since a look-up is slower than a scale.
const LEAST_SAVING: u64 = 32;
/// A chunk of fewer bits than this has too little to gain.
const FEWEST_BITS: u64 = 512;
/// A chunk that takes at least this many bits per value is tried with a dictionary even if its values are nearly all
/// distinct, since the differences between its sorted values may repeat.
const LONG_BITS: u64 = 16;

// The flags that follow `FLAGGED_DICTIONARY`.
const HAS_COMMON: u8 = 1;
const AS_GAPS: u8 = 2;
const IN_BODY: u8 = 4;

/// The encoding that a dictionary has to beat: the chunk without one.
pub(super) struct Rival<'a, F> {
    pub integers: &'a [i64],
    /// Converts the integers to the values. `None` if that needs corrections.
    pub restore: Option<F>,
    /// The estimated size of this encoding in bits.
    pub bits: u64,
}

/// Whether the coder of a dictionary's positions gains from [`Common`] entries. Only Strata's blocks do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Positions {
    Ranks,
    MayBeCommon,
}

/// The dictionary of a chunk that is being encoded.
pub(super) struct Dictionary {
    len: usize,
    entries: CodedEntries,
    common: Option<Common>,
    positions: Vec<i64>,
}

impl Dictionary {
    /// Builds the dictionary of `values`, or returns `None` if it does not beat `rival`.
    pub fn if_smaller<T: Entry>(
        values: &[T],
        sample: &Sample<T>,
        rival: Rival<'_, impl Fn(i64) -> T>,
        positions: Positions,
        level: Level,
    ) -> Result<Option<Self>> {
        let is_long = level == Level::Values && rival.bits >= LONG_BITS * values.len() as u64;
        let find = || {
            Ranks::if_repetitive(values, rival.integers, rival.restore, is_long && gaps::seem_to_recur(rival.integers))
        };
        let Some(ranks) = (rival.bits >= FEWEST_BITS).then(find).flatten() else { return Ok(None) };
        let (len, sampled) = (ranks.entries.len(), ranks.of_sample(rival.integers));
        let rank_bits = blocks::estimate(&sampled);
        let wins = |bits: usize, entry_bytes: usize| {
            sample.extrapolate(bits) + 8 * (entry_bytes as u64) < rival.bits - rival.bits / LEAST_SAVING
        };
        let rival_bits = (rival.bits * sampled.len() as u64 / values.len() as u64) as usize;
        let is_skewed =
            positions == Positions::MayBeCommon && Common::may_pay(&sampled, len, rank_bits.min(rival_bits));
        if !is_skewed && !wins(rank_bits, 0) {
            return Ok(None);
        }

        let mut positions = rival.integers.to_vec();
        ranks.replace(&mut positions);
        let common = is_skewed.then(|| Common::find(&positions, len, sampled, rank_bits.min(rival_bits))).flatten();
        if common.is_none() && !wins(rank_bits, 0) {
            return Ok(None);
        }
        let Some(entries) = CodedEntries::new(&ranks.entries, level)? else { return Ok(None) };
        let (common, bits) = common.filter(|_| !entries.in_body).unzip();
        common.iter().for_each(|common| common.replace(&mut positions));
        Ok(wins(bits.unwrap_or(rank_bits), entries.parts.size() + 4).then_some(Self {
            len,
            entries,
            common,
            positions,
        }))
    }

    pub fn encode(self, coder: Coder<i64>) -> Result<Parts> {
        let (coded, CodedEntries { parts: entries, as_gaps, in_body }) =
            ((coder.encode)(&self.positions)?, self.entries);
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        let mut head = match flag(self.common.is_some(), HAS_COMMON) | flag(as_gaps, AS_GAPS) | flag(in_body, IN_BODY) {
            0 => vec![DICTIONARY],
            flags => vec![FLAGGED_DICTIONARY, flags],
        };
        let mut body = coded.body;
        head.put_len(self.len);
        if in_body {
            head.put_blob(&entries.head);
            head.put_len(entries.body.len());
            body.extend(entries.body);
        } else {
            Nested::write(&entries, &mut head);
        }
        if let Some(common) = &self.common {
            head.put_len(common.ranks.len());
            Nested::write(&blocks::encode(&common.ranks), &mut head);
        }
        head.extend(coded.head);
        Ok(Parts { head, body })
    }
}

enum LoadedEntries<T> {
    Nested(NestedEntries),
    Paged(PagedEntries<T>),
}

pub(super) struct Ranked<I, T> {
    positions: I,
    entries: LoadedEntries<T>,
    /// The number of common entries.
    common: usize,
    /// The value at each dictionary position, cached once a read has needed them all.
    table: OnceLock<Vec<T>>,
    narrow_table: OnceLock<Vec<u32>>,
}

impl<I: Integers, T: Entry> Ranked<I, T> {
    pub fn open(mut head: Head, open: fn(Head) -> Result<I>, level: Level) -> Result<Self> {
        let mut cursor = Cursor::new(head.bytes);
        let flags = if cursor.byte()? == FLAGGED_DICTIONARY { cursor.byte()? } else { 0 };
        let most =
            if level == Level::Values && flags & HAS_COMMON == 0 { AS_GAPS | IN_BODY } else { HAS_COMMON | AS_GAPS };
        ensure(flags & !most == 0, "a dictionary has unknown flags")?;
        let coder = if flags & AS_GAPS == 0 { Some(BLOCKS) } else { level.gap_coder() };
        let coder = coder.ok_or(Error::Corrupt("gaps are nested too deeply"))?;
        let len = cursor.len(head.len)?;
        ensure(len > 0, "a dictionary is empty")?;

        let mut common = 0;
        let entries = if flags & IN_BODY != 0 {
            let paged = PagedEntries::read(&mut cursor, len, coder, head.body_len)?;
            head.body_len = paged.offset;
            LoadedEntries::Paged(paged)
        } else {
            let entries = Nested::read(&mut cursor, len)?;
            common = if flags & HAS_COMMON == 0 { 0 } else { cursor.len(len)? };
            let common = (common > 0).then(|| Nested::read(&mut cursor, common)).transpose()?;
            LoadedEntries::Nested(NestedEntries { entries, coder, common })
        };
        let positions = open(Head { bytes: cursor.rest(), ..head })?;
        Ok(Self { positions, entries, common, table: OnceLock::new(), narrow_table: OnceLock::new() })
    }

    #[inline]
    fn table(&self, body: Body<'_>) -> Result<&[T]> {
        if let Some(table) = self.table.get() {
            return Ok(table);
        }
        // A fetch can fail and then succeed, so an error is not cached.
        let table = match &self.entries {
            LoadedEntries::Nested(nested) => nested.decode()?,
            LoadedEntries::Paged(paged) => paged.decode(body, 0..paged.len())?,
        };
        Ok(self.table.get_or_init(|| table))
    }

    /// The entries, if they are in the body and have not all been fetched.
    #[inline]
    fn unfetched(&self) -> Option<&PagedEntries<T>> {
        if let LoadedEntries::Paged(paged) = &self.entries { self.table.get().is_none().then_some(paged) } else { None }
    }

    /// Returns a range of positions that includes every entry whose key is in `keys`.
    fn hull(&self, keys: RangeInclusive<i64>) -> Result<Range<usize>> {
        if let LoadedEntries::Paged(paged) = &self.entries {
            return paged.hull(keys);
        }
        let (common, sorted) = self.table(Body::new(&[]))?.split_at(self.common);
        let start = self.common + sorted.partition_point(|entry| entry.key() < *keys.start());
        let end = self.common + sorted.partition_point(|entry| entry.key() <= *keys.end());
        Ok(common.iter().position(|entry| keys.contains(&entry.key())).unwrap_or(start)..end)
    }
}

impl<I: Integers, T: Entry> Decoder<T> for Ranked<I, T> {
    fn block_len(&self) -> usize {
        self.positions.decoder().block_len()
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.positions.decoder().extents(rows, out);
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [T]) -> Result<()> {
        match self.unfetched().filter(|_| out.len() < BLOCK_LEN) {
            Some(paged) => {
                let ranks = &mut [0; BLOCK_LEN][..out.len()];
                self.positions.decoder().decode(body, start, ranks)?;
                paged.gather(body, ranks, out)
            }
            None => self.positions.restore(body, start, out, Lookup(self.table(body)?)),
        }
    }

    fn decode_narrow(&self, body: Body<'_>, start: usize, out: &mut [u32]) -> Result<()> {
        if out.len() < BLOCK_LEN {
            return narrow_in_pieces(start, out, &|start, piece| self.decode(body, start, piece));
        }
        let table = self.table(body)?;
        let table = self.narrow_table.get_or_init(|| table.iter().map(|entry| entry.to_narrow()).collect());
        self.positions.restore(body, start, out, Lookup(table))
    }

    fn get(&self, body: Body<'_>, index: usize) -> Result<T> {
        let position = self.positions.decoder().get(body, index)?;
        match self.unfetched().filter(|_| body.is_partial()) {
            Some(paged) => {
                let mut entry = [T::default()];
                paged.gather(body, &[position], &mut entry).map(|()| entry[0])
            }
            None => Ok(Lookup(self.table(body)?).get(position)),
        }
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        match self.hull(keys) {
            Ok(hull) if hull.is_empty() => {}
            Ok(hull) => self.positions.decoder().candidates(rows, hull.start as i64..=hull.end as i64 - 1, out),
            // Keeping every row leaves it to the read to report a damaged dictionary.
            Err(_) => out.push(rows),
        }
    }

    fn as_ranks(&self, body: Body<'_>, keys: &[RangeInclusive<i64>]) -> Result<Option<RankSearch<'_>>> {
        /// Each range takes two searches, so with more than this it is cheaper to fetch every entry.
        const FEW: usize = 8;
        let Some(paged) = self.unfetched().filter(|_| keys.len() <= FEW) else { return Ok(None) };
        let mut ranks = Vec::new();
        for keys in keys {
            let start = paged.rank(body, *keys.start())?;
            let end = keys.end().checked_add(1).map_or(Ok(paged.len()), |beyond| paged.rank(body, beyond))?;
            ranks.extend((start < end).then(|| start as i64..=end as i64 - 1));
        }
        Ok(Some(RankSearch { decoder: self.positions.as_dyn(), ranks }))
    }

    fn fragments(&self, body: Body<'_>, rows: Range<usize>) -> Vec<Fragment<T>> {
        let Ok(table) = self.table(body) else { return Vec::new() };
        self.positions.fragments(body, rows, |rank| Lookup(table).get(rank.max(0)))
    }

    fn memory(&self) -> usize {
        let entries = match &self.entries {
            LoadedEntries::Nested(nested) => nested.entries.len(),
            LoadedEntries::Paged(paged) => paged.len(),
        };
        self.positions.decoder().memory() + (self.common + entries) * (size_of::<T>() + size_of::<u32>())
    }
}
