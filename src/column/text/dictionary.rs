//! A text chunk's stored dictionary: one page in the head, or several in the body with *fences* (separator keys)
//! between them.
//!
//! If one page ends with `apricot` and the next starts with `banana`, their fence is `b`.

use std::ops::Range;
use std::sync::OnceLock;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray};
use arrow::buffer::NullBuffer;
use arrow::compute::concat;
use arrow::datatypes::DataType;
use bytes::Bytes;

use super::entries::{Entries, OUTSIDE, count_while};
use super::page::{self, shared_len};
use crate::codec::body::Body;
use crate::codec::coder::Parts;
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::column::stream::advance;
use crate::error::{Error, Result};

/// The target stored size of a page, and the maximum, which only a page of one entry may exceed.
const PAGE_BYTES: usize = 14 << 10;
const MOST_PAGE_BYTES: usize = 24 << 10;
/// A lookup decodes a whole page, so it has no more text than this however well that compresses.
const MOST_TEXT_BYTES: usize = 256 << 10;
/// A read of fewer rows than this fetches only the pages that it needs.
const FEW_ROWS: usize = 1024;

struct Page {
    codes: Range<usize>,
    /// The bytes of text in the page's entries.
    size: usize,
    /// The page's byte range in the chunk's body.
    stored: Range<usize>,
    entries: OnceLock<BinaryArray>,
}

pub(in crate::column) struct Dictionary {
    data_type: DataType,
    /// The pages, or none if the dictionary is in the head.
    pages: Vec<Page>,
    /// For each page but the first, a value above all before it, and not above its first entry.
    fences: BinaryArray,
    all: OnceLock<Entries>,
}

fn text_size(entries: &BinaryArray) -> usize {
    (entries.value_offsets()[entries.len()] - entries.value_offsets()[0]) as usize
}

impl Dictionary {
    /// Encodes `entries`, which are one or more.
    pub fn encode(entries: &BinaryArray) -> Result<Parts> {
        let (mut pages, mut rest, mut room) = (Vec::new(), entries.clone(), MOST_TEXT_BYTES);
        while !rest.is_empty() {
            let offsets = rest.value_offsets();
            let own = rest.slice(0, offsets[1..].partition_point(|&end| (end - offsets[0]) as usize <= room).max(1));
            let stored = page::encode(&own)?;
            room =
                (text_size(&own) as u64 * PAGE_BYTES as u64 / stored.len() as u64).min(MOST_TEXT_BYTES as u64) as usize;
            if stored.len() <= MOST_PAGE_BYTES || own.len() == 1 {
                rest = rest.slice(own.len(), rest.len() - own.len());
                pages.push((own, stored));
            }
        }

        let mut parts = Parts::default();
        parts.head.put_len(pages.len());
        for (own, stored) in &pages {
            [own.len(), text_size(own), stored.len()].into_iter().for_each(|len| parts.head.put_len(len));
            parts.body.extend(stored);
        }
        if pages.len() == 1 {
            parts.head.append(&mut parts.body);
            return Ok(parts);
        }
        let fences = BinaryArray::from_iter_values(pages.windows(2).map(|pair| {
            let (last, first) = (pair[0].0.value(pair[0].0.len() - 1), pair[1].0.value(0));
            &first[..=shared_len(last, first)]
        }));
        parts.head.put_len(text_size(&fences));
        parts.head.extend(page::encode(&fences)?);
        Ok(parts)
    }

    fn in_memory(data_type: &DataType, entries: BinaryArray) -> Result<Self> {
        let all = Entries::new(data_type, entries)?.into();
        Ok(Self { data_type: data_type.clone(), pages: Vec::new(), fences: BinaryArray::new_null(0), all })
    }

    pub fn open_version_one(data_type: &DataType, packed: Bytes, values: usize) -> Result<Self> {
        Self::in_memory(data_type, page::decode_version_one(packed, values)?)
    }

    /// Opens the dictionary of `values` values that have at most `limit` bytes. The pages are at the end of `body`,
    /// which is shortened to exclude them.
    pub fn open(
        data_type: &DataType,
        head: Bytes,
        values: usize,
        limit: usize,
        body: &mut Range<usize>,
    ) -> Result<Self> {
        let mut cursor = Cursor::new(head);
        let (mut pages, mut code, mut size, mut offset) = (Vec::new(), 0, 0, 0);
        for _ in 0..cursor.len(values)? {
            let codes = advance(cursor.len(values - code)?, &mut code);
            let size = advance(cursor.len(limit - size)?, &mut size).len();
            let stored = advance(cursor.len(u32::MAX as usize - offset)?, &mut offset);
            // Of distinct entries only one can be empty.
            ensure(
                (1..=size + 1).contains(&codes.len()),
                "a page of a dictionary has an impossible number of entries",
            )?;
            pages.push(Page { codes, size, stored, entries: OnceLock::new() });
        }
        match &pages[..] {
            [] => Err(Error::corrupt("a dictionary is empty")),
            [only] => Self::in_memory(data_type, page::decode(cursor.take(offset)?, only.codes.len(), only.size)?),
            _ => {
                ensure(offset <= body.len(), "a dictionary lies outside its chunk")?;
                body.end -= offset;
                pages
                    .iter_mut()
                    .for_each(|page| page.stored = body.end + page.stored.start..body.end + page.stored.end);
                let size = cursor.len(size)?;
                let fences = page::decode(cursor.rest(), pages.len() - 1, size)?;
                Ok(Self { data_type: data_type.clone(), pages, fences, all: OnceLock::new() })
            }
        }
    }

    /// The entries of the pages with these `numbers`, which are fetched together.
    fn load(&self, body: Body<'_>, numbers: &[usize]) -> Result<Vec<BinaryArray>> {
        let missing = numbers.iter().map(|&number| &self.pages[number]).filter(|page| page.entries.get().is_none());
        let extents = missing.map(|page| page.stored.clone()).collect();
        body.with(extents, |body| Ok(numbers.iter().map(|&number| self.page(body, number)).collect()))?
    }

    fn page(&self, body: Body<'_>, number: usize) -> Result<BinaryArray> {
        let Page { codes, size, stored, entries } = &self.pages[number];
        if let Some(entries) = entries.get() {
            return Ok(entries.clone());
        }
        let decoded = page::decode(Bytes::copy_from_slice(body.get(stored.clone())?), codes.len(), *size)?;
        let after_fence = number == 0 || self.fences.value(number - 1) <= decoded.value(0);
        let before_fence = number == self.fences.len() || decoded.value(decoded.len() - 1) < self.fences.value(number);
        ensure(after_fence && before_fence, "a dictionary is out of order")?;
        Ok(decoded)
    }

    /// One page's entries, which are kept for the next lookup.
    fn kept(&self, body: Body<'_>, number: usize) -> Result<&BinaryArray> {
        let entries = self.load(body, &[number])?.swap_remove(0);
        Ok(self.pages[number].entries.get_or_init(|| entries))
    }

    pub fn all(&self, body: Body<'_>) -> Result<&Entries> {
        if let Some(all) = self.all.get() {
            return Ok(all);
        }
        let pages = self.load(body, &Vec::from_iter(0..self.pages.len()))?;
        let joined = concat(&pages.iter().map(|page| page as &dyn Array).collect::<Vec<_>>())?;
        let all = Entries::new(&self.data_type, joined.as_binary().clone())?;
        Ok(self.all.get_or_init(|| all))
    }

    fn page_of(&self, code: i64) -> Result<usize> {
        let number = self.pages.partition_point(|page| page.codes.end as u64 <= code.cast_unsigned());
        Ok(ensure(number < self.pages.len(), OUTSIDE).map(|()| number)?)
    }

    fn paged_entry(&self, body: Body<'_>, code: i64) -> Result<&[u8]> {
        let number = self.page_of(code)?;
        Ok(self.kept(body, number)?.value(code as usize - self.pages[number].codes.start))
    }

    pub fn get(&self, body: Body<'_>, code: i64) -> Result<Bytes> {
        match self.all.get() {
            Some(all) => all.get(code).ok_or(Error::corrupt(OUTSIDE)),
            None => self.paged_entry(body, code).map(Bytes::copy_from_slice),
        }
    }

    /// The number of entries below `value`.
    pub fn rank(&self, body: Body<'_>, value: &[u8]) -> Result<i64> {
        if let Some(all) = self.all.get() {
            return Ok(count_while(&all.bytes, |entry| entry < value) as i64);
        }
        let number = count_while(&self.fences, |fence| fence <= value);
        Ok((self.pages[number].codes.start + count_while(self.kept(body, number)?, |entry| entry < value)) as i64)
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.all.get().map_or_else(|| self.pages.last().map_or(0, |page| page.codes.end), |all| all.bytes.len())
    }

    /// The array of `data_type` that `codes` stand for, if that has at most `limit` bytes of text.
    pub fn expand(
        &self,
        body: Body<'_>,
        data_type: &DataType,
        codes: Vec<u32>,
        nulls: Option<NullBuffer>,
        limit: usize,
    ) -> Result<ArrayRef> {
        if self.all.get().is_some() || codes.len() >= FEW_ROWS {
            return self.all(body)?.expand(data_type, codes, nulls, limit);
        }
        let is_valid = |row: &usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row));
        let mut used: Vec<u32> = (0..codes.len()).filter(is_valid).map(|row| codes[row]).collect();
        used.sort_unstable();
        used.dedup();
        if used.is_empty() {
            return Ok(arrow::array::new_null_array(data_type, codes.len()));
        }
        let entries = used.iter().map(|&code| self.paged_entry(body, code.into())).collect::<Result<Vec<_>>>()?;
        let places = codes.iter().map(|code| used.binary_search(code).unwrap_or(0) as u32).collect();
        Entries::new(&self.data_type, BinaryArray::from_iter_values(entries))?.expand(data_type, places, nulls, limit)
    }

    /// Estimates how many bytes the dictionary will hold once every entry has been read.
    pub fn memory(&self) -> usize {
        let (count, size) = match self.all.get() {
            Some(all) => (all.bytes.len(), text_size(&all.bytes)),
            None => self.pages.iter().fold((0, 0), |(count, size), page| (count + page.codes.len(), size + page.size)),
        };
        size + count * (size_of::<u32>() + size_of::<u128>())
    }
}
