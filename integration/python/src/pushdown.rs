//! Predicate pushdown from pyarrow: translates an `Expression` into a filter that passes a superset of its rows.
//!
//! The host applies its own filter to those rows, unless the translation is exact.
//!
//! The hosts disagree about floats. NaN is greatest for DuckDB and Polars, unordered for pyarrow, and for DataFusion
//! least if its sign is set. So `v > 1` becomes `v >= 1 OR v < -inf`, and nothing is pushed down under `NOT`.
//!
//! An expression pickles as an Arrow IPC file: its tree is the schema's metadata, in order, and its constants are the
//! columns. That format is undocumented, so anything unexpected turns pushdown off.

use std::io::Cursor;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, RecordBatch};
use arrow::compute::{cast, concat};
use arrow::datatypes::{DataType, Float64Type, Int64Type, Schema, TimeUnit};
use arrow::ipc::reader::FileReader;
use arrow::ipc::root_as_footer;
use floe::array::Comparison;
use floe::file::Filter;
use pyo3::prelude::*;

/// A deeper tree could overflow the stack.
const MAX_DEPTH: usize = 200;

enum Node {
    /// A column, and the fields inside it.
    Field(Vec<String>),
    /// A literal, as an array of one row.
    Constant(ArrayRef),
    Call {
        name: String,
        arguments: Vec<Self>,
        options: Option<ArrayRef>,
    },
}

/// A parsed pyarrow expression.
#[pyclass(frozen, module = "floe._floe")]
pub struct Pushdown(Node);

#[pymethods]
impl Pushdown {
    /// Parses a pickled expression. Returns `None` if the bytes are not in the expected format.
    #[staticmethod]
    fn parse(bytes: &[u8]) -> Option<Self> {
        std::panic::catch_unwind(|| parse(bytes)).ok()?.map(Self)
    }

    /// The names of the columns that the expression references.
    #[getter]
    fn columns(&self) -> Vec<String> {
        fn of(node: &Node) -> Vec<String> {
            match node {
                Node::Field(path) => path.iter().take(1).cloned().collect(),
                Node::Constant(_) => Vec::new(),
                Node::Call { arguments, .. } => arguments.iter().flat_map(of).collect(),
            }
        }
        of(&self.0)
    }
}

impl Pushdown {
    pub fn condition(&self, table: &Schema) -> Option<Filter> {
        at_least(&self.0, table).filter(|filter| filter.check(table).is_ok())
    }

    /// Returns whether the translated filter passes exactly the same rows, so that the host need not filter them again.
    pub fn is_exact(&self, table: &Schema) -> bool {
        is_exact(&self.0, table)
    }
}

/// Returns whether `node` is a conjunction of comparisons, each of a non-float column with a constant that its type can
/// represent.
fn is_exact(node: &Node, table: &Schema) -> bool {
    let Node::Call { name, arguments, .. } = node else { return false };
    match &arguments[..] {
        [a, b] if name == "and_kleene" => is_exact(a, table) && is_exact(b, table),
        [field, Node::Constant(value)] => Tested::of(field, table).is_some_and(|tested| {
            let is_certain =
                || !tested.is_inexact() || tested.around(value).is_some_and(|[least, greatest]| least == greatest);
            !tested.data_type.is_floating()
                && is_certain()
                && operator(name).is_some_and(|operator| tested.compare(operator, value).is_some())
        }),
        _ => false,
    }
}

fn operator(name: &str) -> Option<Comparison> {
    Some(match name {
        "equal" => Comparison::Eq,
        "not_equal" => Comparison::NotEq,
        "less" => Comparison::Lt,
        "less_equal" => Comparison::LtEq,
        "greater" => Comparison::Gt,
        "greater_equal" => Comparison::GtEq,
        _ => return None,
    })
}

/// Returns the comparison that holds with its operands swapped.
fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Lt => Comparison::Gt,
        Comparison::LtEq => Comparison::GtEq,
        Comparison::Gt => Comparison::Lt,
        Comparison::GtEq => Comparison::LtEq,
        symmetric => symmetric,
    }
}

fn parse(bytes: &[u8]) -> Option<Node> {
    let (rest, len) = bytes.strip_suffix(b"ARROW1")?.split_last_chunk()?;
    let footer = root_as_footer(rest.get(rest.len().checked_sub(u32::from_le_bytes(*len) as usize)?..)?).ok()?;
    // Keys repeat, so the pairs are not read as a map.
    let pairs: Vec<_> =
        footer.schema()?.custom_metadata()?.iter().map(|pair| pair.key().zip(pair.value())).collect::<Option<_>>()?;
    let (constants, mut pairs) = (FileReader::try_new(Cursor::new(bytes), None).ok()?.next()?.ok()?, &pairs[..]);
    parse_node(&mut pairs, &constants, 0).filter(|_| pairs.is_empty())
}

fn parse_node(pairs: &mut &[(&str, &str)], constants: &RecordBatch, depth: usize) -> Option<Node> {
    let constant =
        |number: &str| constants.columns().get(number.parse::<usize>().ok()?).filter(|array| array.len() == 1).cloned();
    Some(match *pairs.split_off_first()? {
        ("literal", number) => Node::Constant(constant(number)?),
        ("field_ref", name) => Node::Field(vec![name.into()]),
        ("nested_field_ref", len) => {
            let names = pairs
                .split_off(..len.parse().ok()?)?
                .iter()
                .map(|&(key, name)| (key == "field_ref").then(|| name.into()));
            Node::Field(names.collect::<Option<_>>()?)
        }
        ("call", name) if depth < MAX_DEPTH => {
            let (mut arguments, mut options) = (Vec::new(), None);
            loop {
                match *pairs.first()? {
                    ("end", same) if same == name => break,
                    ("options", _) => options = Some(constant(pairs.split_off_first()?.1)?),
                    _ => arguments.push(parse_node(pairs, constants, depth + 1)?),
                }
            }
            pairs.split_off_first();
            Node::Call { name: name.into(), arguments, options }
        }
        _ => return None,
    })
}

/// Returns a filter that passes a superset of the rows of `node`, or `None` if no row can be ruled out.
fn at_least(node: &Node, table: &Schema) -> Option<Filter> {
    let Node::Call { name, arguments, options } = node else {
        return Tested::of(node, table)
            .filter(|tested| tested.data_type == DataType::Boolean)
            .map(|tested| Filter::compare(tested.path, Comparison::Eq, &BooleanArray::new_scalar(true)));
    };
    let option = |name: &str| options.as_ref()?.as_struct_opt()?.column_by_name(name);
    match (name.as_str(), &arguments[..]) {
        ("and" | "and_kleene", [a, b]) => {
            [a, b].into_iter().filter_map(|part| at_least(part, table)).reduce(Filter::and)
        }
        ("or" | "or_kleene", [a, b]) => Some(at_least(a, table)?.or(at_least(b, table)?)),
        ("is_valid", [field]) => Some(Filter::is_not_null(Tested::of(field, table)?.path)),
        ("invert", [Node::Call { name, arguments, .. }]) if name == "is_null" => {
            Some(Filter::is_not_null(Tested::of(arguments.first()?, table)?.path))
        }
        ("is_nan", [field]) => Tested::of(field, table)?.is_nan(),
        ("is_null", [field]) => {
            let (tested, nan_is_null) = (Tested::of(field, table)?, option("nan_is_null")?.as_boolean_opt()?.value(0));
            Some(tested.is_nan().filter(|_| nan_is_null).into_iter().fold(Filter::is_null(&tested.path), Filter::or))
        }
        ("is_in", [field]) => Tested::of(field, table)?.is_in(&option("value_set")?.as_list_opt::<i32>()?.value(0)),
        (_, [field, Node::Constant(value)]) => Tested::of(field, table)?.compare(operator(name)?, value),
        (_, [Node::Constant(value), field]) => Tested::of(field, table)?.compare(mirrored(operator(name)?), value),
        _ => None,
    }
}

/// A column, or a field of a struct.
struct Tested {
    path: String,
    data_type: DataType,
}

fn value_type(data_type: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = data_type { values } else { data_type }
}

fn double(value: f64) -> ArrayRef {
    Arc::new(Float64Array::from(vec![value]))
}

fn nanoseconds_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

impl Tested {
    fn of(node: &Node, table: &Schema) -> Option<Self> {
        let Node::Field(path) = node else { return None };
        let (column, inner) = path.split_first()?;
        let (mut siblings, mut field) = (table.fields(), table.field_with_name(column).ok()?);
        for name in inner {
            let DataType::Struct(fields) = field.data_type() else { return None };
            // A filter names a field by a dotted path, which is ambiguous if a sibling's name contains a dot.
            siblings.iter().all(|sibling| !sibling.name().contains('.')).then_some(())?;
            (siblings, field) = (fields, fields.find(name)?.1);
        }
        // A host may give an extension type a meaning of its own.
        let path = path.join(".");
        (field.extension_type_name().is_none() && Filter::is_null(&path).check(table).is_ok())
            .then(|| Self { path, data_type: field.data_type().clone() })
    }

    fn is(&self, operator: Comparison, value: &ArrayRef) -> Option<Filter> {
        Some(Filter::compare(&self.path, operator, &cast(value, value_type(&self.data_type)).ok()?))
    }

    fn is_nan(&self) -> Option<Filter> {
        self.data_type.is_floating().then_some(())?;
        Some(self.is(Comparison::Gt, &double(f64::INFINITY))?.or(self.is(Comparison::Lt, &double(f64::NEG_INFINITY))?))
    }

    /// Casts `value` to the column's type. Returns `None` unless every host would compare the two in that type.
    fn exactly(&self, value: &ArrayRef) -> Option<ArrayRef> {
        let (own, given) = (value_type(&self.data_type), value_type(value.data_type()));
        let alike =
            [DataType::is_integer, DataType::is_string, DataType::is_decimal].iter().any(|is| is(own) && is(given));
        let (value, _) = (cast(value, given).ok()?, (alike || own == given).then_some(())?);
        let converted = cast(&value, own).ok().filter(|converted| converted.null_count() == 0)?;
        cast(&converted, given).is_ok_and(|back| back == value).then_some(converted)
    }

    /// Returns the least and greatest values of the column's type that a host may convert `value` to.
    fn around(&self, value: &ArrayRef) -> Option<[ArrayRef; 2]> {
        use DataType::*;
        let (own, given) = match (&self.data_type, value.data_type()) {
            _ if value.logical_null_count() > 0 => return None,
            (Float32 | Float64, given) if given.is_integer() || given.is_floating() => {
                let exact = Some(cast(value, &Float64).ok()?.as_primitive::<Float64Type>().value(0))
                    .filter(|exact| !exact.is_nan())?;
                let (single, is_rounded) = (exact as f32, given.is_integer() && exact.abs() >= 2f64.powi(53));
                return Some(match self.data_type {
                    Float32 if is_rounded || f64::from(single) != exact => {
                        [single.next_down(), single.next_up()].map(|bound| double(bound.into()))
                    }
                    Float64 if is_rounded => [exact.next_down(), exact.next_up()].map(double),
                    _ => [exact; 2].map(double),
                });
            }
            (Timestamp(own, zone), Timestamp(given, other)) if zone.is_some() == other.is_some() => (*own, *given),
            (Duration(own), Duration(given)) => (*own, *given),
            _ => return None,
        };
        let nanoseconds =
            i128::from(cast(value, &Int64).ok()?.as_primitive::<Int64Type>().value(0)) * nanoseconds_in(given);
        // A time that came by way of Python's `datetime` has lost its nanoseconds.
        let (doubt, unit) =
            (if (own, given) == (TimeUnit::Nanosecond, TimeUnit::Microsecond) { 999 } else { 0 }, nanoseconds_in(own));
        let [least, greatest] =
            [(nanoseconds - doubt).div_euclid(unit), (nanoseconds + doubt + unit - 1).div_euclid(unit)];
        Some(
            [i64::try_from(least).ok()?, i64::try_from(greatest).ok()?]
                .map(|bound| Arc::new(Int64Array::from(vec![bound])) as _),
        )
    }

    fn is_inexact(&self) -> bool {
        matches!(
            self.data_type,
            DataType::Float32 | DataType::Float64 | DataType::Timestamp(..) | DataType::Duration(_)
        )
    }

    fn compare(&self, operator: Comparison, value: &ArrayRef) -> Option<Filter> {
        if !self.is_inexact() {
            // A host may order categories as they were declared.
            let is_ordered = !matches!(self.data_type, DataType::Dictionary(..))
                || [Comparison::Eq, Comparison::NotEq].contains(&operator);
            return self.is(operator, &self.exactly(value).filter(|_| is_ordered)?);
        }
        let [least, greatest] = &self.around(value)?;
        match operator {
            _ if least == greatest && !self.data_type.is_floating() => self.is(operator, least),
            Comparison::Eq if least == greatest => self.is(Comparison::Eq, least),
            Comparison::Eq => Some(self.is(Comparison::GtEq, least)?.and(self.is(Comparison::LtEq, greatest)?)),
            Comparison::Lt | Comparison::LtEq => self.is(Comparison::LtEq, greatest),
            Comparison::Gt | Comparison::GtEq if self.data_type.is_floating() => {
                Some(self.is(Comparison::GtEq, least)?.or(self.is(Comparison::Lt, &double(f64::NEG_INFINITY))?))
            }
            Comparison::Gt | Comparison::GtEq => self.is(Comparison::GtEq, least),
            _ => None,
        }
    }

    fn is_in(&self, set: &ArrayRef) -> Option<Filter> {
        let nulls = set.logical_nulls();
        let values = (0..set.len())
            .filter(|&row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)))
            .map(|row| set.slice(row, 1));
        let members = match self.is_inexact() {
            true if set.len() > MAX_DEPTH => return None,
            true => values
                .map(|value| self.compare(Comparison::Eq, &value))
                .collect::<Option<Vec<_>>>()?
                .into_iter()
                .reduce(Filter::or)?,
            false => {
                let list = values.map(|value| self.exactly(&value)).collect::<Option<Vec<_>>>()?;
                Filter::in_list(&self.path, &concat(&Vec::from_iter(list.iter().map(AsRef::as_ref))).ok()?)
            }
        };
        Some(if set.logical_null_count() > 0 { members.or(Filter::is_null(&self.path)) } else { members })
    }
}
