//! What is written comes back, and what the writer records is true.

use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::*;
use floe::codec::{Codec, Goal};
use floe::file::{FloeFile, FloeWriter, IndexForm, Loss, WriterOptions, limits};

use crate::support::tables::*;
use crate::support::*;

fn write_each(batches: &[RecordBatch], options: WriterOptions) -> FloeFile {
    let mut writer = FloeWriter::try_new(Vec::new(), batches[0].schema(), options).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    FloeFile::try_new(bytes::Bytes::from(writer.finish().unwrap())).unwrap()
}

#[test]
fn every_type_returns_with_its_nulls_and_metadata() {
    for (len, goal) in [(0, Goal::Balanced), (1, Goal::Balanced), (5000, Goal::Balanced), (2000, Goal::Smallest)] {
        let batch = every_type(len + 3).slice(3, len);
        let pieces = [batch.slice(0, len / 3), batch.slice(len / 3, len - len / 3)];
        let file = write_each(&pieces, WriterOptions::new().with_goal(goal).with_row_group_rows(1500));
        file.verify().unwrap();
        assert_same(&read_all(&file), &batch, "every type");
    }
}

#[test]
fn a_named_codec_is_always_used() {
    let batch = every_type(2100).project(&[0, 1, 3]).unwrap();
    for &codec in Codec::ALL {
        let of_integers = if codec.supports_integers() { codec } else { Codec::Strata };
        let file = open(&batch, WriterOptions::new().with_codec(codec).with_column_codec("c3", of_integers));
        let used: Vec<Codec> = file.metadata().row_groups()[0].chunks().iter().map(|chunk| chunk.codec()).collect();
        assert_eq!(used, [codec, codec, of_integers]);
        assert_same(&read_all(&file), &batch, codec.name());
    }
}

#[test]
fn a_table_without_columns_keeps_its_row_count() {
    let batch = readings(1, 10).project(&[]).unwrap();
    assert_eq!(read_all(&open(&batch, WriterOptions::new())).num_rows(), 10);
}

#[test]
fn dictionaries_that_change_return_even_when_together_they_outgrow_their_keys() {
    let batch = |first: usize| {
        let words: Vec<String> = (0..300).map(|i| format!("w{}", first + i % 100)).collect();
        let flat = column(words.iter().map(String::as_str).collect::<DictionaryArray<Int8Type>>());
        let nested = StructArray::from(vec![(Arc::new(Field::new("d", flat.data_type().clone(), true)), flat.clone())]);
        table([("flat", flat), ("nested", column(nested))])
    };
    let batches = [batch(0), batch(100), batch(200)];
    let read: Vec<_> =
        write_each(&batches, WriterOptions::new()).reader().build().unwrap().map(Result::unwrap).collect();
    assert_eq!(read, batches);
}

#[test]
fn an_ordered_dictionary_keeps_its_order() {
    let sizes: DictionaryArray<Int8Type> = ["small", "medium", "large"].into_iter().collect();
    let field = Field::new("size", sizes.data_type().clone(), false).with_dict_is_ordered(true);
    let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![column(sizes.clone())]).unwrap();
    let back = open(&batch, WriterOptions::new()).reader().build().unwrap().next().unwrap().unwrap();
    assert_eq!(back.column(0).as_any_dictionary().values(), sizes.values());
    assert_eq!(back.schema().field(0).dict_is_ordered(), Some(true));
}

#[test]
fn row_groups_end_where_a_sorted_key_changes_after_a_long_run() {
    let lens = |batch| {
        open(&batch, WriterOptions::new()).metadata().row_groups().iter().map(|g| g.num_rows()).collect::<Vec<_>>()
    };
    assert_eq!(lens(readings(4, 50_001)), [50_001; 4]);
    assert_eq!(lens(readings(140, 1_000)), [131_072, 8_928]);
}

#[test]
fn the_sort_key_is_noticed_and_never_claimed_falsely() {
    let key = |batch: &RecordBatch, expected: &[&str]| {
        let options = WriterOptions::new().with_row_group_rows(100).with_expected_order(expected.iter().copied());
        open(batch, options).metadata().sort_key().to_vec()
    };
    let sorted = readings(3, 250);
    assert_eq!(key(&sorted, &[]), [0, 1]);
    assert_eq!(key(&sorted, &["sensor"]), [0]);
    assert_eq!(key(&sorted, &["sensor", "value"]), [0]);
    assert_eq!(key(&sorted, &["value"]), [0, 1]);

    let integers = |values: Vec<Option<i64>>| table([("x", column(Int64Array::from(values)))]);
    assert_eq!(key(&integers((0..200).map(Some).collect()), &[]), [0]);
    // It falls only between two row groups.
    assert!(key(&integers((0..200).map(|i| Some(i % 100)).collect()), &["x"]).is_empty());
    assert!(key(&integers((0..200).map(|i| (i != 150).then_some(i)).collect()), &["x"]).is_empty());
    assert!(key(&table([("x", column(Float64Array::from(vec![-1.0, 0.0, -0.0, 1.0])))]), &["x"]).is_empty());
}

#[test]
fn losses_are_bounded_and_recorded() {
    let plain = awkward(1, 4000).unary::<_, Float64Type>(|value| value * 1.001);
    let batch = table(["near", "round", "exact"].map(|name| (name, column(plain.clone()))));
    let file = open(&batch, WriterOptions::new().with_max_error("near", 0.5).with_decimals("round", 1));
    assert_eq!([0, 1, 2].map(|c| file.metadata().loss(c)), [Some(Loss::MaxError(0.5)), Some(Loss::Decimals(1)), None]);
    let chunks = file.metadata().row_groups()[0].chunks();
    assert_eq!([chunks[0].codec(), chunks[1].codec()], [Codec::Neats, Codec::Camel]);

    let back = read_all(&file);
    assert_eq!(back.column(2), batch.column(2));
    let [near, round] = [0, 1].map(|c| back.column(c).as_primitive::<Float64Type>());
    assert!(near.nulls() == plain.nulls() && round.nulls() == plain.nulls() && *near != plain);
    for ((value, near), round) in plain.iter().flatten().zip(near.iter().flatten()).zip(round.iter().flatten()) {
        assert!(near.to_bits() == value.to_bits() || (near - value).abs() <= 0.5);
        assert!(if value.is_finite() {
            round == format!("{value:.1}").parse::<f64>().unwrap()
        } else {
            round.to_bits() == value.to_bits()
        });
    }
}

#[test]
fn wrong_options_are_refused_by_name() {
    let refuses =
        |options, message| assert_fails(FloeWriter::try_new(Vec::new(), readings(1, 1).schema(), options), message);
    let new = WriterOptions::new;
    refuses(new().with_index("nope", IndexForm::Merge), "no column \"nope\"");
    refuses(new().with_index("ts", IndexForm::Merge), "column \"ts\": an index");
    refuses(new().with_column_codec("ts", Codec::Elf), "elf codec cannot store Timestamp");
    refuses(new().with_max_error("value", 1.0).with_decimals("value", 1), "both");
    refuses(new().with_max_error("value", 1.0).with_column_codec("value", Codec::Elf), "needs the neats codec");
    refuses(new().with_row_group_rows(0), "not 0");
    for bound in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        refuses(new().with_max_error("value", bound), "positive and finite");
    }
    assert_fails(new().set("codec", "value=gzip"), "unknown codec \"gzip\"");
    assert_eq!(new().set("codec", "a=b=elf").unwrap(), new().with_column_codec("a=b", Codec::Elf));
}

#[test]
fn a_batch_of_another_shape_is_refused_and_the_writer_goes_on() {
    let batch = readings(1, 10);
    let mut writer = FloeWriter::try_new(Vec::new(), batch.schema(), WriterOptions::new()).unwrap();
    assert_fails(writer.write(&batch.project(&[0]).unwrap()), "has 1 columns");
    assert_fails(writer.write(&batch.project(&[0, 2, 1]).unwrap()), "column \"ts\"");
    writer.write(&batch).unwrap();
    assert_eq!(writer.finish().unwrap(), write(&batch, WriterOptions::new()));
}

#[test]
fn a_writer_that_lost_rows_cannot_finish() {
    let (batch, mut disk) = (readings(1, 5000), [0; 1000]);
    let mut writer = FloeWriter::try_new(&mut disk[..], batch.schema(), WriterOptions::new()).unwrap();
    writer.write(&batch).unwrap();
    assert_fails(writer.flush(), "failed to write");
    assert_fails(writer.finish(), "already failed");
}

#[test]
fn the_deepest_type_is_stored_and_a_deeper_one_refused() {
    let nested = |depth| (0..depth).fold(DataType::Int32, |inner, _| DataType::new_list(inner, true));
    let batch = table([("x", new_null_array(&nested(limits::MAX_DEPTH), 2))]);
    assert_same(&read_all(&open(&batch, WriterOptions::new())), &batch, "deep");
    let deeper = Schema::new(vec![Field::new("x", nested(limits::MAX_DEPTH + 1), true)]);
    assert_fails(FloeWriter::try_new(Vec::new(), deeper.into(), WriterOptions::new()), "depth");
}
