//! Conversions, through the library.

mod csv;
mod formats;

use std::path::Path;

use arrow::array::RecordBatch;
use floe::convert::CsvOptions;

pub fn read(path: &Path) -> RecordBatch {
    crate::support::collect(floe::convert::read([path], &CsvOptions::new()).unwrap())
}
