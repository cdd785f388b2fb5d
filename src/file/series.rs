//! The four queries of "Camel: Efficient Compression of Floating-Point Time Series", section 5.

use arrow::array::{Datum, Float64Array};

use super::{Filter, FloeFile, FloeReader};
use crate::array::Comparison;
use crate::error::{Error, Result};

/// A time column and a value column of a file. Each query reads the two, in that order, for the rows that match.
///
/// Queries by value use the column's index where it has one; queries by time use the zones of the time column.
#[derive(Clone, Debug)]
pub struct Series {
    file: FloeFile,
    time: String,
    value: String,
    projection: [usize; 2],
}

impl Series {
    /// The series that the columns `time` and `value` of `file` make.
    pub fn try_new(file: &FloeFile, time: &str, value: &str) -> Result<Self> {
        let find = |name: &str| file.schema().index_of(name).map_err(|_| Error::NoSuchColumn(name.to_owned()));
        Ok(Self { file: file.clone(), time: time.into(), value: value.into(), projection: [find(time)?, find(value)?] })
    }

    /// The rows that have this value.
    pub fn value_query(&self, value: f64) -> Result<FloeReader> {
        self.read(Filter::compare(&self.value, Comparison::Eq, &Float64Array::new_scalar(value)))
    }

    /// The rows with a value from `low` to `high`, both included.
    pub fn range_query(&self, low: f64, high: f64) -> Result<FloeReader> {
        self.read(Filter::between(&self.value, &Float64Array::new_scalar(low), &Float64Array::new_scalar(high)))
    }

    /// The rows at this time.
    pub fn timestamp_query(&self, time: &dyn Datum) -> Result<FloeReader> {
        self.read(Filter::compare(&self.time, Comparison::Eq, time))
    }

    /// The paper's segment query, `block(i)` in section 5.2: the rows that one index covers, which here are those of a row group.
    ///
    /// The paper gathers their times from the index's leaves. Here the time column has them in order already.
    pub fn block_query(&self, block: usize) -> Result<FloeReader> {
        let groups = self.file.metadata().row_groups();
        let beyond = || Error::InvalidArgument(format!("there is no block {block}; the file has {}", groups.len()));
        let rows = groups.get(block).ok_or_else(beyond)?.rows();
        self.file.reader().with_projection(self.projection).with_row_selection([rows]).build()
    }

    /// The rows at times from `first` to `last`, both included. It is not one of the paper's queries.
    pub fn segment_query(&self, first: &dyn Datum, last: &dyn Datum) -> Result<FloeReader> {
        self.read(Filter::between(&self.time, first, last))
    }

    fn read(&self, filter: Filter) -> Result<FloeReader> {
        self.file.reader().with_projection(self.projection).with_filter(filter).build()
    }
}
