//! What tests share.

#[cfg(feature = "sql")]
pub mod sql;
pub mod tables;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::compute::concat_batches;
use bytes::Bytes;
use floe::file::{FloeFile, FloeWriter, WriterOptions};

pub fn write(batch: &RecordBatch, options: WriterOptions) -> Bytes {
    let mut writer = FloeWriter::try_new(Vec::new(), batch.schema(), options).unwrap();
    writer.write(batch).unwrap();
    writer.finish().unwrap().into()
}

pub fn open(batch: &RecordBatch, options: WriterOptions) -> FloeFile {
    FloeFile::try_new(write(batch, options)).unwrap()
}

pub fn try_collect(reader: impl RecordBatchReader) -> floe::Result<RecordBatch> {
    let schema = reader.schema();
    Ok(concat_batches(&schema, &reader.collect::<Result<Vec<_>, _>>()?)?)
}

pub fn collect(reader: impl RecordBatchReader) -> RecordBatch {
    try_collect(reader).unwrap()
}

pub fn read_all(file: &FloeFile) -> RecordBatch {
    collect(file.reader().build().unwrap())
}

/// Arrow's equality compares floats by their bytes, so this tells zeros and NaNs apart.
#[track_caller]
pub fn assert_same(actual: &RecordBatch, expected: &RecordBatch, case: &str) {
    assert_eq!(actual.schema(), expected.schema(), "{case}");
    assert_eq!(actual.num_rows(), expected.num_rows(), "{case}");
    for (field, (a, b)) in expected.schema().fields().iter().zip(actual.columns().iter().zip(expected.columns())) {
        if a != b {
            let row = (0..a.len()).find(|&row| *a.slice(row, 1) != *b.slice(row, 1)).unwrap_or(0);
            panic!("{case}: {} differs at row {row}: {:?} is not {:?}", field.name(), a.slice(row, 1), b.slice(row, 1));
        }
    }
}

#[track_caller]
pub fn assert_fails<T: std::fmt::Debug, E: std::fmt::Display>(result: Result<T, E>, expected: &str) {
    match result {
        Ok(value) => panic!("expected an error with {expected:?}, and got {value:?}"),
        Err(error) => assert!(error.to_string().contains(expected), "{expected:?} is not in: {error}"),
    }
}
