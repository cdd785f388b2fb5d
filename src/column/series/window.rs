//! Some rows of a regrouped row group, and the slots that have them.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use arrow::buffer::{BooleanBuffer, NullBuffer};

use crate::codec::error::ensure;
use crate::column::read::Picks;
use crate::column::selection::Selection;
use crate::column::validity::Validity;
use crate::column::words::Words;
use crate::error::Result;

type Decoded = (Words, Option<NullBuffer>);

/// Each leaf is decoded for the whole window in the order of its slots, and each batch then gathers its rows from that.
pub(crate) struct Window {
    rows: Validity,
    slots: Selection,
    /// For each of `rows`, in order, its place among `slots`.
    places: Vec<u32>,
    leaves: BTreeMap<usize, Decoded>,
}

impl Window {
    /// The window of the `wanted` rows that are in `slots`, whose row numbers are `numbers`.
    pub fn new(mut slots: Selection, numbers: &[i64], wanted: &Selection) -> Result<Self> {
        let (len, hull) = (wanted.len(), wanted.hull());
        let greatest = numbers.iter().fold(0, |greatest, number| number.cast_unsigned().max(greatest));
        ensure(greatest < len as u64, "a row number is out of range")?;
        let mut found: Vec<u32> = numbers.iter().map(|&number| number as u32).collect();
        if !wanted.is_full() {
            let (mut numbers, mut kept) = (numbers.iter(), Vec::with_capacity(numbers.len()));
            found.retain(|&row| wanted.contains(row as usize));
            if found.len() < numbers.len() {
                let mut is_wanted = || numbers.next().is_some_and(|&row| wanted.contains(row as usize));
                slots.for_each(slots.hull(), |slot| kept.extend(is_wanted().then_some(slot as u32)));
                slots = Selection::of_rows(len, slots.hull(), &kept);
            }
        }

        let rows = Validity::new(Selection::of_rows(len, hull, &found));
        ensure(rows.position(len) == found.len(), "a row number comes twice")?;
        let mut places = vec![0; found.len()];
        match rows.rows.extent().filter(|extent| extent.len() == found.len()) {
            Some(run) => found.iter().zip(0..).for_each(|(&row, place)| places[row as usize - run.start] = place),
            None => found.iter().zip(0..).for_each(|(&row, place)| places[rows.position(row as usize)] = place),
        }
        Ok(Self { rows, slots, places, leaves: BTreeMap::new() })
    }

    pub fn rows(&self) -> &Selection {
        &self.rows.rows
    }

    pub fn slots(&self) -> &Selection {
        &self.slots
    }

    /// The row of each of its slots.
    pub fn rows_by_slot(&self) -> BTreeMap<usize, usize> {
        let list = |selection: &Selection| {
            let mut members = Vec::new();
            selection.for_each(selection.hull(), |member| members.push(member));
            members
        };
        let slots = list(&self.slots);
        self.places.iter().map(|&place| slots[place as usize]).zip(list(self.rows())).collect()
    }

    /// The places of `picks`, which are among its rows.
    fn places(&self, picks: Picks<'_>) -> Cow<'_, [u32]> {
        let rank =
            |span: Option<&Range<usize>>, edge: fn(&Range<usize>) -> usize| self.rows.position(span.map_or(0, edge));
        let between =
            &self.places[rank(picks.spans.first(), |span| span.start)..rank(picks.spans.last(), |span| span.end)];
        if between.len() == picks.count() {
            return between.into();
        }
        let mut places = Vec::new();
        picks.for_each(|row| places.push(self.places[self.rows.position(row)]));
        places.into()
    }

    /// The words and nulls of `picks` of a leaf. The first time, `decode` gives those of all the window's slots.
    pub(in crate::column) fn read(
        &mut self,
        node: usize,
        picks: Picks<'_>,
        decode: impl FnOnce(Picks<'_>) -> Result<Decoded>,
    ) -> Result<Decoded> {
        if let Entry::Vacant(entry) = self.leaves.entry(node) {
            entry.insert(decode(Picks::among(&self.slots.spans(), &self.slots))?);
        }
        let ((words, nulls), places) = (&self.leaves[&node], self.places(picks));
        let gather =
            |nulls: &NullBuffer| BooleanBuffer::collect_bool(places.len(), |row| nulls.is_valid(places[row] as usize));
        let nulls = nulls.as_ref().map(gather).map(NullBuffer::new).filter(|nulls| nulls.null_count() > 0);
        Ok((words.gather(&places), nulls))
    }

    /// About how many bytes it holds.
    #[cfg(feature = "sql")]
    pub fn memory(&self) -> usize {
        self.places.len() * (size_of::<u32>() + self.leaves.len() * size_of::<u64>())
    }
}
