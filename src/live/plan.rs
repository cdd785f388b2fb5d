//! The compaction policy: chooses which files to merge.
//!
//! Merging everything each time would rewrite the oldest rows for ever. So a row is rewritten once soon after it
//! arrives, at most twice more to put late rows beside it, and otherwise only into a file that is eight times as long.
//! From batches of 1,000 rows to full files, that is at most nine times, and six without late rows.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::column::key::Key;
use crate::table::log::Entry;
use crate::table::log::entry::partition_of;
use crate::table::log::format::Head;
use crate::thresholds::Threshold;

/// The maximum bytes and rows in one run of files to merge.
const FULL_BYTES: u64 = 128 << 20;
const FULL_ROWS: Threshold<u64> = Threshold { normal: 1 << 27, tiny: 2000 };
const GROWTH: u64 = 8;
/// After this many rewrites, overlap with late rows no longer triggers compaction.
const MAX_LATE_REWRITES: u8 = 3;

struct File<'a> {
    entry: &'a Entry,
    times: Option<&'a RangeInclusive<Key>>,
}

/// Returns the runs of files to merge. Each run consists of neighbouring files in one partition.
pub(super) fn runs<'a>(head: &Head, entries: impl Iterator<Item = &'a Entry>) -> Vec<Vec<&'a Entry>> {
    // Files are ordered by the sort key's time column, or else its first column. Without a key, by arrival.
    let key = || head.sort_key.iter().filter_map(|name| head.schema.index_of(name).ok());
    let time = key().find(|&column| head.schema.field(column).data_type().is_temporal()).or(key().next());
    let mut partitions = BTreeMap::<_, Vec<File<'_>>>::new();
    for entry in entries {
        let times = time.and_then(|column| entry.stats(column)?.bounds.as_ref());
        partitions.entry(partition_of(&entry.path)).or_default().push(File { entry, times });
    }
    let mut runs = Vec::new();
    for mut files in partitions.into_values() {
        files.sort_by_key(|file| file.times.map(RangeInclusive::start));
        let mut rest = &files[..];
        while !rest.is_empty() {
            let (mut bytes, mut rows) = (0, 0);
            let fits = |file: &&File<'_>| {
                (bytes, rows) = (bytes + file.entry.bytes, rows + file.entry.rows);
                bytes <= FULL_BYTES && rows <= FULL_ROWS.get()
            };
            let window;
            (window, rest) = rest.split_at(rest.iter().take_while(fits).count().max(1));
            choose(window, &mut runs);
        }
    }
    runs
}

/// Adds all of `files` as one run if that is worth rewriting the longest file. Otherwise recurses on both sides of it.
fn choose<'a>(files: &[File<'a>], runs: &mut Vec<Vec<&'a Entry>>) {
    let Some((at, longest)) =
        files.iter().enumerate().max_by_key(|(_, file)| file.entry.rows).filter(|_| files.len() > 1)
    else {
        return;
    };
    let entries = || files.iter().map(|file| file.entry);
    let overlaps = |other: &File<'_>| {
        longest.times.zip(other.times).is_some_and(|(a, b)| a.start() < b.end() && b.start() < a.end())
    };
    let are_new = entries().all(|entry| entry.rewrites == 0 && entry.bytes <= FULL_BYTES / GROWTH);
    let grows = entries().map(|entry| entry.rows).sum::<u64>() >= GROWTH * longest.entry.rows;
    let has_late_rows = entries().all(|entry| entry.rewrites < MAX_LATE_REWRITES)
        && files[..at].iter().chain(&files[at + 1..]).any(overlaps);
    if are_new || grows || has_late_rows {
        runs.push(entries().collect());
    } else {
        choose(&files[..at], runs);
        choose(&files[at + 1..], runs);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::datatypes::{DataType, Field, Schema};

    use super::*;
    use crate::table::log::entry::Stats;

    fn entry(number: i64, times: RangeInclusive<Key>, rows: u64, rewrites: u8) -> Entry {
        let stats = vec![Stats { column: 0, nulls: 0, bounds: Some(times) }];
        Entry { path: number.to_string(), bytes: rows, rows, checksum: 0, rewrites, stats }
    }

    /// Simulates compaction after every `period` batches of 1,000 rows, each of which overlaps `late` earlier batches.
    /// Returns the mean number of times that a row was rewritten, and the number of files left.
    fn live(batches: i64, period: i64, late: i64) -> (f64, usize) {
        let schema = Arc::new(Schema::new(vec![Field::new("ts", DataType::Int64, false)]));
        let (head, mut files, mut written) =
            (Head { schema, sort_key: vec!["ts".into()], ..Head::new(0) }, Vec::new(), 0);
        for batch in 1..=batches {
            files.push(entry(batch, Key::Number(10 * (batch - late))..=Key::Number(10 * batch + 9), 1000, 0));
            let runs = if batch % period == 0 { runs(&head, files.iter()) } else { Vec::new() };
            for run in Vec::from_iter(runs.into_iter().map(|run| Vec::from_iter(run.into_iter().cloned()))) {
                let times = || run.iter().map(|entry| entry.stats[0].bounds.clone().unwrap().into_inner());
                let times = times().map(|range| range.0).min().unwrap()..=times().map(|range| range.1).max().unwrap();
                let (rows, rewrites) =
                    (run.iter().map(|entry| entry.rows).sum(), run.iter().map(|entry| entry.rewrites).max().unwrap());
                files.retain(|entry| !run.contains(entry));
                files.push(entry(run[0].path.parse().unwrap(), times, rows, rewrites + 1));
                written += rows;
            }
        }
        (written as f64 / (1000 * batches) as f64, files.len())
    }

    #[test]
    fn a_row_is_rewritten_a_few_times_however_often_compaction_runs() {
        assert_eq!(live(2000, 2000, 0), (1.0, 1));
        for (period, late, most) in [(1, 0, 6.0), (60, 0, 5.0), (1, 3, 9.0), (60, 500, 9.0)] {
            let (rewrites, files) = live(240_000, period, late);
            assert!(rewrites <= most && files <= 50, "every {period}, {late} late: {rewrites} times, {files} files");
        }
    }
}
