//! Compaction changes no value, and removes only what is the table's.

use arrow::array::{Float64Array, Int64Array};
use floe::file::{FloeFile, Loss, WriterOptions};
use floe::live::{AppendOptions, CompactOptions, Table};
use floe::sql::FloeSessionExt;

use super::{Local, append, at_once, batch};
use crate::support::tables::{column, readings, table, walk};
use crate::support::{assert_fails, assert_same, read_all, write};

#[test]
fn small_batches_in_any_order_become_the_file_that_one_write_makes() {
    let (local, all) = (Local::new(), readings(3, 40_000));
    let options = AppendOptions::new().with_sort_by(["sensor", "ts"]);
    (0..120).for_each(|part| drop(append(&local.table, all.slice(part * 37 % 120 * 1000, 1000), &options).unwrap()));
    let report = local.table.compact(&CompactOptions::new()).unwrap();
    assert_eq!((report.files_joined, report.files_written, report.files_removed), (120, 1, 0));
    assert_eq!(local.table.compact(&at_once()).unwrap().files_removed, 120);

    let [path] = &local.files("data")[..] else { panic!("{:?}", local.files("data")) };
    assert_same(&read_all(&FloeFile::open(path).unwrap()), &all, "compacted");
    let bytes: u64 = local.files("").iter().map(|path| path.metadata().unwrap().len()).sum();
    assert!(bytes as f64 <= 1.02 * write(&all, WriterOptions::new()).len() as f64, "{bytes}");
}

#[test]
fn late_rows_are_sorted_into_place_and_newer_ones_leave_the_old_file_alone() {
    let (local, options) = (Local::new(), AppendOptions::new().with_sort_by(["ts"]));
    let joined = |numbers: &[i64]| {
        numbers.iter().for_each(|&number| drop(append(&local.table, batch(number), &options).unwrap()));
        local.table.compact(&at_once()).unwrap().files_joined
    };
    assert_eq!([joined(&[3, 0, 2]), joined(&[1]), joined(&[4]), joined(&[5])], [3, 2, 0, 2]);
    let first = local.path(&local.table.describe().unwrap().files[0].path);
    assert_eq!(
        read_all(&FloeFile::open(first).unwrap())["ts"].to_data(),
        arrow::array::Array::into_data(Int64Array::from_iter_values(0..40))
    );
}

#[test]
fn lossy_columns_keep_their_values_and_say_that_they_are_lossy() {
    let local = Local::new();
    let options =
        AppendOptions::new().with_writer(WriterOptions::new().with_max_error("a", 0.25).with_decimals("b", 1));
    for seed in 0..4 {
        let values = column(Float64Array::from_iter_values(walk(seed, 2000).into_iter().map(|value| value / 3.0)));
        let ts = column(Int64Array::from_iter_values((0..2000).map(|row| 4 * row + seed as i64)));
        append(&local.table, table([("ts", ts), ("a", values.clone()), ("b", values)]), &options).unwrap();
    }
    let before = local.try_run("SELECT * FROM $t ORDER BY ts").unwrap();
    local.table.compact(&at_once().with_sort_by(["ts"])).unwrap();
    let file = FloeFile::open(&local.files("data")[0]).unwrap();
    assert_same(&read_all(&file), &before, "compacted");
    assert_eq!(
        [1, 2].map(|column| file.metadata().loss(column)),
        [Some(Loss::MaxError(0.25)), Some(Loss::Decimals(1))]
    );
}

#[test]
fn what_is_copied_in_is_reported_and_never_removed() {
    let (local, other) = (Local::with_batches(2), Local::with_batches(1));
    let foreign = &other.files("data")[0];
    for path in [local.path("extra.floe"), local.path("data").join(foreign.file_name().unwrap())] {
        std::fs::copy(foreign, &path).unwrap();
        assert_eq!(local.cells("SELECT count(*) FROM $t"), "20");
        let name = path.file_name().unwrap().to_str().unwrap();
        let notes = [
            local.session.take_floe_notes(),
            local.table.compact(&at_once()).unwrap().notes,
            local.table.verify().unwrap().notes,
        ];
        assert!(notes.iter().all(|notes| notes.concat().contains(name)), "{notes:?}");
        std::fs::remove_file(path).unwrap();
    }
    assert_fails(local.try_run(&format!("SELECT * FROM '{}/'", local.folder.path().display())), "is a live table");
    assert_fails(Table::at(local.folder.path().join("nothing")).unwrap().compact(&at_once()), "no table");
}

#[test]
fn a_dead_writers_files_are_never_read_and_go_after_the_grace_period() {
    let local = Local::with_batches(1);
    let own = local.files("data").remove(0);
    let name = own.file_name().unwrap().to_str().unwrap();
    std::fs::copy(&own, own.with_file_name(format!("{}{:016x}.floe", &name[..22], 7))).unwrap();
    std::fs::write(local.path("data/.floe-abc.partial"), "FLOE").unwrap();
    assert_eq!(local.table.compact(&CompactOptions::new()).unwrap().files_removed, 0);
    assert_eq!(local.cells("SELECT count(*) FROM $t"), "10");
    assert_eq!(local.table.compact(&at_once()).unwrap().files_removed, 2);
    assert_eq!(local.files("data"), [own]);
}

#[test]
fn writers_compactions_and_readers_run_at_once() {
    let local = Local::with_batches(1);
    std::thread::scope(|scope| {
        let write = |writer: i64| {
            let table = local.table.clone();
            scope.spawn(move || {
                (1..=50).for_each(|n| drop(append(&table, batch(4 * n + writer), &AppendOptions::new()).unwrap()))
            })
        };
        let writers = Vec::from_iter((0..4).map(write));
        for _ in 0..2 {
            scope.spawn(|| (0..10).for_each(|_| drop(local.table.compact(&CompactOptions::new()).unwrap())));
        }
        while !writers.iter().all(|writer| writer.is_finished()) {
            let both = "SELECT (SELECT count(*) FROM $t) - 10 * (SELECT count(DISTINCT batch) FROM $t)";
            assert_eq!(local.cells(both), "0");
        }
    });
    assert_eq!(local.cells("SELECT count(*), count(DISTINCT ts) FROM $t"), "2010 2010");
    local.table.verify().unwrap();
}
