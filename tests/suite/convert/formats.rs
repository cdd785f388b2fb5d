//! Each format to each other, several inputs, sorting, and the safety of the output.

use std::ops::ControlFlow;
use std::path::Path;

use arrow::array::*;
use arrow::datatypes::DataType::{Time32, Timestamp};
use arrow::datatypes::TimeUnit::{Millisecond, Second};
use arrow::datatypes::{Int8Type, Int64Type};
use arrow::ipc::CompressionType;
use arrow::ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use floe::convert::{Conversion, Existing};
use floe::file::FloeFile;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{ConvertedType, Encoding};
use parquet::file::properties::WriterProperties;

use super::{put, read};
use crate::support::tables::*;
use crate::support::{assert_fails, assert_same, collect, try_collect};

fn names(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> =
        folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn every_type_passes_through_parquet_and_arrow() {
    let (folder, batch) = (tempfile::tempdir().unwrap(), every_type(150));
    // Parquet has no seconds.
    let in_seconds =
        |column: &usize| matches!(batch.column(*column).data_type(), Time32(Second) | Timestamp(Second, _));
    let batch =
        batch.project(&(0..batch.num_columns()).filter(|column| !in_seconds(column)).collect::<Vec<_>>()).unwrap();
    let mut input = put(folder.path(), "0.floe", &batch);
    for name in ["1.arrow", "2.arrows", "3.floe", "4.parquet", "5.floe"] {
        let output = folder.path().join(name);
        let report = Conversion::new([&input], &output).run().unwrap();
        let sizes = [&input, &output].map(|path| path.metadata().unwrap().len());
        assert_eq!((report.rows, [report.input_bytes, report.output_bytes]), (150, sizes));
        assert_same(&read(&output), &batch, name);
        input = output;
    }
}

fn write_batches(batches: Vec<RecordBatch>, path: &Path) -> Conversion {
    let schema = batches[0].schema();
    Conversion::from_reader(RecordBatchIterator::new(batches.into_iter().map(Ok), schema), path)
}

#[test]
fn parquet_gets_times_as_times_and_dictionaries_that_fit_their_keys() {
    let path = tempfile::tempdir().unwrap();
    let path = path.path().join("t.parquet");
    let batch = |first: i64| {
        let words: Vec<String> = (first..first + 100).map(|i| i.to_string()).collect();
        let times = TimestampSecondArray::from_iter_values(first..first + 100).with_timezone("Europe/Paris");
        table([
            ("d", column(words.iter().map(String::as_str).collect::<DictionaryArray<Int8Type>>())),
            ("t", column(times)),
        ])
    };
    write_batches(vec![batch(0), batch(100)], &path).run().unwrap();
    let back: Vec<_> = floe::convert::read([&path], &Default::default()).unwrap().map(Result::unwrap).collect();
    let in_milliseconds = |batch: RecordBatch| {
        let times = arrow::compute::cast(&batch["t"], &Timestamp(Millisecond, Some("Europe/Paris".into()))).unwrap();
        table([("d", batch["d"].clone()), ("t", times)])
    };
    assert_eq!(back, [batch(0), batch(100)].map(in_milliseconds));
    let stored = ParquetRecordBatchReaderBuilder::try_new(std::fs::File::open(&path).unwrap()).unwrap();
    assert_eq!(stored.parquet_schema().column(1).converted_type(), ConvertedType::TIMESTAMP_MILLIS);
}

#[test]
fn no_changed_byte_in_an_arrow_file_ends_the_process() {
    let folder = tempfile::tempdir().unwrap();
    let batch = readings(1, 40);
    let options = || IpcWriteOptions::default().try_with_compression(Some(CompressionType::ZSTD)).unwrap();
    let mut file = FileWriter::try_new_with_options(Vec::new(), &batch.schema(), options()).unwrap();
    let mut stream = StreamWriter::try_new_with_options(Vec::new(), &batch.schema(), options()).unwrap();
    file.write(&batch).unwrap();
    stream.write(&batch).unwrap();
    for sound in [file.into_inner().unwrap(), stream.into_inner().unwrap()] {
        let path = folder.path().join("t.arrow");
        let fails = |at: &usize| {
            let mut bytes = sound.clone();
            bytes[*at] ^= 0x41;
            std::fs::write(&path, bytes).unwrap();
            floe::convert::read([&path], &Default::default()).and_then(try_collect).is_err()
        };
        assert!((0..sound.len()).filter(fails).count() > 100);
    }
}

#[test]
fn a_batch_larger_than_the_sorts_memory_is_sorted() {
    const ROWS: i64 = 6000;
    let path = tempfile::tempdir().unwrap();
    let path = path.path().join("t.floe");
    let text = StringArray::from_iter_values(std::iter::repeat_n("x".repeat(40_000), ROWS as usize));
    let batch =
        table([("key", column(Int64Array::from_iter_values((0..ROWS).map(|i| i * 7 % ROWS)))), ("text", column(text))]);
    write_batches(vec![batch], &path).with_sort_by(["key"]).run().unwrap();
    let keys = collect(FloeFile::open(&path).unwrap().reader().with_projection([0]).build().unwrap());
    assert!(keys["key"].as_primitive::<Int64Type>().values().iter().copied().eq(0..ROWS));
}

#[test]
fn a_folder_merges_by_name_and_keeps_its_partitions() {
    let folder = tempfile::tempdir().unwrap();
    put(folder.path(), "in/site=a%2Fb/1.floe", &table([("x", column(Float32Array::from(vec![0.5])))]));
    let newer = table([("y", column(Int64Array::from(vec![7]))), ("x", column(Float64Array::from(vec![0.1])))]);
    put(folder.path(), "in/site=c/2.floe", &newer);
    put(folder.path(), "in/_temporary/3.floe", &newer);
    let expected = table([
        ("x", column(Float64Array::from(vec![0.5, 0.1]))),
        ("site", column(StringArray::from(vec!["a/b", "c"]))),
        ("y", column(Int64Array::from(vec![None, Some(7)]))),
    ]);
    assert_same(&read(&folder.path().join("in")), &expected, "merged");

    let text = put(folder.path(), "text.floe", &table([("y", column(StringArray::from(vec!["seven"])))]));
    let conversion = Conversion::new([folder.path().join("in"), text], folder.path().join("out.floe"));
    assert_fails(conversion.run(), "column \"y\" is Int64 in");
}

#[test]
fn sorting_is_stable_puts_nulls_last_and_takes_any_name() {
    let folder = tempfile::tempdir().unwrap();
    let keys = Int64Array::from_iter((0..100).map(|i| (i % 10 != 0).then_some(-i % 3)));
    let batch = table([("A, \"b\".c", column(keys.clone())), ("row", column(Int64Array::from_iter_values(0..100)))]);
    let (input, output) = (put(folder.path(), "in.floe", &batch), folder.path().join("out.floe"));
    let mut expected: Vec<i64> = (0..100).collect();
    expected.sort_by_key(|&row| keys.iter().nth(row as usize).unwrap().unwrap_or(i64::MAX));
    for name in ["A, \"b\".c", "\"A, \"\"b\"\".c\",row"] {
        Conversion::new([&input], &output).with_sort_by([name]).with_existing(Existing::Replace).run().unwrap();
        assert_eq!(read(&output)["row"].as_primitive::<Int64Type>().values()[..], expected);
    }
    assert_fails(
        Conversion::new([&input], folder.path().join("no.floe")).with_sort_by(["row,z"]).run(),
        "no column \"z\"",
    );
}

#[test]
fn a_sorted_conversion_records_its_order() {
    let folder = tempfile::tempdir().unwrap();
    let (input, output) = (put(folder.path(), "in.floe", &readings(3, 100)), folder.path().join("out.floe"));
    Conversion::new([input], &output).with_sort_by(["ts", "sensor"]).run().unwrap();
    assert_eq!(FloeFile::open(output).unwrap().metadata().sort_key(), [1, 0]);
}

#[test]
fn no_failure_touches_the_input_or_an_earlier_output_or_leaves_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let input = put(folder.path(), "in.floe", &readings(2, 200));
    let earlier = put(folder.path(), "out.floe", &readings(1, 1));
    let (damaged, link) = (folder.path().join("damaged.floe"), folder.path().join("link.floe"));
    let mut bytes = std::fs::read(&input).unwrap();
    bytes[FloeFile::open(&input).unwrap().metadata().row_groups()[8].byte_range().end as usize - 1] ^= 1;
    std::fs::write(&damaged, bytes).unwrap();
    std::fs::hard_link(&input, &link).unwrap();
    let contents = || {
        names(folder.path())
            .into_iter()
            .map(|name| (std::fs::read(folder.path().join(&name)).unwrap(), name))
            .collect::<Vec<_>>()
    };
    let before = contents();

    let replace = |input: &Path, output: &Path| Conversion::new([input], output).with_existing(Existing::Replace);
    assert_fails(Conversion::new([&input], &earlier).run(), "out.floe: it exists");
    assert_fails(replace(&input, &link).run(), "both an input and the output");
    assert_fails(replace(folder.path(), &earlier).run(), "both an input and the output");
    assert_fails(replace(&damaged, &earlier).run(), "damaged.floe: row group 8, column \"value\"");
    assert_fails(replace(&input, &folder.path().join("missing/out.floe")).run(), "missing/out.floe");
    assert_fails(replace(&input, &folder.path().join("out.xlsx")).run(), "does not tell a format");
    let stop = |progress: floe::convert::Progress| {
        if progress.rows > 100 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    assert_fails(replace(&input, &earlier).run_with(stop), "interrupted");
    assert!(before == contents());
}

#[test]
fn unreadable_inputs_are_named_with_their_cause() {
    let folder = tempfile::tempdir().unwrap();
    let cases: [(&str, &[u8], &str); 8] = [
        ("a.parquet", b"", "the file is empty"),
        ("b.parquet", b"x,y\n1,2\n3,4\n", "not a Parquet file"),
        ("c.parquet", b"PAR1 and then nothing", "the Parquet file is truncated"),
        ("d.parquet", b"PARE secret \x08\0\0\0PARE", "the Parquet file is encrypted"),
        ("plain-footer.parquet", b"PAR1\x8c\0\0\x03\0\0\0PAR1", "the Parquet file is encrypted"),
        ("e.arrow", b"PAR1 and then nothing", "not an Arrow IPC file"),
        ("f.arrow", b"ARROW1\0\0 and then nothing", "the Arrow IPC file is truncated"),
        ("g.csv", b"PAR1\0\0\0\0\x15\x04\x15", "line 1 has a zero byte"),
    ];
    for (name, bytes, cause) in cases {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        assert_fails(
            Conversion::new([folder.path().join(name)], folder.path().join("out.floe")).run(),
            &format!("{name}: {cause}"),
        );
    }
}

#[test]
fn parquets_alp_encoding_is_refused_by_name() {
    let batch = table([("x", column(Float64Array::from(vec![0.0; 3])))]);
    let properties =
        WriterProperties::builder().set_dictionary_enabled(false).set_encoding(Encoding::BYTE_STREAM_SPLIT);
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(&batch).unwrap();
    let split = writer.into_inner().unwrap();

    // Thrift spells BYTE_STREAM_SPLIT as 0x12 and ALP as 0x14: in a page's header, and in the footer's list.
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("alp.parquet");
    for place in [[0x06, 0x15, 0x12], [0x25, 0x06, 0x12]] {
        let mut bytes = split.clone();
        bytes[split.windows(3).position(|window| window == place).unwrap() + 2] = 0x14;
        std::fs::write(&path, bytes).unwrap();
        assert_fails(Conversion::new([&path], folder.path().join("out.floe")).run(), "uses the ALP encoding");
    }
}

#[test]
fn a_wide_parquet_file_is_read_in_slabs_that_join_up() {
    let path = tempfile::tempdir().unwrap();
    let path = path.path().join("t.parquet");
    let rows = Int32Array::from_iter_values((0..9500).map(|row| row / 7));
    let batch = table((0..1001).map(|i| (format!("c{i}"), column(rows.slice(i, 8400)))));
    write_batches(vec![batch.clone()], &path).run().unwrap();
    assert_same(&read(&path), &batch, "slabs");
}

#[test]
fn a_table_of_ten_thousand_columns_converts() {
    let folder = tempfile::tempdir().unwrap();
    let batch = table((0..10_000).map(|i| (format!("c{i}"), column(Float64Array::from(walk(i, 20))))));
    let (parquet, floe) = (folder.path().join("wide.parquet"), folder.path().join("wide.floe"));
    Conversion::new([put(folder.path(), "in.floe", &batch)], &parquet).run().unwrap();
    Conversion::new([parquet], &floe).run().unwrap();
    assert_same(&read(&floe), &batch, "wide");
}
