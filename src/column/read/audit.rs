//! Verifies a chunk's metadata, such as its zone maps, bounds and sizes, against its decoded values.

use std::ops::{Range, RangeInclusive};

use bytes::Bytes;

use super::search::strips;
use super::{Chunks, GroupReader, Picks};
use crate::codec::error::ensure;
use crate::column::head::Storage;
use crate::column::key::Key;
use crate::column::layout::Layout;
use crate::column::packed::{CLAIM_LEN, claim};
use crate::column::text::copies_values;
use crate::column::words::{Values, Words, each_kind};
use crate::column::zones::{self, Zone};
use crate::error::Result;

/// Zones, or the rows in as many, that are decoded at a time.
const STRIP_ZONES: usize = 8;
const STRIP: usize = STRIP_ZONES * zones::ZONE_ROWS;

impl<C: Chunks> GroupReader<C> {
    /// Decodes a leaf that has keys, and compares its values with its `zones` and `bounds`.
    pub fn audit_leaf(&mut self, node: usize, zones: &[Zone], bounds: Option<&RangeInclusive<Key>>) -> Result<()> {
        let head = self.head(node)?;
        self.with_cursor(node, std::slice::from_ref(&(0..head.shape.rows)), |_, body| {
            head.dictionary.as_ref().map_or(Ok(()), |dictionary| dictionary.all(body).map(drop))
        })?;
        for stored in zones.chunks(STRIP_ZONES) {
            let ends: Vec<usize> = stored.iter().map(|zone| zone.rows().end).collect();
            let span = stored[0].rows().start..ends[ends.len() - 1];
            let picks = Picks::all(std::slice::from_ref(&span));
            let (words, nulls) = (self.words(node, picks)?, picks.nulls(head.valid()));
            let mut values = words.clone();
            if let Some(nulls) = &nulls {
                let mut is_valid = nulls.iter();
                each_kind!(&mut values, values => values.retain(|_| is_valid.next() == Some(true)));
            }
            let found = zones::summarise(&values, head.valid(), span.start, &ends);
            let agree = stored.iter().zip(&found).all(|(stored, found)| stored.agrees(found, &head.data_type));
            ensure(agree, "a zone's bounds or sum disagree with its values")?;
            let array = self.with_cursor(node, &[], |cursor, body| {
                cursor.array(body, Values::Wide(words), nulls, &head.data_type)
            })?;
            // A word that is too wide for its type comes back as another.
            let fits =
                head.shape.layout == Layout::Text || Words::from_arrays(&head.data_type, &[array])?.same_bits(&values);
            ensure(fits, "a value does not fit its type")?;
        }
        if let Some(bounds) = bounds {
            let found =
                zones::bounds(zones).map(|(min, max)| Result::<_>::Ok(self.key(node, min)?..=self.key(node, max)?));
            ensure(found.transpose()?.as_ref() == Some(bounds), "the bounds disagree with the values")?;
        }
        let text = self.text_size(node, head.shape.unpacked as u64)?;
        Ok(ensure(text <= head.shape.unpacked as u64, "a chunk has more text than it says")?)
    }

    /// Checks that the offsets of a list never fall, and span all the items beneath it.
    pub fn audit_list(&mut self, node: usize) -> Result<()> {
        let (rows, child) = (self.chunks.shape(node).rows, self.chunks.tree()[node].children.start);
        let (limit, mut end) = (self.chunks.shape(child).rows, 0);
        for strip in strips(std::iter::once(0..rows), STRIP) {
            let picks = Picks::all(std::slice::from_ref(&strip));
            let items = self.with_cursor(node, picks.spans, |cursor, body| cursor.items(body, picks, limit))?;
            end += items.lengths.iter().sum::<usize>();
        }
        Ok(ensure(end == limit, "a list's offsets do not fit its items")?)
    }

    /// Returns the uncompressed size that a chunk of the whole layout declares.
    pub fn whole_claim(&mut self, node: usize) -> Result<u64> {
        let Storage::Whole(len) = self.head(node)?.storage else { return Ok(0) };
        let start = 0..len.min(CLAIM_LEN);
        self.chunks.with_body(node, vec![start.clone()], |body| claim(Bytes::copy_from_slice(body.get(start)?)))
    }

    /// Returns the bytes of text that a leaf's rows have when each has its own copy. If an upper bound on that is
    /// within `enough`, returns the bound and decodes no row.
    pub fn text_size(&mut self, node: usize, enough: u64) -> Result<u64> {
        let head = self.head(node)?;
        let Some(dictionary) = head.dictionary.as_ref().filter(|_| copies_values(&head.data_type)) else {
            return Ok(0);
        };
        let entries = self.with_cursor(node, &[], |_, body| dictionary.all(body))?;
        let bound = entries.longest() as u64 * head.shape.values() as u64;
        let size = |strip: Range<usize>| {
            let picks = Picks::all(std::slice::from_ref(&strip));
            Ok(entries.expanded_size(&self.values(node, picks)?.into_positions(), picks.nulls(head.valid()).as_ref()))
        };
        if bound <= enough { Ok(bound) } else { strips(std::iter::once(0..head.shape.rows), STRIP).map(size).sum() }
    }
}
