//! Random Arrow types and arrays, and their values as text, by which two arrays are compared whatever their layouts.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::*;
use arrow::util::display::array_value_to_string;
use fastrand::Rng;

use super::tables::{SPECIALS, column};

fn leaf_type(rng: &mut Rng) -> DataType {
    use DataType::*;
    let types = [
        Null,
        Boolean,
        Int8,
        Int32,
        Int64,
        UInt16,
        UInt64,
        Float16,
        Float32,
        Float64,
        Float64,
        Date32,
        Time64(TimeUnit::Microsecond),
        Timestamp(TimeUnit::Nanosecond, Some("+01:00".into())),
        Duration(TimeUnit::Second),
        Interval(IntervalUnit::MonthDayNano),
        Decimal128(12, 2),
        Decimal128(38, 0),
        Decimal256(50, 3),
        Utf8,
        LargeUtf8,
        Utf8View,
        Binary,
        BinaryView,
        FixedSizeBinary(3),
    ];
    rng.choice(types).unwrap()
}

pub fn any_type(rng: &mut Rng, depth: usize) -> DataType {
    use DataType::*;
    let field = |rng: &mut Rng, name: &str| {
        let own = any_type(rng, depth - 1);
        let is_nullable = rng.u8(..4) > 0 || matches!(own, Null | Union(..) | RunEndEncoded(..) | Dictionary(..));
        Arc::new(Field::new(name, own, is_nullable))
    };
    match if depth == 0 { rng.u8(12..17) } else { rng.u8(..17) } {
        0..=2 => List(field(rng, "item")),
        3 => LargeList(field(rng, "item")),
        4 => ListView(field(rng, "item")),
        5 => FixedSizeList(field(rng, "item"), rng.choice([1, 3, 20]).unwrap()),
        6..=8 => Struct((0..rng.usize(1..4)).map(|number| field(rng, &format!("f{number}"))).collect()),
        9 => {
            let pair = Fields::from(vec![Arc::new(Field::new("key", Utf8, false)), field(rng, "value")]);
            Map(Arc::new(Field::new("entries", Struct(pair), false)), false)
        }
        10 => {
            let fields = ["a", "b"].map(|name| Field::new(name, leaf_type(rng), true));
            Union(
                UnionFields::try_new([0, 1], fields).unwrap(),
                rng.choice([UnionMode::Sparse, UnionMode::Dense]).unwrap(),
            )
        }
        11 => RunEndEncoded(
            Field::new("run_ends", Int32, false).into(),
            Field::new("values", rng.choice([Utf8, Float64]).unwrap(), true).into(),
        ),
        12 => Dictionary(
            rng.choice([Int8, UInt16, Int32]).unwrap().into(),
            rng.choice([Utf8, Utf8, Int64]).unwrap().into(),
        ),
        _ => leaf_type(rng),
    }
}

/// `len` rows of `field`, cut from the middle of a longer array. They may be all null, or all empty.
pub fn any_array(rng: &mut Rng, field: &Field, len: usize) -> ArrayRef {
    let (before, after) = (rng.choice([0, 0, 1, 11]).unwrap(), rng.choice([0, 3]).unwrap());
    whole(rng, field, before + len + after).slice(before, len)
}

fn whole(rng: &mut Rng, field: &Field, len: usize) -> ArrayRef {
    use DataType::*;
    let null_rate = if field.is_nullable() { rng.choice([0.0, 0.0, 0.2, 0.9, 1.0]).unwrap() } else { 0.0 };
    let nulls = (null_rate > 0.0).then(|| NullBuffer::from_iter((0..len).map(|_| rng.f64() >= null_rate)));
    let longest = rng.choice([0, 1, 3]).unwrap();
    let lengths = Vec::from_iter((0..len).map(|_| rng.usize(..=longest)));
    let items = lengths.iter().sum();
    match field.data_type() {
        Null => column(NullArray::new(len)),
        List(item) => column(ListArray::new(
            item.clone(),
            OffsetBuffer::from_lengths(lengths),
            any_array(rng, item, items),
            nulls,
        )),
        LargeList(item) => column(LargeListArray::new(
            item.clone(),
            OffsetBuffer::from_lengths(lengths),
            any_array(rng, item, items),
            nulls,
        )),
        ListView(item) => {
            let offsets = lengths.iter().map(|&own| rng.usize(..=items - own) as i32).collect();
            let sizes = lengths.iter().map(|&own| own as i32).collect();
            column(ListViewArray::new(item.clone(), offsets, sizes, any_array(rng, item, items), nulls))
        }
        FixedSizeList(item, size) => {
            column(FixedSizeListArray::new(item.clone(), *size, any_array(rng, item, len * *size as usize), nulls))
        }
        Struct(fields) => {
            column(StructArray::new(fields.clone(), fields.iter().map(|own| any_array(rng, own, len)).collect(), nulls))
        }
        Map(entry, _) => {
            let entries = any_array(rng, entry, items).as_struct().clone();
            column(MapArray::new(entry.clone(), OffsetBuffer::from_lengths(lengths), entries, nulls, false))
        }
        Union(fields, mode) => {
            let offsets = (*mode == UnionMode::Dense).then(|| (0..len as i32).collect());
            let children = fields.iter().map(|(_, own)| any_array(rng, own, len)).collect();
            column(
                UnionArray::try_new(fields.clone(), (0..len).map(|_| rng.i8(0..2)).collect(), offsets, children)
                    .unwrap(),
            )
        }
        RunEndEncoded(_, values) => {
            let ends =
                Int32Array::from_iter_values((1..=len as i32).filter(|&end| end == len as i32 || rng.u8(..4) == 0));
            column(RunArray::try_new(&ends, &any_array(rng, values, ends.len())).unwrap())
        }
        Dictionary(keys, values) => {
            let entries = any_array(rng, &Field::new("", values.as_ref().clone(), true), 5);
            let keys = cast(&Int8Array::new((0..len).map(|_| rng.i8(0..5)).collect(), nulls), keys).unwrap();
            make_array(
                keys.to_data()
                    .into_builder()
                    .data_type(field.data_type().clone())
                    .add_child_data(entries.to_data())
                    .build()
                    .unwrap(),
            )
        }
        Boolean => column(BooleanArray::new((0..len).map(|_| rng.bool()).collect(), nulls)),
        Float64 => {
            let value =
                |_| if rng.u8(..9) == 0 { rng.choice(SPECIALS).unwrap() } else { f64::from(rng.i16(..)) / 100.0 };
            column(Float64Array::new((0..len).map(value).collect(), nulls))
        }
        text if text.is_string() || matches!(text, Binary | BinaryView) => {
            let texts = StringArray::from_iter_values(
                lengths.iter().map(|&own| ["é\0", "seven b", "z"][rng.usize(..3)].repeat(own)),
            );
            let (offsets, bytes, _) = texts.into_parts();
            cast(&StringArray::new(offsets, bytes, nulls), text).unwrap()
        }
        fixed => {
            // Every bit pattern is a float, and a small number suits every other type.
            let width = fixed.primitive_width().unwrap_or(3);
            let byte =
                |at: usize| if fixed.is_floating() || fixed.is_integer() || at % width < 2 { rng.u8(..) } else { 0 };
            let bytes = Buffer::from_iter((0..len * width).map(byte));
            make_array(
                ArrayData::builder(fixed.clone())
                    .len(len)
                    .nulls(nulls)
                    .add_buffer(bytes)
                    .align_buffers(true)
                    .build()
                    .unwrap(),
            )
        }
    }
}

/// The value of one row, with the bits of its floats.
pub fn cell(array: &dyn Array, row: usize) -> String {
    use DataType::*;
    let list = |items: &dyn Array| format!("[{}]", cells(items).join(", "));
    match array.data_type() {
        Null => "null".into(),
        _ if array.is_null(row) => "null".into(),
        List(_) => list(&array.as_list::<i32>().value(row)),
        LargeList(_) => list(&array.as_list::<i64>().value(row)),
        ListView(_) => list(&array.as_list_view::<i32>().value(row)),
        FixedSizeList(..) => list(&array.as_fixed_size_list().value(row)),
        Map(..) => list(&array.as_map().value(row)),
        Struct(_) => {
            format!("({})", Vec::from_iter(array.as_struct().columns().iter().map(|field| cell(field, row))).join(", "))
        }
        Union(..) => format!("{}: {}", array.as_union().type_id(row), cell(&array.as_union().value(row), 0)),
        RunEndEncoded(..) => {
            cell(array.as_run::<Int32Type>().values(), array.as_run::<Int32Type>().get_physical_index(row))
        }
        Dictionary(..) => cell(
            array.as_any_dictionary().values(),
            array_value_to_string(array.as_any_dictionary().keys(), row).unwrap().parse().unwrap(),
        ),
        Float16 => format!("{:x}", array.as_primitive::<Float16Type>().value(row).to_bits()),
        Float32 => format!("{:x}", array.as_primitive::<Float32Type>().value(row).to_bits()),
        Float64 => format!("{:x}", array.as_primitive::<Float64Type>().value(row).to_bits()),
        _ => format!("'{}'", array_value_to_string(array, row).unwrap()),
    }
}

pub fn cells(array: &dyn Array) -> Vec<String> {
    (0..array.len()).map(|row| cell(array, row)).collect()
}
