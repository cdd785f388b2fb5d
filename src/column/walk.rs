//! Rewrites the leaves of nested types and arrays. Lists of any kind, structs and maps are walked into, and every other
//! type is a leaf.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, make_array};
use arrow::datatypes::{DataType, Field, FieldRef};

use crate::error::Result;

/// The fields directly inside a type.
pub(crate) fn inner_fields(data_type: &DataType) -> &[FieldRef] {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => std::slice::from_ref(item),
        FixedSizeList(item, _) | Map(item, _) => std::slice::from_ref(item),
        Struct(fields) => fields,
        _ => &[],
    }
}

/// Returns `data_type` with its [`inner_fields`] replaced by `fields`.
pub(crate) fn with_inner_fields(data_type: &DataType, mut fields: Vec<FieldRef>) -> DataType {
    use DataType::*;
    match data_type {
        List(_) => List(fields.remove(0)),
        LargeList(_) => LargeList(fields.remove(0)),
        ListView(_) => ListView(fields.remove(0)),
        LargeListView(_) => LargeListView(fields.remove(0)),
        FixedSizeList(_, size) => FixedSizeList(fields.remove(0), *size),
        Map(_, sorted) => Map(fields.remove(0), *sorted),
        Struct(_) => Struct(fields.into()),
        leaf => leaf.clone(),
    }
}

/// The leaves of `field`, from left to right.
pub(crate) fn leaves(field: &Field) -> Vec<&Field> {
    match inner_fields(field.data_type()) {
        [] => vec![field],
        inner => inner.iter().flat_map(|field| leaves(field)).collect(),
    }
}

/// Applies `change` to each of `fields` and to each field inside them, inner ones first. `change` is also told how many
/// leaves are to the left of the field.
pub(crate) fn rewrite(fields: &[FieldRef], change: &mut dyn FnMut(Field, usize) -> Field) -> Vec<FieldRef> {
    fn one(field: &Field, next: &mut usize, change: &mut dyn FnMut(Field, usize) -> Field) -> FieldRef {
        let (first, inner) = (*next, inner_fields(field.data_type()));
        *next += usize::from(inner.is_empty());
        let inner = inner.iter().map(|field| one(field, next, change)).collect();
        Arc::new(change(field.clone().with_data_type(with_inner_fields(field.data_type(), inner)), first))
    }
    let mut next = 0;
    fields.iter().map(|field| one(field, &mut next, change)).collect()
}

/// Converts `array` to the type `to`, which is nested in the same way. `change` gets each leaf in turn, with its target
/// type.
pub(crate) fn map_leaves(
    array: &ArrayRef,
    to: &DataType,
    change: &mut dyn FnMut(&ArrayRef, &DataType) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    if inner_fields(to).is_empty() {
        return change(array, to);
    }
    let (data, mut children) = (array.to_data(), Vec::new());
    for (child, field) in data.child_data().iter().zip(inner_fields(to)) {
        children.push(map_leaves(&make_array(child.clone()), field.data_type(), change)?.to_data());
    }
    Ok(make_array(data.into_builder().data_type(to.clone()).child_data(children).build()?))
}
