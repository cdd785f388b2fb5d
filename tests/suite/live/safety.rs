//! What a table deletes, which paths are its own, and what it asks of a batch and of a store.

use std::sync::Arc;

use floe::convert::CsvOptions;
use floe::live::{AppendOptions, Appended, CompactOptions, Table};
use futures::TryStreamExt;
use object_store::ObjectStore;

use super::store::{Fate, Scripted, table_in};
use super::{Local, append, at_once, batch};
use crate::support::assert_fails;

#[cfg(unix)]
#[test]
fn a_link_to_live_files_does_not_make_them_dead() {
    let local = Local::with_batches(3);
    std::os::unix::fs::symlink(local.path("data"), local.path("latest")).unwrap();
    for _ in 0..2 {
        local.table.compact(&at_once()).unwrap();
        assert_eq!(local.cells("SELECT count(*), sum(ts) FROM $t"), "30 435");
    }
}

#[test]
fn a_folder_inside_a_table_is_not_a_table() {
    let local = Local::new();
    for _ in 0..2 {
        append(&local.table, batch(1), &AppendOptions::new().with_partition_by(["batch"])).unwrap();
    }
    local.table.compact(&CompactOptions::new()).unwrap();
    let inside = local.path("data/batch=1");
    assert_fails(Table::at(&inside).and_then(|table| table.compact(&at_once())), "live table");
    assert_fails(local.try_run(&format!("SELECT count(*) FROM '{}/'", inside.display())), "live table");
    assert_eq!(local.cells("SELECT count(*) FROM $t"), "20");
}

#[test]
fn a_lost_log_is_an_error_and_recovery_takes_each_row_once() {
    let (local, saved) = (Local::with_batches(3), Local::new());
    local.table.compact(&CompactOptions::new()).unwrap();
    std::fs::remove_dir_all(local.path("_floe")).unwrap();
    assert_fails(local.try_run("SELECT count(*) FROM $t"), "lost its log");
    assert_fails(append(&Table::at(local.path("")).unwrap(), batch(3), &AppendOptions::new()), "lost its log");
    local.table.recover(&saved.table).unwrap();
    assert_eq!(saved.cells("SELECT count(*), sum(ts) FROM $t"), "30 435");
}

#[test]
fn a_store_that_ignores_conditional_writes_gets_no_table() {
    let memory = Arc::new(object_store::memory::InMemory::new());
    // Deleting each object before a request for it is how such a store looks to a writer.
    let forgetful = memory.clone();
    let store = Scripted::new(memory.clone(), move |_, path| {
        use futures::FutureExt;
        use object_store::ObjectStoreExt;
        forgetful.delete(&path.into()).now_or_never().unwrap().unwrap();
        Fate::Succeeds
    });
    assert_fails(append(&table_in(store), batch(0), &AppendOptions::new()), "ignores conditional writes");
    assert_eq!(futures::executor::block_on(memory.list(None).try_collect::<Vec<_>>()).unwrap(), []);
}

#[test]
fn the_log_grows_in_step_with_the_files() {
    let (local, options) = (Local::new(), AppendOptions::new().with_partition_by(["site"]));
    let mut sizes = Vec::new();
    for _ in 0..2 {
        for _ in 0..12 {
            local.add("SELECT value AS ts, value AS site FROM range(70)", &options).unwrap();
        }
        sizes.push(local.files("_floe").iter().map(|path| path.metadata().unwrap().len()).sum::<u64>());
    }
    // A whole checkpoint for each append would take 1,500 bytes a file by now.
    assert!(sizes[1] < 24 * 70 * 400, "{sizes:?}");
    assert_eq!(local.cells("SELECT count(*) FROM $t"), "1680");
}

#[test]
fn a_change_of_columns_is_named_or_refused() {
    let (local, usual) = (Local::with_batches(1), AppendOptions::new());
    let strict = usual.clone().with_strict_schema(true);
    assert_fails(local.add("SELECT 1 AS other", &usual), "none of the table's columns");
    assert_fails(local.add("SELECT batch, ts FROM $t", &strict), "lacks the columns \"value\"");
    assert_fails(local.add("SELECT batch, ts + 0.5 AS ts, value FROM $t", &strict), "\"ts\" would change");
    local.add("SELECT * FROM $t", &strict).unwrap();
    let notes = local.add("SELECT batch, ts, value AS valeu FROM $t", &usual).unwrap().notes.join("\n");
    assert!(notes.contains("adds the columns \"valeu\" and lacks \"value\""), "{notes}");
    assert_eq!(local.cells("SELECT count(*) FROM $t"), "40");
}

fn append_csv(local: &Local, text: &str, csv: &CsvOptions) -> floe::Result<Appended> {
    let path = local.folder.path().join("batch.csv");
    std::fs::write(&path, text).unwrap();
    Table::at(local.path(""))?.append_files([path], csv, &AppendOptions::new())
}

#[test]
fn a_table_remembers_how_its_csv_is_read() {
    let told = CsvOptions::new().set("date_order", "mdy").unwrap();
    for (first, options) in [("01/02/2024", told), ("01/13/2024", CsvOptions::new())] {
        let local = Local::new();
        append_csv(&local, &format!("day,v\n{first},1\n"), &options).unwrap();
        append_csv(&local, "day,v\n03/04/2024,2\n", &CsvOptions::new()).unwrap();
        assert_eq!(local.cells("SELECT day FROM $t WHERE v = 2"), "2024-03-04");
    }
}

#[test]
fn what_a_table_remembers_gives_way_to_a_batch_that_is_unlike_it() {
    let (local, csv) = (Local::new(), CsvOptions::new());
    append_csv(&local, "day;v\n01/13/2024;1,5\n", &csv).unwrap();
    let notes = append_csv(&local, "day,v\n13/04/2024,1.234\n", &csv).unwrap().notes.join("\n");
    assert!(notes.contains("another order than earlier batches"), "{notes}");
    assert_eq!(local.cells("SELECT * FROM $t ORDER BY day"), "2024-01-13 1.5; 2024-04-13 1.234");
    assert_fails(append_csv(&local, "day,v\n05/04/2024,1\n", &csv), "--date-order");
}
