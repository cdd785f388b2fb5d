//! What a commit keeps, and what it refuses.

use floe::codec::Codec;
use floe::convert::{Conversion, CsvOptions};
use floe::file::{FloeFile, IndexForm, WriterOptions};
use floe::live::AppendOptions;
use floe::sql::FloeSessionExt;

use super::{Local, append, at_once, batch};
use crate::support::tables::every_type;
use crate::support::{assert_fails, assert_same, read_all};

#[test]
fn the_table_remembers_its_options_for_every_way_of_appending() {
    let local = Local::new();
    let writer = WriterOptions::new().with_column_codec("v", Codec::Elf).with_index("v", IndexForm::Split);
    let options = AppendOptions::new().with_writer(writer).with_sort_by(["ts"]).with_partition_by(["site,day"]);
    let rows = |rows: &str| format!("SELECT * FROM (VALUES {rows}) AS t(site, day, ts, v)");
    local.add(&rows("('a/b c%', 1, 2, 0.5), ('', 2, 1, 1.5), ('a/b c%', 1, 1, 2.5)"), &options).unwrap();
    local.add(&rows("('__HIVE_DEFAULT_PARTITION__', 1, 4, 3.5)"), &AppendOptions::new()).unwrap();
    local.cells("CREATE EXTERNAL TABLE live STORED AS FLOE LOCATION $t");
    assert_eq!(local.cells("INSERT INTO live VALUES (6, 4.5, 'é', 3), (5, 5.5, 'é', 3)"), "2");
    assert_eq!(local.cells(&format!("COPY ({}) TO $t STORED AS FLOE", rows("('é', 3, 7, 6.5)"))), "1");

    let expected =
        "1 1.5  2; 1 2.5 a/b c% 1; 2 0.5 a/b c% 1; 4 3.5 __HIVE_DEFAULT_PARTITION__ 1; 5 5.5 é 3; 6 4.5 é 3; 7 6.5 é 3";
    assert_eq!(local.cells("SELECT * FROM live ORDER BY ts, v"), expected);
    assert_eq!(local.cells("SELECT sum(v) FROM $t WHERE site = 'a/b c%' AND day < 2"), "3.0");
    assert_eq!(local.table.verify().unwrap().commit, 4);
    for path in local.files("data") {
        let file = FloeFile::open(path).unwrap();
        let chunk = &file.metadata().row_groups()[0].chunks()[1];
        assert_eq!(
            (chunk.codec(), chunk.index(), file.metadata().sort_key()),
            (Codec::Elf, Some(IndexForm::Split), &[0][..])
        );
    }
    assert_fails(
        local.add(&rows("('a', 1, 1, 1.0)"), &AppendOptions::new().with_partition_by(["day"])),
        "cannot change",
    );
    assert_fails(local.add(&rows("('a', 1, 1, 1.0), (NULL, 1, 1, 1.0)"), &AppendOptions::new()), "\"site\" has a null");
    assert_fails(local.add("SELECT 1 AS ts", &AppendOptions::new()), "no column \"site\"");
    assert_eq!(local.files("data").len(), 5);
}

#[test]
fn every_type_comes_back_through_appends_and_compaction() {
    let (local, all) = (Local::new(), every_type(300));
    (0..3).for_each(|part| drop(append(&local.table, all.slice(100 * part, 100), &AppendOptions::new()).unwrap()));
    for name in ["before.floe", "after.floe"] {
        let out = local.folder.path().join(name);
        Conversion::new([local.path("")], &out).run().unwrap();
        let back = read_all(&FloeFile::open(out).unwrap());
        let columns =
            back.columns().iter().zip(all.columns()).map(|(own, was)| match own.data_type() == was.data_type() {
                true => own.clone(),
                false => arrow::compute::cast(own, was.data_type()).unwrap(),
            });
        assert_same(&arrow::array::RecordBatch::try_new(all.schema(), columns.collect()).unwrap(), &all, name);
        local.table.compact(&at_once()).unwrap();
    }
    assert_eq!(local.files("data").len(), 1);
}

#[test]
fn schemas_drift_and_the_bounds_in_the_log_follow() {
    let (local, none) = (Local::new(), AppendOptions::new());
    let time = |count: i64, unit: &str| format!("arrow_cast({count}, 'Timestamp({unit})') AS ts");
    local.add(&format!("SELECT {}, 3 AS v, CAST(NULL AS DOUBLE) AS note", time(2, "s")), &none).unwrap();
    local.add(&format!("SELECT -0.5 AS v, {}, 'x' AS note, true AS new", time(1500, "ms")), &none).unwrap();
    local.add(&format!("SELECT {}, 7 AS v", time(9, "s")), &none).unwrap();
    let all =
        "1970-01-01T00:00:01.500 -0.5 x true; 1970-01-01T00:00:02 3.0 NULL NULL; 1970-01-01T00:00:09 7.0 NULL NULL";
    for _ in 0..2 {
        assert_eq!(local.cells("SELECT * FROM $t ORDER BY ts"), all);
        for (filter, v) in [
            ("v = 3", "3.0"),
            ("v < 0", "-0.5"),
            ("ts = '1970-01-01T00:00:02'", "3.0"),
            ("new IS NULL AND v > 3", "7.0"),
            ("note = 'x'", "-0.5"),
        ] {
            assert_eq!(local.cells(&format!("SELECT v FROM $t WHERE {filter}")), v, "{filter}");
        }
        local.table.compact(&at_once()).unwrap();
    }
}

#[test]
fn a_batch_that_does_not_fit_is_refused_whole() {
    for (first, second, cause) in [
        ("0.5", "unnest([1, 9007199254740993])", "9007199254740993"),
        ("9007199254740993", "0.5", "9007199254740993"),
        ("1", "'one'", "Utf8 in the batch"),
    ] {
        let local = Local::new();
        local.add(&format!("SELECT {first} AS v"), &AppendOptions::new()).unwrap();
        assert_fails(local.add(&format!("SELECT {second} AS v"), &AppendOptions::new()), cause);
        assert_eq!((local.cells("SELECT * FROM $t").as_str(), local.files("data").len()), (first, 1));
    }
    let local = Local::with_batches(1);
    local.cells("CREATE EXTERNAL TABLE live STORED AS FLOE LOCATION $t");
    let fails_late = "INSERT INTO live SELECT 1, 1 / (100000 - value), 0.5 FROM range(200000)";
    assert_fails(local.try_run(fails_late), "Divide by zero");
    assert_eq!((local.cells("SELECT count(*) FROM live").as_str(), local.files("data").len()), ("10", 1));
}

#[test]
fn a_named_batch_is_added_once_even_after_compaction() {
    let local = Local::new();
    let add =
        |number| append(&local.table, batch(number), &AppendOptions::new().with_batch(format!("b{number}"))).unwrap();
    assert!((0..70).map(add).all(|first| !first.was_there && first.rows == 10));
    local.table.compact(&at_once()).unwrap();
    assert!((0..70).map(add).all(|again| again.was_there && again.rows == 0));
    assert_eq!(local.cells("SELECT count(*), count(DISTINCT ts) FROM $t"), "700 700");
}

#[test]
fn text_stays_text_in_a_batch_where_it_looks_like_numbers() {
    let local = Local::new();
    for rows in ["a7,1", "42,2.5"] {
        let path = local.folder.path().join("in.csv");
        std::fs::write(&path, format!("id,v\n{rows}\n")).unwrap();
        local.table.append_files([path], &CsvOptions::new(), &AppendOptions::new()).unwrap();
    }
    assert_eq!(local.cells("SELECT id || '!', v FROM $t ORDER BY v"), "a7! 1.0; 42! 2.5");
}

#[test]
fn a_plain_folder_is_adopted_and_a_session_that_had_it_follows() {
    let local = Local::new();
    local
        .cells("COPY (SELECT value AS ts, value % 2 AS part FROM range(6)) TO $t STORED AS FLOE PARTITIONED BY (part)");
    local.cells("CREATE EXTERNAL TABLE declared STORED AS FLOE LOCATION $t");
    let registered = local.session.register_floe("early", local.path("").display().to_string());
    floe::sql::blocking::runtime().unwrap().block_on(registered).unwrap();
    let appended = local.add("SELECT 1 AS part, 7 AS ts", &AppendOptions::new()).unwrap();
    assert!(appended.notes[0].contains("became a live table, with its 2 files"), "{appended:?}");
    local.cells("INSERT INTO early VALUES (9, 1)");
    for _ in 0..2 {
        for table in ["early", "declared", "$t"] {
            assert_eq!(
                local.cells(&format!("SELECT part, sum(ts) FROM {table} GROUP BY part ORDER BY part")),
                "0 6; 1 25"
            );
        }
        local.table.compact(&at_once()).unwrap();
    }
    assert_eq!(local.table.verify().unwrap().files.len(), 2);
}
