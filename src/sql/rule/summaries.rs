//! Decides when an aggregate may be answered from stored summaries.
//!
//! The aggregate's input must be a Floe table, with only aliases, casts, arithmetic and struct field accesses in
//! between. Its functions must be `count`, `min`, `max`, `sum` or `avg`, and its keys columns or [`monotonic`]
//! expressions. The conditions on the files are checked later, once they are listed.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{Column, DFSchema};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::functions::core::getfield::GetFieldFunc;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, Projection};

use super::monotonic::{Monotonic, monotonic};
use super::names::without_aliases;
use crate::sql::aggregate::{GroupKey, SummaryTable, has_summary};
use crate::sql::table::FloeTable;

/// Returns a scan that produces the rows of `aggregate`, or `None` if summaries cannot help.
pub(super) fn summarise(aggregate: &Aggregate) -> Result<Option<LogicalPlan>> {
    let schema = aggregate.input.schema();
    let is_summary = |expr: &Expr| match without_aliases(expr) {
        Expr::AggregateFunction(call) => {
            let params = &call.params;
            let plain = !params.distinct && params.filter.is_none() && params.order_by.is_empty();
            plain && has_summary(&call.func) && params.args.iter().all(|argument| is_simple(argument, schema))
        }
        _ => false,
    };
    let mut names = HashSet::new();
    if !aggregate.aggr_expr.iter().all(is_summary) || !aggregate.schema.fields().iter().all(|f| names.insert(f.name()))
    {
        return Ok(None);
    }
    let keys = aggregate.group_expr.iter().map(|key| group_key(monotonic(key, schema)?, &aggregate.input)).collect();
    let (Some(keys), Some(input)) = (keys, plain_input(&aggregate.input)) else { return Ok(None) };

    let hidden = LogicalPlan::Aggregate({
        let mut hidden = aggregate.clone();
        hidden.input = Arc::new(input);
        hidden
    });
    // DataFusion compares scans by table name, and runs only one of two subqueries that it considers equal.
    let name = format!("floe_summaries_{:016x}", BuildHasherDefault::<DefaultHasher>::new().hash_one(&hidden));
    let table = provider_as_source(Arc::new(SummaryTable { aggregate: hidden, keys }));
    let scan = Arc::new(LogicalPlanBuilder::scan(&name, table, None)?.build()?);
    let columns = aggregate.schema.iter().map(|(table, field)| {
        Expr::Column(Column::new(Some(&name), field.name())).alias_qualified(table.cloned(), field.name())
    });
    Ok(Some(LogicalPlan::Projection(Projection::try_new_with_schema(
        columns.collect(),
        scan,
        aggregate.schema.clone(),
    )?)))
}

/// Whether `expr` has nothing in it that a later step would fill in, such as a parameter or a subquery.
#[recursive::recursive]
fn is_simple(expr: &Expr, input: &DFSchema) -> bool {
    match without_aliases(expr) {
        Expr::Literal(..) => true,
        Expr::Cast(cast) => is_simple(&cast.expr, input),
        Expr::BinaryExpr(binary) if binary.op.is_numerical_operators() => {
            is_simple(&binary.left, input) && is_simple(&binary.right, input)
        }
        Expr::ScalarFunction(call) if call.func.inner().is::<GetFieldFunc>() => {
            call.args.iter().all(|own| is_simple(own, input))
        }
        other => monotonic(other, input).is_some(),
    }
}

/// Returns `input` with its table's shortcuts removed, or `None` if summaries cannot replace it. Once the input is
/// wrapped in a `SummaryTable`, no rule can see what is put above its scan.
fn plain_input(input: &LogicalPlan) -> Option<LogicalPlan> {
    let mut plain = input.clone();
    match &mut plain {
        LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
            let mut table = source_as_provider(&scan.source).ok()?.downcast_ref::<FloeTable>()?.clone();
            // A table without shortcuts is in the first optimiser pass, and the application's rules have yet to run.
            table.shortcuts.take()?;
            scan.source = provider_as_source(Arc::new(table));
        }
        LogicalPlan::SubqueryAlias(alias) => alias.input = Arc::new(plain_input(&alias.input)?),
        LogicalPlan::Projection(node) if node.expr.iter().all(|expr| is_simple(expr, node.input.schema())) => {
            node.input = Arc::new(plain_input(&node.input)?);
        }
        _ => return None,
    }
    Some(plain)
}

/// Follows a key over the output of `input` down to a column of the table.
fn group_key(key: Monotonic<'_>, input: &LogicalPlan) -> Option<GroupKey> {
    let position = input.schema().maybe_index_of_column(key.column)?;
    match input {
        LogicalPlan::TableScan(_) => {
            // Times and measurements are mostly distinct, and DataFusion streams their sorted groups in less memory.
            let field = input.schema().field(position);
            let is_fine = matches!(field.data_type(), DataType::Timestamp(..)) || field.data_type().is_floating();
            (!is_fine || !key.is_column).then(|| GroupKey { column: field.name().clone(), is_column: key.is_column })
        }
        LogicalPlan::SubqueryAlias(alias) => {
            let column = Column::from(alias.input.schema().qualified_field(position));
            group_key(Monotonic { column: &column, ..key }, &alias.input)
        }
        LogicalPlan::Projection(projection) => {
            let inner = monotonic(&projection.expr[position], projection.input.schema())?;
            group_key(Monotonic { is_column: inner.is_column && key.is_column, ..inner }, &projection.input)
        }
        _ => None,
    }
}
