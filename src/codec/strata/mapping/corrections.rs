//! Corrections for values that a scale does not restore exactly: each value's distance in ulps from the restored float.
//!
//! The corrections are one Strata stream, which serves every case. A block of exact values is constant and takes no
//! bytes, values a few ulps off take a few bits each, and a lone exception takes a place in a list and 64 bits.

use std::ops::{Range, RangeInclusive};

use super::scale::{Precision, Scale};
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Decoder, Head, Parts, push_run};
use crate::codec::strata::blocks;
use crate::codec::strata::blocks::Blocks;
use crate::codec::value::Word;
use crate::codec::wire::{Cursor, Put, unzigzag, zigzag};

/// The largest correction that counts as a near miss, rather than an exception.
fn tolerance(precision: Precision) -> i64 {
    64 << precision.missing_bits()
}

/// An exception that recurs, such as NaN for "no reading", and the small correction that stands for it.
#[derive(Clone, Copy)]
struct Filler {
    marker: i64,
    value: f64,
}

impl Filler {
    /// Finds the exception that outnumbers the others, if one does, and a marker that is no other value's correction.
    fn find(values: &[f64], misses: &[i64], precision: Precision) -> Option<Self> {
        let (mut leader, mut lead, mut used) = (0, 0usize, 1u64);
        for (value, &miss) in values.iter().zip(misses).filter(|&(_, &miss)| miss != 0) {
            used |= 1u64.unbounded_shl(zigzag(miss).min(64) as u32);
            if miss.unsigned_abs() > tolerance(precision).cast_unsigned() {
                leader = if lead == 0 { value.to_bits() } else { leader };
                lead = if value.to_bits() == leader { lead + 1 } else { lead - 1 };
            }
        }
        (lead > 1 && used != u64::MAX)
            .then(|| Self { marker: unzigzag(used.trailing_ones().into()), value: f64::from_bits(leader) })
    }
}

/// The corrections of a chunk that is being encoded.
pub(super) struct Found {
    corrections: Vec<i64>,
    filler: Option<Filler>,
}

impl Found {
    /// Computes the corrections. Returns `None` if `scale` restores all `values` exactly from their `integers`.
    pub fn between(values: &[f64], integers: &[i64], scale: Scale) -> Option<Self> {
        // Most chunks have no corrections, so check piece by piece before allocating.
        const PIECE_LEN: usize = 512;
        let mut scratch = [0; PIECE_LEN];
        let mut pieces = values.chunks(PIECE_LEN).zip(integers.chunks(PIECE_LEN));
        pieces.find(|(values, integers)| scale.misses(values, integers, &mut scratch))?;

        let mut corrections = vec![0; values.len()];
        scale.misses(values, integers, &mut corrections);
        let filler = Filler::find(values, &corrections, scale.precision);
        if let Some(filler) = filler {
            for (correction, value) in corrections.iter_mut().zip(values) {
                *correction = if value.to_bits() == filler.value.to_bits() { filler.marker } else { *correction };
            }
        }
        Some(Self { corrections, filler })
    }

    /// Estimates the size of the corrections in bits.
    pub fn estimate(&self) -> usize {
        blocks::estimate(&self.corrections)
    }

    /// Appends to a head and to a body that holds the integers.
    pub fn write(&self, parts: &mut Parts) {
        parts.head.put_signed(self.filler.map_or(0, |filler| filler.marker));
        if let Some(filler) = self.filler {
            parts.head.put_word(filler.value.to_bits());
        }
        let own = blocks::encode(&self.corrections);
        parts.head.put_blob(&own.head);
        parts.head.put_len(own.body.len());
        parts.body.extend(own.body);
    }
}

/// Reads corrections.
pub(super) struct Corrections {
    blocks: Blocks,
    filler: Option<Filler>,
    tolerance: i64,
    /// The offset of the corrections in the chunk's body.
    pub offset: usize,
}

impl Corrections {
    pub fn open(cursor: &mut Cursor, chunk: &Head, precision: Precision) -> Result<Self> {
        let filler = match cursor.signed()? {
            0 => None,
            marker => Some(Filler { marker, value: f64::from_bits(cursor.word()?) }),
        };
        let (bytes, body_len) = (cursor.blob()?, cursor.len(chunk.body_len)?);
        let blocks = Blocks::open(Head { bytes, len: chunk.len, body_len })?;
        Ok(Self { blocks, filler, tolerance: tolerance(precision), offset: chunk.body_len - body_len })
    }

    #[inline(always)]
    fn correct(filler: Option<Filler>, restored: f64, correction: i64) -> f64 {
        match filler {
            Some(filler) if correction == filler.marker => filler.value,
            _ => f64::from_key(restored.key().wrapping_add(correction)),
        }
    }

    /// Corrects `values`, which were restored from position `start` on.
    pub fn apply(&self, body: Body<'_>, start: usize, values: &mut [f64]) -> Result<()> {
        let mut runs = Vec::new();
        self.blocks.outside(start..start + values.len(), 0..=0).for_each(|rows| push_run(&mut runs, rows));
        let (body, filler) = (body.skip(self.offset), self.filler);
        for rows in runs {
            let values = &mut values[rows.start - start..rows.end - start];
            self.blocks
                .update(body, rows.start, values, move |value, correction| Self::correct(filler, value, correction))?;
        }
        Ok(())
    }

    #[inline(never)]
    pub fn apply_one(&self, body: Body<'_>, index: usize, restored: f64) -> Result<f64> {
        Ok(Self::correct(self.filler, restored, self.blocks.get(body.skip(self.offset), index)?))
    }

    pub fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        let first = out.len();
        self.blocks.extents(rows, out);
        for extent in &mut out[first..] {
            *extent = extent.start + self.offset..extent.end + self.offset;
        }
    }

    /// The keys of the restored floats that a near miss could correct into `keys`.
    pub fn widen(&self, keys: &RangeInclusive<i64>) -> RangeInclusive<i64> {
        keys.start().saturating_sub(self.tolerance)..=keys.end().saturating_add(self.tolerance)
    }

    /// The parts of `rows` that may hold an exception whose key is in `keys`.
    pub fn exceptions(&self, rows: Range<usize>, keys: &RangeInclusive<i64>) -> impl Iterator<Item = Range<usize>> {
        let wants_filler = self.filler.is_some_and(|filler| keys.contains(&filler.value.key()));
        self.blocks.outside(rows, if wants_filler { 0..=0 } else { -self.tolerance..=self.tolerance })
    }

    pub fn memory(&self) -> usize {
        self.blocks.memory()
    }
}
