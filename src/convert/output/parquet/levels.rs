//! Computes Parquet's definition and repetition levels, which encode nulls and list boundaries, for one leaf of a
//! column.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field};

use crate::column::walk::{inner_fields, leaves};

/// One array on the path from a column to a leaf.
struct Step {
    array: ArrayRef,
    nulls: Option<NullBuffer>,
    is_nullable: bool,
}

/// A definition level and a repetition level for every value, null and empty list.
#[derive(Default)]
pub(super) struct Levels {
    pub definitions: Vec<u32>,
    pub repetitions: Vec<u32>,
    /// Where each value is in the leaf.
    pub rows: Vec<usize>,
}

/// The path of arrays from a column to one of its leaves.
pub(super) struct Way(Vec<Step>);

impl Way {
    /// Builds the path to the column's leaf number `leaf`, counting from 0.
    pub fn new(field: &Field, array: &ArrayRef, mut leaf: usize) -> Self {
        let (mut steps, mut next) = (Vec::new(), Some((field, array.clone())));
        while let Some((field, array)) = next.take() {
            for (inner, child) in inner_fields(field.data_type()).iter().zip(array.to_data().child_data()) {
                match leaf.checked_sub(leaves(inner).len()) {
                    Some(beyond) => leaf = beyond,
                    None => {
                        next = Some((inner, arrow::array::make_array(child.clone())));
                        break;
                    }
                }
            }
            // A map's entries are a repeated group, which is never null.
            let is_entry = steps.last().is_some_and(|last: &Step| matches!(last.array.data_type(), DataType::Map(..)));
            steps.push(Step { nulls: array.logical_nulls(), array, is_nullable: field.is_nullable() && !is_entry });
        }
        Self(steps)
    }

    pub fn leaf(&self) -> &ArrayRef {
        &self.0[self.0.len() - 1].array
    }

    pub fn levels(&self, rows: Range<usize>) -> Levels {
        let mut levels = Levels::default();
        rows.for_each(|row| visit(&self.0, row, At::default(), &mut levels));
        levels
    }
}

#[derive(Clone, Copy, Default)]
struct At {
    definition: u32,
    repetition: u32,
    /// The number of enclosing lists.
    depth: u32,
}

fn visit(steps: &[Step], row: usize, mut at: At, levels: &mut Levels) {
    let Step { array, nulls, is_nullable } = &steps[0];
    let is_null = *is_nullable && nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
    at.definition += u32::from(*is_nullable && !is_null);
    match items(array, row) {
        _ if is_null => {}
        None if steps.len() == 1 => levels.rows.push(row),
        None => return visit(&steps[1..], row, at, levels),
        Some(items) if items.is_empty() => {}
        Some(items) => {
            let (first, depth) = (items.start, at.depth + 1);
            let inside = |item| At {
                definition: at.definition + 1,
                repetition: if item == first { at.repetition } else { depth },
                depth,
            };
            return items.for_each(|item| visit(&steps[1..], item, inside(item), levels));
        }
    }
    levels.definitions.push(at.definition);
    levels.repetitions.push(at.repetition);
}

/// Returns the range of a row's items, or `None` unless `array` is a list or a map.
fn items(array: &ArrayRef, row: usize) -> Option<Range<usize>> {
    let (start, len) = match array.data_type() {
        DataType::List(_) => {
            (array.as_list::<i32>().value_offsets()[row].into(), array.as_list::<i32>().value_length(row).into())
        }
        DataType::LargeList(_) => {
            (array.as_list::<i64>().value_offsets()[row], array.as_list::<i64>().value_length(row))
        }
        DataType::ListView(_) => {
            (array.as_list_view::<i32>().value_offset(row).into(), array.as_list_view::<i32>().value_size(row).into())
        }
        DataType::LargeListView(_) => {
            (array.as_list_view::<i64>().value_offset(row), array.as_list_view::<i64>().value_size(row))
        }
        DataType::Map(..) => (array.as_map().value_offsets()[row].into(), array.as_map().value_length(row).into()),
        &DataType::FixedSizeList(_, size) => (row as i64 * i64::from(size), size.into()),
        _ => return None,
    };
    Some(start as usize..(start + len) as usize)
}
