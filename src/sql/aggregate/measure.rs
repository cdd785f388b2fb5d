//! The aggregates that can be computed from a zone's stored summary.

use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::functions_aggregate::average::Avg;
use datafusion::functions_aggregate::count::Count;
use datafusion::functions_aggregate::min_max::{Max, Min};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::AggregateUDF;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{CastExpr, Literal};
use datafusion::physical_expr::projection::ProjectionExprs;

use crate::column::key::Key;
use crate::column::zones::has_sums;
use crate::file::RowGroupMetadata;
use crate::file::read::summary::Summary;
use crate::sql::mend::aggregates::Corrected;
use crate::sql::translate::keyed_column;

/// Integers below this in magnitude cannot overflow a row group's sum.
const SAFE_ADDEND: u64 = 1 << 42;

/// Returns whether `function` is DataFusion's `min`, `max`, `count`, `sum` or `avg`, which summaries can answer.
pub(in crate::sql) fn has_summary(function: &AggregateUDF) -> bool {
    let function = Corrected::original(function);
    function.is::<Min>()
        || function.is::<Max>()
        || function.is::<Count>()
        || function.is::<Sum>()
        || function.is::<Avg>()
}

/// One aggregate over one column of a file.
pub(super) struct Measure {
    /// The aggregated column, or `None` for `count(*)`.
    pub column: Option<usize>,
    kind: Kind,
}

enum Kind {
    Count,
    Min(DataType),
    Max(DataType),
    Sum(Addends),
    Average(Addends),
}

#[derive(Clone, Copy, PartialEq)]
enum Addends {
    Floats,
    Integers,
    IntegersAsFloats,
}

impl Measure {
    /// Returns the measure for `aggregate`, or `None` if summaries cannot answer it. `outputs` is the aggregate's
    /// input, as expressions over `schema`.
    pub fn of(aggregate: &AggregateFunctionExpr, outputs: &ProjectionExprs, schema: &Schema) -> Option<Self> {
        let [argument] = &aggregate.expressions()[..] else { return None };
        if aggregate.is_distinct() || !aggregate.order_bys().is_empty() {
            return None;
        }
        let (argument, function) = (outputs.unproject_expr(argument).ok()?, Corrected::original(aggregate.fun()));
        if function.is::<Count>() && argument.downcast_ref::<Literal>().is_some_and(|one| !one.value().is_null()) {
            return Some(Self { column: None, kind: Kind::Count });
        }
        if function.is::<Sum>() || function.is::<Avg>() {
            let (column, addends) = addends(&argument, schema)?;
            let kind = if function.is::<Sum>() { Kind::Sum(addends) } else { Kind::Average(addends) };
            return Some(Self { column: Some(column), kind });
        }
        let column = keyed_column(&argument, schema)?;
        let kind = match column.seen {
            _ if function.is::<Count>() => Kind::Count,
            // The state of a dictionary's `min` has the type of its values.
            DataType::Dictionary(..) => return None,
            seen if function.is::<Min>() => Kind::Min(seen.clone()),
            seen if function.is::<Max>() => Kind::Max(seen.clone()),
            _ => return None,
        };
        Some(Self { column: Some(column.index), kind })
    }

    /// Returns whether the summaries of `group` give the right answer. A stored integer sum wraps on overflow, which a
    /// sum of integers cast to floats must not do.
    pub fn suits(&self, group: &RowGroupMetadata) -> bool {
        let (Kind::Sum(Addends::IntegersAsFloats) | Kind::Average(Addends::IntegersAsFloats), Some(column)) =
            (&self.kind, self.column)
        else {
            return true;
        };
        let small = |key: &Key| matches!(key, Key::Number(number) if number.unsigned_abs() < SAFE_ADDEND);
        group.chunks[column].bounds.as_ref().is_none_or(|bounds| small(bounds.start()) && small(bounds.end()))
    }

    /// Appends DataFusion's partial aggregate state for `rows` rows whose column has `summary`.
    pub fn state(&self, rows: usize, summary: Option<&Summary>, out: &mut Vec<ScalarValue>) -> Result<()> {
        let count = summary.map_or(rows, |summary| summary.values);
        let filled = summary.filter(|_| count > 0);
        let bounds = filled.and_then(|summary| summary.bounds.as_ref());
        let extreme = |key: Option<&Key>, data_type: &DataType| match key {
            Some(key) => ScalarValue::try_from_array(&key.to_array(data_type)?, 0),
            None => ScalarValue::try_from(data_type),
        };
        let sum = |addends| match addends {
            Addends::Floats => ScalarValue::Float64(filled.map(|summary| summary.float_sum)),
            Addends::Integers => ScalarValue::Int64(filled.map(|summary| summary.integer_sum)),
            Addends::IntegersAsFloats => ScalarValue::Float64(filled.map(|summary| summary.integer_sum as f64)),
        };
        match &self.kind {
            Kind::Count => out.push((count as i64).into()),
            Kind::Min(data_type) => out.push(extreme(bounds.map(|bounds| bounds.start()), data_type)?),
            Kind::Max(data_type) => out.push(extreme(bounds.map(|bounds| bounds.end()), data_type)?),
            Kind::Sum(addends) => out.push(sum(*addends)),
            // A group whose count is zero, rather than null, would get the mean 0 / 0.
            Kind::Average(addends) => out.extend([ScalarValue::UInt64(filled.map(|_| count as u64)), sum(*addends)]),
        }
        Ok(())
    }
}

fn addends(argument: &Arc<dyn PhysicalExpr>, schema: &Schema) -> Option<(usize, Addends)> {
    let (column, addends) = match keyed_column(argument, schema) {
        Some(column) if *column.seen == DataType::Float64 => (column, Addends::Floats),
        Some(column) if *column.seen == DataType::Int64 => (column, Addends::Integers),
        _ => {
            let cast = argument.downcast_ref::<CastExpr>().filter(|cast| *cast.cast_type() == DataType::Float64)?;
            (keyed_column(cast.expr(), schema).filter(|column| column.seen.is_integer())?, Addends::IntegersAsFloats)
        }
    };
    has_sums(column.stored).then_some((column.index, addends))
}
