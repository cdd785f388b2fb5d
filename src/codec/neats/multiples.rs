//! Factors a common divisor out of an integer column, such as nanosecond timestamps that tick in seconds. For floats,
//! the float mapping does this instead.

use std::ops::{Range, RangeInclusive};

use super::decoder::Fragments;
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Decoder, Fragment, Head, Parts};
use crate::codec::error::ensure;
use crate::codec::strata::blocks::divisor::Divisor;
use crate::codec::support::kernels::vectorised;
use crate::codec::wire::{Cursor, Put};

/// Divides `values` by the greatest common divisor of their differences, and codes the quotients with `encode`.
pub(super) fn encode(values: &[i64], encode: impl FnOnce(&[i64]) -> Parts) -> Parts {
    let least = values.iter().copied().min().unwrap_or(0);
    let distances: Option<Vec<i64>> = values.iter().map(|value| value.checked_sub(least)).collect();
    let mut head = Vec::new();
    let mut parts = match distances.and_then(|distances| Some((Divisor::common(&distances)?, distances))) {
        Some((divisor, mut quotients)) => {
            divisor.divide(&mut quotients);
            head.put_varint(divisor.get().cast_unsigned());
            head.put_signed(least);
            encode(&quotients)
        }
        None => {
            head.put_varint(1);
            encode(values)
        }
    };
    parts.head.splice(..0, head);
    parts
}

pub(super) fn open(head: Head) -> Result<Box<dyn Decoder<i64>>> {
    let mut cursor = Cursor::new(head.bytes);
    let divisor = cursor.varint()?.cast_signed();
    ensure(divisor > 0, "a divisor is out of range")?;
    let least = (divisor > 1).then(|| cursor.signed()).transpose()?;
    let quotients = Fragments::open(Head { bytes: cursor.rest(), ..head }, 0)?;
    Ok(match least {
        Some(least) => Box::new(Multiples { least, divisor, quotients }),
        None => Box::new(quotients),
    })
}

struct Multiples {
    least: i64,
    divisor: i64,
    quotients: Fragments,
}

impl Multiples {
    #[inline(always)]
    fn restore(&self, quotient: i64) -> i64 {
        self.least.wrapping_add(quotient.wrapping_mul(self.divisor))
    }
}

impl Decoder<i64> for Multiples {
    fn block_len(&self) -> usize {
        self.quotients.block_len()
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.quotients.extents(rows, out);
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [i64]) -> Result<()> {
        self.quotients.decode(body, start, out)?;
        vectorised(
            #[inline(always)]
            || out.iter_mut().for_each(|value| *value = self.restore(*value)),
        );
        Ok(())
    }

    fn get(&self, body: Body<'_>, index: usize) -> Result<i64> {
        Ok(self.restore(self.quotients.get(body, index)?))
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        // With a divisor of 2 or more, any distance's quotient fits.
        let distance = |key: i64| key.max(self.least).abs_diff(self.least);
        let first = distance(*keys.start()).div_ceil(self.divisor.cast_unsigned());
        let last = distance(*keys.end()) / self.divisor.cast_unsigned();
        if *keys.end() >= self.least && first <= last {
            self.quotients.candidates(rows, first.cast_signed()..=last.cast_signed(), out);
        }
    }

    fn fragments(&self, body: Body<'_>, rows: Range<usize>) -> Vec<Fragment<i64>> {
        let restore = |quotient: i64| self.least.saturating_add(quotient.saturating_mul(self.divisor));
        let mut fragments = self.quotients.fragments(body, rows);
        for band in fragments.iter_mut().flat_map(|fragment| &mut fragment.band) {
            *band = restore(*band.start())..=restore(*band.end());
        }
        fragments
    }

    fn memory(&self) -> usize {
        self.quotients.memory()
    }
}
