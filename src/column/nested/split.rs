//! Shreds a nested column into one piece for each node.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, StructArray, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::{filter, nullif, take};
use arrow::datatypes::DataType;

use crate::column::layout::Layout;
use crate::column::packed::MAX_UNPACKED;
use crate::column::selection::Selection;
use crate::column::size::slice_size;
use crate::column::tree::Tree;
use crate::column::words::Words;
use crate::column::write::{Leaf, valid_rows};
use crate::error::Result;

/// The rows of a fixed-size list that tell whether to store it by component.
const SAMPLE_ROWS: usize = 512;

/// One node's share of a row group.
pub(in crate::column) enum Piece {
    Absent,
    Leaf(Leaf),
    Whole(Vec<ArrayRef>),
    Parent { layout: Layout, valid: Selection, offsets: Vec<i64> },
}

/// The offsets of a list or map, and all the items that they point into.
pub(in crate::column) fn offsets_and_items(array: &dyn Array) -> Option<(Vec<usize>, ArrayRef)> {
    let narrow = |offsets: &[i32]| offsets.iter().map(|&offset| offset as usize).collect();
    Some(match array.data_type() {
        DataType::List(_) => (narrow(array.as_list().value_offsets()), array.as_list::<i32>().values().clone()),
        DataType::Map(..) => (narrow(array.as_map().value_offsets()), Arc::new(array.as_map().entries().clone())),
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            (list.value_offsets().iter().map(|&offset| offset as usize).collect(), list.values().clone())
        }
        _ => return None,
    })
}

/// The fields of a struct, or the items that the rows of a list span.
pub(crate) fn parts_of(array: &dyn Array) -> Vec<ArrayRef> {
    match (array.data_type(), offsets_and_items(array)) {
        (_, Some((offsets, items))) => vec![items.slice(offsets[0], offsets[array.len()] - offsets[0])],
        (DataType::Struct(_), _) => array.as_struct().columns().to_vec(),
        (DataType::FixedSizeList(..), _) => vec![array.as_fixed_size_list().values().clone()],
        _ => Vec::new(),
    }
}

/// Sets the pieces of `node`, whose rows are `arrays`, and of all inside it.
pub(in crate::column) fn split(tree: &Tree, node: usize, arrays: Vec<ArrayRef>, pieces: &mut [Piece]) -> Result<()> {
    let (mut layout, children, mut offsets) = (tree[node].layout, tree[node].children.clone(), Vec::new());
    let each = |part: &dyn Fn(&ArrayRef) -> Result<ArrayRef>| arrays.iter().map(part).collect::<Result<Vec<_>>>();
    // Only a row group of one huge row comes near the limit. Narrow items count for less if they are kept whole.
    let is_huge = || arrays.iter().map(slice_size).sum::<usize>() > MAX_UNPACKED;
    let parts = match (layout, tree[node].field.data_type()) {
        (Layout::List | Layout::FixedList, _) if is_huge() => Vec::new(),
        (Layout::Struct, _) => {
            let field = |field| each(&|array| hide(array.as_struct().column(field), array.nulls()));
            (0..children.len()).map(field).collect::<Result<_>>()?
        }
        (Layout::List, _) => {
            offsets.push(0);
            vec![arrays.iter().map(|array| items(array, &mut offsets)).collect::<Result<_>>()?]
        }
        (Layout::FixedList | Layout::Components, &DataType::FixedSizeList(_, size)) => {
            let size = size as usize;
            let items = each(&|array| {
                hide(array.as_fixed_size_list().values(), array.nulls().map(|n| n.expand(size)).as_ref())
            })?;
            if layout == Layout::Components && components_differ(&items, size)? {
                let component = |first| items.iter().map(|items| component(items, first, size)).collect();
                (0..size).map(component).collect::<Result<_>>()?
            } else {
                layout = Layout::FixedList;
                vec![items]
            }
        }
        _ => Vec::new(),
    };
    pieces[node] = match layout {
        _ if !parts.is_empty() => Piece::Parent { layout, valid: valid_rows(&arrays), offsets },
        _ if layout.has_keys() => Piece::Leaf(Leaf::new(node, tree[node].field.data_type(), arrays)),
        _ => Piece::Whole(arrays),
    };
    children.zip(parts).try_for_each(|(child, arrays)| split(tree, child, arrays, pieces))
}

/// Returns `array` with its parent's `nulls` added, if its type has a validity bitmap.
fn hide(array: &ArrayRef, nulls: Option<&NullBuffer>) -> Result<ArrayRef> {
    let has_bitmap = !matches!(array.data_type(), DataType::Null | DataType::Union(..) | DataType::RunEndEncoded(..));
    match nulls.filter(|nulls| has_bitmap && nulls.null_count() > 0) {
        Some(nulls) => Ok(nullif(array, &BooleanArray::new(!nulls.inner(), None))?),
        None => Ok(array.clone()),
    }
}

/// Pushes the nulls of each struct in `array` down to its fields, recursively through structs.
pub(crate) fn hide_fields(array: ArrayRef) -> Result<ArrayRef> {
    let Some(parent) = array.as_struct_opt() else { return Ok(array) };
    let fields =
        parent.columns().iter().map(|field| hide_fields(hide(field, parent.nulls())?)).collect::<Result<_>>()?;
    Ok(Arc::new(StructArray::try_new_with_length(
        parent.fields().clone(),
        fields,
        parent.nulls().cloned(),
        parent.len(),
    )?))
}

/// The items of the rows of a list that are not null. Appends where each row's items end to `ends`.
fn items(array: &ArrayRef, ends: &mut Vec<i64>) -> Result<ArrayRef> {
    let Some((offsets, items)) = offsets_and_items(array) else { return Ok(array.clone()) };
    let items = items.slice(offsets[0], offsets[array.len()] - offsets[0]);
    let rows = || offsets.windows(2).enumerate().map(|(row, pair)| (pair[1] - pair[0], array.is_valid(row)));
    let mut end = ends[ends.len() - 1];
    ends.extend(rows().map(|(len, is_valid)| {
        end += if is_valid { len as i64 } else { 0 };
        end
    }));
    if rows().all(|(len, is_valid)| is_valid || len == 0) {
        return Ok(items);
    }
    let mut kept = BooleanBufferBuilder::new(items.len());
    rows().for_each(|(len, is_valid)| kept.append_n(len, is_valid));
    Ok(filter(&items, &BooleanArray::new(kept.finish(), None))?)
}

fn component(items: &ArrayRef, first: usize, size: usize) -> Result<ArrayRef> {
    Ok(take(items, &UInt32Array::from_iter_values((first as u32..items.len() as u32).step_by(size)), None)?)
}

/// Returns whether the items compress at least as well by component, each following that of the previous row, as in
/// list order.
fn components_differ(items: &[ArrayRef], size: usize) -> Result<bool> {
    let Some(items) = items.iter().max_by_key(|items| items.len() - items.null_count()) else { return Ok(true) };
    let rows = items.len() / size;
    let sample = items.slice(rows.saturating_sub(SAMPLE_ROWS) / 2 * size, rows.min(SAMPLE_ROWS) * size);
    let bits = |array: ArrayRef| Words::from_arrays(items.data_type(), &[array])?.strata_bits();
    let apart = (0..size).map(|first| bits(component(&sample, first, size)?)).sum::<Result<usize>>()?;
    Ok(apart <= bits(sample)?)
}
