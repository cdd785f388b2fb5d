//! Predicate pushdown: translates DataFusion's expressions into predicates that the file layer evaluates without
//! decoding.

use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CastExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, Literal, NotExpr,
};

use crate::column::key::{Comparison, Key, KeySet};
use crate::column::layout::{Layout, value_type};
use crate::file::predicate::Predicate;
use crate::table::schema::{nanoseconds_in, same_keys};

type Expr = Arc<dyn PhysicalExpr>;

/// Returns a predicate for exactly the rows where `expr` is true, or `None` if there is no exact translation.
pub(super) fn exactly(expr: &Expr, schema: &Schema) -> Option<Predicate> {
    Translator { schema, exact: true }.rows_where(expr, true)
}

/// Returns a predicate for a superset of the rows where `expr` is true.
pub(super) fn at_least(expr: &Expr, schema: &Schema) -> Predicate {
    Translator { schema, exact: false }.rows_where(expr, true).unwrap_or(Predicate::constant(true))
}

/// A column whose values have comparison keys, perhaps under casts that preserve those keys.
pub(super) struct KeyedColumn<'a> {
    pub index: usize,
    /// The column's type in the schema.
    pub stored: &'a DataType,
    /// The column's type after the casts.
    pub seen: &'a DataType,
}

pub(super) fn keyed_column<'a>(expr: &'a Expr, schema: &'a Schema) -> Option<KeyedColumn<'a>> {
    if let Some(cast) = expr.downcast_ref::<CastExpr>() {
        let (inner, seen) = (keyed_column(cast.expr(), schema)?, cast.cast_type());
        return same_keys(seen, inner.seen).then_some(KeyedColumn { seen, ..inner });
    }
    let index = expr.downcast_ref::<Column>()?.index();
    let field = schema.fields().get(index).filter(|field| Layout::of(field) != Layout::Whole)?;
    Some(KeyedColumn { index, stored: field.data_type(), seen: field.data_type() })
}

/// A column that a condition tests. Its table may have declared it with a finer unit of time, or fewer bits.
struct TestedColumn<'a> {
    index: usize,
    stored: &'a DataType,
    seen: &'a DataType,
    /// A stored key times this is the key that the condition sees.
    factor: i64,
}

impl<'a> TestedColumn<'a> {
    fn of(expr: &'a Expr, schema: &'a Schema) -> Option<Self> {
        if let Some(KeyedColumn { index, stored, seen }) = keyed_column(expr, schema) {
            return Some(Self { index, stored, seen, factor: 1 });
        }
        // A cast that is not `safe` fails on a value that does not fit, rather than change it.
        let cast = expr.downcast_ref::<CastExpr>().filter(|cast| !cast.cast_options().safe)?;
        let (inner, seen) = (Self::of(cast.expr(), schema)?, cast.cast_type());
        let factor = match (inner.seen, seen) {
            (DataType::Timestamp(coarse, zone), DataType::Timestamp(fine, same)) if zone == same && coarse <= fine => {
                nanoseconds_in(*coarse) / nanoseconds_in(*fine)
            }
            (wide, narrow) if wide.is_signed_integer() && narrow.is_signed_integer() => 1,
            _ => return None,
        };
        Some(Self { seen, factor: inner.factor * factor, ..inner })
    }

    /// Returns the key of `literal` in this column: `Some(None)` for a null, and `None` if it has no key.
    fn key(&self, literal: &Expr) -> Option<Option<Key>> {
        let value = literal.downcast_ref::<Literal>()?.value();
        // A cast from `f32` may change a NaN's payload, and so how it compares with another NaN.
        let changed = self.stored != self.seen && matches!(value, ScalarValue::Float64(Some(value)) if value.is_nan());
        match value.is_null() {
            true => Some(None),
            false if changed || value_type(&value.data_type()) != value_type(self.seen) => None,
            false => Key::at(&value.to_array().ok()?, 0).map(Some),
        }
    }
}

struct Translator<'a> {
    schema: &'a Schema,
    exact: bool,
}

impl Translator<'_> {
    /// Returns a predicate for the rows where `expr` is `wanted`. A null is neither true nor false, so negation is
    /// pushed down to the leaves rather than applied to a set of rows.
    fn rows_where(&self, expr: &Expr, wanted: bool) -> Option<Predicate> {
        let rows = if let Some(binary) = expr.downcast_ref::<BinaryExpr>() {
            match binary.op() {
                Operator::And | Operator::Or => self.junction(expr, *binary.op(), wanted),
                _ => self.comparison(binary, wanted),
            }
        } else if let Some(not) = expr.downcast_ref::<NotExpr>() {
            self.rows_where(not.arg(), !wanted)
        } else if let Some(list) = expr.downcast_ref::<InListExpr>() {
            self.membership(list, wanted != list.negated())
        } else if let Some(test) = expr.downcast_ref::<IsNullExpr>() {
            TestedColumn::of(test.arg(), self.schema).map(|column| Predicate::nullness(column.index, wanted))
        } else if let Some(test) = expr.downcast_ref::<IsNotNullExpr>() {
            TestedColumn::of(test.arg(), self.schema).map(|column| Predicate::nullness(column.index, !wanted))
        } else if let Some(literal) = expr.downcast_ref::<Literal>() {
            Some(Predicate::constant(*literal.value() == ScalarValue::Boolean(Some(wanted))))
        } else {
            let column = TestedColumn::of(expr, self.schema).filter(|column| *column.seen == DataType::Boolean);
            column.map(|column| Predicate::values(column.index, KeySet::of(vec![Key::Number(wanted.into())])))
        };
        rows.or_else(|| (!self.exact).then(|| Predicate::constant(true)))
    }

    fn junction(&self, expr: &Expr, operator: Operator, wanted: bool) -> Option<Predicate> {
        // A long chain is a deep tree, so it is flattened without recursion.
        let (mut pending, mut parts) = (vec![expr], Vec::new());
        while let Some(expr) = pending.pop() {
            match expr.downcast_ref::<BinaryExpr>().filter(|binary| *binary.op() == operator) {
                Some(binary) => pending.extend([binary.right(), binary.left()]),
                None => parts.push(self.rows_where(expr, wanted)?),
            }
        }
        Some(if (operator == Operator::And) == wanted { Predicate::all(parts) } else { Predicate::any(parts) })
    }

    fn comparison(&self, binary: &BinaryExpr, wanted: bool) -> Option<Predicate> {
        let (column, operator, literal) = match TestedColumn::of(binary.left(), self.schema) {
            Some(column) => (column, *binary.op(), binary.right()),
            None => (TestedColumn::of(binary.right(), self.schema)?, binary.op().swap()?, binary.left()),
        };
        let comparison = match operator {
            Operator::Eq => Comparison::Eq,
            Operator::NotEq => Comparison::NotEq,
            Operator::Lt => Comparison::Lt,
            Operator::LtEq => Comparison::LtEq,
            Operator::Gt => Comparison::Gt,
            Operator::GtEq => Comparison::GtEq,
            _ => return None,
        };
        let Some(key) = column.key(literal)? else { return Some(Predicate::constant(false)) };
        let keys = KeySet::comparing(comparison, key.clone().sql_equals(column.seen));
        Some(self.values(&column, if wanted { keys } else { keys.complement() }, &[key]))
    }

    /// Translates `IN`, which compares bit patterns: unlike `=`, it distinguishes -0.0 from 0.0.
    fn membership(&self, list: &InListExpr, member: bool) -> Option<Predicate> {
        let column = TestedColumn::of(list.expr(), self.schema)?;
        let items = list.list().iter().map(|item| column.key(item)).collect::<Option<Vec<_>>>()?;
        if items.is_empty() {
            return None;
        }
        if !member && items.contains(&None) {
            return Some(Predicate::constant(false));
        }
        let items: Vec<Key> = items.into_iter().flatten().collect();
        let keys = KeySet::of(items.clone());
        Some(self.values(&column, if member { keys } else { keys.complement() }, &items))
    }

    /// Returns a predicate for the rows whose value is in `keys`. Sorts, joins and `min` each treat -0.0 and 0.0
    /// differently, so an inexact predicate that mentions either zero lets both through.
    fn values(&self, column: &TestedColumn<'_>, mut keys: KeySet, literals: &[Key]) -> Predicate {
        if !self.exact
            && column.seen.is_floating()
            && let Some(zeros) =
                literals.iter().map(|key| key.clone().sql_equals(column.seen)).find(|k| k.start() != k.end())
        {
            keys = keys.combine(&KeySet::comparing(Comparison::Eq, zeros), |a, b| a || b);
        }
        Predicate::values(column.index, if column.factor == 1 { keys } else { keys.divided(column.factor) })
    }
}
