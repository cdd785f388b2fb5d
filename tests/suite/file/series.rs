//! Interleaved series are stored one by one, and read in the order that they came in.

use arrow::array::*;
use arrow::compute::kernels::cmp;
use arrow::compute::{and_kleene, filter_record_batch, or_kleene};
use arrow::datatypes::Float64Type;
use floe::array::Comparison;
use floe::codec::{Codec, Goal};
use floe::file::{Filter, FloeFile, FloeWriter, IndexForm, WriterOptions};

use crate::support::layouts::*;
use crate::support::tables::*;
use crate::support::*;

fn is_regrouped(file: &FloeFile, path: &str) -> bool {
    leaf(file, path).chunks().any(|chunk| chunk.is_regrouped())
}

#[test]
fn the_key_is_found_whether_it_is_one_column_or_two() {
    let batch = interleaved(24, 3000);
    for (columns, key) in [(vec![0, 1, 4, 5], vec!["name"]), (vec![0, 2, 3, 4, 5], vec!["host", "metric"])] {
        let batch = batch.project(&columns).unwrap();
        let file = open(&batch, WriterOptions::new());
        assert_eq!(file.metadata().series_key(), key);
        assert_eq!(["value", "inner.coarse", "ts"].map(|path| is_regrouped(&file, path)), [true, true, false]);
        assert_eq!(file.metadata().sort_key()[0], 0);
        assert_holds(&file, &batch, "found");

        let plain = open(&batch, WriterOptions::new().set("series", "none").unwrap());
        assert!(plain.metadata().series_key().is_empty() && 5 * file.metadata().size() < 3 * plain.metadata().size());
    }
}

#[test]
fn rows_stay_as_they_are_where_regrouping_does_not_pay() {
    let mut numbers = Numbers(1);
    let kind = StringArray::from_iter_values((0..20_000).map(|_| format!("k{}", numbers.below(9))));
    let unrelated = table([("kind", column(kind)), ("value", column(Float64Array::from(walk(1, 20_000))))]);
    for batch in [unrelated, readings(4, 5000)] {
        assert!(open(&batch, WriterOptions::new()).metadata().series_key().is_empty());
    }
}

#[test]
fn a_named_key_is_used_with_every_codec_and_may_have_nulls() {
    let batch = interleaved(8, 1800);
    let host = arrow::compute::nullif(&batch["host"], &cmp::eq(&batch["host"], &Int32Array::new_scalar(1)).unwrap());
    let batch =
        table([("host", host.unwrap()), ("metric", batch["metric"].clone()), ("value", batch["value"].clone())]);
    let named = || WriterOptions::new().with_series(["host", "metric"]).with_index("value", IndexForm::Merge);
    for options in Codec::ALL.iter().map(|&codec| named().with_codec(codec)).chain([named().with_goal(Goal::Smallest)])
    {
        let file = open(&batch, options.clone());
        assert_eq!(file.metadata().row_groups()[0].num_series(), Some(8));
        assert_holds(&file, &batch, &format!("{options:?}"));
    }
    let refuses = |key, message| {
        assert_fails(
            FloeWriter::try_new(Vec::new(), nested(1).schema(), WriterOptions::new().with_series([key])),
            message,
        );
    };
    refuses("nope", "no column \"nope\"");
    refuses("frames.item.kind", "not inside a list");
}

#[test]
fn filters_by_series_by_time_and_by_both_equal_the_kernels() {
    let batch = interleaved(12, 4000);
    let file = open(&batch, WriterOptions::new().with_row_group_rows(15_000).with_index("value", IndexForm::Split));
    let tests = [
        ("name", Comparison::Eq),
        ("ts", Comparison::Lt),
        ("ts", Comparison::Eq),
        ("value", Comparison::Eq),
        ("value", Comparison::Lt),
    ];
    let tests = tests.map(|(name, comparison)| {
        let value = Scalar::new(batch[name].slice(17_777, 1));
        let kernel = if comparison == Comparison::Eq { cmp::eq } else { cmp::lt };
        (Filter::compare(name, comparison, &value), kernel(&batch[name], &value).unwrap())
    });
    for (a, passes_a) in &tests {
        for (b, passes_b) in &tests {
            for (c, passes_c) in &tests {
                let all = (
                    a.clone().and(b.clone().or(c.clone())),
                    and_kleene(passes_a, &or_kleene(passes_b, passes_c).unwrap()),
                );
                let any = (
                    a.clone().or(b.clone().and(c.clone())),
                    or_kleene(passes_a, &and_kleene(passes_b, passes_c).unwrap()),
                );
                for (filter, passes) in [all, any] {
                    let expected = filter_record_batch(&batch, &passes.unwrap()).unwrap();
                    let reader = file.reader().with_filter(filter);
                    assert!(collect(reader.clone().build().unwrap()) == expected, "{reader:?}");
                    let first = expected.slice(0, expected.num_rows().min(700));
                    assert!(collect(reader.with_limit(700).with_batch_size(64).build().unwrap()) == first);
                }
            }
        }
    }
}

#[test]
fn one_series_or_one_row_is_read_without_the_others() {
    let batch = interleaved(40, 8000).project(&[0, 1, 4]).unwrap();
    let bytes = write(&batch, WriterOptions::new());
    let one = Filter::compare("name", Comparison::Eq, &StringArray::new_scalar("s020"));
    let (found, work) = read_cold(&bytes, |reader| reader.with_filter(one).with_projection([2]));
    assert!(found.num_rows() > 5000 && work.values_decoded < 3 * found.num_rows() as u64, "{work:?}");
    assert!(work.bytes_read < bytes.len() as u64 / 8, "{work:?}");

    let (found, work) = read_cold(&bytes, |reader| reader.with_row_selection(std::iter::once(77_777..77_778)));
    assert!(found == batch.slice(77_777, 1) && work.values_decoded < batch.num_rows() as u64 / 10, "{work:?}");
}

#[test]
fn row_groups_grow_with_the_number_of_series_unless_their_size_is_given() {
    let lens = |batch: &RecordBatch, options| {
        let file = open(batch, options);
        file.metadata().row_groups().iter().map(|group| group.num_rows()).collect::<Vec<_>>()
    };
    let batch = interleaved(30_000, 16).project(&[0, 1, 4]).unwrap();
    assert_eq!(lens(&batch, WriterOptions::new()), [batch.num_rows()]);
    assert_eq!(lens(&batch, WriterOptions::new().with_row_group_rows(200_000))[0], 200_000);
    assert!(lens(&batch, WriterOptions::new().with_series([""; 0])).len() > 2);
}

#[test]
fn a_lossy_column_that_is_regrouped_keeps_its_bound_and_its_fragments() {
    let batch = interleaved(4, 1000).project(&[1, 4]).unwrap();
    let file = open(&batch, WriterOptions::new().with_max_error("value", 0.25));
    file.verify().unwrap();
    let values = batch["value"].as_primitive::<Float64Type>().values();
    let back = read_all(&file)["value"].as_primitive::<Float64Type>().clone();
    assert!(is_regrouped(&file, "value") && values.iter().zip(back.values()).all(|(a, b)| (a - b).abs() <= 0.25));

    let fragments = file.fragments(1, 100..900).unwrap();
    assert!(fragments.iter().map(|fragment| fragment.rows.start).eq(100..900));
    assert!(fragments.iter().all(|fragment| fragment.band[0].contains(&back.value(fragment.rows.start))));
}
