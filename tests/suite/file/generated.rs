//! A column of any type to depth three comes back the same, however it was sliced, picked or sorted.

use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use fastrand::Rng;
use floe::file::{FloeFile, FloeWriter, WriterOptions};

use crate::support::arrays::{any_array, any_type, cells};
use crate::support::for_each_seed;
use crate::support::tables::column;

/// Batches of `key`, which has ties, and of `any`.
fn batches(rng: &mut Rng) -> (SchemaRef, Vec<RecordBatch>) {
    let any = Field::new("any", any_type(rng, 3), true);
    let schema = Arc::new(Schema::new(vec![Field::new("key", DataType::Int64, false), any.clone()]));
    let batch = |_| {
        let len = rng.choice([0, 1, 7, 60, 300]).unwrap();
        let keys = column(Int64Array::from_iter_values((0..len).map(|_| rng.i64(-20..20))));
        RecordBatch::try_new(schema.clone(), vec![keys, any_array(rng, &any, len)]).unwrap()
    };
    let batches = (0..4).map(batch).collect();
    (schema, batches)
}

fn rows(batches: impl IntoIterator<Item = RecordBatch>) -> Vec<(String, String)> {
    batches.into_iter().flat_map(|batch| cells(batch.column(0)).into_iter().zip(cells(batch.column(1)))).collect()
}

#[test]
fn any_rows_of_any_type_come_back() {
    for_each_seed(400, |rng| {
        let (schema, batches) = batches(rng);
        let (expected, about) = (rows(batches.clone()), schema.field(1).data_type().to_string());
        let options = WriterOptions::new().with_row_group_rows(rng.choice([5, 100, 10_000]).unwrap());
        let mut writer = FloeWriter::try_new(Vec::new(), schema.clone(), options).unwrap();
        batches.iter().for_each(|batch| writer.write(batch).expect(&about));
        let file = FloeFile::try_new(bytes::Bytes::from(writer.finish().expect(&about))).unwrap();
        file.verify().expect(&about);
        assert_eq!(file.schema(), &schema);

        let picks: [&dyn Fn(usize) -> bool; 4] =
            [&|_| true, &|_| false, &|row| row % 7 == 3, &|row| ["[]", "null"].contains(&expected[row].1.as_str())];
        for pick in picks {
            let picked = || (0..expected.len()).filter(|&row| pick(row));
            let reader = file.reader().with_row_selection(picked().map(|row| row as u64..row as u64 + 1));
            let reader = reader.with_batch_size(rng.choice([3, 1000]).unwrap()).build().unwrap();
            assert!(
                rows(reader.map(|batch| batch.expect(&about))).iter().eq(picked().map(|row| &expected[row])),
                "{about}"
            );
        }
    });
}

#[cfg(feature = "convert")]
#[test]
fn a_sort_keeps_any_rows_and_the_order_of_ties() {
    for_each_seed(300, |rng| {
        let ((schema, batches), folder) = (batches(rng), tempfile::tempdir().unwrap());
        let (mut expected, about) = (rows(batches.clone()), schema.field(1).data_type().to_string());
        expected.sort_by_key(|(key, _)| key.trim_matches('\'').parse::<i64>().unwrap());
        let (reader, path) =
            (arrow::array::RecordBatchIterator::new(batches.into_iter().map(Ok), schema), folder.path().join("t.floe"));
        floe::convert::Conversion::from_reader(reader, &path).with_sort_by(["key"]).run().expect(&about);
        assert!(
            rows(FloeFile::open(path).unwrap().reader().build().unwrap().map(Result::unwrap)) == expected,
            "{about}"
        );
    });
}
