//! The NeaTS decoder: point reads (Algorithm 3), scans (Algorithm 2), and pruning by the bounds that the functions
//! alone put on the values.

use std::ops::{Range, RangeInclusive};

use super::bits::{field, padded, window};
use super::directory::{Directory, PlacedFragment};
use super::function::{Function, Positions};
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Decoder, Fragment, Head, push_run};
use crate::codec::support::kernels::Path;
use crate::codec::support::kernels::octets::{OCTET, OctetJob, Unpacker, low_bits};

pub(super) struct Fragments {
    directory: Directory,
}

impl Fragments {
    pub fn open(head: Head, dropped_bits: u32) -> Result<Self> {
        Ok(Self { directory: Directory::open(head, dropped_bits)? })
    }

    /// [`Decoder::decode`] with the instructions of `path`.
    pub fn decode_on(&self, path: Path, body: Body<'_>, start: usize, out: &mut [i64]) -> Result<()> {
        let extent = self.directory.extent(start..start + out.len());
        let (first_byte, corrections) = (extent.start, body.get_with_slack(extent)?);
        path.run_octets(RangeRead { directory: &self.directory, corrections, first_byte, start, out });
        Ok(())
    }
}

impl Decoder<i64> for Fragments {
    fn block_len(&self) -> usize {
        OCTET
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        out.extend(Some(self.directory.extent(rows)).filter(|extent| !extent.is_empty()));
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [i64]) -> Result<()> {
        self.decode_on(Path::chosen(), body, start, out)
    }

    fn get(&self, body: Body<'_>, index: usize) -> Result<i64> {
        let entry = self.directory.entry(self.directory.rank(index));
        let bit = entry.correction_bit(index);
        let bytes = body.get_with_slack(bit / 8..(bit + entry.width as usize).div_ceil(8))?;
        let correction = field(bytes, bit % 8, entry.width) << self.directory.dropped_bits;
        let prediction = entry.record.function().at(index - entry.rows.start);
        Ok(entry.record.base.wrapping_add(prediction).wrapping_add_unsigned(correction))
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        for (rows, entry) in self.directory.overlapping(rows) {
            Envelope::new(&entry).candidates(rows, &keys, out);
        }
    }

    fn fragments(&self, _body: Body<'_>, rows: Range<usize>) -> Vec<Fragment<i64>> {
        let fragments = self.directory.overlapping(rows).map(|(rows, entry)| {
            let envelope = Envelope::new(&entry);
            let band = rows.clone().map(|row| envelope.at(row)).collect();
            Fragment { rows, kind: entry.record.parameters.kind.name(), band }
        });
        fragments.collect()
    }

    fn memory(&self) -> usize {
        self.directory.memory()
    }
}

/// A range read: one seek, then each fragment an octet at a time.
struct RangeRead<'a> {
    directory: &'a Directory,
    /// The body from `first_byte` on.
    corrections: &'a [u8],
    first_byte: usize,
    start: usize,
    out: &'a mut [i64],
}

impl OctetJob for RangeRead<'_> {
    type Output = ();

    #[inline(always)]
    fn run(self, unpacker: impl Unpacker) {
        let Self { directory, corrections, first_byte, start, out } = self;
        let dropped_bits = directory.dropped_bits;
        let (mut index, mut done) = (directory.rank(start), 0);
        while done < out.len() {
            let entry = directory.entry(index);
            let (function, base) = (entry.record.function(), entry.record.base);
            let bit = entry.correction_bit(start + done);
            let read = unpacker.reader(bit as u32 % 8, entry.width);
            let mut byte = bit / 8 - first_byte;
            let mut positions = Positions::<OCTET>::from(start + done - entry.rows.start);
            let end = out.len().min(entry.rows.end - start);
            // The last octet runs on into the next fragment, which overwrites it.
            while done < end {
                let octet = match window(corrections, byte) {
                    Some(window) => read(window),
                    None => read(&padded(corrections, byte)),
                };
                let mut values = function.predict(positions.advance());
                for (value, correction) in values.iter_mut().zip(octet) {
                    *value = value.wrapping_add(base).wrapping_add_unsigned(correction << dropped_bits);
                }
                match out[done..].first_chunk_mut() {
                    Some(slots) => *slots = values,
                    None => fill_tail(&mut out[done..], values),
                }
                done += OCTET;
                byte += entry.width as usize;
            }
            (index, done) = (index + 1, end);
        }
    }
}

#[cold]
fn fill_tail(out: &mut [i64], values: [i64; OCTET]) {
    out.copy_from_slice(&values[..out.len()]);
}

/// A fragment's function ± ε.
struct Envelope {
    function: Function,
    first_row: usize,
    base: i64,
    /// The largest correction.
    room: u64,
}

impl Envelope {
    /// Runs this short are not worth halving.
    const MIN_RUN: usize = 32;

    fn new(PlacedFragment { rows, record, .. }: &PlacedFragment) -> Self {
        Self {
            function: record.function(),
            first_row: rows.start,
            base: record.base,
            room: low_bits(record.grid.band.bits),
        }
    }

    /// Returns a range that contains the value of `row`.
    fn at(&self, row: usize) -> RangeInclusive<i64> {
        let low = self.base.wrapping_add(self.function.at(row - self.first_row));
        low.checked_add_unsigned(self.room).map_or(i64::MIN..=i64::MAX, |high| low..=high)
    }

    /// Returns a range that contains the values of `rows`, or `None` if they may overflow.
    fn over(&self, rows: &Range<usize>) -> Option<RangeInclusive<i64>> {
        let [low, high] = self.function.bounds(rows.start - self.first_row, rows.end - 1 - self.first_row)?;
        let base = i128::from(self.base);
        Some((base + low).try_into().ok()?..=(base + high + i128::from(self.room)).try_into().ok()?)
    }

    /// Bisects `rows` for as long as that can prune some, so a long rising fragment is binary searched, not scanned.
    fn candidates(&self, rows: Range<usize>, keys: &RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        let Some(values) = self.over(&rows) else { return push_run(out, rows) };
        if values.end() < keys.start() || keys.end() < values.start() {
            return;
        }
        let some_above = values.end().saturating_sub_unsigned(self.room) > *keys.end();
        let some_below = values.start().saturating_add_unsigned(self.room) < *keys.start();
        if rows.len() > Self::MIN_RUN && (some_above || some_below) {
            let middle = rows.start.midpoint(rows.end);
            self.candidates(rows.start..middle, keys, out);
            self.candidates(middle..rows.end, keys, out);
        } else {
            push_run(out, rows);
        }
    }
}
