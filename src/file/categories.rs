//! Stores the categories (the original entries) of text dictionaries in the footer.
//!
//! A chunk holds only the values that its rows use, sorted. With the categories, a read restores the dictionary that
//! was written: in its order, and with its unused entries.

use std::collections::BTreeMap;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field};

use super::fields::Fields;
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::column::categories::{Categories, capacity};
use crate::column::layout::Layout;
use crate::column::size::slice_size;
use crate::column::tree::Tree;
use crate::column::{ipc, parts_of};
use crate::error::{Error, Result};

/// The tag of the footer field, which occurs once for each dictionary.
pub(super) const TAG: u64 = 2;
/// Every query reads the footer, so a larger dictionary is not kept.
const MOST_BYTES: usize = 1 << 20;
/// The maximum decompressed size of all the categories in a file, including Arrow's framing.
const MOST_IN_FILE: usize = 64 << 20;
const FRAMING: usize = 1 << 10;

/// The categories of each dictionary, by node.
pub(super) type CategoryLists = BTreeMap<usize, ArrayRef>;

/// Returns the key and value types of `node`, or `None` if it is not a text dictionary.
fn dictionary(tree: &Tree, node: usize) -> Option<(&DataType, &DataType)> {
    match tree[node].field.data_type() {
        DataType::Dictionary(keys, values) if tree[node].layout == Layout::Text => Some((keys, values)),
        _ => None,
    }
}

/// Gathers the categories of a file that is being written.
pub(super) struct Gatherer {
    /// The categories by node. `None` for a node that has too many.
    nodes: BTreeMap<usize, Option<Categories>>,
}

impl Gatherer {
    pub fn new(tree: &Tree) -> Self {
        let categories = |node| Some((node, Categories::new(dictionary(tree, node)?.1).ok()));
        Self { nodes: (0..tree.len()).filter_map(categories).collect() }
    }

    pub fn observe(&mut self, tree: &Tree, batch: &RecordBatch) -> Result<()> {
        for (&node, slot) in &mut self.nodes {
            let (Some(categories), Some((keys, _))) = (slot.as_mut(), dictionary(tree, node)) else { continue };
            let array = array_of(tree, node, batch);
            let entries = array.as_any_dictionary().values();
            let is_small = slice_size(entries) <= MOST_BYTES && {
                categories.add(entries)?;
                categories.len() <= capacity(keys) && slice_size(&categories.entries()?) <= MOST_BYTES
            };
            slot.take_if(|_| !is_small);
        }
        Ok(())
    }

    /// Returns the categories that fit in the footer, and the nodes whose categories do not.
    pub fn finish(&mut self) -> Result<(CategoryLists, Vec<usize>)> {
        let (mut kept, mut lost, mut bytes) = (CategoryLists::new(), Vec::new(), 0);
        for (&node, categories) in &mut self.nodes {
            let entries = categories.as_mut().map(Categories::entries).transpose()?;
            bytes += entries.as_ref().map_or(0, |entries| 2 * (slice_size(entries) + FRAMING));
            match entries.filter(|_| bytes <= MOST_IN_FILE) {
                Some(entries) => kept.extend((!entries.is_empty()).then_some((node, entries))),
                None => lost.push(node),
            }
        }
        Ok((kept, lost))
    }
}

fn array_of(tree: &Tree, node: usize, batch: &RecordBatch) -> ArrayRef {
    match tree[node].parent {
        Some(parent) => parts_of(&array_of(tree, parent, batch)).swap_remove(node - tree[parent].children.start),
        None => batch.column(node).clone(),
    }
}

pub(super) fn write(categories: &CategoryLists, fields: &mut Fields) -> Result<()> {
    for (&node, entries) in categories {
        let packed = ipc::encode_array(&Field::new("", entries.data_type().clone(), true), entries.clone())?;
        fields.add(TAG, |value| {
            value.put_len(node);
            value.put_len(entries.len());
            value.put_blob(&packed);
        });
    }

    Ok(())
}

/// Parses the values of the footer's fields that have [`TAG`].
pub(super) fn read(values: Vec<Cursor>, tree: &Tree) -> Result<CategoryLists> {
    let (mut categories, mut room) = (CategoryLists::new(), MOST_IN_FILE);
    for mut value in values {
        let node = value.len(tree.len())?;
        let (keys, values) = dictionary(tree, node).ok_or(Error::corrupt("categories belong to no dictionary"))?;
        let (len, packed) = (value.len(capacity(keys))?, value.blob()?);
        let entries = ipc::decode_array(packed, values, len, room.min(4 * MOST_BYTES))?;
        room = room.saturating_sub(slice_size(&entries) + FRAMING);
        ensure(categories.insert(node, entries).is_none(), "a dictionary has categories twice")?;
    }
    Ok(categories)
}
