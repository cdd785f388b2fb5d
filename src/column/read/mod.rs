//! Decodes and filters the columns of one row group.
//!
//! A *word* is a value as the codecs take it: an `f64`, or an `i64` for integers, times and dictionary positions.

mod audit;
mod blocks;
mod cursor;
mod picks;
mod search;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::array::new_empty_array;
use arrow::datatypes::{DataType, FieldRef};

pub(crate) use cursor::ChunkCursor;
pub(crate) use picks::Picks;

use super::categories::Categories;
use super::head::{ColumnHead, Storage};
use super::key::{Key, KeyRanges, KeySet};
use super::layout::Layout;
pub(crate) use super::nested::Hidden;
use super::nested::{Items, hide_fields, join, keep_fields};
use super::selection::Selection;
use super::series::Window;
use super::shape::{Order, Origin, Shape};
use super::tree::Tree;
use super::words::{Values, Words, each_kind};
use crate::codec::body::Body;
use crate::codec::coder::push_run;
use crate::error::{At, Error, Result};

/// How many rows of a leaf with a formula are reconstructed at a time, to be compared.
const STRIP: usize = 4096;

/// The stored chunks of a row group, by node. Their shapes have been [checked](super::shape::check_group).
pub(crate) trait Chunks {
    fn tree(&self) -> &Arc<Tree>;
    fn shape(&self, node: usize) -> Shape;
    fn head(&mut self, node: usize) -> Result<Arc<ColumnHead>>;
    /// The entries that a dictionary of text was written with, if they are known.
    fn categories(&self, node: usize) -> Option<&ArrayRef>;
    /// Runs `read` on a body that has `extents`, and can fetch more.
    fn with_body<T>(
        &mut self,
        node: usize,
        extents: Vec<Range<usize>>,
        read: impl FnOnce(Body<'_>) -> Result<T>,
    ) -> Result<T>;
    /// Notes that so many more values have been decoded.
    fn count_decoded(&self, values: usize);
}

/// Reads a row group in one pass. Rows are in the table's order for [`read`](Self::read), and in the chunk's stored
/// order elsewhere.
///
/// An error does not name the node that was asked for, but does name any other that it arose in.
pub(crate) struct GroupReader<C> {
    pub chunks: C,
    cursors: BTreeMap<usize, ChunkCursor>,
    categories: BTreeMap<usize, Categories>,
    /// The rows of regrouped leaves that can be read.
    pub window: Option<Window>,
    /// The order of the picks that [`read`](Self::read) takes. Slot order is allowed if only regrouped leaves are read.
    pub order: Order,
}

impl<C: Chunks> GroupReader<C> {
    pub fn new(chunks: C) -> Self {
        Self { chunks, cursors: BTreeMap::new(), categories: BTreeMap::new(), window: None, order: Order::Rows }
    }

    /// The node whose chunk has the values of `node`.
    pub fn original(&self, mut node: usize) -> usize {
        while let Origin::Copy(source) = self.chunks.shape(node).origin {
            node = source as usize;
        }
        node
    }

    /// Runs `work` on a node that another needs.
    fn of_other<T>(&mut self, node: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        work(self).at(self.chunks.tree().name(node))
    }

    /// Runs `work` on the cursor of `node`, with a body that has what decoding `spans` needs.
    pub fn with_cursor<T>(
        &mut self,
        node: usize,
        spans: &[Range<usize>],
        work: impl FnOnce(&mut ChunkCursor, Body<'_>) -> Result<T>,
    ) -> Result<T> {
        let original = self.original(node);
        if original != node {
            return self.of_other(original, |reader| reader.with_own_cursor(original, spans, work));
        }
        self.with_own_cursor(node, spans, work)
    }

    fn with_own_cursor<T>(
        &mut self,
        node: usize,
        spans: &[Range<usize>],
        work: impl FnOnce(&mut ChunkCursor, Body<'_>) -> Result<T>,
    ) -> Result<T> {
        let cursor = match self.cursors.entry(node) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(ChunkCursor::new(&self.chunks.head(node)?)),
        };
        let extents = match spans {
            [] => Vec::new(),
            _ => self.chunks.with_body(node, Vec::new(), |body| cursor.extents(body, spans))?,
        };
        let before = cursor.decoded();
        let result = self.chunks.with_body(node, extents, |body| work(cursor, body));
        self.chunks.count_decoded(cursor.decoded() - before);
        result
    }

    pub fn head(&mut self, node: usize) -> Result<Arc<ColumnHead>> {
        self.with_cursor(node, &[], |cursor, _| Ok(cursor.head().clone()))
    }

    /// Fetches at once what `spans` of `node` need, for reads that will each take a part of them.
    pub fn preload(&mut self, node: usize, spans: &[Range<usize>]) -> Result<()> {
        let shape = self.chunks.shape(node);
        // A window fetches regrouped leaves, and the items of a list are not known yet.
        if shape.order != self.order || spans.is_empty() {
            return Ok(());
        }
        self.with_cursor(node, spans, |_, _| Ok(()))?;
        let is_aligned = matches!(shape.layout, Layout::Struct | Layout::Components);
        let children = self.chunks.tree()[node].children.clone().filter(|_| is_aligned);
        children
            .chain(shape.sources())
            .try_for_each(|other| self.of_other(other, |reader| reader.preload(other, spans)))
    }

    /// Reads the rows `picks` of `node`. If the node has regrouped leaves, the rows must be in the window.
    pub fn read(&mut self, node: usize, picks: Picks<'_>, hidden: Hidden) -> Result<ArrayRef> {
        let shape = self.chunks.shape(node);
        match shape.layout {
            // Lists that are all empty pick no item, and for those no byte has been fetched.
            Layout::Whole if picks.spans.is_empty() => Ok(new_empty_array(self.chunks.tree()[node].field.data_type())),
            Layout::Whole => {
                let array = self.with_cursor(node, picks.spans, |cursor, body| cursor.read(body, picks))?;
                if hidden == Hidden::Nulls { hide_fields(array) } else { Ok(array) }
            }
            layout if layout.has_keys() => {
                let tree = self.chunks.tree().clone();
                self.read_leaf(node, picks, tree[node].field.data_type())
            }
            _ => self.read_parent(node, picks, hidden),
        }
    }

    /// Like [`read`](Self::read), where `data_type` may be another form of text, or a struct with only some of its fields.
    pub fn read_as(&mut self, node: usize, picks: Picks<'_>, data_type: &DataType, hidden: Hidden) -> Result<ArrayRef> {
        if self.chunks.shape(node).layout.has_keys() {
            return self.read_leaf(node, picks, data_type);
        }
        let tree = self.chunks.tree().clone();
        let Some(fields) = tree.chosen_fields(node, data_type) else {
            return keep_fields(self.read(node, picks, hidden)?, data_type);
        };
        let nulls = picks.nulls(self.head(node)?.valid());
        let part = |(child, field): (usize, &FieldRef)| {
            self.of_other(child, |reader| reader.read_as(child, picks, field.data_type(), hidden))
        };
        join(data_type, fields.map(part).collect::<Result<_>>()?, Vec::new(), nulls, hidden)
    }

    /// Like [`read`](Self::read), for a leaf that has keys. `data_type` is the leaf's own, or for text any of its
    /// [forms](super::TextForm).
    pub fn read_leaf(&mut self, node: usize, picks: Picks<'_>, data_type: &DataType) -> Result<ArrayRef> {
        let decode = |reader: &mut Self, picks: Picks<'_>| {
            Ok((reader.values(node, picks)?, picks.nulls(reader.head(node)?.valid())))
        };
        let (values, nulls) = if self.chunks.shape(node).order == self.order {
            decode(self, picks)?
        } else {
            let mut window = self.window.take().ok_or(Error::corrupt("a regrouped leaf was read without a window"))?;
            let read = window.read(node, picks, |slots| decode(self, slots));
            self.window = Some(window);
            read?
        };
        let array = self.with_cursor(node, &[], |cursor, body| cursor.array(body, values, nulls, data_type))?;
        self.with_its_categories(node, array)
    }

    /// Re-keys `array` to the dictionary that it was written with, if it has its written type and that dictionary is
    /// known.
    fn with_its_categories(&mut self, node: usize, array: ArrayRef) -> Result<ArrayRef> {
        let is_as_written = |_: &_| self.chunks.tree()[node].field.data_type() == array.data_type();
        let Some(entries) = self.chunks.categories(node).filter(is_as_written) else { return Ok(array) };
        let categories = match self.categories.entry(node) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(Categories::of(entries)?),
        };
        let keys = categories.keys(&array)?;
        categories.array(&keys, array.data_type())
    }

    /// Reads the [`words`](Self::words) of a leaf, as 32-bit values where they have no more bits than that.
    pub fn values(&mut self, node: usize, picks: Picks<'_>) -> Result<Values> {
        let (shape, tree) = (self.chunks.shape(self.original(node)), self.chunks.tree());
        let is_narrow = shape.layout == Layout::Text
            || node == tree.len()
            || tree[node].field.data_type().primitive_width() == Some(4);
        if is_narrow && shape.origin == Origin::Own {
            return self
                .with_cursor(node, picks.spans, |cursor, body| cursor.narrow_words(body, picks).map(Values::Narrow));
        }
        self.words(node, picks).map(Values::Wide)
    }

    fn read_parent(&mut self, node: usize, picks: Picks<'_>, hidden: Hidden) -> Result<ArrayRef> {
        let tree = self.chunks.tree().clone();
        let (children, data_type) = (tree[node].children.clone(), tree[node].field.data_type());
        let (nulls, child_rows) = (picks.nulls(self.head(node)?.valid()), self.chunks.shape(children.start).rows);
        let mut items = Items::default();
        match (self.chunks.shape(node).layout, data_type) {
            (Layout::List, _) => {
                items = self.with_cursor(node, picks.spans, |cursor, body| cursor.items(body, picks, child_rows))?
            }
            (Layout::FixedList, &DataType::FixedSizeList(_, size)) => {
                let size = size as usize;
                picks.for_each(|row| push_run(&mut items.runs, row * size..(row + 1) * size));
            }
            _ => {
                let part = |child| self.of_other(child, |reader| reader.read(child, picks, hidden));
                return join(data_type, children.map(part).collect::<Result<_>>()?, Vec::new(), nulls, hidden);
            }
        }
        let kept = Selection::of_runs(child_rows, items.runs);
        let part = self.of_other(children.start, |reader| {
            reader.read(children.start, Picks::among(&kept.spans(), &kept), hidden)
        })?;
        join(data_type, vec![part], items.lengths, nulls, hidden)
    }

    /// A word for each of `picks` of a leaf, and zero for a null.
    pub fn words(&mut self, node: usize, picks: Picks<'_>) -> Result<Words> {
        let (mut operands, origin) = (Vec::new(), self.chunks.shape(self.original(node)).origin);
        if let Origin::Formula(sources) = origin
            && let Storage::Residuals(stored) = &self.head(node)?.storage
        {
            for term in stored.formula.terms() {
                let source = sources[term.source] as usize;
                operands.push(self.of_other(source, |reader| match term.is_previous {
                    true => reader.previous_words(source, picks),
                    false => reader.words(source, picks),
                })?);
            }
        }
        self.with_cursor(node, picks.spans, |cursor, body| cursor.words(body, picks, &operands))
    }

    /// The word of the row before each of `picks`. The first row stands for the one before it.
    fn previous_words(&mut self, node: usize, picks: Picks<'_>) -> Result<Words> {
        let before = |span: &Range<usize>| span.start.saturating_sub(1)..span.end.max(2) - 1;
        let mut words = self.words(node, Picks::all(&picks.spans.iter().map(before).collect::<Vec<_>>()))?;
        each_kind!(&mut words, words => {
            if picks.spans.first().is_some_and(|span| span.start == 0 && span.len() > 1) {
                words.insert(0, words[0]);
            }
            let (mut start, mut len) = (0, 0);
            for span in picks.spans {
                words.copy_within(start..start + span.len(), len);
                len += picks.keep(span, &mut words[len..len + span.len()]);
                start += span.len();
            }
            words.truncate(len);
        });
        Ok(words)
    }

    /// The rows within `spans` of a leaf that have a value whose key is in `keys`.
    pub fn matches(&mut self, node: usize, spans: &[Range<usize>], keys: &KeyRanges) -> Result<Selection> {
        let head = self.head(node)?;
        if !matches!(head.storage, Storage::Residuals(_)) {
            return self.with_cursor(node, spans, |cursor, body| cursor.matches(body, spans, keys));
        }
        self.preload(node, spans)?;
        let mut matches = Selection::none(head.shape.rows);
        for strip in search::strips(spans.iter().cloned(), STRIP) {
            let words = self.words(node, Picks::all(std::slice::from_ref(&strip)))?;
            each_kind!(words, words => search::compare(&words, keys, strip.start, &mut matches));
        }
        head.valid().into_iter().for_each(|valid| matches.intersect(valid));
        Ok(matches)
    }

    /// The keys of the words of a leaf that stand for members of `set`.
    pub fn resolve(&mut self, node: usize, set: &KeySet) -> Result<KeyRanges> {
        match self.chunks.shape(node).layout {
            Layout::Text => self.with_cursor(node, &[], |cursor, body| cursor.resolve(body, set)),
            _ => set.of_numbers(),
        }
    }

    /// The value that the key of a leaf's word stands for.
    pub fn key(&mut self, node: usize, word_key: i64) -> Result<Key> {
        match self.chunks.shape(node).layout {
            Layout::Text => self.with_cursor(node, &[], |cursor, body| cursor.key(body, word_key)),
            _ => Ok(Key::Number(word_key)),
        }
    }

    /// Returns the sorted distinct values of a text leaf, or `None` unless there are from one to `most`.
    pub fn distinct_text(&mut self, node: usize, most: usize) -> Result<Option<ArrayRef>> {
        let head = self.head(node)?;
        let Some(dictionary) = head.dictionary.as_ref().filter(|own| own.len() <= most) else { return Ok(None) };
        self.with_cursor(node, &[], |_, body| Ok(Some(dictionary.all(body)?.typed.clone())))
    }

    /// The entries of the dictionary of a leaf whose type is a dictionary, if it has any.
    pub fn dictionary(&mut self, node: usize) -> Result<Option<ArrayRef>> {
        use arrow::array::AsArray;
        if self.chunks.shape(node).layout == Layout::Whole {
            let row = self.read(node, Picks::all(std::slice::from_ref(&(0..1))), Hidden::Nulls)?;
            return Ok(row.as_any_dictionary_opt().map(|row| row.values().clone()));
        }
        match self.chunks.categories(node) {
            Some(entries) => Ok(Some(entries.clone())),
            None => self.distinct_text(node, usize::MAX),
        }
    }
}
