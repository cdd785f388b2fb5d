//! NeaTS-L's exceptions, which are stored exactly and run-length encoded: NaN, the infinities, and any value that the
//! functions miss.

use std::ops::Range;

use crate::codec::Result;
use crate::codec::wire::{Cursor, Put};

struct Run {
    rows: Range<usize>,
    bits: u64,
}

/// Runs of equal values, in order.
pub(super) struct ExactRuns(Vec<Run>);

impl ExactRuns {
    /// Keeps `values` at `rows`, which increase.
    pub fn of(values: &[f64], rows: impl Iterator<Item = usize>) -> Self {
        let mut runs: Vec<Run> = Vec::new();
        for row in rows {
            let bits = values[row].to_bits();
            match runs.last_mut() {
                Some(run) if run.rows.end == row && run.bits == bits => run.rows.end += 1,
                _ => runs.push(Run { rows: row..row + 1, bits }),
            }
        }
        Self(runs)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_len(self.0.len());
        let (mut end, mut bits) = (0, 0);
        for run in &self.0 {
            out.put_len(run.rows.start - end);
            out.put_len(run.rows.len());
            // A repeat of the previous NaN takes one byte, and a value with a short fraction takes few.
            out.put_varint((run.bits ^ bits).swap_bytes());
            (end, bits) = (run.rows.end, run.bits);
        }
    }

    pub fn read(cursor: &mut Cursor, len: usize) -> Result<Self> {
        let (mut end, mut bits) = (0, 0);
        let runs = (0..cursor.len(len)?).map(|_| {
            let start = end + cursor.len(len - end)?;
            end = start + cursor.len(len - start)?;
            bits ^= cursor.varint()?.swap_bytes();
            Ok(Run { rows: start..end, bits })
        });
        runs.collect::<Result<_>>().map(Self)
    }

    /// Returns the runs that overlap `rows`, clipped to `rows`.
    pub fn overlapping(&self, rows: Range<usize>) -> impl Iterator<Item = (Range<usize>, f64)> {
        self.0[self.0.partition_point(|run| run.rows.end <= rows.start)..]
            .iter()
            .take_while(move |run| run.rows.start < rows.end)
            .map(move |run| (run.rows.start.max(rows.start)..run.rows.end.min(rows.end), f64::from_bits(run.bits)))
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.0[..])
    }
}
