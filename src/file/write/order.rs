//! Detects which columns a file is sorted by, in one pass and without keeping rows.
//!
//! In a file sorted by `(sensor, ts)`, `ts` falls only in rows where `sensor` rises. So column B can follow column A in
//! the sort key if A rose at every fall of B, and it is enough to remember which columns did.

use arrow::datatypes::Schema;

use crate::column::key::Key;
use crate::column::layout::Layout;
use crate::column::write::Steps;

/// Key columns come first in nearly every table, so only this many columns are tracked, plus the expected sort key.
const WATCHED: usize = 32;

/// The order statistics of one tracked column.
struct Watch {
    column: usize,
    has_nulls: bool,
    has_fallen: bool,
    rises: u64,
    /// The indexes of the watches that rose at every fall of this column.
    rose_at_falls: Vec<usize>,
    last: Option<Key>,
}

pub(super) struct Order {
    watches: Vec<Watch>,
    /// The prefix of the expected sort key that has held so far, as indexes into `watches`.
    expected: Vec<usize>,
}

impl Order {
    pub fn new(schema: &Schema, mut expected: Vec<usize>) -> Self {
        let ordered = |column: &usize| Layout::of(schema.field(*column)) != Layout::Whole;
        expected.truncate(expected.iter().take_while(|column| ordered(column)).count());
        let mut columns: Vec<usize> = (0..schema.fields().len()).filter(ordered).take(WATCHED).collect();
        columns.extend(&expected);
        columns.sort_unstable();
        columns.dedup();
        let rose_at_falls: Vec<usize> = (0..columns.len()).collect();
        let watch = |&column: &usize| Watch {
            column,
            has_nulls: false,
            has_fallen: false,
            rises: 0,
            rose_at_falls: rose_at_falls.clone(),
            last: None,
        };
        let expected = expected.iter().map(|column| columns.partition_point(|watched| watched < column)).collect();
        Self { watches: columns.iter().map(watch).collect(), expected }
    }

    /// Returns the columns whose steps [`observe`](Self::observe) takes, in order.
    pub fn watched(&self) -> impl Iterator<Item = usize> {
        self.watches.iter().map(|watch| watch.column)
    }

    /// Updates the statistics with the steps of the next row group.
    pub fn observe(&mut self, mut group: Vec<Option<Steps>>) {
        for (watch, steps) in self.watches.iter_mut().zip(&mut group) {
            let Some(steps) = steps else {
                watch.has_nulls = true;
                continue;
            };
            // The step across the row group boundary gets an extra word in each bitmap.
            let last = watch.last.replace(steps.last.clone());
            steps.rises.push(u64::from(last.as_ref().is_some_and(|last| *last < steps.first)));
            steps.falls.push(u64::from(last.is_some_and(|last| last > steps.first)));
        }
        for (watch, steps) in self.watches.iter_mut().zip(&group) {
            let Some(Steps { rises, falls, .. }) = steps else { continue };
            watch.rises += rises.iter().map(|word| u64::from(word.count_ones())).sum::<u64>();
            if falls.iter().any(|&word| word != 0) {
                watch.has_fallen = true;
                watch
                    .rose_at_falls
                    .retain(|&other| group[other].as_ref().is_some_and(|other| covers(&other.rises, falls)));
            }
        }

        let mut risen = Vec::new();
        let holds = |&&watch: &&usize| {
            let Some(Steps { rises, falls, .. }) = &group[watch] else { return false };
            risen.resize(rises.len(), 0);
            let holds = covers(&risen, falls);
            risen.iter_mut().zip(rises).for_each(|(risen, rise)| *risen |= rise);
            holds
        };
        self.expected.truncate(self.expected.iter().take_while(holds).count());
    }

    /// Returns the file's sort key: the prefix of the expected key that held, or else the best key detected.
    pub fn sort_key(&self) -> Vec<usize> {
        let mut key = self.expected.clone();
        while self.expected.is_empty() {
            let follows =
                |watch: &Watch| !watch.has_fallen || watch.rose_at_falls.iter().any(|earlier| key.contains(earlier));
            // The column that rises most orders the most rows. A column that rises less than the previous one adds
            // little.
            let finest = key.last().map_or(0, |&last| self.watches[last].rises);
            let candidates =
                self.watches.iter().enumerate().filter(|(_, w)| !w.has_nulls && w.rises > finest && follows(w));
            match candidates.rev().max_by_key(|(_, watch)| watch.rises) {
                Some((next, _)) => key.push(next),
                None => break,
            }
        }
        key.into_iter().map(|watch| self.watches[watch].column).collect()
    }
}

fn covers(marks: &[u64], others: &[u64]) -> bool {
    marks.iter().zip(others).all(|(marks, others)| others & !marks == 0)
}
