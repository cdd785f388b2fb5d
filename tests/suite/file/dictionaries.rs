//! Large dictionaries are small on disk, and a lookup fetches little of them.

use arrow::array::*;
use arrow::compute::kernels::cmp;
use arrow::compute::{cast, filter_record_batch};
use arrow::datatypes::DataType;
use floe::array::Comparison;
use floe::file::{Filter, TextForm, WriterOptions};

use crate::support::layouts::*;
use crate::support::tables::*;
use crate::support::*;

const ROWS: usize = 131_072;

#[test]
fn hexadecimal_ids_cost_little_more_than_their_bits() {
    let batch = identifiers(ROWS);
    let file = open(&batch, WriterOptions::new());
    assert_holds(&file, &batch, "identifiers");
    let each = ["hex", "uuid", "path"].map(|path| bits(&file, path));
    assert!(each[0] < 70.0 && each[1] < 129.0 && each[2] < 47.0, "{each:?}");
}

#[test]
fn a_row_or_a_value_is_found_with_64_kib_of_any_dictionary() {
    let mut numbers = Numbers(1);
    let (ids, pool): (_, Vec<u64>) = (identifiers(ROWS), (0..40_000).map(|_| numbers.next() >> 2).collect());
    let picks: Vec<u64> = (0..ROWS).map(|_| pool[numbers.below(40_000) as usize]).collect();
    let categories = cast(&ids["hex"], &DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into())).unwrap();
    let mut columns = ids.columns().to_vec();
    columns
        .extend([categories, column(Float64Array::from_iter_values(picks.iter().map(|&bits| f64::from_bits(bits))))]);
    columns.push(column(UInt64Array::from(picks)));
    for array in columns {
        let batch = table([("c", array.clone())]);
        let bytes = write(&batch, WriterOptions::new());
        let (found, work) = read_cold(&bytes, |reader| reader.with_row_selection(std::iter::once(99_999..100_000)));
        assert!(bytes.len() > 400_000 && found == batch.slice(99_999, 1), "{}", array.data_type());
        assert!(work.bytes_read <= 64 << 10, "{}: {work:?}", array.data_type());

        // No zone rules a random value out, so the codes are read too. They take at most 17 bits.
        let value = Scalar::new(array.slice(99_999, 1));
        let (found, work) =
            read_cold(&bytes, |reader| reader.with_filter(Filter::compare("c", Comparison::Eq, &value)));
        assert!(found == filter_record_batch(&batch, &cmp::eq(&array, &value).unwrap()).unwrap());
        assert!(work.bytes_read as usize <= (64 << 10) + ROWS * 17 / 8, "{}: {work:?}", array.data_type());
    }
}

#[test]
fn values_between_and_beyond_the_pages_compare_as_they_should() {
    let batch = identifiers(20_000);
    let bytes = write(&batch, WriterOptions::new());
    let probes = (0..=32)
        .map(|step| format!("{:02x}", (step * 8).min(255)))
        .chain(["", "8", "g", "/données/2"].map(str::to_owned));
    for (probe, name) in probes.flat_map(|probe| ["hex", "path"].map(|name| (probe.clone(), name))) {
        let value = StringArray::new_scalar(probe);
        let (found, _) = read_cold(&bytes, |reader| {
            reader.with_filter(Filter::compare(name, Comparison::Lt, &value)).with_projection([])
        });
        assert_eq!(found.num_rows(), cmp::lt(&batch[name], &value).unwrap().true_count());
    }
}

#[test]
fn runs_patterns_skew_and_even_gaps_are_all_used() {
    let batch = patterned(50_000);
    let file = open(&batch, WriterOptions::new());
    assert_holds(&file, &batch, "patterned");
    for (path, most) in [("short runs", 8.0), ("long runs", 0.8), ("pattern", 0.3), ("skewed", 2.6), ("radians", 22.0)]
    {
        assert!(bits(&file, path) < most, "{path}: {}", bits(&file, path));
    }
}

#[test]
fn text_of_every_length_is_read_in_every_form() {
    let mut numbers = Numbers(2);
    for (longest, run, nulls) in [3, 16, 17, 32, 33, 64, 65, 300].into_iter().flat_map(|longest| {
        [(1, false), (1, true), (100, false), (100, true)].map(|(run, nulls)| (longest, run, nulls))
    }) {
        let entry = |len: u64| "é".repeat(len as usize / 2) + &"x".repeat(len as usize % 2);
        let mut next = || Some(entry(numbers.below(longest + 1))).filter(|_| !nulls || numbers.below(5) > 0);
        let text = StringArray::from_iter((0..3000 / run).flat_map(|_| std::iter::repeat_n(next(), run)));
        for (stored, views) in [(DataType::Utf8, DataType::Utf8View), (DataType::LargeBinary, DataType::BinaryView)] {
            let batch = table([("c", cast(&text, &stored).unwrap())]);
            let (file, dictionary) = (
                open(&batch, WriterOptions::new()),
                DataType::Dictionary(DataType::Int32.into(), stored.clone().into()),
            );
            for (form, data_type) in
                [(TextForm::AsWritten, &stored), (TextForm::Views, &views), (TextForm::Dictionaries, &dictionary)]
            {
                let read = collect(file.reader().with_text_as(form).with_batch_size(700).build().unwrap());
                assert_eq!(read["c"].data_type(), data_type);
                assert!(*cast(&read["c"], &stored).unwrap() == *batch["c"], "{form:?} of {longest}, {run}, {nulls}");
            }
        }
    }
}

#[test]
fn categories_keep_their_order_and_unused_entries_at_any_depth() {
    let entries = column(StringArray::from(vec!["low", "mid", "high", "unused"]));
    let keys = Int8Array::from_iter((0..300).map(|row| (row % 7 > 0).then_some((2 - row / 100) as i8)));
    let levels = column(DictionaryArray::new(keys, entries.clone()));
    let batch =
        table([("inner", crate::support::layouts::structure(&[("level", levels.clone())], None)), ("level", levels)]);
    let file = open(&batch, WriterOptions::new().with_row_group_rows(100));
    assert_holds(&file, &batch, "categories");
    for read in file.reader().with_batch_size(30).build().unwrap().map(Result::unwrap) {
        for array in [read["inner"].as_struct().column(0), &read["level"]] {
            assert_eq!(array.as_any_dictionary().values(), &entries);
        }
    }
}
