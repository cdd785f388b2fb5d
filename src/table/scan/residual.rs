//! Evaluates a predicate on decoded rows, for a file that stores a tested column in another type than its table has.

use std::collections::BTreeSet;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};

use crate::column::key::Key;
use crate::column::layout::Layout;
use crate::column::tree::Tree;
use crate::column::words::Words;
use crate::error::Result;
use crate::file::predicate::{Predicate, Test};

pub(super) struct Residual {
    /// Refers to the nodes of the table's tree.
    predicate: Predicate,
    /// The table's columns that hold the tested nodes.
    columns: BTreeSet<usize>,
}

impl Residual {
    pub fn new(predicate: Predicate, table: &Tree) -> Self {
        let columns =
            predicate.columns().into_iter().map(|node| table.ancestors(node).last().unwrap_or(node)).collect();
        Self { predicate, columns }
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().copied()
    }

    /// Returns which of `rows` rows pass. `arrays` has an array, of the table's type, for each of
    /// [`columns`](Self::columns).
    pub fn evaluate(&self, table: &Tree, arrays: &[ArrayRef], rows: usize) -> Result<BooleanArray> {
        let find = |column| &arrays[self.columns.range(..column).count()];
        let test = |test: &Test| {
            let (array, nulls) = field(table, test.column, &find);
            passing(test, array, nulls)
        };
        Ok(BooleanArray::new(combine(&self.predicate, rows, &test)?, None))
    }
}

fn combine(
    predicate: &Predicate,
    rows: usize,
    test: &impl Fn(&Test) -> Result<BooleanBuffer>,
) -> Result<BooleanBuffer> {
    match predicate {
        Predicate::Test(one) => test(one),
        Predicate::All(parts) => {
            parts.iter().try_fold(BooleanBuffer::new_set(rows), |all, part| Ok(&all & &combine(part, rows, test)?))
        }
        Predicate::Any(parts) => {
            parts.iter().try_fold(BooleanBuffer::new_unset(rows), |any, part| Ok(&any | &combine(part, rows, test)?))
        }
    }
}

/// Returns the array of a column or struct field, and the rows in which it or a struct around it is null.
fn field<'a>(table: &Tree, node: usize, column: &impl Fn(usize) -> &'a ArrayRef) -> (&'a ArrayRef, Option<NullBuffer>) {
    let Some(parent) = table[node].parent else { return (column(node), column(node).logical_nulls()) };
    let (outer, nulls) = field(table, parent, column);
    let array = outer.as_struct().column(node - table[parent].children.start);
    (array, NullBuffer::union(nulls.as_ref(), array.logical_nulls().as_ref()))
}

fn passing(test: &Test, array: &ArrayRef, nulls: Option<NullBuffer>) -> Result<BooleanBuffer> {
    let is_numeric = Layout::of_type(array.data_type()).is_numeric();
    // Words leave out the array's own nulls.
    let (words, mut next) =
        (is_numeric.then(|| Words::from_arrays(array.data_type(), std::slice::from_ref(array))).transpose()?, 0..);
    let passes = |row| {
        let key = match &words {
            Some(words) if array.is_valid(row) => next.next().map(|word| Key::Number(words.key(word))),
            _ => Key::at(array, row),
        };
        key.filter(|_| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)))
            .map_or(test.nulls, |key| test.keys.contains(&key))
    };
    Ok((0..array.len()).map(passes).collect())
}
