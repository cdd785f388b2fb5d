//! [`Wanted`], the selection of a row group's rows that a scan has yet to read.
//!
//! In a regrouped row group, `sensor = 's042'` is cheap to evaluate by slot (stored position), and `ts >= noon` by row.
//! So the two selections are kept apart, and are matched up through the row numbers only when that is needed, or saves
//! more than it costs.

use super::chunks::Reader;
use super::select::{Depth, narrow};
use crate::codec::error::ensure;
use crate::column::key::{Key, KeySet, Overlap};
use crate::column::read::{Chunks, Picks};
use crate::column::selection::{Selection, bridge};
use crate::column::series::Window;
use crate::column::shape::Order;
use crate::error::Result;
use crate::file::predicate::{Predicate, Test};

/// The row numbers are searched for at most this many ranges. More ranges are merged into one.
const MOST_RANGES: usize = 8;
/// Before a test, the other order's selection is applied if it is more than this many times smaller.
const SPARSE: usize = 8;

/// A row is wanted if it is in `rows`, and its slot in `slots`.
#[derive(Clone)]
pub(super) struct Wanted {
    pub rows: Selection,
    /// `None` selects every slot.
    pub slots: Option<Selection>,
}

impl Wanted {
    pub fn of_rows(rows: Selection) -> Self {
        Self { rows, slots: None }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() || self.slots.as_ref().is_some_and(Selection::is_empty)
    }

    /// Returns an upper bound on the number of wanted rows.
    pub fn most(&self) -> usize {
        self.slots.iter().map(Selection::total).fold(self.rows.total(), usize::min)
    }

    pub fn has_every_slot(&self) -> bool {
        self.slots.as_ref().is_none_or(Selection::is_full)
    }

    pub fn in_order(&mut self, order: Order) -> &mut Selection {
        match order {
            Order::Rows => &mut self.rows,
            Order::Slots => self.slots.get_or_insert_with(|| Selection::all(self.rows.len())),
        }
    }

    /// Returns a superset of the wanted slots, and whether it is exact.
    fn near_slots(&self, reader: &mut Reader) -> Result<(Selection, bool)> {
        let len = self.rows.len();
        let mut slots = self.slots.clone().unwrap_or_else(|| Selection::all(len));
        if self.rows.is_full() {
            return Ok((slots, true));
        }
        let spans = self.rows.spans();
        let spans = if spans.len() > MOST_RANGES { bridge(spans, len) } else { spans };
        let keys = KeySet::between(
            spans.iter().flat_map(|span| [span.start, span.end]).map(|row| Key::Number(row as i64)).collect(),
        );
        let test = Test { column: reader.chunks.tree().len(), keys, nulls: false };
        reader.at(test.column, |reader| narrow(reader, &test, Depth::Values, &mut slots))?;
        Ok((slots, spans.into_iter().all(|span| self.rows.every(span))))
    }

    /// Returns the wanted rows, with their slots.
    pub fn locate(&self, reader: &mut Reader) -> Result<Window> {
        let (slots, _) = self.near_slots(reader)?;
        let node = reader.chunks.tree().len();
        reader.at(node, |reader| {
            let numbers = reader.values(node, Picks::among(&slots.spans(), &slots))?.into_positions();
            let window = Window::new(slots, numbers, &self.rows)?;
            ensure(!self.has_every_slot() || window.rows().total() == self.rows.total(), "a row has no slot")?;
            Ok(window)
        })
    }

    /// Makes the selection in `order` exact, by applying the other order's selection to it.
    pub fn settle(&mut self, reader: &mut Reader, order: Order) -> Result<()> {
        match order {
            Order::Rows if self.has_every_slot() => {}
            Order::Slots if let (slots, true) = self.near_slots(reader)? => self.slots = Some(slots),
            _ => {
                let window = self.locate(reader)?;
                *self = Self { rows: window.rows().clone(), slots: Some(window.slots().clone()) };
            }
        }
        Ok(())
    }

    /// Keeps only the rows that pass `predicate`, or with [`Depth::Zones`] those that may.
    pub fn narrow(&mut self, reader: &mut Reader, predicate: &Predicate, depth: Depth) -> Result<()> {
        match (predicate.overlap(reader.chunks.group()), predicate) {
            (Overlap::All, _) => {}
            (overlap, _) if overlap == Overlap::None || self.is_empty() => {
                let none = Selection::none(self.rows.len());
                *self = Self { slots: reader.chunks.group().series.as_ref().map(|_| none.clone()), rows: none };
            }
            (_, Predicate::Test(test)) => {
                let order = reader.chunks.shape(test.column).order;
                if depth == Depth::Values && reader.chunks.group().series.is_some() && self.is_sparser_than(order) {
                    self.settle(reader, order)?;
                }
                reader.at(test.column, |reader| narrow(reader, test, depth, self.in_order(order)))?;
            }
            (_, Predicate::All(parts)) => parts.iter().try_for_each(|part| self.narrow(reader, part, depth))?,
            (_, Predicate::Any(parts)) => self.narrow_to_any(reader, predicate, parts, depth)?,
        }
        Ok(())
    }

    /// Returns whether the selection in the other order is much smaller than the selection in `order`.
    fn is_sparser_than(&self, order: Order) -> bool {
        let (rows, slots) = (self.rows.total(), self.slots.as_ref().map_or(self.rows.len(), Selection::total));
        if order == Order::Rows { SPARSE * slots < rows } else { SPARSE * rows < slots }
    }

    fn narrow_to_any(&mut self, reader: &mut Reader, any: &Predicate, parts: &[Predicate], depth: Depth) -> Result<()> {
        let orders: Vec<Order> = any.columns().into_iter().map(|node| reader.chunks.shape(node).order).collect();
        let is_mixed = orders.contains(&Order::Rows) && orders.contains(&Order::Slots);
        if is_mixed && depth == Depth::Zones {
            return Ok(());
        }
        let order = orders.first().copied().filter(|_| !is_mixed).unwrap_or(Order::Rows);
        let mut failing = self.clone();
        for part in parts {
            let mut passing = failing.clone();
            passing.narrow(reader, part, depth)?;
            if is_mixed {
                passing.settle(reader, order)?;
            }
            failing.in_order(order).subtract(passing.in_order(order));
        }
        self.in_order(order).subtract(failing.in_order(order));
        Ok(())
    }
}
