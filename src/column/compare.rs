//! Checks that the rows that were read equal the rows that were written.
//!
//! Floats are compared by their bits. Values beneath a null are ignored, as is the order of a dictionary's entries.

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt64Array, make_comparator};
use arrow::compute::{SortOptions, cast, filter, take};
use arrow::datatypes::{DataType, Float64Type};

use super::nested::{offsets_and_items, parts_of};
use super::tree::Tree;
use crate::error::Result;

pub(crate) struct Comparison<'a> {
    pub tree: &'a Tree,
    /// For each node, how far its values may have moved, if a loss was asked for.
    pub tolerances: &'a [Option<f64>],
}

impl Comparison<'_> {
    /// Whether `read` holds the values of `written`, both being rows of `node`.
    pub fn agree(&self, node: usize, written: &ArrayRef, read: &ArrayRef) -> Result<bool> {
        let nulls = |array: &ArrayRef| array.logical_nulls().filter(|nulls| nulls.null_count() > 0);
        let (own_nulls, children) = (nulls(written), self.tree[node].children.clone());
        if written.len() != read.len() || written.data_type() != read.data_type() || own_nulls != nulls(read) {
            return Ok(false);
        }
        let is_leaf = children.is_empty() && written.as_any_dictionary_opt().is_none();
        if is_leaf {
            return self.leaves_agree(node, written, read);
        }
        if let Some(nulls) = own_nulls {
            let valid = BooleanArray::new(nulls.into_inner(), None);
            return self.agree(node, &filter(written, &valid)?, &filter(read, &valid)?);
        }
        if children.is_empty() {
            return self.dictionaries_agree(node, written, read);
        }
        if let Some(((a, _), (b, _))) = offsets_and_items(written).zip(offsets_and_items(read))
            && !a.iter().zip(&b).all(|(own, other)| own - a[0] == other - b[0])
        {
            return Ok(false);
        }
        for ((child, written), read) in children.zip(parts_of(written)).zip(parts_of(read)) {
            if !self.agree(child, &written, &read)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Compares two entries once for each change in the pairing of their keys. Neither array has a null.
    fn dictionaries_agree(&self, node: usize, written: &ArrayRef, read: &ArrayRef) -> Result<bool> {
        if written.is_empty() {
            return Ok(true);
        }
        let (written, read) = (written.as_any_dictionary(), read.as_any_dictionary());
        let mut partners = std::collections::HashMap::with_hasher(foldhash::fast::RandomState::default());
        let pairs = written.normalized_keys().into_iter().zip(read.normalized_keys());
        let (own, other): (Vec<u64>, Vec<u64>) = pairs
            .filter(|&(own, other)| partners.insert(own, other) != Some(other))
            .map(|(a, b)| (a as u64, b as u64))
            .unzip();
        let entries = |values: &ArrayRef, keys| take(values, &UInt64Array::from(keys), None);
        self.leaves_agree(node, &entries(written.values(), own)?, &entries(read.values(), other)?)
    }

    fn leaves_agree(&self, node: usize, written: &ArrayRef, read: &ArrayRef) -> Result<bool> {
        if let Some(tolerance) = self.tolerances[node] {
            return are_within(tolerance, written, read);
        }
        if !written.data_type().is_nested() && !matches!(written.data_type(), DataType::RunEndEncoded(..)) {
            return Ok(written == read);
        }
        // Arrow's equality looks at how unions, runs and list views are laid out. Its comparator does not.
        let compare = make_comparator(written, read, SortOptions::default())?;
        Ok((0..written.len()).all(|row| compare(row, row).is_eq()))
    }
}

fn are_within(tolerance: f64, written: &ArrayRef, read: &ArrayRef) -> Result<bool> {
    // A rounded decimal is stored as the nearest float, which can be that much further away.
    let precision = if *written.data_type() == DataType::Float32 { f32::EPSILON.into() } else { f64::EPSILON };
    let (written, read) = (cast(written, &DataType::Float64)?, cast(read, &DataType::Float64)?);
    let is_near = |pair: (Option<f64>, Option<f64>)| match pair {
        (Some(a), Some(b)) => {
            a.to_bits() == b.to_bits() || (a - b).abs() <= tolerance + 2.0 * precision * (a.abs() + tolerance)
        }
        _ => true,
    };
    Ok(written.as_primitive::<Float64Type>().iter().zip(read.as_primitive::<Float64Type>()).all(is_near))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{DictionaryArray, Float64Array, Int8Array, ListArray, StringArray};
    use arrow::datatypes::{Field, Schema};

    use super::*;
    use crate::column::tree::Version;

    fn agree(written: impl Array + 'static, read: impl Array + 'static, tolerance: Option<f64>) -> bool {
        let tree = Tree::new(&Schema::new(vec![Field::new("a", written.data_type().clone(), true)]), Version::Two);
        let comparison = Comparison { tree: &tree, tolerances: &vec![tolerance; tree.len()] };
        comparison.agree(0, &(Arc::new(written) as _), &(Arc::new(read) as _)).unwrap()
    }

    #[test]
    fn every_kind_of_change_is_seen_and_no_change_of_layout() {
        let floats = |value| Float64Array::from(vec![Some(1.0), value]);
        assert!(agree(floats(Some(f64::NAN)), floats(Some(f64::NAN)), None));
        for (a, b) in [(Some(0.0), Some(-0.0)), (Some(f64::NAN), Some(-f64::NAN)), (Some(0.0), None)] {
            assert!(!agree(floats(a), floats(b), None));
        }
        assert!(agree(floats(Some(2.0)), floats(Some(2.1)), Some(0.1)));
        assert!(!agree(floats(Some(2.0)), floats(Some(2.11)), Some(0.1)));

        let lists = |cut: usize| {
            ListArray::from_iter_primitive::<Float64Type, _, _>([cut, 3 - cut].map(|len| Some(vec![Some(1.0); len])))
        };
        assert!(agree(lists(1), lists(1), None) && !agree(lists(1), lists(2), None));

        let coded = |keys: [i8; 3], entries: [&str; 2]| {
            DictionaryArray::new(Int8Array::from(keys.to_vec()), Arc::new(StringArray::from(entries.to_vec())))
        };
        assert!(agree(coded([0, 1, 0], ["b", "a"]), coded([1, 0, 1], ["a", "b"]), None));
        assert!(!agree(coded([0, 1, 0], ["b", "a"]), coded([1, 0, 0], ["a", "b"]), None));
    }
}
