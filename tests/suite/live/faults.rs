//! Every acknowledged batch is there exactly once, and no batch in part, whichever request goes wrong.

use std::sync::Arc;

use arrow::array::{AsArray, Int64Array, RecordBatch};
use arrow::datatypes::Int64Type;
use floe::live::{AppendOptions, CompactOptions, Table};
use object_store::memory::InMemory;

use super::store::{Fate, Scripted, session_over, table_in};
use super::{append, at_once, batch, try_run};
use crate::support::assert_fails;
use crate::support::tables::{column, table};

/// A batch that takes two files.
fn halves(number: i64) -> RecordBatch {
    let (batch, half) = (batch(number), column(Int64Array::from_iter_values((0..10).map(|row| row % 2))));
    table([("batch", batch["batch"].clone()), ("ts", batch["ts"].clone()), ("half", half)])
}

fn add(table: &Table, number: i64, is_named: bool) -> floe::Result<()> {
    let options = AppendOptions::new().with_partition_by(["half"]);
    append(table, halves(number), &if is_named { options.with_batch(number.to_string()) } else { options }).map(drop)
}

fn with_batches(count: i64) -> Arc<InMemory> {
    let memory = Arc::new(InMemory::new());
    (0..count).for_each(|number| add(&table_in(memory.clone()), number, false).unwrap());
    memory
}

/// The numbers of the batches that a reader finds. It panics unless each is whole, and there once.
fn batches_in(memory: &Arc<InMemory>) -> Vec<i64> {
    match try_run(&session_over(memory.clone()), "SELECT ts FROM 'mem:///t' ORDER BY ts") {
        Ok(rows) => {
            let times = rows["ts"].as_primitive::<Int64Type>().values();
            let numbers = Vec::from_iter(times.iter().filter(|&time| time % 10 == 0).map(|time| time / 10));
            assert!(
                numbers.is_sorted_by(|a, b| a < b)
                    && times.iter().copied().eq(numbers.iter().flat_map(|n| 10 * n..10 * n + 10))
            );
            numbers
        }
        Err(error)
            if ["nothing has been appended", "not found"].iter().any(|sign| error.to_string().contains(sign)) =>
        {
            Vec::new()
        }
        Err(error) => panic!("{error}"),
    }
}

/// Runs `work` on a copy of `memory` for each request that it makes, and each way for that to go wrong. If the writer `dies`,
/// all its later requests fail too.
fn at_every_request(
    memory: &InMemory,
    work: impl Fn(&Table) -> floe::Result<()>,
    check: impl Fn(&Arc<InMemory>, bool),
) {
    for (fate, dies) in
        [(Fate::Fails, false), (Fate::LosesItsReply, false), (Fate::Fails, true), (Fate::LosesItsReply, true)]
    {
        for fault in 0usize.. {
            let store = Scripted::new(Arc::new(memory.fork()), move |request, _| match request {
                _ if request == fault => fate,
                _ if request > fault && dies => Fate::Fails,
                _ => Fate::Succeeds,
            });
            let succeeded = work(&table_in(store.clone())).is_ok();
            check(&store.memory, succeeded);
            if store.requests() <= fault {
                assert!(succeeded && fault > 5);
                break;
            }
        }
    }
}

#[test]
fn an_append_is_all_or_nothing_and_a_named_one_can_be_tried_again() {
    // The first commit, an ordinary one, and one that makes a checkpoint.
    for (before, is_named) in [(0, true), (2, false), (2, true), (32, true)] {
        let check = |memory: &Arc<InMemory>, succeeded: bool| {
            let found = batches_in(memory);
            assert!(
                found == Vec::from_iter(0..=before) || !succeeded && found == Vec::from_iter(0..before),
                "{found:?}"
            );
            if is_named {
                add(&table_in(memory.clone()), before, true).unwrap();
                assert_eq!(table_in(memory.clone()).verify().unwrap().rows(), 10 * before as u64 + 10);
            }
        };
        at_every_request(&with_batches(before), |table| add(table, before, is_named), check);
    }
}

#[test]
fn a_compaction_that_fails_anywhere_changes_no_row_and_the_next_finishes_it() {
    let check = |memory: &Arc<InMemory>, _| {
        assert_eq!(batches_in(memory), [0, 1]);
        table_in(memory.clone()).compact(&CompactOptions::new()).unwrap();
        let table = table_in(memory.clone()).verify().unwrap();
        assert_eq!((table.files.len(), table.rows()), (2, 20));
    };
    at_every_request(&with_batches(2), |table| table.compact(&at_once()).map(drop), check);
}

/// Appends batch 1000, and stops it once for `meanwhile`, just before its request with this number.
fn paused(
    memory: &Arc<InMemory>,
    pause: usize,
    meanwhile: impl Fn(&Table) + Send + Sync + 'static,
) -> Option<floe::Result<()>> {
    let other = table_in(memory.clone());
    let store = Scripted::new(memory.clone(), move |request, _| {
        if request == pause {
            std::thread::scope(|scope| drop(scope.spawn(|| meanwhile(&other))));
        }
        Fate::Succeeds
    });
    let result = add(&table_in(store.clone()), 1000, false);
    (store.requests() > pause).then_some(result)
}

#[test]
fn a_writer_that_is_paused_anywhere_commits_once_though_its_number_is_used_and_removed() {
    for pause in 0.. {
        let memory = with_batches(1);
        let others = |table: &Table| {
            (1..135).for_each(|number| drop(append(table, halves(number), &AppendOptions::new()).unwrap()))
        };
        let Some(result) = paused(&memory, pause, others) else { break };
        result.unwrap();
        assert_eq!(batches_in(&memory), Vec::from_iter((0..135).chain([1000])), "{pause}");
    }
}

#[test]
fn a_writer_that_compaction_took_for_dead_cannot_commit() {
    let memory = with_batches(1);
    // Its first file is there, and it is about to send the second.
    let result = paused(&memory, 4, |table| assert_eq!(table.compact(&at_once()).unwrap().files_removed, 1));
    assert_fails(result.unwrap(), "compaction");
    assert_eq!(batches_in(&memory), [0]);
    add(&table_in(memory.clone()), 1, false).unwrap();
    assert_eq!(batches_in(&memory), [0, 1]);
}

#[test]
fn two_writers_that_both_make_the_table_both_have_their_rows_in_it() {
    for pause in 0.. {
        let memory = with_batches(0);
        let Some(result) = paused(&memory, pause, |table| add(table, 0, false).unwrap()) else { break };
        result.unwrap();
        assert_eq!(batches_in(&memory), [0, 1000], "{pause}");
    }
}
