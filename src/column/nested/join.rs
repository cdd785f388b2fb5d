//! Reassembles a nested column from its shredded parts.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, FixedSizeListArray, LargeListArray, ListArray, MapArray, PrimitiveArray, StructArray,
    make_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::interleave;
use arrow::datatypes::{ArrowPrimitiveType, DataType, Field, Float32Type, Float64Type};

use crate::codec::coder::push_run;
use crate::error::{Error, Result};

/// What a non-nullable field holds in the rows where its parent is null. Arrow allows either choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hidden {
    /// Zeros or empty values. pyarrow will not write nulls in such a field to Parquet.
    Zeros,
    /// Nulls. DataFusion takes a struct's field without looking at the struct's own nulls.
    Nulls,
}

/// The items that some rows of a list have.
#[derive(Default)]
pub(in crate::column) struct Items {
    /// The ranges of the items in the child chunk, in order.
    pub runs: Vec<Range<usize>>,
    /// The number of items in each row.
    pub lengths: Vec<usize>,
}

impl Items {
    /// Adds a row whose items are from `start` to `end` of `limit`.
    pub fn push(&mut self, start: i64, end: i64, limit: usize) -> Result<()> {
        let floor = self.runs.last().map_or(0, |run| run.end as i64);
        if start < floor || end < start || end > limit as i64 {
            return Err(Error::corrupt("a list's offsets do not fit its items"));
        }
        push_run(&mut self.runs, start as usize..end as usize);
        self.lengths.push((end - start) as usize);
        Ok(())
    }
}

/// The array of `data_type` that is made of `parts`. A list's rows have `lengths`.
pub(in crate::column) fn join(
    data_type: &DataType,
    mut parts: Vec<ArrayRef>,
    lengths: Vec<usize>,
    nulls: Option<NullBuffer>,
    hidden: Hidden,
) -> Result<ArrayRef> {
    let show = |field: &Field, part: ArrayRef| match hidden {
        Hidden::Zeros if nulls.is_some() && !field.is_nullable() => without_nulls(part),
        _ => part,
    };
    Ok(match data_type {
        DataType::Struct(fields) => {
            let parts = fields.iter().zip(parts).map(|(field, part)| show(field, part)).collect();
            Arc::new(StructArray::try_new(fields.clone(), parts, nulls)?)
        }
        DataType::FixedSizeList(item, size) => {
            let items = if parts.len() == 1 { parts.swap_remove(0) } else { in_turns(&parts)? };
            Arc::new(FixedSizeListArray::try_new(item.clone(), *size, show(item, items), nulls)?)
        }
        DataType::List(item) => Arc::new(ListArray::try_new(
            item.clone(),
            OffsetBuffer::from_lengths(lengths),
            parts.swap_remove(0),
            nulls,
        )?),
        DataType::LargeList(item) => {
            let offsets = OffsetBuffer::from_lengths(lengths);
            Arc::new(LargeListArray::try_new(item.clone(), offsets, parts.swap_remove(0), nulls)?)
        }
        DataType::Map(entry, is_sorted) if let Some(entries) = parts[0].as_struct_opt() => {
            let offsets = OffsetBuffer::from_lengths(lengths);
            Arc::new(MapArray::try_new(entry.clone(), offsets, entries.clone(), nulls, *is_sorted)?)
        }
        _ => return Err(Error::corrupt("a map's entries are not structs")),
    })
}

/// Drops the struct fields of `array` that `data_type` lacks. Format version 1 stores a struct whole, so all of it is decoded.
pub(in crate::column) fn keep_fields(array: ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    let (Some(whole), DataType::Struct(fields)) = (array.as_struct_opt(), data_type) else { return Ok(array) };
    if array.data_type() == data_type {
        return Ok(array);
    }
    let parts = fields
        .iter()
        .filter_map(|field| Some(keep_fields(whole.column_by_name(field.name())?.clone(), field.data_type())));
    Ok(Arc::new(StructArray::try_new(fields.clone(), parts.collect::<Result<_>>()?, whole.nulls().cloned())?))
}

/// Removes the validity bitmap of `array`, exposing the values beneath its nulls, if the result is valid. The keys of
/// an empty dictionary are not valid.
fn without_nulls(array: ArrayRef) -> ArrayRef {
    array.to_data().into_builder().nulls(None).build().map_or(array, make_array)
}

/// Interleaves `components`: the first row of each, then the second of each, and so on.
fn in_turns(components: &[ArrayRef]) -> Result<ArrayRef> {
    fn numbers<T: ArrowPrimitiveType>(components: &[ArrayRef]) -> ArrayRef {
        let mut items = vec![T::Native::default(); components.len() * components[0].len()];
        for (place, component) in components.iter().enumerate() {
            let rows = items.chunks_exact_mut(components.len());
            rows.zip(component.as_primitive::<T>().values()).for_each(|(row, &value)| row[place] = value);
        }
        Arc::new(PrimitiveArray::<T>::new(items.into(), None))
    }
    match components[0].data_type() {
        _ if components.iter().any(|component| component.null_count() > 0) => {}
        DataType::Float32 => return Ok(numbers::<Float32Type>(components)),
        DataType::Float64 => return Ok(numbers::<Float64Type>(components)),
        _ => {}
    }
    let turn = |row| (0..components.len()).map(move |component| (component, row));
    let places: Vec<(usize, usize)> = (0..components[0].len()).flat_map(turn).collect();
    Ok(interleave(&components.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>(), &places)?)
}
