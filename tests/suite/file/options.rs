//! Choosing row groups and fields, reopening from kept metadata, and limiting a writer's threads.

use arrow::array::{ArrayRef, AsArray, RecordBatch, StructArray};
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, Field, Fields};
use fastrand::Rng;
use floe::file::{FloeFile, WriterOptions};

use crate::support::arrays::{any_array, any_type, cells};
use crate::support::tables::{column, readings, table, walk};
use crate::support::{assert_fails, collect, for_each_seed, open, read_all, read_cold, write};

/// Chooses some fields of `array`, adds their paths to `paths`, and returns the array with only those.
fn choose(rng: &mut Rng, path: &str, array: &ArrayRef, paths: &mut Vec<String>) -> ArrayRef {
    let Some(whole) = array.as_struct_opt().filter(|whole| whole.num_columns() > 0 && rng.u8(..4) > 0) else {
        paths.push(path.into());
        return array.clone();
    };
    let (first, mut fields, mut arrays) = (rng.usize(..whole.num_columns()), Vec::new(), Vec::new());
    for (place, (field, child)) in whole.fields().iter().zip(whole.columns()).enumerate() {
        if place == first || rng.bool() {
            arrays.push(choose(rng, &format!("{path}.{}", field.name()), child, paths));
            fields.push(Field::clone(field).with_data_type(arrays[arrays.len() - 1].data_type().clone()));
        }
    }
    column(StructArray::new(fields.into(), arrays, arrow::array::Array::nulls(whole).cloned()))
}

#[test]
fn generated_choices_of_fields_and_row_groups_are_read() {
    for_each_seed(150, |rng| {
        let inner: Fields = (0..2).map(|k| Field::new(format!("g{k}"), any_type(rng, 1), true)).collect();
        let fields = [
            Field::new("a", any_type(rng, 2), true),
            Field::new("b", DataType::Struct(inner), true),
            Field::new("c", any_type(rng, 1), true),
        ];
        let whole = any_array(rng, &Field::new("s", DataType::Struct(fields.to_vec().into()), true), 120);
        let (bytes, mut paths) =
            (write(&table([("s", whole.clone())]), WriterOptions::new().with_row_group_rows(40)), Vec::new());
        let (chosen, groups) =
            (choose(rng, "s", &whole, &mut paths), Vec::from_iter((0..rng.usize(..4)).map(|_| rng.usize(..3))));
        let expected = Vec::from_iter(groups.iter().flat_map(|group| cells(&chosen.slice(40 * group, 40))));
        let describe =
            |read: floe::file::ReaderBuilder| read.with_columns(paths.clone()).with_row_groups(groups.clone());
        let check = |batches: Vec<RecordBatch>| {
            assert!(batches.iter().all(|batch| batch["s"].data_type() == chosen.data_type()), "{paths:?}");
            assert_eq!(Vec::from_iter(batches.iter().flat_map(|batch| cells(&batch["s"]))), expected, "{paths:?}");
        };
        check(
            describe(FloeFile::try_new(bytes.clone()).unwrap().reader()).build().unwrap().map(Result::unwrap).collect(),
        );
        #[cfg(feature = "store")]
        floe::store::blocking::runtime().unwrap().block_on(async {
            use object_store::ObjectStoreExt;
            let store = std::sync::Arc::new(object_store::memory::InMemory::new());
            store.put(&"t.floe".into(), bytes.into()).await.unwrap();
            let file = floe::store::AsyncFile::open(store, &"t.floe".into()).await.unwrap();
            check(futures::TryStreamExt::try_collect(file.read(describe).unwrap()).await.unwrap());
        });
    });
}

#[test]
fn the_other_fields_of_a_struct_are_not_read() {
    let axis = |(name, seed)| (name, column(arrow::array::Float64Array::from(walk(seed, 30_000))));
    let bytes = write(
        &table([("position", column(StructArray::from(table([("x", 1), ("y", 2), ("z", 3)].map(axis)))))]),
        WriterOptions::new(),
    );
    let [(_, all), (_, one)] =
        ["position", "position.y"].map(|path| read_cold(&bytes, |read| read.with_columns([path])));
    assert!(3 * one.values_decoded == all.values_decoded && 2 * one.bytes_read < all.bytes_read, "{one:?} {all:?}");
}

#[test]
fn fields_are_chosen_in_files_of_every_release() {
    let (mut rng, mut structs) = (Rng::with_seed(1), 0);
    for entry in ["v1", "v2"].iter().flat_map(|version| {
        std::fs::read_dir(format!("{}/tests/golden/{version}", env!("CARGO_MANIFEST_DIR"))).unwrap()
    }) {
        let Ok(file) = FloeFile::open(entry.unwrap().path()) else { continue };
        let whole = read_all(&file);
        for (field, array) in
            whole.schema().fields().iter().zip(whole.columns()).filter(|(_, array)| array.as_struct_opt().is_some())
        {
            for _ in 0..5 {
                let mut paths = Vec::new();
                let chosen = choose(&mut rng, field.name(), array, &mut paths);
                assert_eq!(
                    cells(collect(file.reader().with_columns(paths).build().unwrap()).column(0)),
                    cells(&chosen)
                );
            }
            structs += 1;
        }
    }
    assert!(structs >= 2);
}

#[test]
fn a_row_selection_counts_from_the_start_of_the_file() {
    let batch = readings(1, 300);
    let file = open(&batch, WriterOptions::new().with_row_group_rows(100));
    let found = collect(file.reader().with_row_groups([2, 0]).with_row_selection([90..110, 295..300]).build().unwrap());
    assert_eq!(found, concat_batches(batch.schema_ref(), &[batch.slice(295, 5), batch.slice(90, 10)]).unwrap());
    assert_fails(file.reader().with_row_groups([3]).build(), "row group 3 is out of bounds for 3");
}

#[test]
fn kept_metadata_opens_its_own_file_and_no_other() {
    let constant = |value| table([("n", column(arrow::array::Int64Array::from_value(value, 50)))]);
    let [first, second] = [3, 4].map(|value| write(&constant(value), WriterOptions::new()));
    assert_eq!(first.len(), second.len());
    let kept = FloeFile::try_new(first.clone()).unwrap().shared_metadata();
    assert_eq!(read_all(&FloeFile::with_metadata(first.clone(), kept.clone()).unwrap()), constant(3));
    for other in [second, first.slice(..5)] {
        assert_fails(FloeFile::with_metadata(other, kept.clone()), "of another file");
    }
}

#[test]
fn a_limit_on_threads_changes_no_byte() {
    let (batch, options) = (readings(4, 5000), WriterOptions::new().with_row_group_rows(3000));
    assert_eq!(write(&batch, options.clone().with_threads(1)), write(&batch, options));
}
