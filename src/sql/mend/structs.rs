//! Makes the fields of a null struct null.
//!
//! Arrow allows any value beneath a null struct, and DataFusion's field access and `unnest` return that value.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, TableReference};
use datafusion::error::Result;
use datafusion::functions::core::getfield::GetFieldFunc;

use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Projection, Unnest, cast};

use super::opaque::Hide;
use super::rewrite::rewrite_expressions;
use crate::sql::rule::floe_table;

pub(super) fn correct(plan: LogicalPlan) -> Result<LogicalPlan> {
    mask_unnested(plan.transform_up_with_subqueries(mask_accessed).data()?)
}

/// Masks each struct whose field `node` accesses.
fn mask_accessed(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let inputs = Vec::from_iter(node.inputs().into_iter().cloned());
    let inputs = Vec::from_iter(&inputs);
    let schema = merge_schema(&inputs);
    let mask = |mut expr: Expr| {
        if let Expr::ScalarFunction(call) = &mut expr
            && call.func.inner().is::<GetFieldFunc>()
            && let Some(parent) = call.args.first_mut()
            && is_struct(parent, &schema)
            && !is_stored(parent, &inputs)
        {
            *parent = Hide::MaskedValues.wrap(std::mem::take(parent));
            return Ok(Transformed::yes(expr));
        }
        Ok(Transformed::no(expr))
    };
    rewrite_expressions(node, |expr| expr.transform_up(mask))
}

fn is_struct(expr: &Expr, schema: &DFSchema) -> bool {
    matches!(expr.get_type(schema), Ok(DataType::Struct(_)))
}

/// Returns whether `expr` is a column of a Floe table, or a struct field of one. Floe's scan masks those itself, and
/// can push down an access that is left as it is.
#[recursive::recursive]
fn is_stored(expr: &Expr, inputs: &[&LogicalPlan]) -> bool {
    match expr {
        Expr::Alias(alias) => is_stored(&alias.expr, inputs),
        Expr::ScalarFunction(call) if call.func.inner().is::<GetFieldFunc>() => {
            matches!(&call.args[..], [parent, _] if is_struct(parent, &merge_schema(inputs)) && is_stored(parent, inputs))
        }
        Expr::Column(column) => inputs.iter().any(|input| {
            input.schema().maybe_index_of_column(column).is_some_and(|index| is_stored_column(input, index))
        }),
        _ => false,
    }
}

#[recursive::recursive]
fn is_stored_column(plan: &LogicalPlan, index: usize) -> bool {
    match plan {
        LogicalPlan::TableScan(scan) => floe_table(scan).is_some(),
        LogicalPlan::Projection(projection) => is_stored(&projection.expr[index], &[&projection.input]),
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => {
            plan.inputs().into_iter().all(|input| is_stored_column(input, index))
        }
        LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Join(_)
        | LogicalPlan::Window(_) => {
            is_stored(&Column::from(plan.schema().qualified_field(index)).into(), &plan.inputs())
        }
        _ => false,
    }
}

/// Masks each nullable struct that is unnested, and makes its fields nullable. DataFusion keeps a required field
/// required, and fails at the first null.
fn mask_unnested(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut has_changed = false;
    let rewrite = |node| match node {
        LogicalPlan::Unnest(unnest) if has_changed || !unnest.struct_type_columns.is_empty() => {
            has_changed = true;
            let column = |(number, (table, field)): (usize, (Option<&TableReference>, &FieldRef))| {
                let column = Expr::from(Column::new(table.cloned(), field.name()));
                match with_nullable_fields(field).filter(|_| unnest.struct_type_columns.contains(&number)) {
                    Some(nullable) => {
                        Hide::MaskedValues.wrap(cast(column, nullable)).alias_qualified(table.cloned(), field.name())
                    }
                    None => column,
                }
            };
            let columns = unnest.input.schema().iter().enumerate().map(column).collect();
            let input = Arc::new(LogicalPlan::Projection(Projection::try_new(columns, unnest.input.clone())?));
            Ok(Transformed::yes(LogicalPlan::Unnest(Unnest::try_new(input, unnest.exec_columns, unnest.options)?)))
        }
        other if has_changed => other.recompute_schema().map(Transformed::yes),
        other => Ok(Transformed::no(other)),
    };
    plan.transform_up_with_subqueries(rewrite).data()
}

/// Returns the type of a nullable struct with every field made nullable, or `None` for any other field.
fn with_nullable_fields(field: &Field) -> Option<DataType> {
    let DataType::Struct(fields) = field.data_type() else { return None };
    let nullable = fields.iter().map(|inner| Field::clone(inner).with_nullable(true));
    field.is_nullable().then(|| DataType::Struct(nullable.collect()))
}
