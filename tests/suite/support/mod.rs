//! What tests share.

pub mod arrays;
pub mod layouts;
#[cfg(feature = "sql")]
pub mod sql;
pub mod tables;

use arrow::array::{BooleanArray, RecordBatch, RecordBatchReader};
use arrow::compute::{concat_batches, filter_record_batch};
use bytes::Bytes;
use floe::file::{FloeFile, FloeWriter, LeafMetadata, Metrics, ReaderBuilder, WriterOptions};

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

/// What a reader gives of a file that has nothing cached, and the work that took.
pub fn read_cold(bytes: &Bytes, describe: impl FnOnce(ReaderBuilder) -> ReaderBuilder) -> (RecordBatch, Metrics) {
    let mut reader = describe(FloeFile::try_new(bytes.clone()).unwrap().reader()).build().unwrap();
    let batches: Vec<_> = reader.by_ref().map(Result::unwrap).collect();
    (concat_batches(&reader.schema(), &batches).unwrap(), reader.metrics())
}

/// Checks the file, all its rows, and scattered runs of them in small batches.
#[track_caller]
pub fn assert_holds(file: &FloeFile, batch: &RecordBatch, case: &str) {
    file.verify().unwrap();
    assert_same(&read_all(file), batch, case);
    let (len, mut numbers) = (batch.num_rows() as u64, tables::Numbers(1));
    for longest in [1, 5, 300] {
        let mut run = |_| {
            let start = numbers.below(len);
            start..len.min(start + 1 + numbers.below(longest))
        };
        let runs: Vec<_> = (0..6).map(&mut run).chain([0..1, len - 1..len]).collect();
        let kept: BooleanArray = (0..len).map(|row| Some(runs.iter().any(|run| run.contains(&row)))).collect();
        let reader = file.reader().with_row_selection(runs).with_batch_size(100).build().unwrap();
        assert_same(&collect(reader), &filter_record_batch(batch, &kept).unwrap(), case);
    }
}

/// The leaf that has `path`.
pub fn leaf<'a>(file: &'a FloeFile, path: &str) -> LeafMetadata<'a> {
    let mut leaves = (0..file.schema().fields().len()).flat_map(|column| file.metadata().leaves(column));
    leaves.find(|leaf| leaf.path() == path).unwrap_or_else(|| panic!("there is no leaf {path}"))
}

/// The stored bits for each of a leaf's rows.
pub fn bits(file: &FloeFile, path: &str) -> f64 {
    let leaf = leaf(file, path);
    let bytes: u64 = leaf.chunks().map(|chunk| chunk.byte_range().end - chunk.byte_range().start).sum();
    8.0 * bytes as f64 / leaf.chunks().map(|chunk| chunk.num_rows()).sum::<usize>() as f64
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

/// Runs `case` for `usual` seeds, and reports all that fail. `FLOE_TEST_SEEDS=2000` runs that many, and `7..8` only the seed 7.
pub fn for_each_seed(usual: u64, case: impl Fn(&mut fastrand::Rng)) {
    let seeds = std::env::var("FLOE_TEST_SEEDS").unwrap_or(usual.to_string());
    let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
    let fails = |&seed: &u64| {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| case(&mut fastrand::Rng::with_seed(seed)))).is_err()
    };
    let failed = Vec::from_iter((first.parse().unwrap()..end.parse().unwrap()).filter(fails));
    assert!(failed.is_empty(), "{} seeds failed: {failed:?}", failed.len());
}
