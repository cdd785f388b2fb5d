//! Corrects what DataFusion infers from the names, nullability and metadata of its tables.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, ExprSchema, TableReference};
use datafusion::error::Result;

use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection, SubqueryAlias, TableSource};

use super::opaque::Hide;
use super::rewrite::rewrite_expressions;
use crate::sql::rule::floe_table;

/// Renames the scans of different tables that share a name, as can happen in views.
///
/// DataFusion compares scans by name alone, and runs only one of two subqueries that it considers equal.
pub(super) fn tell_tables_apart(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut known = HashMap::<TableReference, Vec<Arc<dyn TableSource>>>::new();
    let rename = |node| {
        let LogicalPlan::TableScan(scan) = &node else { return Ok(Transformed::no(node)) };
        let sources = known.entry(scan.table_name.clone()).or_default();
        let number = sources.iter().position(|source| Arc::ptr_eq(source, &scan.source)).unwrap_or(sources.len());
        if number == sources.len() {
            sources.push(scan.source.clone());
        }
        if number == 0 || !scan.filters.is_empty() || scan.fetch.is_some() {
            return Ok(Transformed::no(node));
        }
        let name = TableReference::bare(format!("{} ({})", scan.table_name, number + 1));
        let renamed = LogicalPlanBuilder::scan(name, scan.source.clone(), scan.projection.clone())?.build()?;
        let alias = SubqueryAlias::try_new(Arc::new(renamed), scan.table_name.clone())?;
        Ok(Transformed::yes(LogicalPlan::SubqueryAlias(alias)))
    };
    plan.transform_up_with_subqueries(rename).data()
}

/// Keeps `IS NULL` from being answered by the schema alone, since a table may have gained nulls after it was opened.
pub(super) fn keep_null_tests(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut has_required = false;
    plan.apply_with_subqueries(|node| {
        has_required |= matches!(node, LogicalPlan::TableScan(scan)
            if scan.projected_schema.fields().iter().any(|field| !field.is_nullable()) && floe_table(scan).is_some());
        Ok(TreeNodeRecursion::Continue)
    })?;
    if !has_required {
        return Ok(plan);
    }
    let rewrite = |node: LogicalPlan| {
        let inputs = Vec::from_iter(node.inputs().iter().map(|input| input.schema().clone()));
        let is_required = |column: &Column| {
            inputs.iter().any(|schema| schema.field_from_column(column).is_ok_and(|field| !field.is_nullable()))
        };
        let hide = |mut expr: Expr| match &mut expr {
            Expr::IsNull(tested) | Expr::IsNotNull(tested) if tested.try_as_col().is_some_and(is_required) => {
                **tested = Hide::Nullability.wrap(std::mem::take(tested));
                Ok(Transformed::yes(expr))
            }
            _ => Ok(Transformed::no(expr)),
        };
        rewrite_expressions(node, |expr| expr.transform_up(hide))
    };
    plan.transform_up_with_subqueries(rewrite).data()
}

/// Gives a union of tables with different metadata, such as two files from pandas, the metadata of its logical schema.
///
/// The physical union merges metadata by another rule, and an aggregate above it fails on the difference.
#[recursive::recursive]
pub(super) fn pin_union_metadata(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let is_projection = matches!(plan, LogicalPlan::Projection(_));
    let pin = |child: LogicalPlan| {
        let differs = |input: &Arc<LogicalPlan>| {
            let (own, all) = (input.schema(), child.schema());
            own.as_arrow().metadata() != all.as_arrow().metadata()
                || own.fields().iter().zip(all.fields()).any(|(a, b)| a.metadata() != b.metadata())
        };
        if is_projection || !matches!(&child, LogicalPlan::Union(union) if union.inputs.iter().any(differs)) {
            return Ok(Transformed::no(child));
        }
        let schema = child.schema().clone();
        Ok(Transformed::yes(LogicalPlan::Projection(Projection::new_from_schema(Arc::new(child), schema))))
    };
    plan.map_subqueries(pin_union_metadata)?
        .transform_data(|plan| plan.map_children(|child| pin_union_metadata(child)?.transform_data(pin)))
}
