//! Restores row order when reading a regrouped row group, one *window* of rows at a time.
//!
//! A row's *slot* is its position once the row group has been sorted by series.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use arrow::buffer::{BooleanBuffer, NullBuffer};

use crate::codec::error::ensure;
use crate::codec::kernels::vectorised;
use crate::column::read::Picks;
use crate::column::selection::Selection;
use crate::column::validity::Validity;
use crate::column::words::Values;
use crate::error::Result;

type Decoded = (Values, Option<NullBuffer>);

/// A set of rows, and the slots that hold them. Each leaf is decoded for the whole window in slot order, and each batch
/// then gathers its rows from that.
pub(crate) struct Window {
    rows: Arc<Validity>,
    slots: Arc<Selection>,
    /// For each of `rows`, in order, the rank of its slot in `slots`, which is its index in a decoded leaf.
    places: Arc<Vec<u32>>,
    leaves: BTreeMap<usize, Decoded>,
}

impl Window {
    /// The window of the `wanted` rows that are in `slots`, whose row numbers are `found`.
    pub fn new(mut slots: Selection, mut found: Vec<u32>, wanted: &Selection) -> Result<Self> {
        if let Some(places) = places_of_run(&found, wanted) {
            return Ok(Self::of(Validity::new(wanted.clone()), slots, places));
        }
        let len = wanted.len();
        ensure(found.iter().all(|&row| (row as usize) < len), "a row number is out of range")?;
        if !found.iter().all(|&row| wanted.contains(row as usize)) {
            let (mut numbers, mut kept) = (found.iter(), Vec::with_capacity(found.len()));
            let mut is_wanted = || numbers.next().is_some_and(|&row| wanted.contains(row as usize));
            slots.for_each(0..len, |slot| kept.extend(is_wanted().then_some(slot as u32)));
            slots = Selection::of_rows(len, &kept);
            found.retain(|&row| wanted.contains(row as usize));
        }

        let rows = Validity::new(Selection::of_rows(len, &found));
        ensure(rows.position(len) == found.len(), "a row number comes twice")?;
        let mut places = Vec::from_iter(0..found.len() as u32);
        if !found.is_sorted() {
            found.iter().zip(0..).for_each(|(&row, place)| places[rows.position(row as usize)] = place);
        }
        Ok(Self::of(rows, slots, places))
    }

    fn of(rows: Validity, slots: Selection, places: Vec<u32>) -> Self {
        Self { rows: rows.into(), slots: slots.into(), places: places.into(), leaves: BTreeMap::new() }
    }

    /// Returns a window over the same rows with no decoded leaves, for a reader of other leaves.
    pub fn share(&self) -> Self {
        Self {
            rows: self.rows.clone(),
            slots: self.slots.clone(),
            places: self.places.clone(),
            leaves: BTreeMap::new(),
        }
    }

    pub fn rows(&self) -> &Selection {
        &self.rows.rows
    }

    pub fn slots(&self) -> &Selection {
        &self.slots
    }

    /// Returns a map from each of the window's slots to its row.
    pub fn rows_by_slot(&self) -> BTreeMap<usize, usize> {
        let list = |selection: &Selection| {
            let mut members = Vec::new();
            selection.for_each(selection.extent(), |member| members.push(member));
            members
        };
        let slots = list(&self.slots);
        self.places.iter().map(|&place| slots[place as usize]).zip(list(self.rows())).collect()
    }

    /// The places of `picks`, which are among its rows.
    fn places(&self, picks: Picks<'_>) -> Cow<'_, [u32]> {
        let hull = picks.hull();
        let between = &self.places[self.rows.position(hull.start)..self.rows.position(hull.end)];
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

    /// Estimates how many bytes the window holds, counting its share of what it shares with other windows.
    pub fn memory(&self) -> usize {
        let places = size_of_val(&self.places[..]) / Arc::strong_count(&self.places);
        places + self.places.len() * self.leaves.len() * size_of::<u64>()
    }
}

/// Returns the place in `found` of each of the `wanted` rows, if they are one run and `found` has exactly those. This
/// is the fast path for a full scan, and takes a single pass.
fn places_of_run(found: &[u32], wanted: &Selection) -> Option<Vec<u32>> {
    const MISSING: u32 = u32::MAX;
    let run = Some(wanted.extent()).filter(|run| run.len() == found.len() && wanted.every(run.clone()))?;
    let mut places = vec![MISSING; found.len()];
    for (&row, place) in found.iter().zip(0..) {
        *places.get_mut((row as usize).wrapping_sub(run.start))? = place;
    }
    let greatest = vectorised(
        #[inline(always)]
        || places.iter().copied().fold(0, u32::max),
    );
    (greatest != MISSING).then_some(places)
}
