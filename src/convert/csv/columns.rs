//! Builds Arrow arrays from CSV cells.

use std::sync::Arc;

use arrow::array::{ArrayRef, NullBufferBuilder, StringBuilder};
use arrow::datatypes::{DataType, TimeUnit};

use super::dates::Notation;
use super::numbers::{self, Number};
use super::options::DecimalMark;
use super::reading::{is_missing, parse_bool};
use super::records::Cell;
use crate::column::words::Words;
use crate::error::Result;

/// A column's type, and how its cells are written.
#[derive(Clone, Copy, Debug)]
pub(super) enum Kind {
    Text,
    Boolean,
    Signed(DecimalMark),
    Unsigned(DecimalMark),
    Float(DecimalMark),
    Date(Notation),
    Timestamp { notation: Notation, unit: TimeUnit, zoned: bool },
}

impl Kind {
    pub fn data_type(self) -> DataType {
        match self {
            Self::Text => DataType::Utf8,
            Self::Boolean => DataType::Boolean,
            Self::Signed(_) => DataType::Int64,
            Self::Unsigned(_) => DataType::UInt64,
            Self::Float(_) => DataType::Float64,
            Self::Date(_) => DataType::Date32,
            Self::Timestamp { unit, zoned, .. } => DataType::Timestamp(unit, zoned.then(|| "UTC".into())),
        }
    }

    /// Parses `text` into the 64-bit word that represents it in an array of this kind. See [`Words`].
    fn parse(self, text: &str) -> Option<i64> {
        let integer =
            |mark| if let Number::Integer(integer) = numbers::parse(text, mark)? { Some(integer) } else { None };
        match self {
            Self::Text => None,
            Self::Boolean => parse_bool(text).map(i64::from),
            Self::Signed(mark) => integer(mark)?.try_into().ok(),
            Self::Unsigned(mark) => (integer(mark)? + i128::from(i64::MIN)).try_into().ok(),
            Self::Float(mark) => numbers::parse_float(text, mark).map(|value| value.to_bits().cast_signed()),
            Self::Date(notation) => notation.parse(text).map(|moment| moment.time.date().to_epoch_days().into()),
            Self::Timestamp { notation, unit, .. } => {
                let time = notation.parse(text)?.time.and_utc();
                match unit {
                    TimeUnit::Nanosecond => time.timestamp_nanos_opt(),
                    TimeUnit::Microsecond => Some(time.timestamp_micros()),
                    _ => Some(time.timestamp_millis()),
                }
            }
        }
    }
}

pub(super) enum Builder {
    Text(StringBuilder),
    Values { kind: Kind, words: Vec<i64>, nulls: NullBufferBuilder },
}

impl Builder {
    pub fn new(kind: Kind) -> Self {
        match kind {
            Kind::Text => Self::Text(StringBuilder::with_capacity(0, 0)),
            kind => Self::Values { kind, words: Vec::new(), nulls: NullBufferBuilder::new(0) },
        }
    }

    /// Appends a cell. Returns `None` if it does not parse as the column's kind.
    pub fn push(&mut self, cell: Cell<'_>) -> Option<()> {
        match self {
            Self::Text(builder) => builder.append_option((!cell.is_blank()).then_some(cell.text)),
            Self::Values { kind, words, nulls } => {
                let missing = is_missing(cell.text);
                words.push(if missing { 0 } else { kind.parse(cell.text.trim())? });
                nulls.append(!missing);
            }
        }
        Some(())
    }

    pub fn finish(self) -> Result<ArrayRef> {
        match self {
            Self::Text(mut builder) => Ok(Arc::new(builder.finish())),
            Self::Values { kind, words, mut nulls } => {
                let words = match kind {
                    Kind::Float(_) => {
                        Words::Floats(words.into_iter().map(|bits| f64::from_bits(bits.cast_unsigned())).collect())
                    }
                    _ => Words::Integers(words),
                };
                words.into_array(&kind.data_type(), nulls.finish())
            }
        }
    }
}
