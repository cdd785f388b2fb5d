//! NeaTS-L: lossy compression of floats with a bound on the absolute error.
//!
//! Values are quantised to a grid of *marks*, of which `2^DROPPED_BITS` span twice the error. A band that narrow needs
//! no corrections, which is the paper's scheme. Where the values are too noisy for it, a fragment may take a wider band
//! and keep only the high bits of its corrections.

use std::ops::{Range, RangeInclusive};

use super::decoder::Fragments;
use super::encoder;
use super::exact::ExactRuns;
use super::function::Kind;
use super::math::{ROUND_LIMIT, power_of_two, round};
use super::selection::plausible;
use crate::codec::Result;
use crate::codec::body::{Body, Segment};
use crate::codec::coder::{Decoder, Fragment, Head, Parts, push_run};
use crate::codec::error::ensure;
use crate::codec::support::kernels::vectorised;
use crate::codec::value::{Word, narrow, widen};
use crate::codec::wire::{Cursor, Put};

const DROPPED_BITS: u32 = 5;
/// The error bound, in marks.
const BOUND_MARKS: i64 = 1 << (DROPPED_BITS - 1);

/// The type to which decoded values are rounded. The numbers are stored in files.
#[derive(Clone, Copy, PartialEq)]
enum Float {
    Double = 0,
    Single = 1,
}

/// The quantisation grid, which converts marks back to floats and preserves their order.
#[derive(Clone, Copy)]
struct MarkGrid {
    /// The distance between marks.
    step: f64,
    /// No value decodes outside the range of the originals.
    least: f64,
    greatest: f64,
    float: Float,
}

impl MarkGrid {
    fn new(values: &[f64], max_error: f64) -> Self {
        let single = values.iter().all(|&value| widen(narrow(value)).to_bits() == value.to_bits());
        let (float, rounding) = if single { (Float::Single, -24) } else { (Float::Double, -50) };
        let reach = max_error * (ROUND_LIMIT / 4.0 / BOUND_MARKS as f64);
        let on_scale = || values.iter().copied().filter(|value| value.abs() < reach);
        let by_key = |value: &f64| value.key();
        let (least, greatest) = (on_scale().min_by_key(by_key), on_scale().max_by_key(by_key));
        let (least, greatest) = (least.unwrap_or(0.0), greatest.unwrap_or(0.0));
        // Rounding the result adds at most a float's spacing to the error, and at most doubles it.
        let spacing = (least.abs().max(greatest.abs()) + max_error) * power_of_two(rounding);
        let error = (max_error - spacing).max(max_error * 0.499);
        Self { step: error / BOUND_MARKS as f64, least, greatest, float }
    }

    /// The mark nearest to `value`, if it is on the scale.
    fn mark(&self, value: f64) -> Option<i64> {
        let marks = value / self.step;
        ((self.least..=self.greatest).contains(&value) && marks.abs() < ROUND_LIMIT).then(|| round(marks))
    }

    /// The middle of the marks from which dropping bits leaves `mark`.
    #[inline(always)]
    fn middle(&self, mark: i64) -> f64 {
        (mark as f64 + (BOUND_MARKS as f64 - 0.5)) * self.step
    }

    #[inline(always)]
    fn restore(&self, mark: i64) -> f64 {
        let value = self.middle(mark);
        let value = if value < self.least { self.least } else { value };
        let value = if value > self.greatest { self.greatest } else { value };
        // Adding zero turns -0 into 0, which keeps the keys in order.
        0.0 + if self.float == Float::Single { f64::from(value as f32) } else { value }
    }

    /// Binary searches for the first mark whose float's key satisfies `reached`, a predicate that holds from some key
    /// on.
    fn first_mark(&self, reached: impl Fn(i64) -> bool) -> Option<i64> {
        let (mut low, mut high) = (i64::MIN, i64::MAX);
        while low < high {
            let middle = low.wrapping_add_unsigned(high.abs_diff(low) / 2);
            if reached(self.restore(middle).key()) { high = middle } else { low = middle + 1 }
        }
        reached(self.restore(low).key()).then_some(low)
    }

    /// The marks whose floats have `keys`.
    fn marks(&self, keys: &RangeInclusive<i64>) -> Option<RangeInclusive<i64>> {
        let first = self.first_mark(|key| key >= *keys.start())?;
        let last = self.first_mark(|key| key > *keys.end()).map_or(Some(i64::MAX), |after| after.checked_sub(1))?;
        (first <= last).then_some(first..=last)
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push(self.float as u8);
        [self.step, self.least, self.greatest].iter().for_each(|number| out.put_word(number.to_bits()));
    }

    fn read(cursor: &mut Cursor) -> Result<Self> {
        let float = [Float::Double, Float::Single][cursor.len(1)?];
        let [step, least, greatest] = [cursor.word()?, cursor.word()?, cursor.word()?].map(f64::from_bits);
        ensure(step >= 0.0 && step.is_finite() && least <= greatest, "the scale of a lossy chunk is not in order")?;
        Ok(Self { step, least, greatest, float })
    }
}

/// Encodes `values` to within `max_error`, with functions of `kinds`.
pub(super) fn encode(values: &[f64], max_error: f64, kinds: &[Kind]) -> Result<Parts> {
    let scale = MarkGrid::new(values, max_error);
    // A value that is off the scale repeats the mark before it, so that it does not end a fragment.
    let mut last = values.iter().find_map(|&value| scale.mark(value)).unwrap_or(0);
    let mut next_mark = |&value| {
        last = scale.mark(value).unwrap_or(last);
        last
    };
    let marks: Vec<i64> = values.iter().map(&mut next_mark).collect();
    let Parts { head: fragments, body } =
        encoder::encode(&marks, &plausible(&marks, kinds, DROPPED_BITS), DROPPED_BITS);

    let head = Head { bytes: fragments.clone().into(), len: values.len(), body_len: body.len() };
    let segments = [Segment { offset: 0, bytes: body.clone().into() }];
    let mut decoded = marks;
    Fragments::open(head, DROPPED_BITS)?.decode(Body::new(&segments), 0, &mut decoded)?;
    // The comparison is strict because the subtraction may have rounded down to the bound. NaN fails it.
    let within = |row: usize| (scale.restore(decoded[row]) - values[row]).abs() < max_error;

    let mut head = Vec::new();
    scale.write(&mut head);
    ExactRuns::of(values, (0..values.len()).filter(|&row| !within(row))).write(&mut head);
    head.extend(fragments);
    Ok(Parts { head, body })
}

pub(super) struct Lossy {
    scale: MarkGrid,
    exact: ExactRuns,
    marks: Fragments,
}

impl Lossy {
    pub fn open(head: Head) -> Result<Self> {
        let mut cursor = Cursor::new(head.bytes);
        let (scale, exact) = (MarkGrid::read(&mut cursor)?, ExactRuns::read(&mut cursor, head.len)?);
        Ok(Self { scale, exact, marks: Fragments::open(Head { bytes: cursor.rest(), ..head }, DROPPED_BITS)? })
    }
}

impl Decoder<f64> for Lossy {
    fn block_len(&self) -> usize {
        self.marks.block_len()
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.marks.extents(rows, out);
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [f64]) -> Result<()> {
        const BATCH: usize = 1024;
        let mut marks = [0; BATCH];
        for (first, values) in (start..).step_by(BATCH).zip(out.chunks_mut(BATCH)) {
            self.marks.decode(body, first, &mut marks[..values.len()])?;
            vectorised(
                #[inline(always)]
                || values.iter_mut().zip(&marks).for_each(|(value, &mark)| *value = self.scale.restore(mark)),
            );
        }
        for (rows, value) in self.exact.overlapping(start..start + out.len()) {
            out[rows.start - start..rows.end - start].fill(value);
        }
        Ok(())
    }

    fn get(&self, body: Body<'_>, index: usize) -> Result<f64> {
        match self.exact.overlapping(index..index + 1).next() {
            Some((_, value)) => Ok(value),
            None => Ok(self.scale.restore(self.marks.get(body, index)?)),
        }
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        let mut runs = Vec::new();
        if let Some(marks) = self.scale.marks(&keys) {
            self.marks.candidates(rows.clone(), marks, &mut runs);
        }
        runs.extend(self.exact.overlapping(rows).filter(|(_, value)| keys.contains(&value.key())).map(|run| run.0));
        runs.sort_by_key(|run| run.start);
        runs.into_iter().for_each(|run| push_run(out, run));
    }

    fn fragments(&self, body: Body<'_>, rows: Range<usize>) -> Vec<Fragment<f64>> {
        let float = |mark: i64| mark as f64 * self.scale.step;
        let margin = self.scale.step / 2.0;
        let floats = |marks: RangeInclusive<i64>| float(*marks.start()) - margin..=float(*marks.end()) + margin;
        let convert =
            |Fragment { rows, kind, band }| Fragment { rows, kind, band: band.into_iter().map(floats).collect() };
        self.marks.fragments(body, rows).into_iter().map(convert).collect()
    }

    fn memory(&self) -> usize {
        self.marks.memory() + self.exact.memory()
    }
}
