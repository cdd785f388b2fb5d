//! Binary interpolative coding of strictly ascending lists: the middle number, then the lists on either side of it.
//!
//! The code has no parameters, spends nothing on consecutive numbers, and decodes to a valid list from any bits. Long
//! lists also carry their length in bits, which makes them search trees: a reader skips the sublists that it does not
//! need.

use std::ops::Range;

use super::bits::{BitReader, BitWriter};

/// Lists with more numbers than this store their length in bits, so that they can be skipped.
const LONG_LIST: usize = 64;

/// The width of the field that holds the length in bits of a long list.
fn length_width(count: usize) -> u32 {
    count.ilog2() + 8
}

/// Writes `list`, which lies `within` a range of at most 2^63 numbers. The reader has to know that range and the count.
#[inline]
pub(super) fn write(out: &mut BitWriter, list: &[u64], within: Range<u64>) {
    match list {
        [] => {}
        [only] => out.put_below(only - within.start, within.end - within.start),
        _ => write_halves(out, list, within),
    }
}

fn write_halves(out: &mut BitWriter, list: &[u64], within: Range<u64>) {
    let slack = within.end - within.start - list.len() as u64;
    if slack == 0 {
        return;
    }
    let length_field = out.position();
    if list.len() > LONG_LIST {
        out.put(0, length_width(list.len()));
    }
    let start = out.position();
    let half = list.len() / 2;
    out.put_below(list[half] - within.start - half as u64, slack + 1);
    write(out, &list[..half], within.start..list[half]);
    write(out, &list[half + 1..], list[half] + 1..within.end);
    if list.len() > LONG_LIST {
        out.patch(length_field, (out.position() - start) as u64);
    }
}

/// Receives the numbers of a list, in order.
pub(super) trait Sink {
    /// Returns whether the sink needs any numbers in `range`. The reader may push them even if not.
    fn wants(&self, range: Range<u64>) -> bool;
    fn push(&mut self, number: u64);
}

impl Sink for Vec<u64> {
    fn wants(&self, _: Range<u64>) -> bool {
        true
    }
    #[inline]
    fn push(&mut self, number: u64) {
        Vec::push(self, number);
    }
}

/// A sink that discards its numbers, to skip a list.
pub(super) struct Discard;

impl Sink for Discard {
    fn wants(&self, _: Range<u64>) -> bool {
        false
    }
    fn push(&mut self, _: u64) {}
}

/// Reads what [`write`] wrote. `within` has room for `count` numbers.
#[inline]
pub(super) fn read(bits: &mut BitReader<'_>, count: usize, within: Range<u64>, sink: &mut impl Sink) {
    match count {
        0 => {}
        1 => sink.push(within.start + bits.take_below(within.end - within.start)),
        _ => read_halves(bits, count, within, sink),
    }
}

fn read_halves(bits: &mut BitReader<'_>, count: usize, within: Range<u64>, sink: &mut impl Sink) {
    let slack = within.end - within.start - count as u64;
    if slack == 0 {
        if sink.wants(within.clone()) {
            within.for_each(|number| sink.push(number));
        }
        return;
    }
    if count > LONG_LIST {
        let length = bits.take(length_width(count));
        if !sink.wants(within.clone()) {
            return bits.skip(length as usize);
        }
    }
    let half = count / 2;
    let middle = within.start + half as u64 + bits.take_below(slack + 1);
    read(bits, half, within.start..middle, sink);
    sink.push(middle);
    read(bits, count - half - 1, middle + 1..within.end, sink);
}
