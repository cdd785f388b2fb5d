//! Any scan of any kind of table, in any kind of store, gives the rows that a loop over the model does.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::DataType;
use fastrand::Rng;
use floe::file::WriterOptions;
use floe::live::{AppendOptions, Table};
use floe::table::{Scan, TableReader};
use futures::TryStreamExt;
use object_store::local::LocalFileSystem;
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};

use super::model::{Condition, PATHS, Part, Value, values};
use super::{append, at_once, block_on};
use crate::support::{for_each_seed, write};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    File,
    Folder,
    Live,
    Compacted,
}

/// Writes a table, and returns its path and its parts in the table's order. Compaction may give them another.
fn build(rng: &mut Rng, store: &Arc<dyn ObjectStore>, kind: Kind, is_partitioned: bool) -> (Path, Vec<Part>) {
    let rows: Option<i64> = std::env::var("FLOE_TEST_ROWS").ok().map(|rows| rows.parse().unwrap());
    let (count, mut parts) = (if kind == Kind::File { 1 } else { rng.i64(2..8) }, Vec::<Part>::new());
    for _ in 0..count {
        let (start, len) = (
            parts.last().map_or(0, |part| part.ids.end),
            rows.map_or(rng.choice([1, 40, 700, 5000]).unwrap(), |rows| rows / count),
        );
        // A column of only nulls gives way to a later type, so the first part has enough rows to have values in each.
        parts.push(Part::any(rng, start..(start + len).max(40)));
    }
    let (table, mut paths) = (Table::in_store(store.clone(), "t".into()), Vec::new());
    for (number, part) in parts.iter().enumerate() {
        let options = rng
            .choice([300, 2500])
            .filter(|_| rows.is_none())
            .into_iter()
            .fold(WriterOptions::new(), WriterOptions::with_row_group_rows);
        let options = if rng.bool() && part.batch(false).column_by_name("tag").is_some() {
            options.with_series(["tag"])
        } else {
            options
        };
        if matches!(kind, Kind::File | Kind::Folder) {
            let folder = if is_partitioned { format!("site={}/", part.site) } else { String::new() };
            paths.push(Path::parse(format!("t/{folder}{number}.floe")).unwrap());
            block_on(store.put(&paths[number], write(&part.batch(!is_partitioned), options).into())).unwrap();
            continue;
        }
        append(
            &table,
            part.batch(true),
            &AppendOptions::new().with_writer(options).with_partition_by(is_partitioned.then_some("site")),
        );
        if kind == Kind::Compacted && number == parts.len() / 2 {
            table.compact(&at_once()).unwrap();
        }
    }
    if kind == Kind::Folder && is_partitioned {
        parts.sort_by_key(|part| part.site);
    }
    (if kind == Kind::File { paths.remove(0) } else { "t".into() }, parts)
}

/// Reads a scan in one of the ways that an engine can.
fn run(rng: &mut Rng, scan: &Scan) -> Vec<RecordBatch> {
    let batches: Vec<RecordBatch> = match rng.u8(..3) {
        0 => scan.reader().map(Result::unwrap).collect(),
        1 => scan.splits().iter().flat_map(|split| block_on(split.stream().try_collect::<Vec<_>>()).unwrap()).collect(),
        _ => std::thread::scope(|threads| {
            let running =
                Vec::from_iter(scan.splits().iter().map(|split| threads.spawn(|| Vec::from_iter(split.reader()))));
            running.into_iter().flat_map(|thread| thread.join().unwrap()).map(Result::unwrap).collect()
        }),
    };
    assert!(batches.iter().all(|batch| batch.num_rows() > 0 && batch.schema_ref() == scan.schema()));
    batches
}

fn ids(batches: &[RecordBatch]) -> Vec<i64> {
    let id =
        |value| if let Value::Number(bits) = value { f64::from_bits(bits) as i64 } else { panic!("an id is null") };
    batches.iter().flat_map(|batch| values(batch, "id")).map(id).collect()
}

#[test]
fn any_scan_gives_the_rows_of_the_model() {
    for_each_seed(40, |rng| {
        let (folder, kind) = (
            tempfile::tempdir().unwrap(),
            rng.choice([Kind::File, Kind::Folder, Kind::Live, Kind::Compacted]).unwrap(),
        );
        let (is_local, is_partitioned) = (rng.bool(), kind != Kind::File && rng.bool());
        let store: Arc<dyn ObjectStore> = if is_local {
            Arc::new(LocalFileSystem::new_with_prefix(folder.path()).unwrap())
        } else {
            Arc::new(InMemory::new())
        };
        let (path, parts) = build(rng, &store, kind, is_partitioned);
        let by_name = (is_local && rng.bool()).then(|| TableReader::open(folder.path().join(path.as_ref())));
        let table = by_name.unwrap_or_else(|| TableReader::open_in(store, &path)).unwrap();

        for _ in 0..if std::env::var_os("FLOE_TEST_ROWS").is_some() { 4 } else { 12 } {
            let condition = (rng.u8(..5) > 0).then(|| Condition::any(rng, &parts, &PATHS, 2));
            let mut paths = Vec::from_iter(PATHS.into_iter().filter(|&path| path == "id" || rng.bool()));
            rng.shuffle(&mut paths);
            let (batch_size, about) = (rng.choice([50, 8192]).unwrap(), format!("{kind:?} {paths:?} {condition:?}"));
            let mut scan =
                table.scan().with_columns(paths.clone()).with_batch_size(batch_size).with_threads(rng.usize(1..5));
            scan = condition.iter().fold(scan, |scan, condition| scan.with_filter(condition.filter()));
            if rng.bool() {
                scan = scan.with_type(
                    table.schema().index_of("tag").unwrap(),
                    rng.choice([DataType::Utf8View, DataType::LargeUtf8]).unwrap(),
                );
            }

            let batches = run(rng, &scan.clone().plan().expect(&about));
            assert!(batches.iter().all(|batch| batch.num_rows() <= batch_size), "{about}");
            let passes =
                |part: &Part, id| condition.as_ref().is_none_or(|condition| condition.holds(part, id) == Some(true));
            let expected =
                Vec::from_iter(parts.iter().flat_map(|part| part.ids.clone().filter(|&id| passes(part, id))));
            let (found, mut sorted) = (ids(&batches), ids(&batches));
            if kind == Kind::Compacted {
                sorted.sort_unstable();
            }
            assert!(sorted == expected, "{about}: {} rows, and not {}", found.len(), expected.len());
            for path in &paths {
                let of_model =
                    found.iter().map(|id| parts.iter().find(|part| part.ids.contains(id)).unwrap().value(path, *id));
                assert!(batches.iter().flat_map(|batch| values(batch, path)).eq(of_model), "{about}: {path}");
            }

            let limit = rng.choice([0, 1, 45, 3000]).unwrap();
            assert!(
                ids(&run(rng, &scan.with_limit(limit).plan().unwrap())) == found[..limit.min(found.len())],
                "{about}: {limit}"
            );
        }
    });
}
