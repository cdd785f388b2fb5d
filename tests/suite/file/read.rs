//! Projections, selections and filters give the right rows, and touch little else.

use arrow::array::*;
use arrow::compute::kernels::cmp;
use arrow::compute::{concat_batches, filter_record_batch, is_null, or_kleene};
use arrow::datatypes::Float64Type;
use floe::array::Comparison;
use floe::codec::Codec;
use floe::file::{Filter, IndexForm, Series, WriterOptions};

use crate::support::tables::*;
use crate::support::*;

#[test]
fn a_selection_of_any_type_equals_the_slices() {
    let batch = every_type(5000);
    let file = open(&batch, WriterOptions::new().with_row_group_rows(2000));
    let reader = file.reader().with_row_selection([4999..5000, 1990..2010, 5..6, 7..9, 2000..2020]).with_batch_size(7);
    let slices = [(5, 1), (7, 2), (1990, 30), (4999, 1)].map(|(offset, len)| batch.slice(offset, len));
    let expected = concat_batches(&batch.schema(), &slices).unwrap();
    assert_same(&collect(reader.clone().build().unwrap()), &expected, "selection");
    let some = collect(reader.with_projection([4, 0, 4]).with_limit(12).build().unwrap());
    assert_same(&some, &expected.project(&[4, 0, 4]).unwrap().slice(0, 12), "projection and limit");
}

#[test]
fn a_filter_on_any_ordered_type_equals_the_kernel() {
    let batch = every_type(3000);
    let file = open(&batch, WriterOptions::new().with_row_group_rows(2000));
    let mut tested = 0;
    for (field, array) in batch.schema().fields().iter().zip(batch.columns()) {
        let Some(row) = (1500..3000).find(|&row| array.logical_nulls().is_none_or(|nulls| nulls.is_valid(row))) else {
            continue;
        };
        let value = Scalar::new(array.slice(row, 1));
        let filter = Filter::compare(field.name(), Comparison::Lt, &value).or(Filter::is_null(field.name()));
        match file.reader().with_filter(filter).build() {
            Ok(reader) => {
                let passes = or_kleene(&cmp::lt(array, &value).unwrap(), &is_null(array).unwrap()).unwrap();
                assert_same(&collect(reader), &filter_record_batch(&batch, &passes).unwrap(), field.name());
                tested += 1;
            }
            refused => assert_fails(refused, "a filter cannot test"),
        }
    }
    assert_eq!(tested, 28);
}

#[test]
fn several_threads_give_the_batches_that_one_does() {
    let tables = [every_type(3000), layouts::nested(3000), layouts::interleaved(40, 2000), layouts::related(70_000)];
    for batch in tables {
        let (file, len) = (open(&batch, WriterOptions::new()), batch.num_rows() as u64);
        let whole = file.reader().with_batch_size(100);
        let mut readers = vec![whole.clone().with_row_selection((0..len / 7).map(|run| 7 * run..7 * run + 3)), whole];
        if batch.column_by_name("host").is_some() {
            assert!(leaf(&file, "value").chunks().all(|chunk| chunk.is_regrouped()));
            let some_hosts = Filter::compare("host", Comparison::Gt, &Int32Array::new_scalar(3));
            readers.push(file.reader().with_batch_size(100).with_filter(some_hosts));
        }
        for reader in readers {
            let batches = |threads| reader.clone().with_threads(threads).build().unwrap().map(Result::unwrap);
            assert!(batches(1).count() > 10 && batches(3).eq(batches(1)));
        }
    }
}

#[test]
fn wrong_descriptions_are_refused() {
    let file = open(&readings(1, 10), WriterOptions::new());
    let half = Filter::compare("ts", Comparison::Eq, &Float64Array::new_scalar(0.5));
    assert_fails(file.reader().with_filter(half).build(), "cannot hold");
    assert_fails(file.reader().with_filter(Filter::is_null("x")).build(), "no column \"x\"");
    assert_fails(file.reader().with_projection([3]).build(), "out of bounds");
    assert_fails(file.reader().with_row_selection([0..1, 5..11]).build(), "out of bounds");
    assert_fails(file.reader().with_batch_size(0).build(), "batch size");
}

#[test]
fn a_point_read_decodes_one_block_and_fetches_few_pages() {
    let batch = readings(1, 100_000);
    for &codec in Codec::ALL.iter().filter(|codec| !matches!(codec, Codec::Pco | Codec::Zstd)) {
        let file = open(&batch, WriterOptions::new().with_codec(codec));
        let read = |row: u64| {
            let mut reader =
                file.reader().with_projection([2]).with_row_selection(std::iter::once(row..row + 1)).build().unwrap();
            assert_eq!(reader.next().unwrap().unwrap().column(0), &batch.column(2).slice(row as usize, 1));
            reader.metrics()
        };
        let (cold, warm) = (read(54_321), read(7));
        assert!(cold.values_decoded <= 1024 && cold.bytes_read < 32 << 10, "{codec}: {cold:?}");
        assert!(warm.bytes_read <= 3 * 4096, "{codec}: {warm:?}");
    }
}

#[test]
fn the_four_queries_find_their_rows() {
    let batch = readings(1, 40_000);
    let (times, values) = (batch.column(1), batch.column(2).as_primitive::<Float64Type>());
    let time = |row| Scalar::new(times.slice(row, 1));
    let both = batch.project(&[1, 2]).unwrap();
    let between = |low: f64, high: f64| {
        filter_record_batch(&both, &BooleanArray::from_unary(values, |value| (low..=high).contains(&value))).unwrap()
    };
    for form in [IndexForm::Merge, IndexForm::Split] {
        let file = open(
            &batch,
            WriterOptions::new().with_codec(Codec::Camel).with_index("value", form).with_row_group_rows(25_000),
        );
        let (series, value) = (Series::try_new(&file, "ts", "value").unwrap(), values.value(123));
        for (mut reader, low) in [
            (series.value_query(value).unwrap(), value),
            (series.range_query(value - 0.015, value).unwrap(), value - 0.015),
        ] {
            let found: Vec<_> = reader.by_ref().map(Result::unwrap).collect();
            assert_eq!(arrow::compute::concat_batches(&both.schema(), &found).unwrap(), between(low, value));
            assert!(reader.metrics().index_lookups > 0, "{form:?} from {low}");
        }
        assert_eq!(collect(series.range_query(value - 1.0, value).unwrap()), between(value - 1.0, value));
        assert_eq!(collect(series.block_query(1).unwrap()), both.slice(25_000, 15_000));
        assert_fails(series.block_query(2), "no block 2");
        assert_eq!(collect(series.timestamp_query(&time(777)).unwrap()), both.slice(777, 1));
        assert_eq!(collect(series.segment_query(&time(1000), &time(2999)).unwrap()), both.slice(1000, 2000));
    }
}

#[test]
fn where_zones_cannot_help_the_index_finds_a_value_in_two_percent_of_a_million() {
    const ROWS: u64 = 1_000_000;
    let mut numbers = Numbers(1);
    let values: Vec<f64> = (0..ROWS).map(|_| (numbers.below(400_000) as f64 - 100_000.0) / 100.0).collect();
    let batch = table([("value", column(Float64Array::from(values.clone())))]);
    for codec in [Codec::Strata, Codec::Sneats, Codec::Camel] {
        for form in [IndexForm::Merge, IndexForm::Split] {
            let file = open(&batch, WriterOptions::new().with_codec(codec).with_index("value", form));
            for &wanted in &values[..10] {
                let filter = Filter::compare("value", Comparison::Eq, &Float64Array::new_scalar(wanted));
                let mut reader = file.reader().with_filter(filter).build().unwrap();
                let found: usize = reader.by_ref().map(|batch| batch.unwrap().num_rows()).sum();
                assert_eq!(found, values.iter().filter(|&&value| value == wanted).count());
                let metrics = reader.metrics();
                assert!(
                    metrics.index_lookups > 0 && metrics.values_decoded <= ROWS / 50,
                    "{codec}, {form}: {metrics:?}"
                );
            }
        }
    }
}

#[test]
fn negations_and_lists_follow_the_logic_of_sql() {
    let values = Float64Array::from(vec![Some(1.0), None, Some(-0.0), Some(f64::NAN), Some(3.0)]);
    let file = open(
        &table([("n", column(arrow::array::Int64Array::from_iter_values(0..5))), ("v", column(values))]),
        WriterOptions::new(),
    );
    let among = |values: &[Option<f64>]| Filter::in_list("v", &Float64Array::from(values.to_vec()));
    let above = |value| Filter::compare("v", Comparison::Gt, &Float64Array::new_scalar(value));
    let cases: [(Filter, &[i64]); 8] = [
        (among(&[Some(0.0), Some(3.0), None]), &[2, 4]),
        (among(&[Some(0.0), Some(3.0)]).not(), &[0, 3]),
        (among(&[Some(0.0), None]).not(), &[]),
        (among(&[]), &[]),
        (!above(1.0), &[0, 2]),
        (!!above(1.0), &[3, 4]),
        (above(0.0).and(above(3.0).not()).not(), &[2, 3]),
        (above(2.0).or(Filter::is_null("v")).not(), &[0, 2]),
    ];
    for (filter, rows) in cases {
        let found = collect(file.reader().with_filter(filter.clone()).build().unwrap());
        assert_eq!(found["n"].as_primitive::<arrow::datatypes::Int64Type>().values(), rows, "{filter:?}");
    }
}

#[test]
fn a_file_from_arrows_writer_trait_gives_its_chunks_bounds() {
    let (batch, mut bytes) = (readings(2, 10), Vec::new());
    let options = WriterOptions::new().with_row_group_rows(10).with_codec("Elf-Plus".parse::<Codec>().unwrap());
    let mut writer = floe::file::FloeWriter::try_new(&mut bytes, batch.schema(), options).unwrap();
    arrow::array::RecordBatchWriter::write(&mut writer, &batch).unwrap();
    arrow::array::RecordBatchWriter::close(writer).unwrap();
    let file = floe::file::FloeFile::try_new(bytes::Bytes::from(bytes)).unwrap();
    for column in [0, 1] {
        let bounds = file.metadata().bounds(1, column).unwrap();
        assert_eq!([bounds.min, bounds.max], [10, 19].map(|row| batch.column(column).slice(row, 1)));
    }
    assert!(file.metadata().bounds(2, 0).is_none());
    assert_fails("tiny".parse::<floe::codec::Goal>(), "expected balanced or smallest, not \"tiny\"");
}
