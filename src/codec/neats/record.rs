//! A fragment's record (its function and error bound), and the frame-of-reference bit-packing of a group of records.

use super::bits::{field, padded, peek, window};
use super::function::{Band, Function, Kind, Parameters, Resolution};
use super::math::bit_len;
use crate::codec::bits::BitWriter;
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::codec::{MAX_CHUNK_LEN, Result};

/// The number of fragments in a group.
pub(super) const GROUP_LEN: usize = 32;

/// The bytes from the start of a record: enough that a field at any `u8` bit offset needs no bounds check.
type RecordBytes = [u8; 40];

/// A fragment's metadata: everything but its corrections.
#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    pub grid: Resolution,
    /// The constant to which the function and the correction are added.
    pub base: i64,
    pub parameters: Parameters,
}

impl Record {
    #[inline(always)]
    pub fn function(&self) -> Function {
        self.grid.function(self.parameters)
    }

    /// Returns the same function at a higher or equal `precision`, or `None` if `precision` is lower or a parameter
    /// overflows.
    pub fn refined(mut self, precision: u32) -> Option<Self> {
        let factor = 1 << precision.checked_sub(self.grid.precision)?;
        self.parameters.slope = self.parameters.slope.checked_mul(factor)?;
        self.parameters.bend = self.parameters.bend.checked_mul(factor)?;
        self.grid.precision = precision;
        Some(self)
    }

    /// The value of `field`, if the record's kind has it.
    fn get(&self, field: Field) -> Option<i64> {
        let Parameters { kind, slope, bend, offset, phase } = self.parameters;
        match field {
            Field::Kind => Some(kind as i64),
            Field::Phase => Some(phase.into()),
            Field::Band => Some(self.grid.band.bits.into()),
            Field::Len => Some(self.grid.len as i64),
            Field::Base => Some(self.base),
            Field::Slope => Some(slope),
            Field::Bend => kind.bends().then_some(bend),
            Field::Offset => kind.has_offset().then_some(offset.into()),
        }
    }
}

#[derive(Clone, Copy)]
enum Field {
    Kind,
    Phase,
    Band,
    Len,
    Base,
    Slope,
    Bend,
    Offset,
}

const FIELDS: [Field; 8] =
    [Field::Kind, Field::Phase, Field::Band, Field::Len, Field::Base, Field::Slope, Field::Bend, Field::Offset];

impl Field {
    /// Returns the field's maximum bit width. The first four fields then fit in one [`peek`].
    fn max_bits(self) -> u32 {
        match self {
            Self::Kind | Self::Phase => 2,
            Self::Band => 7,
            Self::Len | Self::Offset => MAX_CHUNK_LEN.ilog2(),
            Self::Base | Self::Slope | Self::Bend => 64,
        }
    }
}

/// A record's smallest fields, which every read needs first.
#[derive(Clone, Copy, Default)]
pub(super) struct Outline {
    kind: u8,
    phase: u8,
    pub band_bits: u8,
    /// The length of the whole record.
    pub record_bits: u8,
}

/// The frames of reference of a group's records: each field is bit-packed as its offset from the group's minimum.
#[derive(Clone, Copy)]
pub(super) struct Frames {
    least: [i64; FIELDS.len()],
    bits: [u8; FIELDS.len()],
    /// Where each field starts in a record. The bend and the offset start at the same bit.
    starts: [u8; FIELDS.len()],
    /// The length of a record of each kind, a byte each.
    record_bits: u32,
    precision: u8,
}

impl Frames {
    fn new(least: [i64; FIELDS.len()], bits: [u8; FIELDS.len()], precision: u8) -> Self {
        let starts = FIELDS.map(|field| bits[..(field as usize).min(Field::Bend as usize)].iter().sum());
        let record_bits = Kind::ALL.map(|kind| {
            let bend = u8::from(kind.bends()) * bits[Field::Bend as usize];
            starts[Field::Bend as usize] + bend + u8::from(kind.has_offset()) * bits[Field::Offset as usize]
        });
        Self { least, bits, starts, record_bits: u32::from_le_bytes(record_bits), precision }
    }

    /// The tightest frames around `records`.
    pub fn around(records: &[Record], precision: u32) -> Self {
        let values = |field| records.iter().filter_map(move |record| record.get(field));
        let least = FIELDS.map(|field| values(field).min().unwrap_or(0));
        let bits = FIELDS.map(|field| bit_len(values(field).max().unwrap_or(0).abs_diff(least[field as usize])) as u8);
        Self::new(least, bits, precision as u8)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.push(self.precision);
        out.extend(self.bits);
        self.least.into_iter().for_each(|least| out.put_signed(least));
    }

    pub fn read(cursor: &mut Cursor) -> Result<Self> {
        let (precision, bits) = (cursor.byte()?, cursor.array()?);
        ensure(u32::from(precision) <= Resolution::MAX_PRECISION, "a group's precision is too high")?;
        let mut least = [0; FIELDS.len()];
        for (i, max_bits) in FIELDS.map(Field::max_bits).into_iter().enumerate() {
            least[i] = cursor.signed()?;
            ensure(u32::from(bits[i]) <= max_bits, "a fragment's field is too wide")?;
            ensure(max_bits == 64 || (0..=1 << max_bits).contains(&least[i]), "a fragment's field is out of range")?;
        }
        Ok(Self::new(least, bits, precision))
    }

    pub fn pack(&self, record: &Record, out: &mut BitWriter) {
        for (i, field) in FIELDS.into_iter().enumerate() {
            if let Some(value) = record.get(field) {
                out.put(value.abs_diff(self.least[i]), self.bits[i].into());
            }
        }
    }

    /// One of the first four fields of the record that `word` starts.
    #[inline(always)]
    fn short(&self, word: u64, field: Field) -> u32 {
        let i = field as usize;
        self.least[i] as u32 + ((word >> self.starts[i]) & ((1 << self.bits[i]) - 1)) as u32
    }

    #[inline(always)]
    fn long(&self, window: &RecordBytes, skip: u8, which: Field) -> i64 {
        let i = which as usize;
        let at = skip.wrapping_add(self.starts[i]);
        self.least[i].wrapping_add_unsigned(field(window, at.into(), self.bits[i].into()))
    }

    /// The outline of the record at bit `at`, and the length of its fragment.
    #[inline(always)]
    pub fn outline(&self, records: &[u8], at: usize) -> (Outline, u32) {
        let word = peek(records, at);
        let [kind, phase, band_bits] =
            [Field::Kind, Field::Phase, Field::Band].map(|field| self.short(word, field) as u8);
        let record_bits = (self.record_bits >> (kind % 4 * 8)) as u8;
        (Outline { kind, phase, band_bits, record_bits }, self.short(word, Field::Len))
    }

    /// The record at bit `at`, for which [`Self::outline`] gave a valid `outline` and `len`.
    #[inline(always)]
    pub fn unpack(&self, records: &[u8], at: usize, outline: Outline, len: usize) -> Record {
        // Lines and quadratics alternate at random, so telling them apart must not take a branch.
        const BEND_MASKS: [i64; Kind::ALL.len()] = [0, -1, 0, -1];

        let copy;
        let window = match window(records, at / 8) {
            Some(window) => window,
            None => {
                copy = padded(records, at / 8);
                &copy
            }
        };
        let skip = at as u8 % 8;
        let kind = Kind::from_number(outline.kind);
        let parameters = Parameters {
            kind,
            slope: self.long(window, skip, Field::Slope),
            bend: self.long(window, skip, Field::Bend) & BEND_MASKS[kind as usize],
            offset: if kind.has_offset() { self.long(window, skip, Field::Offset) as u32 } else { 0 },
            phase: outline.phase.into(),
        };
        let grid = Resolution { len, band: Band { bits: outline.band_bits.into() }, precision: self.precision.into() };
        Record { grid, base: self.long(window, skip, Field::Base), parameters }
    }
}
