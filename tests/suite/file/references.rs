//! Columns that follow others cost next to nothing.

use arrow::array::*;
use arrow::compute::filter_record_batch;
use arrow::compute::kernels::cmp;
use floe::array::Comparison;
use floe::codec::{Codec, Goal};
use floe::file::{Filter, FloeFile, WriterOptions};

use crate::support::layouts::*;
use crate::support::tables::*;
use crate::support::*;

/// The columns of `related` that belong together, and the most bits that a row of each family takes.
const FAMILIES: [(&[&str], f64); 8] = [
    (&["close", "previous"], 6.5),
    (&["left", "right", "sum"], 13.0),
    (&["ticks", "single"], 6.5),
    (&["raw", "multiple"], 58.0),
    (&["start", "took", "end"], 34.0),
    (&["bid", "ask"], 6.8),
    (&["text", "text copy"], 4.2),
    (&["spoilt", "spoilt copy"], 12.0),
];

fn follows_any(file: &FloeFile) -> bool {
    file.schema().fields().iter().any(|field| !leaf(file, field.name()).sources().is_empty())
}

#[test]
fn each_kind_of_relation_is_found_and_every_bit_returns() {
    let batch = related(20_000);
    for goal in [Goal::Balanced, Goal::Smallest] {
        let file = open(&batch, WriterOptions::new().with_goal(goal));
        assert_holds(&file, &batch, "related");
        for (family, most) in FAMILIES {
            let each: Vec<f64> = family.iter().map(|path| bits(&file, path)).collect();
            assert!(each.iter().sum::<f64>() < most && each.iter().any(|&bits| bits < 0.3), "{family:?}: {each:?}");
        }
    }
}

#[test]
fn a_column_is_read_tested_and_looked_up_with_at_most_two_others() {
    let batch = related(20_000);
    let bytes = write(&batch, WriterOptions::new());
    for (column, field) in batch.schema().fields().iter().enumerate() {
        let (own, value) = (batch.project(&[column]).unwrap(), Scalar::new(batch.column(column).slice(12_345, 1)));
        let (found, work) = read_cold(&bytes, |reader| reader.with_projection([column]));
        assert!(found == own && work.values_decoded <= 3 * 21_000, "{field}: {work:?}");
        let one = std::iter::once(12_345..12_346);
        let (found, work) = read_cold(&bytes, |reader| reader.with_projection([column]).with_row_selection(one));
        assert!(found == own.slice(12_345, 1) && work.values_decoded <= 4 * 128, "{field}: {work:?}");

        let below = Filter::compare(field.name(), Comparison::Lt, &value);
        let expected = filter_record_batch(&batch, &cmp::lt(batch.column(column), &value).unwrap()).unwrap();
        assert!(read_cold(&bytes, |reader| reader.with_filter(below)).0 == expected, "{field}");
    }
}

#[test]
fn special_values_in_a_source_or_its_follower_change_nothing() {
    let source = awkward(1, 5000);
    let follower = |row: usize| match row % 50 {
        0 => None,
        1 => Some(SPECIALS[row / 50 % 10]),
        _ => Some(source.value(row.saturating_sub(1))).map(|before| if before.is_finite() { before } else { 7.0 }),
    };
    let batch =
        table([("follower", column(Float64Array::from_iter((0..5000).map(follower)))), ("source", column(source))]);
    let file = open(&batch, WriterOptions::new().with_goal(Goal::Smallest));
    assert_holds(&file, &batch, "special");

    let extremes = (0..5000).map(|row| i64::MAX.wrapping_add((row * row * 7919) % 100_003 - 50_000));
    let extremes = Int64Array::from_iter_values(extremes);
    let batch = table([
        ("twice", column(extremes.unary::<_, arrow::datatypes::Int64Type>(|n| n.wrapping_mul(2)))),
        ("once", column(extremes)),
    ]);
    let file = open(&batch, WriterOptions::new());
    assert!(follows_any(&file));
    assert_holds(&file, &batch, "wrapping");
}

#[test]
fn options_forbid_references_and_keep_lossy_columns_out_of_them() {
    let batch = related(3000).project(&[0, 1]).unwrap();
    let new = WriterOptions::new;
    assert!(follows_any(&open(&batch, new())));
    for options in
        [new().set("references", "none").unwrap(), new().with_codec(Codec::Elf), new().with_max_error("close", 1.0)]
    {
        let file = open(&batch, options);
        assert!(!follows_any(&file) && *read_all(&file)["previous"] == *batch["previous"]);
    }
}

#[test]
fn a_multiple_is_found_among_hundreds_of_columns() {
    let mut columns: Vec<_> =
        (0..300).map(|seed| (format!("c{seed}"), column(Float64Array::from(walk(seed, 2000))))).collect();
    let tenfold = walk(3, 2000).into_iter().map(|value| (value * 100.0).round() / -10.0);
    columns.push(("far".into(), column(Float64Array::from_iter_values(tenfold))));
    let file = open(&table(columns), WriterOptions::new());
    assert!(bits(&file, "far").min(bits(&file, "c3")) < 1.0);
}
