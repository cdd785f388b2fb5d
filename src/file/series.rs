//! [`Series`] runs the four queries of "Camel: Efficient Compression of Floating-Point Time Series", section 5.

use arrow::array::{Datum, Float64Array};

use super::{Filter, FloeFile, FloeReader};
use crate::array::Comparison;
use crate::error::{Error, Result};

/// A time column and a value column of a file. Each query returns both columns, in that order, for the matching rows.
///
/// Queries by value use the value index, where there is one. Queries by time use the time column's zone map.
#[derive(Clone, Debug)]
pub struct Series {
    file: FloeFile,
    time: String,
    value: String,
    projection: [usize; 2],
}

impl Series {
    /// Creates a series from the columns `time` and `value` of `file`, or fails if either is missing.
    pub fn try_new(file: &FloeFile, time: &str, value: &str) -> Result<Self> {
        let find = |name: &str| file.schema().index_of(name).map_err(|_| Error::NoSuchColumn(name.to_owned()));
        Ok(Self { file: file.clone(), time: time.into(), value: value.into(), projection: [find(time)?, find(value)?] })
    }

    /// Reads the rows whose value equals `value`.
    pub fn value_query(&self, value: f64) -> Result<FloeReader> {
        self.read(Filter::compare(&self.value, Comparison::Eq, &Float64Array::new_scalar(value)))
    }

    /// Reads the rows with a value from `low` to `high`, inclusive.
    pub fn range_query(&self, low: f64, high: f64) -> Result<FloeReader> {
        self.read(Filter::between(&self.value, &Float64Array::new_scalar(low), &Float64Array::new_scalar(high)))
    }

    /// Reads the rows whose time equals `time`.
    pub fn timestamp_query(&self, time: &dyn Datum) -> Result<FloeReader> {
        self.read(Filter::compare(&self.time, Comparison::Eq, time))
    }

    /// Reads the rows that one index covers, which in Floe is one row group. This is the paper's segment query,
    /// `block(i)` in section 5.2. Fails if there is no such row group.
    ///
    /// The paper gathers the rows' times from the index's leaves. Here the time column already has them in order.
    pub fn block_query(&self, block: usize) -> Result<FloeReader> {
        let groups = self.file.metadata().row_groups();
        let beyond = || Error::InvalidArgument(format!("there is no block {block}; the file has {}", groups.len()));
        let rows = groups.get(block).ok_or_else(beyond)?.rows();
        self.file.reader().with_projection(self.projection).with_row_selection([rows]).build()
    }

    /// Reads the rows with a time from `first` to `last`, inclusive. This is not one of the paper's queries.
    pub fn segment_query(&self, first: &dyn Datum, last: &dyn Datum) -> Result<FloeReader> {
        self.read(Filter::between(&self.time, first, last))
    }

    fn read(&self, filter: Filter) -> Result<FloeReader> {
        self.file.reader().with_projection(self.projection).with_filter(filter).build()
    }
}
