//! Unifies the dictionaries of all the batches of a column into one.
//!
//! For example, a pandas category of `low, medium, high` keeps that order, and keeps `medium` though no row has it. If
//! batches have different dictionaries, entries are in order of first appearance.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, UInt32Array, make_array, new_empty_array};
use arrow::compute::TakeOptions;
use arrow::compute::{cast_with_options, concat, take};
use arrow::datatypes::{DataType, Field, FieldRef, UInt32Type};
use arrow::row::{RowConverter, SortField};

use super::text::STRICT;
use super::walk::{leaves, map_leaves, rewrite};
use crate::error::{Error, Result};

/// How many entries keys of this type can number.
pub(crate) fn capacity(keys: &DataType) -> usize {
    let bits = 8 * keys.primitive_width().unwrap_or(8).min(4) - usize::from(keys.is_signed_integer());
    1usize.checked_shl(bits as u32).unwrap_or(usize::MAX)
}

/// The distinct entries of several dictionaries. A null is not an entry.
pub(crate) struct Categories {
    converter: RowConverter,
    numbers: HashMap<Box<[u8]>, u32, foldhash::fast::RandomState>,
    /// The entries, in arrays that are concatenated on demand.
    stretches: Vec<ArrayRef>,
    /// The last dictionary that was added, and the number of each of its entries.
    last: Option<(ArrayData, UInt32Array)>,
}

impl Categories {
    pub fn new(values: &DataType) -> Result<Self> {
        let converter = RowConverter::new(vec![SortField::new(values.clone())])?;
        Ok(Self { converter, numbers: HashMap::default(), stretches: vec![new_empty_array(values)], last: None })
    }

    /// Starts with `entries`.
    pub fn of(entries: &ArrayRef) -> Result<Self> {
        let mut categories = Self::new(entries.data_type())?;
        categories.add(entries)?;

        Ok(categories)
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    /// Adds the entries of a dictionary, and returns the number of each.
    pub fn add(&mut self, entries: &ArrayRef) -> Result<&UInt32Array> {
        let data = entries.to_data();
        let numbers = match self.last.take() {
            Some((last, numbers)) if last.ptr_eq(&data) => numbers,
            _ => self.number(entries)?,
        };
        Ok(&self.last.insert((data, numbers)).1)
    }

    fn number(&mut self, entries: &ArrayRef) -> Result<UInt32Array> {
        let (rows, nulls) = (self.converter.convert_columns(std::slice::from_ref(entries))?, entries.logical_nulls());
        let (mut numbers, mut fresh) = (vec![0; entries.len()], Vec::new());
        for entry in (0..entries.len()).filter(|&entry| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(entry))) {
            let next = self.numbers.len() as u32;
            numbers[entry] = *self.numbers.entry(rows.row(entry).data().into()).or_insert(next);
            fresh.extend((numbers[entry] == next).then_some(entry as u32));
        }
        if fresh.len() == entries.len() && fresh.len() == self.len() {
            // Arrow joins arrays that share one dictionary without merging it, so the first is kept rather than copied.
            self.stretches = vec![entries.clone()];
        } else if !fresh.is_empty() {
            self.stretches.push(take(entries, &UInt32Array::from(fresh), None)?);
        }
        Ok(UInt32Array::new(numbers.into(), nulls))
    }

    /// Adds the dictionary of `array`, and returns the number of each row's entry.
    pub fn keys(&mut self, array: &dyn Array) -> Result<UInt32Array> {
        let array = array.as_any_dictionary();
        // Beneath a null struct, pyarrow leaves keys that are not null and have no entry.
        if array.values().is_empty() {
            return Ok(UInt32Array::new_null(array.len()));
        }
        Ok(take(self.add(array.values())?, array.keys(), Some(TakeOptions { check_bounds: true }))?
            .as_primitive::<UInt32Type>()
            .clone())
    }

    pub fn entries(&mut self) -> Result<ArrayRef> {
        if self.stretches.len() > 1 {
            self.stretches = vec![concat(&self.stretches.iter().map(AsRef::as_ref).collect::<Vec<_>>())?];
        }
        Ok(self.stretches[0].clone())
    }

    /// The dictionary array of the type `to` that has these `keys`, and every entry.
    pub fn array(&mut self, keys: &dyn Array, to: &DataType) -> Result<ArrayRef> {
        match to {
            DataType::Dictionary(key, _) if self.len() <= capacity(key) => {
                let keys = cast_with_options(keys, key, &STRICT)?.to_data().into_builder();
                Ok(make_array(keys.data_type(to.clone()).add_child_data(self.entries()?.to_data()).build()?))
            }
            _ => Err(Error::InvalidInput(format!("it has {} categories, which {to} cannot number", self.len()))),
        }
    }
}

/// The categories of every dictionary in a column, at any depth.
pub(crate) struct Recoder {
    /// The column with plain keys in the place of its dictionaries.
    keyed: FieldRef,
    /// The categories of each leaf, or `None` for a leaf that is not recoded.
    leaves: Vec<Option<Categories>>,
}

impl Recoder {
    /// Creates a recoder, or returns `None` if `field` has no dictionary whose entries can be compared.
    pub fn new(field: &FieldRef) -> Option<Self> {
        let categories = |leaf: &Field| match leaf.data_type() {
            DataType::Dictionary(_, values) => Categories::new(values).ok(),
            _ => None,
        };
        let leaves: Vec<_> = leaves(field).into_iter().map(categories).collect();
        leaves.iter().flatten().next()?;
        let mut key = |field: Field, leaf: usize| match (field.data_type(), &leaves[leaf]) {
            (DataType::Dictionary(..), Some(_)) => field.with_data_type(DataType::UInt32),
            _ => field,
        };
        let keyed = rewrite(std::slice::from_ref(field), &mut key).remove(0);
        Some(Self { keyed, leaves })
    }

    /// Adds the dictionaries of `array`, and returns it with plain keys in their place.
    pub fn keys(&mut self, array: &ArrayRef) -> Result<ArrayRef> {
        let mut leaves = self.leaves.iter_mut();
        map_leaves(array, self.keyed.data_type(), &mut |leaf, _| match leaves.next() {
            Some(Some(categories)) => Ok(Arc::new(categories.keys(leaf)?)),
            _ => Ok(leaf.clone()),
        })
    }

    /// The inverse of [`keys`](Self::keys), with every entry so far.
    pub fn restore(&mut self, keys: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
        let mut leaves = self.leaves.iter_mut();
        map_leaves(keys, to, &mut |leaf, to| match leaves.next() {
            Some(Some(categories)) => categories.array(leaf, to),
            _ => Ok(leaf.clone()),
        })
    }
}

impl Recoder {
    /// The field of what [`keys`](Self::keys) returns.
    pub fn keyed(&self) -> &FieldRef {
        &self.keyed
    }

    /// Whether a dictionary in `field` has keys of under 32 bits.
    pub fn has_short_keys(field: &Field) -> bool {
        leaves(field)
            .iter()
            .any(|leaf| matches!(leaf.data_type(), DataType::Dictionary(keys, _) if keys.primitive_width() < Some(4)))
    }

    /// `field`, with 32-bit keys where its own cannot number the categories so far.
    pub fn widen(&self, field: &FieldRef) -> FieldRef {
        let mut widen = |field: Field, leaf: usize| match (field.data_type(), &self.leaves[leaf]) {
            (DataType::Dictionary(keys, values), Some(categories)) if categories.len() > capacity(keys) => {
                let wide = DataType::Dictionary(DataType::Int32.into(), values.clone());
                field.with_data_type(wide)
            }
            _ => field,
        };
        rewrite(std::slice::from_ref(field), &mut widen).remove(0)
    }
}

/// Concatenates `arrays`, preserving their dictionaries. Arrow's own `concat` may drop, repeat or reorder the entries.
pub(super) fn join(field: &FieldRef, arrays: &[ArrayRef]) -> Result<ArrayRef> {
    let join = |arrays: &[ArrayRef]| concat(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>());
    let Some(mut recoder) = Recoder::new(field).filter(|_| arrays.len() > 1) else { return Ok(join(arrays)?) };
    let keys = arrays.iter().map(|array| recoder.keys(array)).collect::<Result<Vec<_>>>()?;
    recoder.restore(&join(&keys)?, field.data_type())
}
