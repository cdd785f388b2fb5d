//! Converts Parquet's INTERVAL, three `u32`s of months, days and milliseconds, to and from Arrow's interval type.
//!
//! The `parquet` crate cannot read months together with days.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, FixedSizeBinaryArray, IntervalMonthDayNanoArray};
use arrow::datatypes::{DataType, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit};

use crate::error::{Error, Result};

pub(super) const STORED: DataType = DataType::FixedSizeBinary(12);
pub(super) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
const NANOS_PER_MILLI: i64 = 1_000_000;

/// Decodes stored intervals. Months and days are read as signed, since writers that allow negative parts store them so.
pub(super) fn decode(stored: &ArrayRef) -> ArrayRef {
    let interval = |bytes: &[u8]| {
        let &[months, days, millis] = bytes.as_chunks().0 else { return IntervalMonthDayNano::ZERO };
        let nanos = i64::from(u32::from_le_bytes(millis)) * NANOS_PER_MILLI;
        IntervalMonthDayNano::new(i32::from_le_bytes(months), i32::from_le_bytes(days), nanos)
    };
    Arc::new(
        stored.as_fixed_size_binary().iter().map(|bytes| bytes.map(interval)).collect::<IntervalMonthDayNanoArray>(),
    )
}

pub(super) fn encode(intervals: &ArrayRef) -> Result<ArrayRef> {
    let stored = |IntervalMonthDayNano { months, days, nanoseconds }| {
        let millis = Some(nanoseconds / NANOS_PER_MILLI).filter(|millis| millis * NANOS_PER_MILLI == nanoseconds);
        let parts = [Some(months.into()), Some(days.into()), millis].map(|part| u32::try_from(part?).ok());
        match parts {
            [Some(months), Some(days), Some(millis)] => Ok([months, days, millis].map(u32::to_le_bytes).concat()),
            _ => Err(Error::InvalidInput(format!(
                "Parquet cannot hold the interval of {months} months, {days} days and {nanoseconds} ns: it has no negative part, and none under a millisecond"
            ))),
        }
    };
    let values =
        intervals.as_primitive::<IntervalMonthDayNanoType>().iter().map(|interval| interval.map(stored).transpose());
    Ok(Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(
        values.collect::<Result<Vec<_>>>()?.into_iter(),
        12,
    )?))
}
