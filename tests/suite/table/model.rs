//! Tables whose files differ in their columns and types, and filters, with a plain loop over the rows as the oracle.
//!
//! Every value is a function of its row's id, so a table of any size needs no memory.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch, StringArray, StructArray,
    TimestampMillisecondArray,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Float64Type, TimeUnit};
use fastrand::Rng;
use floe::array::Comparison;
use floe::file::Filter;

use crate::support::tables::{column, table};

pub const PATHS: [&str; 7] = ["id", "n", "ts", "tag", "position.x", "position.y", "site"];

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    /// The bits of an `f64`.
    Number(u64),
    Text(String),
}

fn number(value: f64) -> Value {
    Value::Number(value.to_bits())
}

/// The rows of one file, and the types that it stores them in. `None` is a column or field that it lacks.
#[derive(Clone, Debug)]
pub struct Part {
    pub ids: Range<i64>,
    pub site: &'static str,
    n: Option<DataType>,
    ts: TimeUnit,
    tag: Option<DataType>,
    x: DataType,
    has_y: bool,
}

fn hash(id: i64, salt: u64) -> u64 {
    (id.cast_unsigned() ^ salt << 40).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 33
}

impl Part {
    /// The first part has every column.
    pub fn any(rng: &mut Rng, ids: Range<i64>) -> Self {
        use DataType::*;
        let is_whole = ids.start == 0;
        let tag = rng.choice([Utf8, Utf8View, Dictionary(Int8.into(), Utf8.into())]);
        Self {
            site: rng.choice(["bergen", "oslo", "st john's"]).unwrap(),
            n: if is_whole {
                rng.choice([Int16, Float64])
            } else {
                rng.choice([Int32, Int64, Float64, Null]).filter(|_| rng.u8(..5) > 0)
            },
            ts: rng.choice([TimeUnit::Second, TimeUnit::Millisecond]).unwrap(),
            tag: tag.filter(|_| is_whole || rng.u8(..4) > 0),
            x: rng.choice([Float32, Float64]).unwrap(),
            has_y: is_whole || rng.bool(),
            ids,
        }
    }

    fn has_position(id: i64) -> bool {
        !hash(id, 1).is_multiple_of(9)
    }

    pub fn value(&self, path: &str, id: i64) -> Value {
        const FLOATS: [f64; 6] = [f64::NAN, 0.0, -0.0, f64::INFINITY, 1.5, -2.25];
        match (path, &self.n) {
            ("id", _) => number(id as f64),
            ("n", None | Some(DataType::Null)) => Value::Null,
            ("n", _) if hash(id, 2).is_multiple_of(7) => Value::Null,
            ("n", Some(stored)) => {
                number((id / 50 % 40) as f64 + if stored.is_floating() { (id % 2) as f64 / 2.0 } else { 0.0 })
            }
            ("ts", _) => number((id * 1000 + if self.ts == TimeUnit::Second { 0 } else { id % 3 * 250 }) as f64),
            ("tag", _) if self.tag.is_none() || hash(id, 3).is_multiple_of(11) => Value::Null,
            ("tag", _) => Value::Text(format!("t{}", id % 5)),
            ("position.x", _) if Self::has_position(id) => number(FLOATS[hash(id, 4) as usize % FLOATS.len()]),
            ("position.y", _) if Self::has_position(id) && self.has_y => number((id % 13) as f64),
            ("site", _) => Value::Text(self.site.into()),
            _ => Value::Null,
        }
    }

    pub fn batch(&self, with_site: bool) -> RecordBatch {
        let array = |path: &str, to: &DataType| {
            let values = self.ids.clone().map(|id| self.value(path, id));
            let plain = match path {
                _ if to.is_null() => return arrow::array::new_null_array(to, values.count()),
                "tag" | "site" => column(StringArray::from_iter(
                    values.map(|value| if let Value::Text(text) = value { Some(text) } else { None }),
                )),
                _ => column(Float64Array::from_iter(
                    values.map(|value| if let Value::Number(bits) = value { Some(f64::from_bits(bits)) } else { None }),
                )),
            };
            cast(&plain, to).unwrap()
        };
        let times = cast(&array("ts", &DataType::Int64), &DataType::Timestamp(TimeUnit::Millisecond, None)).unwrap();
        let fields = [("x", self.x.clone())].into_iter().chain(self.has_y.then_some(("y", DataType::Int64)));
        let (fields, arrays): (Vec<_>, Vec<_>) = fields
            .map(|(name, to)| (Field::new(name, to.clone(), true), array(&format!("position.{name}"), &to)))
            .unzip();
        let position =
            StructArray::new(fields.into(), arrays, Some(self.ids.clone().map(Self::has_position).collect()));
        let mut columns: Vec<(&str, ArrayRef)> = vec![
            ("id", array("id", &DataType::Int64)),
            ("ts", cast(&times, &DataType::Timestamp(self.ts, None)).unwrap()),
            ("position", Arc::new(position)),
        ];
        columns.extend(self.n.iter().map(|to| ("n", array("n", to))));
        columns.extend(self.tag.iter().map(|to| ("tag", array("tag", to))));
        columns.extend(with_site.then(|| ("site", array("site", &DataType::Utf8))));
        table(columns)
    }
}

/// The values at `path` in a batch that a scan gave.
pub fn values(batch: &RecordBatch, path: &str) -> Vec<Value> {
    let (name, field) = path.split_once('.').map_or((path, None), |(name, field)| (name, Some(field)));
    let outer = &batch[name];
    let mut array = field.map_or(outer, |field| outer.as_struct().column_by_name(field).unwrap()).clone();
    if let DataType::Timestamp(..) = array.data_type() {
        array =
            cast(&cast(&array, &DataType::Timestamp(TimeUnit::Millisecond, None)).unwrap(), &DataType::Int64).unwrap();
    }
    let values: Vec<_> = match path {
        "tag" | "site" => cast(&array, &DataType::Utf8)
            .unwrap()
            .as_string::<i32>()
            .iter()
            .map(|text| text.map(|text| Value::Text(text.into())))
            .collect(),
        _ => cast(&array, &DataType::Float64)
            .unwrap()
            .as_primitive::<Float64Type>()
            .iter()
            .map(|value| value.map(number))
            .collect(),
    };
    values
        .into_iter()
        .enumerate()
        .map(|(row, value)| value.filter(|_| outer.is_valid(row)).unwrap_or(Value::Null))
        .collect()
}

#[derive(Clone, Debug)]
pub enum Condition {
    Compare(&'static str, Comparison, Value),
    In(&'static str, Vec<Value>),
    IsNull(&'static str),
    Not(Box<Self>),
    And(Box<[Self; 2]>),
    Or(Box<[Self; 2]>),
}

impl Condition {
    /// A condition on `paths`, whose constants are values of `parts`.
    pub fn any(rng: &mut Rng, parts: &[Part], paths: &[&'static str], depth: usize) -> Self {
        use Comparison::*;
        let (path, part) = (*rng.choice(paths).unwrap(), rng.choice(parts).unwrap());
        let choice = rng.usize(..if depth == 0 { 4 } else { 9 });
        let mut inner = || Self::any(rng, parts, paths, depth - 1);
        match choice {
            0 => Self::IsNull(path),
            1 => {
                let mut list =
                    Vec::from_iter((0..rng.usize(1..4)).map(|_| part.value(path, rng.i64(part.ids.clone()))));
                list.extend(rng.bool().then_some(Value::Null));
                let found = Self::In(path, list);
                if rng.bool() { Self::Not(found.into()) } else { found }
            }
            2..4 => Self::Compare(
                path,
                rng.choice([Eq, Eq, NotEq, Lt, LtEq, Gt, GtEq]).unwrap(),
                part.value(path, rng.i64(part.ids.clone())),
            ),
            4 => Self::Not(inner().into()),
            5..8 => Self::And([inner(), inner()].into()),
            _ => Self::Or([inner(), inner()].into()),
        }
    }

    pub fn filter(&self) -> Filter {
        match self {
            Self::Compare(path, comparison, value) => {
                Filter::compare(*path, *comparison, &constants(path, std::slice::from_ref(value)))
            }
            Self::In(path, list) => Filter::in_list(*path, &constants(path, list)),
            Self::IsNull(path) => Filter::is_null(*path),
            Self::Not(inner) => inner.filter().not(),
            Self::And(both) => both[0].filter().and(both[1].filter()),
            Self::Or(either) => either[0].filter().or(either[1].filter()),
        }
    }

    /// SQL's three-valued logic, where NaN is the greatest number and the two zeros are equal.
    pub fn holds(&self, part: &Part, id: i64) -> Option<bool> {
        match self {
            Self::Compare(path, comparison, constant) => {
                let order = match (&part.value(path, id), constant) {
                    (Value::Number(a), Value::Number(b)) => {
                        (f64::from_bits(*a) + 0.0).total_cmp(&(f64::from_bits(*b) + 0.0))
                    }
                    (Value::Text(a), Value::Text(b)) => a.cmp(b),
                    _ => return None,
                };
                Some(match comparison {
                    Comparison::Eq => order == Ordering::Equal,
                    Comparison::NotEq => order.is_ne(),
                    Comparison::Lt => order.is_lt(),
                    Comparison::LtEq => order.is_le(),
                    Comparison::Gt => order.is_gt(),
                    _ => order.is_ge(),
                })
            }
            Self::In(path, list) => {
                let equals = |value: &Value| Self::Compare(path, Comparison::Eq, value.clone());
                list.iter().map(equals).reduce(|a, b| Self::Or([a, b].into())).unwrap().holds(part, id)
            }
            Self::IsNull(path) => Some(part.value(path, id) == Value::Null),
            Self::Not(inner) => inner.holds(part, id).map(|truth| !truth),
            Self::And(pair) | Self::Or(pair) => {
                let (decisive, truths) =
                    (matches!(self, Self::Or(_)), [pair[0].holds(part, id), pair[1].holds(part, id)]);
                if truths.contains(&Some(decisive)) { Some(decisive) } else { truths[0].and(truths[1]) }
            }
        }
    }
}

/// Returns `values` as an array that can be compared with the column at `path`.
fn constants(path: &str, values: &[Value]) -> ArrayRef {
    let numbers =
        values.iter().map(|value| if let Value::Number(bits) = value { Some(f64::from_bits(*bits)) } else { None });
    let texts = values.iter().map(|value| if let Value::Text(text) = value { Some(text) } else { None });
    match path {
        _ if path == "tag" || texts.clone().any(|text| text.is_some()) => column(StringArray::from_iter(texts)),
        "ts" => column(TimestampMillisecondArray::from_iter(numbers.map(|number| number.map(|number| number as i64)))),
        _ if numbers.clone().all(|number| number.is_none()) => column(Int64Array::new_null(values.len())),
        _ => column(Float64Array::from_iter(numbers)),
    }
}
