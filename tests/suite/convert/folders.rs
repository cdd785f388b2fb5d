//! Conversions and queries find the same files, in Floe's format and in Parquet.

use std::path::Path;

use arrow::array::*;
use arrow::datatypes::DataType;
use floe::convert::{Conversion, CsvOptions, session_context};
use floe::sql::FloeSessionExt;

use super::{cells, convert, put};
use crate::support::assert_fails;
use crate::support::sql::{query, try_query};
use crate::support::tables::{column, table};

/// Makes each file, with its number in `names` as its one value. `EXT` in a name is the format's extension.
fn make(folder: &Path, extension: &str, names: &[&str]) {
    for (number, name) in names.iter().enumerate() {
        let (floe, made) = (
            put(folder, "new.floe", &table([("v", column(Int64Array::from(vec![number as i64])))])),
            folder.join(format!("made.{extension}")),
        );
        Conversion::new([&floe], &made).run().unwrap();
        let path = folder.join("t").join(name.replace("EXT", extension));
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::rename(made, path).unwrap();
    }
}

/// The rows and the notes of a conversion, which a query must give too.
async fn both(location: &Path) -> (String, [String; 2]) {
    let ((converted, notes), session) = (convert(location, CsvOptions::new()).unwrap(), session_context().unwrap());
    let queried = query(&session, &format!("SELECT * FROM '{}' ORDER BY v", location.display())).await;
    let mut rows: Vec<String> = cells(&converted).split("; ").map(Into::into).collect();
    rows.sort();
    assert_eq!(cells(&queried), rows.join("; "), "{}", location.display());
    (cells(&queried), [notes, session.take_floe_notes().join("\n")])
}

#[tokio::test]
async fn hidden_names_are_left_out_and_patterns_keep_to_their_levels() {
    for extension in ["floe", "parquet"] {
        let folder = tempfile::tempdir().unwrap();
        let names = [
            "a.EXT",
            "old/b.EXT",
            "old/older/c.EXT",
            "_temporary/d.EXT",
            "old/.e.EXT",
            "old/_f.EXT",
            "old/000000_0",
            "a[1].EXT",
        ];
        make(folder.path(), extension, &names);
        let cases = [
            ("t", "0; 1; 2; 6; 7"),
            ("t/*.EXT", "0; 7"),
            ("t/*/*.EXT", "1"),
            ("t/**/*.EXT", "0; 1; 2; 7"),
            ("t/old/*", "1; 6"),
            ("t/o*/", "1; 2; 6"),
            ("t/?.EXT", "0"),
            ("t/a[1].EXT", "7"),
            ("t/_temp*/*.EXT", "3"),
            ("t/_temporary", "3"),
            ("t/old/000000_0", "6"),
        ];
        for (location, expected) in cases {
            let (rows, notes) = both(&folder.path().join(location.replace("EXT", extension))).await;
            assert_eq!((rows.as_str(), notes.concat().as_str()), (expected, ""), "{location} as {extension}");
        }
        assert_fails(convert(&folder.path().join("t/z*"), CsvOptions::new()), "no file matches it");
    }
}

#[tokio::test]
async fn a_star_matches_a_partition_and_an_empty_part_gets_a_note() {
    for extension in ["floe", "parquet"] {
        let folder = tempfile::tempdir().unwrap();
        make(folder.path(), extension, &["_k=a/1.EXT", "_k=b%20c/2.EXT", "_k=__HIVE_DEFAULT_PARTITION__/3.EXT"]);
        std::fs::write(folder.path().join(format!("t/_k=a/0.{extension}")), "").unwrap();
        for location in ["t".to_owned(), format!("t/*/*.{extension}")] {
            let (rows, notes) = both(&folder.path().join(location)).await;
            assert_eq!(rows, "0 a; 1 b c; 2 NULL");
            assert!(
                notes.iter().all(|note| note.contains(&format!("_k=a/0.{extension}, which is empty"))),
                "{notes:?}"
            );
        }
    }
}

#[tokio::test]
async fn a_table_with_a_log_is_refused_or_read_by_pattern_with_a_warning() {
    for (format, log) in
        [("Delta", "_delta_log/0.json"), ("Iceberg", "metadata/v1.metadata.json"), ("Hudi", ".hoodie/x")]
    {
        let (folder, session) = (tempfile::tempdir().unwrap(), session_context().unwrap());
        make(folder.path(), "parquet", &["data/0.EXT", "data/1.EXT", log]);
        for location in [folder.path(), &folder.path().join("t")] {
            assert_fails(convert(location, CsvOptions::new()), format);
            assert_fails(try_query(&session, &format!("SELECT * FROM '{}'", location.display())).await, format);
        }
        for location in ["t/**/*.parquet", "t/data"] {
            let (rows, notes) = both(&folder.path().join(location)).await;
            assert!(rows == "0; 1" && notes.iter().all(|note| note.contains(format)), "{location}: {notes:?}");
        }
    }
}

#[tokio::test]
async fn partition_columns_keep_their_types_unless_an_older_file_has_none() {
    let (folder, session) = (tempfile::tempdir().unwrap(), session_context().unwrap());
    let (path, columns) = (folder.path().display(), "month, day, odd, site");
    let rows = "SELECT value AS v, CAST(value AS INT) AS month, DATE '2024-02-01' AS day, value = 9 AS odd, '007' AS site FROM range(9, 13, 3)";
    query(&session, &format!("COPY ({rows}) TO '{path}/' STORED AS FLOE PARTITIONED BY ({columns})")).await;
    query(&session, &format!("CREATE EXTERNAL TABLE t STORED AS FLOE PARTITIONED BY ({columns}) LOCATION '{path}/'"))
        .await;
    query(&session, "INSERT INTO t VALUES (100, 100, '2024-02-02', false, 'x')").await;
    let types = |batch: RecordBatch| Vec::from_iter(batch.columns().iter().map(|array| array.data_type().clone()));
    let expected = [DataType::Int64, DataType::Int32, DataType::Date32, DataType::Boolean, DataType::Utf8];
    assert_eq!(types(convert(folder.path(), CsvOptions::new()).unwrap().0), expected);
    for table in ["t".to_owned(), format!("'{path}/'")] {
        let last = query(&session, &format!("SELECT * FROM {table} WHERE month < 100 ORDER BY month DESC")).await;
        assert_eq!(cells(&last), "12 12 2024-02-01 false 007; 9 9 2024-02-01 true 007");
        assert!(last.schema().metadata().is_empty());
        assert_eq!(types(last), expected);
    }
    put(folder.path(), "month=01/day=x/odd=x/site=x/old.floe", &table([("v", column(Int64Array::from(vec![1])))]));
    assert_eq!(cells(&query(&session, &format!("SELECT min(month), max(month) FROM '{path}/'")).await), "01 9");
}
