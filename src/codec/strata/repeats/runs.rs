//! Run-length encoding: each run of equal values is stored as one value and a length.

use std::ops::{Range, RangeInclusive};

use super::starts::Starts;
use super::{MOST_HEAD_BYTES, RUNS};
use crate::codec::body::Body;
use crate::codec::coder::{Coder, Decoder, Head, Parts, push_run};
use crate::codec::strata::blocks::Nested;
use crate::codec::support::kernels::vectorised;
use crate::codec::value::Word;
use crate::codec::wire::Cursor;
use crate::codec::{Error, Result};

/// Runs that are this long on average are so few that their values go in the head, like a dictionary's.
const LONG: usize = 16;

// The byte after the lengths.
const IN_BODY: u8 = 0;
const IN_HEAD: u8 = 1;

/// Run-length encodes `values`. Returns `None` if too few repeat the previous value, or the head would be too large.
pub(super) fn encode<T: Word>(values: &[T], plain: Coder<T>) -> Result<Option<Parts>> {
    let pairs = || values.iter().zip(&values[1..]).map(|(a, b)| a.to_word() != b.to_word());
    let count = 1 + vectorised(
        #[inline(always)]
        || pairs().filter(|&differ| differ).count(),
    );
    if 5 * count > 3 * values.len() {
        return Ok(None);
    }
    // Each value is written to the run's place, which moves on only when the value changes.
    let (mut firsts, mut ends, mut run) = (vec![values[0]; count], vec![1; count], 0);
    for ((differ, &value), end) in pairs().zip(&values[1..]).zip(2..) {
        run += usize::from(differ);
        (firsts[run], ends[run]) = (value, end);
    }
    (1..count).rev().for_each(|run| ends[run] -= ends[run - 1]);

    let (coded, mut head) = ((plain.encode)(&firsts)?, vec![RUNS]);
    Starts::write(&ends, &mut head)?;
    if LONG * count <= values.len() && head.len() + coded.size() <= MOST_HEAD_BYTES {
        head.push(IN_HEAD);
        Nested::write(&coded, &mut head);
        return Ok(Some(Parts { head, body: Vec::new() }));
    }
    let fits = head.len() <= MOST_HEAD_BYTES;
    head.push(IN_BODY);
    head.extend(coded.head);
    Ok(fits.then_some(Parts { head, body: coded.body }))
}

pub(super) fn open<T: Word>(head: Head, plain: Coder<T>) -> Result<Box<dyn Decoder<T>>> {
    let mut cursor = Cursor::new(head.bytes.slice(1..));
    let starts = Starts::new(&Starts::read_lengths(&mut cursor, head.len)?, head.len);
    match cursor.byte()? {
        IN_HEAD => {
            let values = Nested::read(&mut cursor, starts.count)?.decode_boxed(plain.open)?;
            cursor.finish()?;
            Ok(Box::new(FewRuns { starts, values }))
        }
        IN_BODY => {
            let values = (plain.open)(Head { bytes: cursor.rest(), len: starts.count, ..head })?;
            Ok(Box::new(Runs { starts, values }))
        }
        _ => Err(Error::Corrupt("the values of runs are neither in the head nor in the body")),
    }
}

/// Appends the part of `rows` that the runs `numbers` cover.
fn push_rows(starts: &Starts, numbers: Range<usize>, rows: &Range<usize>, out: &mut Vec<Range<usize>>) {
    push_run(out, starts.start(numbers.start).max(rows.start)..starts.start(numbers.end).min(rows.end));
}

struct Runs<T> {
    starts: Starts,
    values: Box<dyn Decoder<T>>,
}

impl<T: Word> Decoder<T> for Runs<T> {
    fn block_len(&self) -> usize {
        self.values.block_len()
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.values.extents(self.starts.pieces(&rows), out);
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [T]) -> Result<()> {
        let numbers = self.starts.pieces(&(start..start + out.len()));
        let mut values = vec![T::default(); numbers.len()];
        self.values.decode(body, numbers.start, &mut values)?;
        self.starts.spread(start, &values, out);
        Ok(())
    }

    fn decode_narrow(&self, body: Body<'_>, start: usize, out: &mut [u32]) -> Result<()> {
        let numbers = self.starts.pieces(&(start..start + out.len()));
        let mut values = vec![0; numbers.len()];
        self.values.decode_narrow(body, numbers.start, &mut values)?;
        self.starts.spread(start, &values, out);
        Ok(())
    }

    fn get(&self, body: Body<'_>, index: usize) -> Result<T> {
        self.values.get(body, self.starts.piece(index))
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        let mut numbers = Vec::new();
        self.values.candidates(self.starts.pieces(&rows), keys, &mut numbers);
        numbers.into_iter().for_each(|numbers| push_rows(&self.starts, numbers, &rows, out));
    }

    fn memory(&self) -> usize {
        self.starts.memory() + self.values.memory()
    }
}

struct FewRuns<T> {
    starts: Starts,
    values: Vec<T>,
}

impl<T: Word> Decoder<T> for FewRuns<T> {
    fn block_len(&self) -> usize {
        1
    }

    fn extents(&self, _rows: Range<usize>, _out: &mut Vec<Range<usize>>) {}

    fn decode(&self, _body: Body<'_>, start: usize, out: &mut [T]) -> Result<()> {
        self.starts.spread(start, &self.values[self.starts.piece(start)..], out);
        Ok(())
    }

    fn decode_narrow(&self, _body: Body<'_>, start: usize, out: &mut [u32]) -> Result<()> {
        let values = &self.values[self.starts.pieces(&(start..start + out.len()))];
        self.starts.spread(start, &Vec::from_iter(values.iter().map(|value| value.to_narrow())), out);
        Ok(())
    }

    fn get(&self, _body: Body<'_>, index: usize) -> Result<T> {
        Ok(self.values[self.starts.piece(index)])
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        let mut numbers = Vec::new();
        let passing = self.starts.pieces(&rows).filter(|&number| keys.contains(&self.values[number].key()));
        passing.for_each(|number| push_run(&mut numbers, number..number + 1));
        numbers.into_iter().for_each(|numbers| push_rows(&self.starts, numbers, &rows, out));
    }

    fn memory(&self) -> usize {
        self.starts.memory() + size_of_val(&self.values[..])
    }
}
