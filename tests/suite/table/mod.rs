//! Tables without DataFusion.

mod generated;
mod model;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{Float64Array, Int32Array, Int64Array, RecordBatch, RecordBatchIterator, StringArray};
use floe::array::Comparison;
use floe::file::{Filter, WriterOptions};
use floe::live::{AppendOptions, CompactOptions, Table};
use floe::table::TableReader;
use floe::{Error, LogDamage};
use object_store::local::LocalFileSystem;

use crate::support::tables::{column, readings, table};
use crate::support::{assert_fails, collect, try_collect, write};

fn append(table: &Table, batch: RecordBatch, options: &AppendOptions) {
    table.append(RecordBatchIterator::new([Ok(batch.clone())], batch.schema()), options).unwrap();
}

fn at_once() -> CompactOptions {
    CompactOptions::new().with_grace(Duration::ZERO)
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    floe::store::blocking::runtime().unwrap().block_on(work)
}

fn open(path: &Path) -> TableReader {
    TableReader::open(path).unwrap()
}

fn rows(table: &TableReader) -> usize {
    collect(table.scan().plan().unwrap().reader()).num_rows()
}

fn numbers(values: std::ops::Range<i64>) -> RecordBatch {
    table([("n", column(Int64Array::from_iter_values(values)))])
}

#[test]
fn a_scan_sees_new_commits_unless_its_reader_is_pinned() {
    let folder = tempfile::tempdir().unwrap();
    let live = Table::at(folder.path()).unwrap();
    append(&live, numbers(0..10), &AppendOptions::new());
    let reader = open(folder.path());
    let (pinned, planned) = (reader.at(reader.commit().unwrap().unwrap()).unwrap(), reader.scan().plan().unwrap());
    append(&live, numbers(10..15), &AppendOptions::new());
    assert_eq!([rows(&reader), rows(&pinned), collect(planned.reader()).num_rows()], [15, 10, 10]);

    live.compact(&at_once()).unwrap();
    assert_eq!(rows(&reader), 15);
    assert_fails(try_collect(planned.reader()), "No such file");
}

#[test]
fn a_lookup_opens_one_file_of_a_live_table_and_decodes_little() {
    let folder = tempfile::tempdir().unwrap();
    let live = Table::at(folder.path()).unwrap();
    (0..8).for_each(|batch| append(&live, numbers(batch * 20_000..(batch + 1) * 20_000), &AppendOptions::new()));
    for file in &live.describe().unwrap().files[..7] {
        std::fs::remove_file(folder.path().join(&file.path)).unwrap();
    }
    let (reader, wanted) =
        (open(folder.path()), Filter::compare("n", Comparison::Eq, &Int64Array::new_scalar(150_000)));
    assert_eq!(collect(reader.scan().with_filter(wanted).plan().unwrap().reader()), numbers(150_000..150_001));
    assert!((1..=1024).contains(&reader.metrics().values_decoded), "{:?}", reader.metrics());
}

#[test]
fn a_filter_on_a_partition_opens_no_other_partition() {
    let folder = tempfile::tempdir().unwrap();
    for site in ["a", "b"] {
        std::fs::create_dir(folder.path().join(format!("site={site}"))).unwrap();
        std::fs::write(folder.path().join(format!("site={site}/0.floe")), write(&numbers(0..5), WriterOptions::new()))
            .unwrap();
    }
    let reader = open(folder.path());
    std::fs::write(folder.path().join("site=a/0.floe"), "broken").unwrap();
    let scan = reader.scan().with_columns(["n"]).with_filter(Filter::compare(
        "site",
        Comparison::Eq,
        &StringArray::new_scalar("b"),
    ));
    assert_eq!(collect(scan.plan().unwrap().reader()), numbers(0..5));
    assert_fails(reader.scan().plan(), "not a Floe file");
}

#[test]
fn a_large_file_is_cut_into_even_splits() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.floe"), write(&numbers(0..2_500_000), WriterOptions::new())).unwrap();
    let scan = open(&folder.path().join("t.floe")).scan().plan().unwrap();
    let sizes = Vec::from_iter(scan.splits().iter().map(|split| collect(split.reader()).num_rows()));
    assert!(sizes.len() == 3 && sizes.iter().all(|size| size.abs_diff(833_333) <= 1024), "{sizes:?}");
    assert_eq!(collect(scan.reader()), numbers(0..2_500_000));
}

#[test]
fn a_later_file_that_the_open_schema_cannot_hold_is_an_error() {
    let later = [
        (column(Float64Array::from(vec![0.5])), "open the table again"),
        (column(Int32Array::from(vec![None, Some(1)])), "allowed no nulls"),
    ];
    for (values, message) in later {
        let folder = tempfile::tempdir().unwrap();
        let first =
            RecordBatch::try_from_iter_with_nullable([("n", column(Int32Array::from(vec![1])), false)]).unwrap();
        std::fs::write(folder.path().join("0.floe"), write(&first, WriterOptions::new())).unwrap();
        let reader = open(folder.path());
        std::fs::write(folder.path().join("1.floe"), write(&table([("n", values)]), WriterOptions::new())).unwrap();
        assert_fails(try_collect(reader.scan().plan().unwrap().reader()), message);
    }
}

#[test]
fn wrong_options_and_places_are_named() {
    let folder = tempfile::tempdir().unwrap();
    assert_fails(TableReader::open(folder.path()), "there is no .floe file in it");
    std::fs::write(folder.path().join("t.floe"), write(&readings(1, 10), WriterOptions::new())).unwrap();
    let reader = open(folder.path());
    assert_fails(reader.scan().with_columns(["nope"]).plan(), "there is no column \"nope\"");
    assert_fails(reader.scan().with_filter(Filter::is_null("nope")).plan(), "there is no column \"nope\"");
    assert_fails(reader.scan().with_projection([9]).plan(), "9");
    assert_fails(reader.scan().with_batch_size(0).plan(), "at least 1");
}

#[test]
fn each_kind_of_damage_to_a_log_has_its_own_error() {
    let folder = tempfile::tempdir().unwrap();
    append(&Table::at(folder.path()).unwrap(), numbers(0..3), &AppendOptions::new());
    let commit = folder.path().join("_floe/00000000000000000001.commit");
    let error = || TableReader::open(folder.path()).unwrap_err();

    std::fs::write(&commit, "damaged").unwrap();
    assert!(matches!(error().root(), Error::DamagedLog(LogDamage::Corrupt { file, .. }) if file.ends_with("1.commit")));
    std::fs::remove_file(&commit).unwrap();
    assert!(matches!(error().root(), Error::DamagedLog(LogDamage::Missing { .. })));
    std::fs::remove_dir_all(folder.path().join("_floe")).unwrap();
    assert!(matches!(error().root(), Error::DamagedLog(LogDamage::Lost { .. })));
}

#[test]
fn a_store_with_a_prefix_sees_the_table_around_that_prefix() {
    let folder = tempfile::tempdir().unwrap();
    append(&Table::at(folder.path()).unwrap(), numbers(0..3), &AppendOptions::new());
    let inner =
        Table::in_store(Arc::new(LocalFileSystem::new_with_prefix(folder.path().join("data")).unwrap()), "t".into());
    let batch = numbers(0..1);
    assert_fails(
        inner.append(RecordBatchIterator::new([Ok(batch.clone())], batch.schema()), &AppendOptions::new()),
        "inside the live table",
    );
}

#[test]
fn recovery_keeps_the_names_of_batches_beside_a_stray_file() {
    let folder = tempfile::tempdir().unwrap();
    let ([old, new], monday) = (
        ["old", "new"].map(|name| Table::at(folder.path().join(name)).unwrap()),
        AppendOptions::new().with_batch("monday"),
    );
    append(&old, numbers(0..3), &monday);
    std::fs::write(folder.path().join("old/notes.csv"), "n\n1\n").unwrap();
    assert_eq!(old.recover(&new).unwrap().notes.len(), 1);
    append(&new, numbers(0..3), &monday);
    assert_eq!(rows(&open(&folder.path().join("new"))), 3);
}
