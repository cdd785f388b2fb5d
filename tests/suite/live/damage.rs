//! Damage is an error that names the file, and recovery saves the rest.

use std::path::{Path, PathBuf};

use floe::codec::Codec;
use floe::convert::CsvOptions;
use floe::file::WriterOptions;
use floe::live::{AppendOptions, CompactOptions, Table};

use super::{Local, append, at_once, batch, files, text, try_run};
use crate::support::assert_fails;

fn spoil(path: &Path, removes: bool) {
    let mut bytes = std::fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    if removes { std::fs::remove_file(path) } else { std::fs::write(path, bytes) }.unwrap();
}

fn name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

fn last(local: &Local, extension: &str) -> PathBuf {
    local.files("_floe").into_iter().rfind(|path| name(path).ends_with(extension)).unwrap()
}

/// The rows and the sum of the times that a recovery saves, and its notes.
fn recovered(local: &Local) -> (String, String) {
    let new = Local::new();
    let notes = local.table.recover(&new.table).unwrap().notes.join("\n");
    new.table.verify().unwrap();
    assert_fails(local.table.recover(&new.table), "not empty");
    (new.cells("SELECT count(*), sum(ts) FROM $t"), notes)
}

#[test]
fn a_newest_commit_that_is_damaged_or_missing_is_never_a_shorter_table() {
    for removes in [false, true] {
        let local = Local::with_batches(3);
        let commit = last(&local, ".commit");
        spoil(&commit, removes);
        assert_fails(local.try_run("SELECT count(*) FROM $t"), name(&commit));
        assert_fails(append(&local.table, batch(9), &AppendOptions::new()), name(&commit));
        assert_fails(local.table.compact(&at_once()), name(&commit));
        assert_fails(floe::convert::read([local.path("")], &CsvOptions::new()).map(drop), name(&commit));
        let (rows, notes) = recovered(&local);
        assert!(rows == "30 435" && notes.contains(name(&commit)), "{rows}: {notes}");
    }
}

#[test]
fn older_commits_and_checkpoints_are_verified() {
    for removes in [false, true] {
        for pick in [
            |local: &Local| local.path("_floe/00000000000000000060.commit"),
            |local: &Local| last(local, ".checkpoint"),
        ] {
            let local = Local::with_batches(66);
            let path = pick(&local);
            spoil(&path, removes);
            assert_fails(local.table.verify(), name(&path));
            assert_eq!(recovered(&local).0, "660 217470");
        }
    }
}

#[test]
fn the_only_commit_that_compaction_left_can_be_done_without() {
    let local = Local::with_batches(3);
    local.table.compact(&at_once()).unwrap();
    append(&local.table, batch(3), &AppendOptions::new()).unwrap();
    local.files("_floe").iter().filter(|path| name(path).ends_with(".commit")).for_each(|path| spoil(path, false));
    assert_eq!(recovered(&local).0, "40 780");
}

#[test]
fn a_data_file_that_is_missing_damaged_or_another_is_named() {
    let local = Local::with_batches(3);
    let [first, second, third] =
        [0, 1, 2].map(|number| local.path(&local.table.describe().unwrap().files[number].path));
    let sound = std::fs::read(&second).unwrap();
    std::fs::copy(&third, &second).unwrap();
    assert_fails(local.try_run("SELECT value FROM $t WHERE ts = 15"), name(&second));
    std::fs::write(&second, sound).unwrap();
    spoil(&first, true);
    assert_fails(local.try_run("SELECT sum(ts) FROM $t"), name(&first));
    assert_fails(local.table.verify(), name(&first));
    let (rows, notes) = recovered(&local);
    assert!(rows == "20 390" && notes.contains(name(&first)), "{rows}: {notes}");
}

/// With `FLOE_WRITE_GOLDEN=1`, this writes the table if it does not exist.
#[test]
fn the_golden_table_opens_and_takes_more() {
    let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/log1");
    let rows = |number: i64| {
        format!(
            "SELECT value AS ts, value / 2.0 AS v, 'n' || value AS note, 'a b' AS site FROM range({number}, {number} + 1)"
        )
    };
    let local = Local::new();
    if std::env::var_os("FLOE_WRITE_GOLDEN").is_some() && !golden.exists() {
        let options = AppendOptions::new()
            .with_writer(WriterOptions::new().with_codec(Codec::Elf))
            .with_sort_by(["ts"])
            .with_partition_by(["site"]);
        let table = Table::at(&golden).unwrap();
        for number in 0..70 {
            append(&table, local.try_run(&rows(number)).unwrap(), &options.clone().with_batch(number.to_string()))
                .unwrap();
            match number {
                66 => drop(table.compact(&at_once()).unwrap()),
                68 => drop(table.compact(&CompactOptions::new()).unwrap()),
                _ => {}
            }
        }
    }
    for path in files(&golden) {
        let copy = local.path("").join(path.strip_prefix(&golden).unwrap());
        std::fs::create_dir_all(copy.parent().unwrap()).and_then(|()| std::fs::copy(&path, copy)).unwrap();
    }
    let table = local.table.verify().unwrap();
    assert_eq!(
        (table.files.len(), table.removed.len(), table.sort_key, table.settings),
        (3, 2, vec!["ts".into()], vec![("codec".into(), "elf".into())])
    );
    let add =
        |number: i64| local.add(&rows(number), &AppendOptions::new().with_batch(number.to_string())).unwrap().rows;
    assert_eq!([3, 69, 70].map(add), [0, 0, 1]);
    assert_eq!(local.cells("SELECT count(*), sum(v), max(site) FROM $t"), "71 1242.5 a b");
    let lookup = format!("SELECT ts FROM '{}' WHERE note = 'n68' AND v > 33", golden.display());
    assert_eq!(text(&try_run(&local.session, &lookup).unwrap()), "68");
}
