//! Encodes and decodes the sorted entries of a dictionary, which are stored in the head or, if large, in the body.

use std::ops::{Range, RangeInclusive};
use std::sync::OnceLock;

use super::choose;
use super::gaps::Level;
use super::sample::Sample;
use super::scaled::{Applied, Scaled};
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Coder, Decoder, Head, Parts};
use crate::codec::strata::blocks::{BLOCKS, Nested};
use crate::codec::support::kernels::Lookup;
use crate::codec::value::Word;
use crate::codec::wire::Cursor;

/// Gaps are tried for entries that take more bytes than this, and must save one part in [`GAP_SAVING`].
const WORTH_GAPS: usize = 400;
const GAP_SAVING: usize = 16;
/// Every read fetches a head, so no dictionary puts more bytes than this in one.
pub(super) const MOST_HEAD_BYTES: usize = 44 << 10;

/// A kind of value that a dictionary can hold.
pub(super) trait Entry: Word {
    /// Returns a function that maps `entries` to integers in the same order, and encodes those with a given coder.
    fn encoder(entries: &[Self]) -> impl Fn(Coder<i64>) -> Result<Parts>;
    fn open(head: Head, coder: Coder<i64>) -> Result<Box<dyn Decoder<Self>>>;
}

impl Entry for f64 {
    fn encoder(entries: &[Self]) -> impl Fn(Coder<i64>) -> Result<Parts> {
        let scaled = Applied::new(entries, choose::scale(entries, &Sample::of(entries)).scale);
        move |coder| scaled.encode(coder)
    }

    fn open(head: Head, coder: Coder<i64>) -> Result<Box<dyn Decoder<Self>>> {
        Ok(Box::new(Scaled::open(head, coder.open)?))
    }
}

impl Entry for i64 {
    fn encoder(entries: &[Self]) -> impl Fn(Coder<i64>) -> Result<Parts> {
        |coder| (coder.encode)(entries)
    }

    fn open(head: Head, coder: Coder<i64>) -> Result<Box<dyn Decoder<Self>>> {
        (coder.open)(head)
    }
}

/// Entries as they are to be written.
pub(super) struct CodedEntries {
    pub parts: Parts,
    pub as_gaps: bool,
    /// Whether the entries' body goes in the chunk's body, rather than in the chunk's head.
    pub in_body: bool,
}

impl CodedEntries {
    /// Encodes `entries`. Returns `None` if they would make the head too long.
    pub fn new<T: Entry>(entries: &[T], level: Level) -> Result<Option<Self>> {
        let encode = T::encoder(entries);
        let fits = |parts: &Parts| {
            parts.head.len() <= MOST_HEAD_BYTES && (level == Level::Values || parts.size() <= MOST_HEAD_BYTES)
        };
        let plain = encode(BLOCKS)?;
        let gaps = level.gap_coder().filter(|_| plain.size() > WORTH_GAPS).map(encode).transpose()?;
        let (parts, as_gaps) =
            match gaps.filter(|gaps| fits(gaps) && gaps.size() < plain.size() - plain.size() / GAP_SAVING) {
                Some(gaps) => (gaps, true),
                None => (plain, false),
            };
        Ok(fits(&parts).then(|| Self { in_body: parts.size() > MOST_HEAD_BYTES, parts, as_gaps }))
    }
}

/// Entries that stay in the chunk's body until a read needs them.
pub(super) struct PagedEntries<T> {
    head: Head,
    coder: Coder<i64>,
    decoder: OnceLock<Result<Box<dyn Decoder<T>>>>,
    /// The offset of the entries in the chunk's body.
    pub offset: usize,
}

impl<T: Entry> PagedEntries<T> {
    pub fn read(cursor: &mut Cursor, len: usize, coder: Coder<i64>, chunk_body_len: usize) -> Result<Self> {
        let head = Head { bytes: cursor.blob()?, len, body_len: cursor.len(chunk_body_len)? };
        Ok(Self { offset: chunk_body_len - head.body_len, head, coder, decoder: OnceLock::new() })
    }

    pub fn len(&self) -> usize {
        self.head.len
    }

    fn decoder(&self) -> Result<&dyn Decoder<T>> {
        self.decoder.get_or_init(|| T::open(self.head.clone(), self.coder)).as_deref().map_err(|&error| error)
    }

    /// The entries at `ranks`, which exist.
    pub fn decode(&self, body: Body<'_>, ranks: Range<usize>) -> Result<Vec<T>> {
        let (decoder, mut extents, mut entries) = (self.decoder()?, Vec::new(), vec![T::default(); ranks.len()]);
        decoder.extents(ranks.clone(), &mut extents);
        body.skip(self.offset).with(extents, |body| decoder.decode(body, ranks.start, &mut entries))?;
        Ok(entries)
    }

    /// Fills `out` with the entries at `ranks`. An out-of-range rank gives the last entry, as in a [`Lookup`].
    pub fn gather(&self, body: Body<'_>, ranks: &[i64], out: &mut [T]) -> Result<()> {
        let (decoder, mut extents) = (self.decoder()?, Vec::new());
        let place = |rank: &i64| usize::try_from(*rank).unwrap_or(usize::MAX).min(self.len() - 1);
        ranks.iter().map(place).for_each(|place| decoder.extents(place..place + 1, &mut extents));
        body.skip(self.offset).with(extents, |body| {
            ranks.iter().zip(out).try_for_each(|(rank, out)| decoder.get(body, place(rank)).map(|entry| *out = entry))
        })
    }

    /// Returns a range of ranks that includes every entry whose key is in `keys`, judged from the head alone.
    pub fn hull(&self, keys: RangeInclusive<i64>) -> Result<Range<usize>> {
        let mut runs = Vec::new();
        self.decoder()?.candidates(0..self.len(), keys, &mut runs);
        Ok(runs.first().zip(runs.last()).map_or(0..0, |(first, last)| first.start..last.end))
    }

    /// The number of entries whose key is below `key`, by a binary search that fetches only the entries that it tries.
    pub fn rank(&self, body: Body<'_>, key: i64) -> Result<usize> {
        let at_least = self.hull(key..=i64::MAX)?;
        let mut low = if at_least.is_empty() { self.len() } else { at_least.start };
        let mut high = key.checked_sub(1).map_or(Ok(0..0), |below| self.hull(i64::MIN..=below))?.end.max(low);
        /// Once so few are left, one fetch of them all is cheaper than more steps.
        const FEW: usize = 512;
        while high - low > FEW {
            let middle = low.midpoint(high);
            if self.decode(body, middle..middle + 1)?[0].key() < key { low = middle + 1 } else { high = middle }
        }
        let rest = if low < high { self.decode(body, low..high)? } else { Vec::new() };
        Ok(low + rest.partition_point(|entry| entry.key() < key))
    }
}

/// Entries in a head, which are decoded when they are first needed.
pub(super) struct NestedEntries {
    pub entries: Nested,
    pub coder: Coder<i64>,
    /// The ranks of the common entries, if they come first.
    pub common: Option<Nested>,
}

impl NestedEntries {
    /// The common entries, and then all the entries.
    pub fn decode<T: Entry>(&self) -> Result<Vec<T>> {
        let entries = self.entries.decode_boxed(|head| T::open(head, self.coder))?;
        let Some(common) = &self.common else { return Ok(entries) };
        let mut table: Vec<T> =
            common.decode_boxed(BLOCKS.open)?.into_iter().map(|rank| Lookup(&entries).get(rank)).collect();
        table.extend(entries);
        Ok(table)
    }
}
