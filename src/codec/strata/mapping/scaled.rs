//! Encodes and decodes a chunk whose integers are its values under a scale, with any corrections.

use std::ops::{Range, RangeInclusive};

use super::corrections::{Corrections, Found};
use super::integers::Integers;
use super::scale::{Precision, Scale};
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Coder, Decoder, Fragment, Head, Parts, narrow_in_pieces, push_run};
use crate::codec::strata::blocks;
use crate::codec::wire::Cursor;

/// Set in the scale's first byte if corrections follow it.
const CORRECTED: u8 = 1 << 7;

/// Values under a scale, ready to be coded.
pub(super) struct Applied {
    pub scale: Scale,
    pub integers: Vec<i64>,
    pub corrections: Option<Found>,
}

impl Applied {
    pub fn new(values: &[f64], mut scale: Scale) -> Self {
        let mut integers = vec![0; values.len()];
        scale.apply(values, &mut integers);
        scale.take_divisor(&mut integers);
        Self { scale, corrections: Found::between(values, &integers, scale), integers }
    }

    /// About how many bits Strata would take.
    pub fn estimate(&self) -> usize {
        blocks::estimate(&self.integers) + self.corrections.as_ref().map_or(0, Found::estimate)
    }

    pub fn encode(&self, coder: Coder<i64>) -> Result<Parts> {
        let coded = (coder.encode)(&self.integers)?;
        let mut parts = Parts { head: Vec::with_capacity(coded.head.len() + 16), body: coded.body };
        self.scale.write(&mut parts.head);
        if let Some(corrections) = &self.corrections {
            parts.head[0] |= CORRECTED;
            corrections.write(&mut parts);
        }
        parts.head.extend(coded.head);
        Ok(parts)
    }
}

pub(super) struct Scaled<I> {
    scale: Scale,
    integers: I,
    corrections: Option<Corrections>,
}

impl<I: Integers> Scaled<I> {
    pub fn open(head: Head, open: fn(Head) -> Result<I>) -> Result<Self> {
        let mut cursor = Cursor::new(head.bytes.clone());
        let first = cursor.byte()?;
        let scale = Scale::read(first, &mut cursor)?;
        let corrections = (first & CORRECTED != 0).then(|| Corrections::open(&mut cursor, &head, scale.precision));
        let corrections = corrections.transpose()?;
        let body_len = corrections.as_ref().map_or(head.body_len, |corrections| corrections.offset);
        Ok(Self { scale, integers: open(Head { bytes: cursor.rest(), len: head.len, body_len })?, corrections })
    }

    fn scaled_candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        if let Some(integers) = self.scale.integers_for(keys) {
            self.integers.decoder().candidates(rows, integers, out);
        }
    }
}

impl<I: Integers> Decoder<f64> for Scaled<I> {
    fn block_len(&self) -> usize {
        self.integers.decoder().block_len()
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.integers.decoder().extents(rows.clone(), out);
        if let Some(corrections) = &self.corrections {
            corrections.extents(rows, out);
        }
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [f64]) -> Result<()> {
        self.scale.decode(&self.integers, body, start, out)?;
        self.corrections.as_ref().map_or(Ok(()), |corrections| corrections.apply(body, start, out))
    }

    fn decode_narrow(&self, body: Body<'_>, start: usize, out: &mut [u32]) -> Result<()> {
        match (self.scale.precision, &self.corrections) {
            (Precision::Single, None) => self.scale.decode_singles(&self.integers, body, start, out),
            _ => narrow_in_pieces(start, out, &|start, piece| self.decode(body, start, piece)),
        }
    }

    fn get(&self, body: Body<'_>, index: usize) -> Result<f64> {
        let restored = self.scale.restore(self.integers.decoder().get(body, index)?);
        self.corrections.as_ref().map_or(Ok(restored), |corrections| corrections.apply_one(body, index, restored))
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        let Some(corrections) = &self.corrections else { return self.scaled_candidates(rows, keys, out) };
        let mut runs = Vec::new();
        self.scaled_candidates(rows.clone(), corrections.widen(&keys), &mut runs);
        runs.extend(corrections.exceptions(rows, &keys));
        runs.sort_by_key(|run| run.start);
        runs.into_iter().for_each(|run| push_run(out, run));
    }

    fn fragments(&self, body: Body<'_>, rows: Range<usize>) -> Vec<Fragment<f64>> {
        let (least, greatest) = self.scale.domain().into_inner();
        self.integers.fragments(body, rows, |integer| self.scale.restore(integer.clamp(least, greatest)))
    }

    fn memory(&self) -> usize {
        self.integers.decoder().memory() + self.corrections.as_ref().map_or(0, Corrections::memory)
    }
}
