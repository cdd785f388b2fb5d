//! Corrects `IN` subqueries over nulls, and rejects the correlated subqueries that DataFusion decorrelates wrongly.
//!
//! ```sql
//! SELECT * FROM t WHERE id NOT IN (SELECT id FROM faults) OR id = 7
//! ```
//!
//! If `faults.id` holds a null, the `NOT IN` is unknown for each row that has no match. DataFusion handles that only
//! for an uncorrelated test of a column, not of the Null type, that stands alone in a `WHERE`. Elsewhere it treats "no
//! match" as false, so this module adds the unknown cases.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ScalarValue, not_impl_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison};

use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, Filter, LogicalPlan, LogicalPlanBuilder, Operator, exists, lit, when,
};

use super::opaque::Hide;
use super::rewrite::rewrite_expressions;
use crate::sql::rule::names::without_aliases;

pub(super) fn correct(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewrite = |node: LogicalPlan| {
        node.apply_expressions(|expr| expr.apply(|expr| check_subquery(expr).map(|()| TreeNodeRecursion::Continue)))?;
        // A `Subquery` node wraps every subquery, including scalar and lateral ones.
        if let LogicalPlan::Subquery(inner) = &node {
            refuse_above_correlation(&inner.subquery, &[WINDOW, OUTER_JOIN, GROUPING_SETS])?;
        }
        let LogicalPlan::Filter(mut filter) = node else { return Ok(Transformed::no(node)) };
        filter.predicate = in_condition(filter.predicate, filter.input.schema(), true)?;
        Ok(Transformed::yes(LogicalPlan::Filter(filter)))
    };
    correct_results(plan.transform_up_with_subqueries(rewrite)?.data)
}

/// Corrects what DataFusion assumes about a subquery's output column.
fn correct_results(plan: LogicalPlan) -> Result<LogicalPlan> {
    let change = |expr| match expr {
        // A scalar subquery with no rows is null, even if its column is not nullable.
        Expr::ScalarSubquery(ref inner)
            if inner.subquery.schema().fields().iter().any(|field| !field.is_nullable()) =>
        {
            Ok(Transformed::yes(Hide::Nullability.wrap(expr)))
        }
        // `x > ALL (SELECT x FROM t)` would compare the inner `x` with itself.
        Expr::SetComparison(mut test) => {
            let rows = LogicalPlanBuilder::from(test.subquery.subquery);
            let renamed = Vec::from_iter(
                rows.schema().columns().into_iter().take(1).map(|column| Expr::Column(column).alias("floe_candidate")),
            );
            test.subquery.subquery = Arc::new(rows.project(renamed)?.alias("floe_candidates")?.build()?);
            Ok(Transformed::yes(Expr::SetComparison(test)))
        }
        other => Ok(Transformed::no(other)),
    };
    let mut has_changed = false;
    let rewrite = |node: LogicalPlan| {
        let node = rewrite_expressions(node, |expr| expr.transform_up(change))?;
        has_changed |= node.transformed;
        if has_changed { node.map_data(LogicalPlan::recompute_schema) } else { Ok(node) }
    };
    plan.transform_up_with_subqueries(rewrite).data()
}

/// Rewrites a condition for which unknown and false both drop the row. `is_conjunct` says that only `AND` is above it.
#[recursive::recursive]
fn in_condition(expr: Expr, schema: &DFSchema, is_conjunct: bool) -> Result<Expr> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
            let side = |side: Expr| in_condition(side, schema, is_conjunct && op == Operator::And).map(Box::new);
            Ok(Expr::BinaryExpr(BinaryExpr::new(side(*left)?, op, side(*right)?)))
        }
        Expr::InSubquery(ref test)
            if !test.negated
                || is_conjunct
                    && test.expr.any_column_refs()
                    && test.expr.get_type(schema).is_ok_and(|data_type| !data_type.is_null())
                    && !is_correlated(&test.subquery.subquery) =>
        {
            Ok(expr)
        }
        other => other
            .transform_up(|expr| match expr {
                Expr::InSubquery(test) => with_unknown(test, schema).map(Transformed::yes),
                other => Ok(Transformed::no(other)),
            })
            .data(),
    }
}

/// Rewrites `test` with three-valued logic, so that it gives true, false or null.
fn with_unknown(test: InSubquery, schema: &DFSchema) -> Result<Expr> {
    let rows = test.subquery.subquery.clone();
    let Some(candidate) = rows.schema().columns().into_iter().next().map(Expr::Column) else {
        return Ok(Expr::InSubquery(test));
    };
    let mut unknown = Vec::new();
    if candidate.nullable(rows.schema())? {
        unknown.push(exists(Arc::new(LogicalPlan::Filter(Filter::try_new(candidate.is_null(), rows.clone())?))));
    }
    if test.expr.nullable(schema)? {
        unknown.push(test.expr.clone().is_null().and(exists(rows)));
    }
    let Some(unknown) = unknown.into_iter().reduce(Expr::or) else { return Ok(Expr::InSubquery(test)) };
    let negated = test.negated;
    when(Expr::InSubquery(InSubquery { negated: false, ..test }), lit(!negated))
        .when(unknown, lit(ScalarValue::Boolean(None)))
        .otherwise(lit(negated))
}

fn is_correlated(plan: &LogicalPlan) -> bool {
    !plan.all_out_ref_exprs().is_empty()
}

/// A kind of node through which DataFusion lifts a correlated condition, though that changes the node's result.
struct Obstacle {
    name: &'static str,
    matches: fn(&LogicalPlan) -> bool,
}

const LIMIT: Obstacle = Obstacle { name: "LIMIT or OFFSET", matches: |node| matches!(node, LogicalPlan::Limit(_)) };
const WINDOW: Obstacle = Obstacle { name: "a window function", matches: |node| matches!(node, LogicalPlan::Window(_)) };
const OUTER_JOIN: Obstacle =
    Obstacle { name: "a condition on the optional side of an outer join", matches: pads_correlated_rows };
const GROUPING_SETS: Obstacle = Obstacle {
    name: "ROLLUP, CUBE or GROUPING SETS",
    matches: |node| matches!(node, LogicalPlan::Aggregate(aggregate) if matches!(aggregate.group_expr[..], [Expr::GroupingSet(_), ..])),
};
/// An ungrouped aggregate gives one row for empty input, where the join gives none (the "count bug"). DataFusion
/// compensates only in a scalar subquery.
const TOTAL: Obstacle = Obstacle {
    name: "an aggregate without GROUP BY, under EXISTS or IN,",
    matches: |node| matches!(node, LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty()),
};

/// Whether `node` is a join whose result changes if a correlated condition is applied above it.
fn pads_correlated_rows(node: &LogicalPlan) -> bool {
    let LogicalPlan::Join(join) = node else { return false };
    match join.join_type {
        JoinType::Inner => false,
        JoinType::Left | JoinType::LeftAnti | JoinType::LeftSemi => is_correlated(&join.right),
        JoinType::Right => is_correlated(&join.left),
        _ => true,
    }
}

fn check_subquery(expr: &Expr) -> Result<()> {
    let rows = match expr {
        // An outermost `LIMIT` does not change whether there are rows.
        Expr::Exists(Exists { subquery, .. }) => match subquery.subquery.as_ref() {
            LogicalPlan::Limit(limit) if limit.skip.is_none() => &limit.input,
            _ => &subquery.subquery,
        },
        Expr::InSubquery(test) if !test.negated && is_null_over_no_rows(&test.subquery.subquery) => {
            return refuse_above_correlation(&test.subquery.subquery, &[LIMIT, WINDOW]);
        }
        Expr::SetComparison(SetComparison { subquery, .. }) | Expr::InSubquery(InSubquery { subquery, .. }) => {
            &subquery.subquery
        }
        _ => return Ok(()),
    };
    refuse_above_correlation(rows, &[LIMIT, WINDOW, TOTAL])
}

/// Whether `plan` is a plain `min`, `max`, `sum` or `avg`, whose null matches nothing, just as no row does.
fn is_null_over_no_rows(plan: &LogicalPlan) -> bool {
    let LogicalPlan::Projection(projection) = plan else { return false };
    let gives_null = |expr: &Expr| matches!(without_aliases(expr), Expr::AggregateFunction(call) if ["min", "max", "sum", "avg"].contains(&call.func.name()));
    projection.expr.iter().all(|expr| without_aliases(expr).try_as_col().is_some())
        && matches!(projection.input.as_ref(), LogicalPlan::Aggregate(aggregate) if aggregate.aggr_expr.iter().all(gives_null))
}

fn refuse_above_correlation(rows: &LogicalPlan, obstacles: &[Obstacle]) -> Result<()> {
    for Obstacle { name, matches } in obstacles {
        if rows.exists(|node| Ok(matches(node) && is_correlated(node)))? {
            return not_impl_err!(
                "{name} in a correlated subquery. Write it as a join, grouped or partitioned by the key"
            );
        }
    }
    Ok(())
}
