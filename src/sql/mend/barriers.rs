//! Optimisation barriers, which keep each sort, limit and filter where the query put it.
//!
//! ```sql
//! SELECT count(*) OVER () FROM (SELECT * FROM t ORDER BY ts LIMIT 100) ORDER BY ts LIMIT 3
//! ```
//!
//! DataFusion sees that the window's rows are already ordered by `ts`, drops the outer sort, and pushes its limit
//! beneath the window. Given a known ordering it also loses offsets, reverses windows, and assumes that `ts::time`
//! ascends. So a *barrier* goes between every node that can produce an ordering and any node above that could use one.
//! A barrier is a projection of [opaque](super::opaque) columns, above which the planner knows nothing about the rows.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::expr::{Exists, InSubquery};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, ExprSchemable, Filter, Limit, LogicalPlan, Projection, TableScan, lit};

use super::opaque::Hide;
use super::{Mend, is_summary};
use crate::column::layout::value_type;
use crate::sql::rule::floe_table;
use crate::sql::rule::names::{Names, behind, mentioned, without_aliases};

/// A limit that no table reaches.
const ALL_ROWS: i64 = 1 << 60;

/// How a node's ancestors would use the ordering of its rows.
#[derive(Clone, PartialEq)]
enum OrderUse {
    None,
    /// A sort by these columns, with no limit. If the rows have that ordering, DataFusion can only drop the sort.
    PlainSort(Names),
    Any,
}

struct Placer {
    mend: Mend,
    has_merge_joins: bool,
}

pub(super) fn place(plan: LogicalPlan, mend: Mend, options: &ConfigOptions) -> Result<Transformed<LogicalPlan>> {
    Placer { mend, has_merge_joins: !options.optimizer.prefer_hash_join }.visit(plan, &OrderUse::None)
}

impl Placer {
    #[recursive::recursive]
    fn visit(&self, plan: LogicalPlan, above: &OrderUse) -> Result<Transformed<LogicalPlan>> {
        let (needs_barrier, below) = (self.needs_barrier(&plan, above), above.below(&plan));
        plan.map_subqueries(|subquery| self.visit(subquery, &OrderUse::None))?
            .transform_data(|plan| plan.map_children(|child| self.visit(child, &below)))?
            .transform_data(|plan| self.pin_filter(plan))?
            .transform_data(pin_sort)?
            .transform_data(
                |plan| if needs_barrier { barrier(plan).map(Transformed::yes) } else { Ok(Transformed::no(plan)) },
            )
    }

    fn needs_barrier(&self, node: &LogicalPlan, above: &OrderUse) -> bool {
        match node {
            _ if *above == OrderUse::None => false,
            LogicalPlan::Limit(_) | LogicalPlan::Sort(_) => true,
            LogicalPlan::Window(window) => *above == OrderUse::Any || !window.window_expr.iter().any(has_keys),
            LogicalPlan::Join(_) => self.has_merge_joins,
            // A Parquet scan can declare an ordering, and prunes by a top-k's or join's dynamic filter as if it held no
            // NaN.
            LogicalPlan::TableScan(scan) => *above == OrderUse::Any && self.is_foreign(scan),
            _ => false,
        }
    }

    fn is_foreign(&self, scan: &TableScan) -> bool {
        self.mend == Mend::AllQueries && !is_summary(scan) && floe_table(scan).is_none()
    }

    /// Blocks predicate pushdown in the physical plan, where it could change the predicate's meaning.
    ///
    /// DataFusion pushes predicates down by column name, so beneath a join `l.code IS NULL` can become
    /// `r.code IS NULL`. Also, Parquet statistics omit NaN, so a predicate on floats would prune rows that pass.
    fn pin_filter(&self, plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Filter(mut filter) = plan else { return Ok(Transformed::no(plan)) };
        let is_ambiguous = filter.input.exists(|node| Ok(repeats_a_name(node.schema())))?;
        let is_foreign =
            filter.input.exists(|node| Ok(matches!(node, LogicalPlan::TableScan(scan) if self.is_foreign(scan))))?;
        if !is_ambiguous && !is_foreign {
            return Ok(Transformed::no(LogicalPlan::Filter(filter)));
        }
        let is_float =
            |expr: &Expr| Ok(expr.get_type(filter.input.schema()).is_ok_and(|own| value_type(&own).is_floating()));
        let pin = |part: Expr| match part.any_column_refs() && (is_ambiguous || part.exists(is_float).unwrap_or(true)) {
            true => Hide::Everything.wrap(part),
            false => part,
        };
        let pinned = conjunction(split_conjunction_owned(filter.predicate.clone()).into_iter().map(pin));
        filter.predicate = pinned.unwrap_or(filter.predicate);
        Ok(Transformed::yes(LogicalPlan::Filter(filter)))
    }
}

impl OrderUse {
    /// Returns how the ordering of `node`'s inputs is used, given that `self` is the use of its output's.
    fn below(&self, node: &LogicalPlan) -> Self {
        let is_column = |expr: &Expr| matches!(without_aliases(expr), Expr::Column(_));
        match (node, self) {
            (LogicalPlan::Sort(sort), _) => {
                let keys = || sort.expr.iter().map(|key| &key.expr);
                if sort.fetch.is_none() && keys().all(is_column) {
                    Self::PlainSort(mentioned(keys()))
                } else {
                    Self::Any
                }
            }
            (LogicalPlan::Window(window), _) if window.window_expr.iter().any(has_keys) => Self::Any,
            (LogicalPlan::Aggregate(node), _) if !node.group_expr.is_empty() || node.aggr_expr.iter().any(has_keys) => {
                Self::Any
            }
            (LogicalPlan::Join(_), _) => Self::Any,
            (LogicalPlan::Window(_) | LogicalPlan::Aggregate(_) | LogicalPlan::Limit(_), _) | (_, Self::None) => {
                Self::None
            }
            (LogicalPlan::Projection(projection), _) if projection.expr.iter().all(is_opaque) => Self::None,
            (LogicalPlan::Projection(Projection { expr, schema, .. }), Self::PlainSort(keys)) => {
                let mut sorted = expr.iter().zip(schema.fields()).filter(|(_, field)| keys.contains(field.name()));
                if sorted.all(|(expr, _)| is_column(expr)) {
                    Self::PlainSort(behind(keys, expr, schema))
                } else {
                    Self::Any
                }
            }
            (LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_), _) => self.clone(),
            _ => Self::Any,
        }
    }
}

/// Whether a window function or an aggregate asks for an order or for partitions.
fn has_keys(expr: &Expr) -> bool {
    match without_aliases(expr) {
        Expr::WindowFunction(call) => {
            let keys = call.params.order_by.iter().map(|key| &key.expr);
            keys.chain(&call.params.partition_by).any(Expr::any_column_refs)
        }
        Expr::AggregateFunction(call) => !call.params.order_by.is_empty(),
        _ => true,
    }
}

/// Whether `expr` reads columns only through barriers.
fn is_opaque(expr: &Expr) -> bool {
    let mut is_opaque = true;
    let visited = expr.apply(|expr| {
        is_opaque &= expr.try_as_col().is_none_or(is_extracted);
        Ok(if Hide::Everything.argument(expr).is_some() {
            TreeNodeRecursion::Jump
        } else {
            TreeNodeRecursion::Continue
        })
    });
    visited.is_ok() && is_opaque
}

/// Returns whether DataFusion extracted `column` from a struct field, to read it early. DataFusion pushes down any
/// expression with such a name, so a barrier lets the column through, and [`pin_sort`] hides it instead.
fn is_extracted(column: &Column) -> bool {
    column.name.starts_with("__datafusion_extracted")
}

fn barrier(plan: LogicalPlan) -> Result<LogicalPlan> {
    let schema = plan.schema().clone();
    let hidden = |column: Column| match is_extracted(&column) {
        true => column.into(),
        false => Hide::Everything.wrap(column.clone().into()).alias_qualified(column.relation, column.name),
    };
    let columns = schema.columns().into_iter().map(hidden).collect();
    Projection::try_new_with_schema(columns, Arc::new(plan), schema).map(LogicalPlan::Projection)
}

fn repeats_a_name(schema: &DFSchema) -> bool {
    let mut names = HashSet::new();
    !schema.fields().iter().all(|field| names.insert(field.name()))
}

/// Hides the keys of a sort where a barrier is not enough.
///
/// Beneath a sort with a limit, DataFusion would turn an aggregate into a top-k aggregate. That optimisation treats
/// each NaN as a new key, and it reaches through windows and through projections that reuse a column's name for another
/// value.
fn pin_sort(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Sort(mut sort) = plan else { return Ok(Transformed::no(plan)) };
    let orders =
        |node: &LogicalPlan| Ok(matches!(node, LogicalPlan::Limit(_) | LogicalPlan::Sort(_) | LogicalPlan::Window(_)));
    let passes_a_barrier =
        sort.expr.iter().flat_map(|key| key.expr.column_refs()).any(is_extracted) && sort.input.exists(orders)?;
    let pins = passes_a_barrier || sort.fetch.is_some() && reaches_groups(&sort.input);
    for key in sort.expr.iter_mut().filter(|key| pins && Hide::Everything.argument(&key.expr).is_none()) {
        // With only the outer call, decoding the plan on a cluster would match the key to a barrier's column, and
        // unwrap it.
        key.expr = Hide::Everything.wrap(Hide::Nullability.wrap(std::mem::take(&mut key.expr)));
    }
    Ok(Transformed::new_transformed(LogicalPlan::Sort(sort), pins))
}

#[recursive::recursive]
fn reaches_groups(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Aggregate(_) => true,
        LogicalPlan::TableScan(scan) => is_summary(scan),
        LogicalPlan::Join(_) => false,
        other => other.inputs().into_iter().any(reaches_groups),
    }
}

/// Gives a huge `LIMIT` to each `OFFSET` that has none, unless it ends the query. DataFusion drops a sort beneath a
/// bare offset.
pub(super) fn bound_offsets(plan: LogicalPlan) -> Result<LogicalPlan> {
    let bound = |node| match node {
        LogicalPlan::Limit(limit) if limit.fetch.is_none() => {
            Ok(Transformed::yes(LogicalPlan::Limit(Limit { fetch: Some(Box::new(lit(ALL_ROWS))), ..limit })))
        }
        other => Ok(Transformed::no(other)),
    };
    match &plan {
        LogicalPlan::Limit(limit) if matches!(*limit.input, LogicalPlan::Sort(_)) => {
            plan.map_children(|sort| sort.transform_up_with_subqueries(bound)).data()
        }
        _ => plan.transform_up_with_subqueries(bound).data(),
    }
}

/// Keeps a predicate such as `random() < 0.1` above the aggregates, windows and joins whose output it filters.
///
/// DataFusion pushes a predicate beneath any node that does not compute its columns, but never beneath a limit.
pub(super) fn hold_conditions(plan: LogicalPlan) -> Result<LogicalPlan> {
    let changes_rows = |node: &LogicalPlan| {
        use LogicalPlan::{Aggregate, Distinct, Join, Unnest, Window};
        Ok(matches!(node, Aggregate(_) | Distinct(_) | Join(_) | Unnest(_) | Window(_)))
    };
    let is_total = |node: &LogicalPlan| {
        Ok(
            matches!(node, LogicalPlan::Aggregate(node) if node.group_expr.iter().all(|key| matches!(key, Expr::GroupingSet(_)))),
        )
    };
    let hold = |node| {
        let LogicalPlan::Filter(filter) = &node else { return Ok(Transformed::no(node)) };
        let (samples, has_total) =
            (filter.predicate.is_volatile() && filter.input.exists(changes_rows)?, filter.input.exists(is_total)?);
        if !samples && !has_total || !node.all_out_ref_exprs().is_empty() {
            return Ok(Transformed::no(node));
        }
        // An aggregate without keys gives a row even if the condition has dropped all its input.
        let is_held =
            |part: &Expr| samples && part.is_volatile() || has_total && !part.any_column_refs() && !is_correlated(part);
        let (held, free): (Vec<_>, Vec<_>) =
            split_conjunction_owned(filter.predicate.clone()).into_iter().partition(is_held);
        let Some(held) = conjunction(held) else { return Ok(Transformed::no(node)) };
        let mut input = filter.input.clone();
        if let Some(free) = conjunction(free) {
            input = Arc::new(LogicalPlan::Filter(Filter::try_new(free, input)?));
        }
        let limit = LogicalPlan::Limit(Limit { skip: None, fetch: Some(Box::new(lit(ALL_ROWS))), input });
        Ok(Transformed::yes(LogicalPlan::Filter(Filter::try_new(held, Arc::new(limit))?)))
    };
    plan.transform_up_with_subqueries(hold).data()
}

/// Returns whether `condition` contains a correlated subquery.
fn is_correlated(condition: &Expr) -> bool {
    let reads_row = |expr: &Expr| match expr {
        Expr::Exists(Exists { subquery, .. })
        | Expr::InSubquery(InSubquery { subquery, .. })
        | Expr::ScalarSubquery(subquery) => Ok(!subquery.outer_ref_columns.is_empty()),
        _ => Ok(false),
    };
    condition.exists(reads_row).unwrap_or(true)
}
