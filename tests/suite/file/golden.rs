//! Files that releases wrote. Every later release must read them, so they are only ever added to.
//!
//! To add one, add a case and run this test with `FLOE_WRITE_GOLDEN=1`, which writes the files that do not exist yet.

use std::path::Path;

use arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch};
use arrow::datatypes::Float64Type;
use floe::array::Comparison;
use floe::codec::{Codec, Goal};
use floe::file::{FORMAT_VERSION, Filter, FloeFile, IndexForm, WriterOptions};

use crate::support::layouts::*;
use crate::support::tables::*;
use crate::support::*;

/// Columns that between them take each way from floats to integers, and each kind of block.
fn floats() -> RecordBatch {
    const ROWS: usize = 1100;
    let mut numbers = Numbers(3);
    let pool: Vec<f64> = (0..40).map(|_| f64::from_bits(numbers.next() >> 2)).collect();
    let mut of_walk = |change: &dyn Fn(f64, &mut Numbers) -> f64| -> ArrayRef {
        column(Float64Array::from_iter_values(walk(4, ROWS).into_iter().map(|value| change(value, &mut numbers))))
    };
    let curve = |i: f64| if i < 500.0 { i * i / 4.0 } else { (i.sqrt() * 1e5).floor() };
    table([
        ("value", column(awkward(1, ROWS))),
        ("single", column(awkward32(2, ROWS))),
        ("near", of_walk(&|value, numbers| f64::from_bits(value.to_bits() + numbers.below(3)))),
        ("few", of_walk(&|_, numbers| pool[numbers.below(40) as usize])),
        ("bits", of_walk(&|_, numbers| f64::from_bits(1 << 62 | numbers.below(5000)))),
        ("curve", column(Float64Array::from_iter_values((0..ROWS).map(|i| curve(i as f64))))),
    ])
}

const VERSIONS: [u16; 2] = [1, 2];

fn golden(version: u16, name: &str, batch: &RecordBatch, options: WriterOptions) -> FloeFile {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/golden/v{version}/{name}.floe"));
    if std::env::var_os("FLOE_WRITE_GOLDEN").is_some() && version == FORMAT_VERSION && !path.exists() {
        std::fs::write(&path, write(batch, options)).unwrap();
    }
    let file = FloeFile::open(path).unwrap();
    file.verify().unwrap();
    assert_eq!(file.metadata().version(), version);
    file
}

#[test]
fn lossless_files_give_the_bits_that_they_were_made_from() {
    let new = WriterOptions::new;
    let mut cases = vec![
        ("types".to_owned(), every_type(300), new().with_row_group_rows(200)),
        ("readings".to_owned(), readings(3, 1500), new()),
        ("smallest".to_owned(), floats(), new().with_goal(Goal::Smallest)),
    ];
    for &codec in Codec::ALL {
        cases.push((codec.to_string(), floats(), new().with_codec(codec)));
        if codec.supports_integers() {
            let options = new().with_column_codec("sensor", codec).with_column_codec("ts", codec);
            cases.push((format!("{codec}-integers"), readings(2, 600).project(&[0, 1]).unwrap(), options));
        }
    }
    for (name, batch, options) in cases {
        VERSIONS
            .into_iter()
            .for_each(|version| assert_holds(&golden(version, &name, &batch, options.clone()), &batch, &name));
    }
}

#[test]
fn whole_tables_give_the_bits_that_they_were_made_from() {
    let new = WriterOptions::new;
    let mut numbers = Numbers(9);
    let pool: Vec<i64> = (0..7000).map(|_| numbers.next() as i64).collect();
    let scattered =
        table([("c", column(Int64Array::from_iter_values((0..20_000).map(|_| pool[numbers.below(7000) as usize]))))]);
    let cases = [
        ("nested", nested(600), new()),
        ("interleaved", interleaved(6, 1600), new()),
        ("related", related(1500), new()),
        ("identifiers", identifiers(4500).project(&[0, 2]).unwrap(), new()),
        ("uuids", identifiers(300).project(&[1]).unwrap(), new()),
        ("patterned", patterned(5000).project(&[0, 1, 2, 3, 4]).unwrap(), new()),
        ("computed", patterned(1500).project(&[5]).unwrap(), new().with_goal(Goal::Smallest)),
        ("scattered", scattered, new()),
    ];
    for (name, batch, options) in cases {
        let file = golden(2, name, &batch, options);
        assert_holds(&file, &batch, name);
        match name {
            "nested" => assert!((0..batch.num_columns()).any(|column| file.metadata().leaves(column).len() > 1)),
            "interleaved" => assert!(!file.metadata().series_key().is_empty()),
            "related" => {
                assert!(["sum", "end", "text copy"].iter().any(|path| !leaf(&file, path).sources().is_empty()));
            }
            _ => {}
        }
    }
}

#[test]
fn recovery_keeps_a_files_version() {
    for version in VERSIONS {
        let path = format!("{}/tests/golden/v{version}/types.floe", env!("CARGO_MANIFEST_DIR"));
        let (sound, mut saved) = (bytes::Bytes::from(std::fs::read(path).unwrap()), Vec::new());
        floe::file::recover(sound.slice(..sound.len() - 9), &mut saved).unwrap();
        let saved = FloeFile::try_new(bytes::Bytes::from(saved)).unwrap();
        assert_eq!(saved.metadata().version(), version);
        assert_holds(&saved, &every_type(300), "recovered");
    }
}

#[test]
fn indexes_find_every_value() {
    let batch = table([("value", column(awkward(5, 5000)))]);
    let values = batch.column(0).as_primitive::<Float64Type>();
    for (version, form) in
        VERSIONS.into_iter().flat_map(|version| [(version, IndexForm::Merge), (version, IndexForm::Split)])
    {
        let file = golden(
            version,
            &format!("index-{form}"),
            &batch,
            WriterOptions::new().with_codec(Codec::Camel).with_index("value", form),
        );
        let mut lookups = 0;
        for wanted in values.iter().flatten().step_by(17).filter(|value| !value.is_nan()) {
            let filter = Filter::compare("value", Comparison::Eq, &Float64Array::new_scalar(wanted));
            let mut reader = file.reader().with_filter(filter).build().unwrap();
            let found: usize = reader.by_ref().map(|batch| batch.unwrap().num_rows()).sum();
            assert_eq!(found, values.iter().filter(|&value| value == Some(wanted)).count());
            lookups += reader.metrics().index_lookups;
        }
        assert!(lookups > 100);
    }
}

#[test]
fn lossy_files_stay_within_their_bounds() {
    let batch = table(["near", "round"].map(|name| (name, column(Float64Array::from(walk(6, 2000))))));
    for version in VERSIONS {
        let back = read_all(&golden(
            version,
            "lossy",
            &batch,
            WriterOptions::new().with_max_error("near", 0.3).with_decimals("round", 1),
        ));
        for (column, bound) in [(0, 0.3), (1, 0.0501)] {
            let [before, after] =
                [&batch, &back].map(|batch| batch.column(column).as_primitive::<Float64Type>().values());
            assert!(before.len() == after.len() && before.iter().zip(after).all(|(a, b)| (a - b).abs() <= bound));
        }
    }
}

/// The release that wrote this file could not read it.
#[test]
fn columns_of_empty_lists_open() {
    let file = FloeFile::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v2/empty-lists.floe")).unwrap();
    file.verify().unwrap();
    let batch = read_all(&file);
    let lengths =
        |column: &ArrayRef| Vec::from_iter(column.as_list::<i32>().iter().map(|list| list.map(|list| list.len())));
    let (empty, null) = (Some(0), None);
    assert_eq!(
        Vec::from_iter(batch.columns()[1..].iter().map(lengths)),
        [[empty, null, empty], [empty, empty, null], [empty; 3]]
    );
}
