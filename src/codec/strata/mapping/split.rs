//! Splits full-precision floats into a whole number of *units* and the raw bits below one unit.
//!
//! With a unit of 1/8, 5.3 is 42 units and 47 raw bits. The units of a computed signal change smoothly even where it
//! crosses zero or a power of two, which its bit patterns do not. The raw bits are noise, and the units tell how many
//! each value has. The raw bits therefore have no fixed offsets, and the chunk is decoded whole.

use bytes::Bytes;

use crate::codec::Result;
use crate::codec::body::{Body, Segment};
use crate::codec::coder::{Coder, Head, Parts};
use crate::codec::error::ensure;
use crate::codec::support::streaming::BLOCK_LEN;
use crate::codec::support::streaming::bits::{BitReader, BitWriter, Code};
use crate::codec::wire::{Cursor, Put};

const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
const MAGNITUDE_BITS: u32 = u64::BITS - 1;
const LEADING_ONE: u64 = 1 << FRACTION_BITS;
/// Biased exponents that a unit may have.
const MOST_EXPONENT: u64 = 2046 - FRACTION_BITS as u64;
/// A zero has no units and no raw bits. Any other magnitude below one unit has this number, and all its bits raw.
const TINY: u64 = 1;

/// A power of two, by its biased exponent.
#[derive(Clone, Copy)]
struct Unit(u64);

impl Unit {
    /// Chooses a unit far below most changes in `values`, and below nearly all their magnitudes.
    fn of(values: &[f64]) -> Self {
        let exponent = |value: f64| value.abs().to_bits() >> FRACTION_BITS;
        let changes =
            values.windows(2).step_by(values.len().div_ceil(1024) | 1).map(|pair| exponent(pair[1] - pair[0]));
        let mut changes: Vec<u64> = changes.filter(|&exponent| exponent > 0).collect();
        changes.sort_unstable();
        Self(changes.get(changes.len() / 10).map_or(1, |small| small.saturating_sub(8).clamp(1, MOST_EXPONENT)))
    }

    /// From this magnitude on, floats are a unit or more apart, and their bit patterns go on counting.
    fn coarse(self) -> u64 {
        (self.0 + u64::from(FRACTION_BITS)) << FRACTION_BITS
    }

    /// One more than the units in a magnitude, and its raw bits.
    fn split(self, magnitude: u64) -> (u64, Code) {
        match (magnitude >> FRACTION_BITS).checked_sub(self.0) {
            _ if magnitude == 0 => (0, Code::EMPTY),
            None => (TINY, Code::new(magnitude, MAGNITUDE_BITS)),
            Some(_) if magnitude >= self.coarse() => (magnitude - self.coarse() + LEADING_ONE + 1, Code::EMPTY),
            Some(above) => {
                let (significand, raw) = (magnitude % LEADING_ONE + LEADING_ONE, FRACTION_BITS - above as u32);
                ((significand >> raw) + 1, Code::new(significand % (1 << raw), raw))
            }
        }
    }

    fn join(self, number: u64, bits: &mut BitReader<'_>) -> u64 {
        match number {
            0 => 0,
            TINY => bits.read(MAGNITUDE_BITS),
            _ if number > LEADING_ONE => (number - 1 - LEADING_ONE).wrapping_add(self.coarse()),
            _ => {
                let (units, above) = (number - 1, (number - 1).ilog2());
                let significand = units << (FRACTION_BITS - above) | bits.read(FRACTION_BITS - above);
                ((self.0 + u64::from(above)) << FRACTION_BITS) | (significand % LEADING_ONE)
            }
        }
    }
}

pub(in crate::codec) fn encode(values: &[f64], integers: Coder<i64>) -> Result<Parts> {
    let (unit, mut writer, mut numbers, mut raw) = (Unit::of(values), BitWriter::new(), Vec::new(), Vec::new());
    for block in values.chunks(BLOCK_LEN) {
        for value in block {
            let (number, bits) = unit.split(value.abs().to_bits());
            numbers.push(if value.is_sign_negative() { !number } else { number }.cast_signed());
            writer.put(bits);
        }
        raw.extend_from_slice(writer.take());
    }
    let (coded, mut parts) = ((integers.encode)(&numbers)?, Parts::default());
    parts.head.put_varint(unit.0);
    parts.head.put_len(coded.body.len());
    parts.append(coded);
    parts.body.extend(raw);
    Ok(parts)
}

/// Fills `out` with every value of what [`encode`] wrote with the same `integers`.
pub(in crate::codec) fn decode(head: &Bytes, body: &[u8], integers: Coder<i64>, out: &mut [f64]) -> Result<()> {
    let mut cursor = Cursor::new(head.clone());
    let (unit, (coded, mut raw)) =
        (Unit(cursor.len(MOST_EXPONENT as usize)? as u64), body.split_at(cursor.len(body.len())?));
    let decoder = (integers.open)(Head { bytes: cursor.rest(), len: out.len(), body_len: coded.len() })?;
    let mut numbers = vec![0; out.len()];
    decoder.decode(Body::new(&[Segment { offset: 0, bytes: Bytes::copy_from_slice(coded) }]), 0, &mut numbers)?;
    for (numbers, out) in numbers.chunks(BLOCK_LEN).zip(out.chunks_mut(BLOCK_LEN)) {
        let mut bits = BitReader::new(raw);
        for (&number, out) in numbers.iter().zip(out) {
            let magnitude = unit.join((number ^ number >> 63).cast_unsigned(), &mut bits);
            *out = f64::from_bits(magnitude | (number & i64::MIN).cast_unsigned());
        }
        bits.check_within()?;
        raw = &raw[bits.bytes_read()..];
    }
    ensure(raw.is_empty(), "bytes follow the last raw bits")
}
