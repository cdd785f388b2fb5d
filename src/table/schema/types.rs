//! Type promotion: finds a type that holds the values of two others.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};

use crate::column::walk::inner_fields;

/// Returns whether every value of type `narrow` is exactly a value of type `wide`, in the same order.
pub(crate) fn holds(wide: &DataType, narrow: &DataType) -> bool {
    use DataType::*;
    match (wide, narrow) {
        _ if wide == narrow => true,
        (_, Null) | (Float64, Float32) => true,
        (Utf8 | LargeUtf8 | Utf8View, Utf8 | LargeUtf8 | Utf8View) => true,
        (Binary | LargeBinary | BinaryView, Binary | LargeBinary | BinaryView) => true,
        (Dictionary(wide_keys, wide), Dictionary(narrow_keys, narrow)) => {
            holds(wide_keys, narrow_keys) && holds(wide, narrow)
        }
        (Timestamp(unit, Some(zone)), Timestamp(same, Some(other))) => unit == same && is_utc(zone) && is_utc(other),
        (_, Dictionary(_, values)) => holds(wide, values),
        _ if wide.is_integer() && narrow.is_integer() => {
            wide.primitive_width() > narrow.primitive_width()
                && (wide.is_signed_integer() || narrow.is_unsigned_integer())
        }
        _ => false,
    }
}

/// Returns whether a cast from `narrow` to `wide` preserves every value's key.
pub(crate) fn same_keys(wide: &DataType, narrow: &DataType) -> bool {
    // The keys of `u64` are shifted, unlike those of the narrower types that it holds.
    wide == narrow || holds(wide, narrow) && *wide != DataType::UInt64
}

pub(crate) fn nanoseconds_in(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

pub(crate) fn is_utc(zone: &str) -> bool {
    const NAMES: [&str; 10] = ["UTC", "UCT", "GMT", "GMT0", "GMT+0", "GMT-0", "Greenwich", "Universal", "Zulu", "Z"];
    let is_zero = |offset: &str| !offset.is_empty() && offset.bytes().all(|byte| matches!(byte, b'0' | b':'));
    NAMES.iter().any(|name| name.eq_ignore_ascii_case(zone.trim_start_matches("Etc/")))
        || zone.strip_prefix(['+', '-']).is_some_and(is_zero)
}

/// Returns the digits before and after the decimal point of an integer or decimal type, or `None` for other types.
fn digits(data_type: &DataType) -> Option<(i16, i16)> {
    use DataType::*;
    Some(match data_type {
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 => (19, 0),
        UInt64 => (20, 0),
        Decimal32(all, scale) | Decimal64(all, scale) | Decimal128(all, scale) | Decimal256(all, scale) => {
            (i16::from(*all) - i16::from(*scale), i16::from(*scale))
        }
        _ => return None,
    })
}

/// Returns whether the cast from `narrow` to `wide` is lossless for every value. `wide` is a type that a [`Merger`]
/// produced from `narrow` and others.
pub(crate) fn always_fits(wide: &DataType, narrow: &DataType) -> bool {
    use DataType::*;
    match (wide, narrow) {
        _ if holds(wide, narrow) => true,
        (Float32 | Float64, Float16) | (Date64, Date32) => true,
        (Float32 | Float64, _) if narrow.is_integer() => narrow.primitive_width() < wide.primitive_width(),
        (Dictionary(_, wide), Dictionary(_, narrow)) => always_fits(wide, narrow),
        (_, Dictionary(_, narrow)) => always_fits(wide, narrow),
        (Struct(wide), Struct(narrow)) => narrow.iter().all(|field| {
            wide.find(field.name()).is_none_or(|(_, wide)| always_fits(wide.data_type(), field.data_type()))
        }),
        (Map(wide, _), Map(narrow, _)) => {
            let pairs = inner_fields(wide.data_type()).iter().zip(inner_fields(narrow.data_type()));
            pairs.into_iter().all(|(wide, field)| always_fits(wide.data_type(), field.data_type()))
        }
        _ if let ([wide], [field]) = (inner_fields(wide), inner_fields(narrow)) => {
            always_fits(wide.data_type(), field.data_type())
        }
        _ => wide.is_decimal() && digits(wide).zip(digits(narrow)).is_some_and(|(a, b)| a.0 >= b.0 && a.1 >= b.1),
    }
}

/// The finest time unit of each merge attempt, for when the values decide the type. The first attempt gives the type
/// that users expect.
pub(super) const ATTEMPTS: [TimeUnit; 4] =
    [TimeUnit::Nanosecond, TimeUnit::Microsecond, TimeUnit::Millisecond, TimeUnit::Second];

/// Merges the fields that several files have for one column.
pub(super) struct Merger {
    /// The finest time unit to use, from [`ATTEMPTS`]. A coarser unit has a wider range.
    finest: TimeUnit,
    /// The field name and key of each metadata entry that the files disagree on. These entries are dropped.
    pub conflicts: BTreeSet<(String, String)>,
}

impl Merger {
    pub fn new(finest: TimeUnit) -> Self {
        Self { finest, conflicts: BTreeSet::new() }
    }

    /// Merges two fields into one with the name of `first`. Returns `None` if their types cannot be merged.
    pub fn fields(&mut self, first: &Field, other: &Field) -> Option<Field> {
        let data_type = self.types(first.data_type(), other.data_type())?;
        let mut metadata = other.metadata().clone();
        metadata.extend(first.metadata().clone());
        metadata.retain(|key, _| {
            // A file without a unit does not contradict one. A file of plain strings does contradict JSON, and
            // one of free categories contradicts the closed list of a Polars Enum.
            let is_type = [EXTENSION_TYPE_NAME_KEY, EXTENSION_TYPE_METADATA_KEY].contains(&key.as_str())
                || key.starts_with("_PL_ENUM");
            let (a, b, conflict) =
                (first.metadata().get(key), other.metadata().get(key), (first.name().clone(), key.clone()));
            if a != b && (is_type || a.is_some() && b.is_some()) {
                self.conflicts.insert(conflict.clone());
            }
            !self.conflicts.contains(&conflict)
        });
        let is_ordered = [first, other].iter().all(|field| field.dict_is_ordered() != Some(false));
        let merged = Field::new(first.name(), data_type, first.is_nullable() || other.is_nullable());
        Some(merged.with_metadata(metadata).with_dict_is_ordered(is_ordered))
    }

    fn inner(&mut self, first: &Field, other: &Field) -> Option<FieldRef> {
        self.fields(first, other).map(Arc::new)
    }

    pub fn types(&mut self, a: &DataType, b: &DataType) -> Option<DataType> {
        use DataType::*;
        let unit = |a: &TimeUnit, b: &TimeUnit| if a == b { *a } else { *a.max(b).min(a.min(b).max(&self.finest)) };
        Some(match (a, b) {
            _ if holds(b, a) => b.clone(),
            _ if holds(a, b) => a.clone(),
            (Dictionary(keys, a), Dictionary(more, b)) => Dictionary(
                self.types(keys, more).filter(DataType::is_integer).unwrap_or(Int64).into(),
                self.types(a, b)?.into(),
            ),
            (Dictionary(_, values), other) => self.types(values, other)?,
            (first, Dictionary(_, values)) => self.types(first, values)?,
            (Timestamp(a, zone), Timestamp(b, other)) => {
                let agree = zone == other || [zone, other].iter().all(|zone| zone.as_deref().is_some_and(is_utc));
                agree.then(|| Timestamp(unit(a, b), zone.clone()))?
            }
            (Date32 | Date64, Timestamp(time_unit, None)) | (Timestamp(time_unit, None), Date32 | Date64) => {
                Timestamp(*time_unit.min(&self.finest), None)
            }
            (Date32 | Date64, Date32 | Date64) => Date64,
            (Duration(a), Duration(b)) => Duration(unit(a, b)),
            (Time32(x) | Time64(x), Time32(y) | Time64(y)) => if x > y { a } else { b }.clone(),
            (FixedSizeBinary(_), other) | (other, FixedSizeBinary(_)) if other.is_binary() => {
                if let FixedSizeBinary(_) = other { Binary } else { other.clone() }
            }
            _ if a.is_numeric() && b.is_numeric() => self.numbers(a, b)?,
            (Struct(first), Struct(other)) => {
                let optional = |field: &FieldRef| Arc::new(Field::clone(field).with_nullable(true));
                let shared = first.iter().map(|field| match other.find(field.name()) {
                    Some((_, other)) => self.inner(field, other),
                    None => Some(optional(field)),
                });
                let gained = other.iter().filter(|field| first.find(field.name()).is_none()).map(optional);
                Struct(shared.chain(gained.map(Some)).collect::<Option<_>>()?)
            }
            (Map(first, sorted), Map(other, also)) => {
                let pairs = inner_fields(first.data_type()).iter().zip(inner_fields(other.data_type()));
                let entry = Struct(pairs.map(|(first, other)| self.inner(first, other)).collect::<Option<_>>()?);
                Map(Arc::new(Field::clone(first).with_data_type(entry)), *sorted && *also)
            }
            (FixedSizeList(first, size), FixedSizeList(other, same)) if size == same => {
                FixedSizeList(self.inner(first, other)?, *size)
            }
            _ if a.is_list() && b.is_list() => {
                let item = self.inner(&inner_fields(a)[0], &inner_fields(b)[0])?;
                let is_large = [a, b].iter().any(|list| matches!(list, LargeList(_) | LargeListView(_)));
                if is_large { LargeList(item) } else { List(item) }
            }
            _ => return None,
        })
    }

    /// Merges two numeric types, neither of which holds the other.
    fn numbers(&self, a: &DataType, b: &DataType) -> Option<DataType> {
        use DataType::*;
        let is_first = self.finest == ATTEMPTS[0];
        let first_to_fit =
            |types: &[DataType]| types.iter().find(|wide| always_fits(wide, a) && always_fits(wide, b)).cloned();
        match (digits(a), digits(b)) {
            _ if let Some(wide) = first_to_fit(&[Int16, Int32, Int64]) => Some(wide),
            _ if a.is_integer() && b.is_integer() && is_first => Some(Int64),
            (Some((whole, scale)), Some((more_whole, more_scale))) => {
                let scale = scale.max(more_scale);
                let (all, scale) = ((whole.max(more_whole) + scale).min(76) as u8, scale as i8);
                Some(if all <= 38 { Decimal128(all, scale) } else { Decimal256(all, scale) })
            }
            // Decimals cannot merge into floats: 0.1 has no exact float.
            _ if a.is_decimal() || b.is_decimal() => None,
            _ if let Some(wide) = first_to_fit(&[Float32, Float64]) => Some(wide),
            // Integers beyond 2⁵³ can merge with floats only if all the floats are whole numbers.
            _ => Some(
                if is_first {
                    &Float64
                } else if a.is_integer() {
                    a
                } else {
                    b
                }
                .clone(),
            ),
        }
    }
}
