//! Lists, structs and maps are split into leaves.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::OffsetBuffer;
use arrow::compute::filter_record_batch;
use arrow::datatypes::*;
use floe::array::Comparison;
use floe::codec::{Codec, Goal};
use floe::file::{Filter, FloeFile, FloeWriter, IndexForm, Loss, WriterOptions};

use crate::support::layouts::*;
use crate::support::tables::*;
use crate::support::*;

fn lists(items: ArrayRef, lengths: impl IntoIterator<Item = usize>) -> ArrayRef {
    let item = Arc::new(Field::new("item", items.data_type().clone(), false));
    column(ListArray::new(item, OffsetBuffer::from_lengths(lengths), items, None))
}

#[test]
fn nulls_at_every_level_return_from_slices_and_under_every_codec() {
    let batch = nested(1505).slice(5, 1500);
    let mut all: Vec<_> = Codec::ALL.iter().map(|&codec| WriterOptions::new().with_codec(codec)).collect();
    all.extend([WriterOptions::new().with_goal(Goal::Smallest), WriterOptions::new().with_row_group_rows(7)]);
    for options in all {
        let mut writer = FloeWriter::try_new(Vec::new(), batch.schema(), options.clone()).unwrap();
        (0..3).for_each(|third| writer.write(&batch.slice(500 * third, 500)).unwrap());
        let file = FloeFile::try_new(bytes::Bytes::from(writer.finish().unwrap())).unwrap();
        assert_holds(&file, &batch, &format!("{options:?}"));
    }
}

#[test]
fn a_field_that_is_not_nullable_comes_back_without_nulls() {
    let point = read_all(&open(&nested(200), WriterOptions::new()))["point"].as_struct().clone();
    assert!(point.null_count() > 0 && point.column(0).null_count() == 0);
}

#[test]
fn options_name_leaves_by_path_and_the_nearest_wins() {
    let options = WriterOptions::new()
        .with_codec(Codec::Pongo)
        .with_column_codec("point", Codec::Elf)
        .with_column_codec("point.y", Codec::Camel)
        .with_column_codec("frames.item.kind", Codec::Neats)
        .with_index("point.x", IndexForm::Split)
        .with_decimals("burst", 0);
    let (batch, file) = (nested(300), open(&nested(300), options));
    let codec = |path| leaf(&file, path).chunks().next().unwrap().codec();
    let paths =
        ["point.x", "point.y", "point.about.name", "frames.item.kind", "frames.item.samples.item", "vector.item"];
    assert_eq!(paths.map(codec), [Codec::Elf, Codec::Camel, Codec::Strata, Codec::Neats, Codec::Pongo, Codec::Pongo]);
    assert_eq!(leaf(&file, "point.x").chunks().next().unwrap().index(), Some(IndexForm::Split));
    assert_eq!([0, 2].map(|column| file.metadata().loss(column)), [None, Some(Loss::Decimals(0))]);

    let back = read_all(&file);
    let rounded = back["burst"].as_fixed_size_list().values().as_primitive::<Float64Type>();
    assert!(rounded.values().iter().all(|value| value.fract() == 0.0) && *back["point"] == *batch["point"]);

    let refuses = |options, message| assert_fails(FloeWriter::try_new(Vec::new(), batch.schema(), options), message);
    refuses(WriterOptions::new().with_column_codec("point.z", Codec::Elf), "no column \"point.z\"");
    refuses(WriterOptions::new().with_column_codec("pair", Codec::Elf), "elf codec cannot store");
    refuses(WriterOptions::new().with_max_error("counts", 1.0), "are for floats");
}

#[test]
fn a_short_fixed_size_list_is_stored_by_component_only_where_they_differ() {
    let file = open(&nested(3000), WriterOptions::new());
    assert_eq!(["vector.item", "burst.item"].map(|path| leaf(&file, path).chunks().count()), [3, 1]);
    assert!(bits(&file, "vector.item") < 7.0 && bits(&file, "burst.item") < 7.0);
}

#[test]
fn a_filter_on_a_field_skips_zones_and_sees_the_nulls_of_its_struct() {
    const ROWS: usize = 100_000;
    let (x, y) = (Float64Array::from_iter_values((0..ROWS).map(|row| row as f64)), Float64Array::from(walk(1, ROWS)));
    let valid = (0..ROWS).map(|row| row % 10 > 0).collect();
    let batch = table([("at", structure(&[("x", column(x)), ("y", column(y))], Some(valid)))]);
    let bytes = write(&batch, WriterOptions::new());

    let far = Filter::compare("at.x", Comparison::GtEq, &Float64Array::new_scalar(99_000.0));
    let (found, work) = read_cold(&bytes, |reader| reader.with_filter(far));
    let passes = BooleanArray::from_iter((0..ROWS).map(|row| Some(row >= 99_000 && row % 10 > 0)));
    assert_eq!(found, filter_record_batch(&batch, &passes).unwrap());
    assert!(work.values_decoded < 3000 && work.zones_skipped > 90, "{work:?}");
    assert_eq!(read_cold(&bytes, |reader| reader.with_filter(Filter::is_null("at.y"))).0.num_rows(), ROWS / 10);

    let in_list = open(&nested(10), WriterOptions::new()).reader().with_filter(Filter::is_null("frames.item.kind"));
    assert_fails(in_list.build(), "a filter cannot test List");
}

#[test]
fn one_rows_list_is_decoded_by_itself() {
    let batch = table([("frame", lists(column(Float64Array::from(walk(1, 3000 * 500))), [500; 3000]))]);
    let bytes = write(&batch, WriterOptions::new());
    let (found, work) = read_cold(&bytes, |reader| reader.with_row_selection(std::iter::once(2345..2346)));
    assert_eq!(found, batch.slice(2345, 1));
    assert!(work.values_decoded <= 1000 && work.bytes_read < 32 << 10, "{work:?}");
}

#[test]
fn a_row_of_more_items_than_a_leaf_holds_is_kept_whole() {
    const ITEMS: usize = 34_000_000;
    let batch = table([(
        "bits",
        lists(column(BooleanArray::new(arrow::buffer::BooleanBuffer::new_set(ITEMS), None)), [3, ITEMS - 5, 2]),
    )]);
    let file = open(&batch, WriterOptions::new());
    let codecs: Vec<Codec> = file.metadata().row_groups().iter().map(|group| group.chunks()[0].codec()).collect();
    assert_eq!(codecs, [Codec::Strata, Codec::Zstd, Codec::Strata]);
    assert!(read_all(&file) == batch);
}
