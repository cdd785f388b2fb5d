//! [`Filter`], the row filter that the file and table readers push down.

use arrow::array::{Array, ArrayRef, Datum};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Schema};
use arrow::util::display::array_value_to_string;

use super::predicate::Predicate;
use crate::column::key::{Comparison, Key, KeySet};
use crate::column::layout::{Layout, value_type};
use crate::column::tree::{Tree, Version};
use crate::error::{At, Error, Result};

/// A row filter, which is evaluated on statistics, indexes and encoded data before anything is decoded.
///
/// Comparisons follow DataFusion: a null matches no comparison, the two zeros are equal, and a NaN is greater than
/// every number, or less if its sign bit is set. A struct field is named by its path, such as `position.x`, and is null
/// where the struct is null.
///
/// A filter can test Float64, Float32, booleans, integers, dates, times, timestamps, durations, decimals of up to 18
/// digits, and strings and binary, plain or in an unordered dictionary. Any other type is an error.
///
/// A value is cast to the column's type, and compared there: against a string column, 5 is the string `"5"`. It is an
/// error if the value would not survive the cast back. The exception is a Float32 column with a Float64 value, which
/// are compared as Float64.
///
/// ```no_run
/// use floe::array::Comparison;
/// use floe::arrow::array::{Float64Array, StringArray};
/// use floe::file::{Filter, FloeFile};
///
/// // sensor = 's042' AND (value > 30 OR value IS NULL)
/// let sensor = Filter::compare("sensor", Comparison::Eq, &StringArray::new_scalar("s042"));
/// let hot = Filter::compare("value", Comparison::Gt, &Float64Array::new_scalar(30.0));
/// let filter = sensor.and(hot.or(Filter::is_null("value")));
/// let reader = FloeFile::open("readings.floe")?.reader().with_filter(filter).build()?;
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Filter(Node);

#[derive(Clone, Debug)]
enum Node {
    Compare { column: String, comparison: Comparison, value: ArrayRef },
    Nullness { column: String, null: bool },
    InList { column: String, values: ArrayRef },
    Not(Box<Filter>),
    All(Vec<Filter>),
    Any(Vec<Filter>),
}

impl Filter {
    /// Matches rows by comparing `column` with the scalar `value`.
    pub fn compare(column: impl Into<String>, comparison: Comparison, value: &dyn Datum) -> Self {
        let (value, _) = value.get();
        Self(Node::Compare { column: column.into(), comparison, value: value.slice(0, value.len()) })
    }

    /// Matches rows where `low <= column <= high`.
    pub fn between(column: &str, low: &dyn Datum, high: &dyn Datum) -> Self {
        Self::compare(column, Comparison::GtEq, low).and(Self::compare(column, Comparison::LtEq, high))
    }

    /// Matches rows where `column` equals one of `values`.
    pub fn in_list(column: impl Into<String>, values: &dyn Array) -> Self {
        Self(Node::InList { column: column.into(), values: values.slice(0, values.len()) })
    }

    /// Negates the filter, as SQL's `NOT` does. A comparison with a null is neither true nor false, so it still fails.
    #[expect(clippy::should_implement_trait, reason = "it does, and this needs no import")]
    pub fn not(self) -> Self {
        Self(Node::Not(Box::new(self)))
    }

    /// Matches rows where `column` is null.
    pub fn is_null(column: impl Into<String>) -> Self {
        Self(Node::Nullness { column: column.into(), null: true })
    }

    /// Matches rows where `column` is not null.
    pub fn is_not_null(column: impl Into<String>) -> Self {
        Self(Node::Nullness { column: column.into(), null: false })
    }

    /// Matches rows that pass both `self` and `other`.
    pub fn and(self, other: Self) -> Self {
        let mut parts = if let Node::All(parts) = self.0 { parts } else { vec![self] };
        parts.push(other);
        Self(Node::All(parts))
    }

    /// Matches rows that pass `self`, `other` or both.
    pub fn or(self, other: Self) -> Self {
        let mut parts = if let Node::Any(parts) = self.0 { parts } else { vec![self] };
        parts.push(other);
        Self(Node::Any(parts))
    }

    /// Checks the filter against `schema`, as a read would. Fails if a column is missing, cannot be filtered on, or has
    /// a type that cannot hold one of the filter's values.
    pub fn check(&self, schema: &Schema) -> Result<()> {
        self.bind(&Tree::new(schema, Version::Two)).map(drop)
    }

    pub(crate) fn bind(&self, tree: &Tree) -> Result<Predicate> {
        self.rows_where(true, tree)
    }

    /// Returns a predicate for the rows where the filter evaluates to `truth`. This pushes negation down to the tests.
    fn rows_where(&self, truth: bool, tree: &Tree) -> Result<Predicate> {
        let or_others = |keys: KeySet| if truth { keys } else { keys.complement() };
        let bind_each =
            |parts: &[Self]| parts.iter().map(|part| part.rows_where(truth, tree)).collect::<Result<Vec<_>>>();
        let find = |path: &str| {
            let &node = tree.find(path).first().ok_or_else(|| Error::NoSuchColumn(path.to_owned()))?;
            let untestable = tree.ancestors(node).find(|&above| tree[above].layout != Layout::Struct);
            match untestable.or((!tree[node].layout.has_keys()).then_some(node)) {
                Some(at) => Err(Error::InvalidArgument(format!("a filter cannot test {}", tree[at].field.data_type())))
                    .at(tree.name(at)),
                None => Ok((node, &tree[node].field)),
            }
        };
        Ok(match &self.0 {
            Node::Not(inner) => inner.rows_where(!truth, tree)?,
            Node::All(parts) | Node::Any(parts) if matches!(self.0, Node::All(_)) == truth => {
                Predicate::all(bind_each(parts)?)
            }
            Node::All(parts) | Node::Any(parts) => Predicate::any(bind_each(parts)?),
            Node::Nullness { column, null } => Predicate::nullness(find(column)?.0, *null == truth),
            Node::InList { column, values } => {
                let ((column, field), mut members) = (find(column)?, Vec::new());
                for row in 0..values.len() {
                    match exact_key(&values.slice(row, 1), value_type(field.data_type())).at(tree.name(column))? {
                        Some(key) => members.extend(<[Key; 2]>::from(key.sql_equals(field.data_type()).into_inner())),
                        // `NOT IN` with a null in the list is never true.
                        None if !truth => return Ok(Predicate::constant(false)),
                        None => {}
                    }
                }
                Predicate::values(column, or_others(KeySet::of(members)))
            }
            Node::Compare { column, comparison, value } => {
                let (column, field) = find(column)?;
                let key = exact_key(value, value_type(field.data_type())).at(tree.name(column))?;
                let keys = key.map(|key| KeySet::comparing(*comparison, key.sql_equals(field.data_type())));
                Predicate::values(column, keys.map(or_others).unwrap_or_default())
            }
        })
    }
}

impl std::ops::Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self::not(self)
    }
}

/// Returns the key of `value` in a column of `data_type`, or `None` for a null. Fails if the cast would change it.
fn exact_key(value: &ArrayRef, data_type: &DataType) -> Result<Option<Key>> {
    if value.len() != 1 {
        return Err(Error::InvalidArgument(format!("a filter compares with one value, not {}", value.len())));
    }
    // Floats of both widths have the same keys.
    if [value.data_type(), data_type].iter().all(|data_type| Layout::of_type(data_type) == Layout::Float) {
        return Ok(Key::at(value, 0));
    }
    let converted = cast(value, data_type)?;
    if cast(&converted, value.data_type())?.as_ref() != value.as_ref() {
        return Err(Error::InvalidArgument(format!(
            "{data_type} cannot hold the filter's {} exactly; the value is {}",
            value.data_type(),
            array_value_to_string(value, 0)?
        )));
    }
    Ok(Key::at(&converted, 0))
}
