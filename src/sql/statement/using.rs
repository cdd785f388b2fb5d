//! Gives the key of an outer `JOIN … USING` its value in every row.
//!
//! ```sql
//! SELECT k FROM a RIGHT JOIN b USING (k)
//! ```
//!
//! In SQL, `k` comes from whichever side has the row. DataFusion uses `a.k`, and for `*` the side whose name sorts
//! first. A plan does not show whether `k` or `a.k` was written, so this module reads that from the syntax tree.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNodeRecursion};
use datafusion::common::{Column, ExprSchema, not_impl_err};
use datafusion::error::Result;
use datafusion::functions::expr_fn::coalesce;
use datafusion::logical_expr::{Expr, Join, JoinConstraint, JoinType, LogicalPlan, Projection, cast};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::ast::{
    Ident, ObjectName, Query, Select, SelectItem, SelectItemQualifiedWildcardKind, TableFactor, VisitorMut,
};

/// How a statement names columns: as pairs of a table and a column in lower case, with `*` for a wildcard.
#[derive(Default)]
pub(super) struct Spellings {
    /// Unqualified columns, each paired with every table of its query, if that query has such a join.
    bare: HashSet<(String, String)>,
    qualified: HashSet<(String, String)>,
    /// The queries that are being visited, outermost first.
    scopes: Vec<Scope>,
}

#[derive(Default)]
struct Scope {
    has_join: bool,
    tables: Vec<String>,
    columns: HashSet<String>,
}

fn shares_keys(join: &ast::Join) -> bool {
    use ast::JoinOperator::{FullOuter, Left, LeftOuter, Right, RightOuter};
    matches!(&join.join_operator, Left(on) | LeftOuter(on) | Right(on) | RightOuter(on) | FullOuter(on)
        if matches!(on, ast::JoinConstraint::Using(_) | ast::JoinConstraint::Natural))
}

fn last_part(name: &ObjectName) -> Option<String> {
    name.0.last()?.as_ident().map(lower)
}

/// Returns the entry for the column `name` of the table that `key` is in.
fn spelling(key: &Column, name: &str) -> (String, String) {
    (key.relation.as_ref().map(|table| table.table().to_lowercase()).unwrap_or_default(), name.to_lowercase())
}

fn lower(name: &Ident) -> String {
    name.value.to_lowercase()
}

impl VisitorMut for Spellings {
    type Break = String;

    fn pre_visit_query(&mut self, _query: &mut Query) -> ControlFlow<String> {
        // A subquery without an alias gives columns that have no table.
        self.scopes.push(Scope { tables: vec![String::new()], ..Scope::default() });
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _query: &mut Query) -> ControlFlow<String> {
        if let Some(Scope { has_join: true, tables, columns }) = self.scopes.pop() {
            self.bare.extend(tables.iter().flat_map(|table| columns.iter().map(|name| (table.clone(), name.clone()))));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<String> {
        let Some(scope) = self.scopes.last_mut() else { return ControlFlow::Continue(()) };
        scope.has_join |= select.from.iter().flat_map(|from| &from.joins).any(shares_keys);
        for item in &select.projection {
            match item {
                SelectItem::Wildcard(_) => scope.columns.extend(["*".into()]),
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), _) => {
                    self.qualified.extend(last_part(table).map(|table| (table, "*".into())));
                }
                _ => {}
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<String> {
        let Some(scope) = self.scopes.last_mut() else { return ControlFlow::Continue(()) };
        match table {
            TableFactor::Table { alias: Some(alias), .. }
            | TableFactor::Derived { alias: Some(alias), .. }
            | TableFactor::Function { alias: Some(alias), .. }
            | TableFactor::UNNEST { alias: Some(alias), .. } => scope.tables.push(lower(&alias.name)),
            TableFactor::Table { name, args, .. } => {
                scope.tables.extend(last_part(name).map(|name| if args.is_some() { name + "()" } else { name }));
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                scope.has_join |= table_with_joins.joins.iter().any(shares_keys);
                scope.tables.extend(alias.as_ref().map(|alias| lower(&alias.name)));
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut ast::Expr) -> ControlFlow<String> {
        match (expr, self.scopes.last_mut()) {
            (ast::Expr::Identifier(name), Some(scope)) => scope.columns.extend([lower(name)]),
            (ast::Expr::CompoundIdentifier(parts), _) => {
                self.qualified.extend(parts.windows(2).map(|pair| (lower(&pair[0]), lower(&pair[1]))));
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}

impl Spellings {
    pub fn merge_keys(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        // A later `USING` in a chain of joins reads the key too.
        let mut joined_again = HashSet::new();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::Join(join) = node {
                let earlier = std::iter::successors(Some(join), |join| match join.left.as_ref() {
                    LogicalPlan::Join(earlier) => Some(earlier),
                    _ => None,
                });
                let earlier = Vec::from_iter(earlier.skip(1).flat_map(left_keys));
                joined_again.extend(left_keys(join).filter(|key| earlier.contains(key)).cloned());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let rewrite = |node| match node {
            LogicalPlan::Join(join) if join.join_constraint == JoinConstraint::Using => self.merge(join, &joined_again),
            other => Ok(Transformed::no(other)),
        };
        plan.transform_up_with_subqueries(rewrite).data()
    }

    fn is_qualified(&self, key: &Column) -> bool {
        [&key.name, "*"].iter().any(|name| self.qualified.contains(&spelling(key, name)))
    }

    fn merge(&self, join: Join, joined_again: &HashSet<Column>) -> Result<Transformed<LogicalPlan>> {
        let mut merged = Vec::new();
        for (left, right) in join.on.iter().filter_map(|(left, right)| left.try_as_col().zip(right.try_as_col())) {
            let is_bare = |name| [left, right].iter().all(|key| self.bare.contains(&spelling(key, name)));
            let is_left_read = joined_again.contains(left) || is_bare(&left.name) || is_bare("*") && left < right;
            if matches!(join.join_type, JoinType::Right | JoinType::Full) && is_left_read {
                merged.push((left, self.either(&join, left, right)?));
            }
            if matches!(join.join_type, JoinType::Left | JoinType::Full) && is_bare("*") && right < left {
                merged.push((right, self.either(&join, right, left)?));
            }
        }
        if merged.is_empty() {
            return Ok(Transformed::no(LogicalPlan::Join(join)));
        }
        let value = |column: Column| match merged.iter().find(|(key, _)| **key == column) {
            Some((_, either)) => either.clone().alias_qualified(column.relation, column.name),
            None => column.into(),
        };
        let (columns, schema) = (join.schema.columns().into_iter().map(value).collect(), join.schema.clone());
        let projection = Projection::try_new_with_schema(columns, Arc::new(LogicalPlan::Join(join)), schema)?;
        Ok(Transformed::yes(LogicalPlan::Projection(projection)))
    }

    /// Returns `coalesce(key, other)`. Fails if the statement also names `key` with its table, or if the types are
    /// incompatible.
    fn either(&self, join: &Join, key: &Column, other: &Column) -> Result<Expr> {
        let (to, from) = (join.schema.data_type(key)?, join.schema.data_type(other)?);
        // A cast between integers, or between kinds of text, keeps the value or fails.
        let is_exact = to == from || to.is_integer() && from.is_integer() || is_text(to) && is_text(from);
        if self.is_qualified(key) || !is_exact {
            let cause = if is_exact { format!("is also named as {key}") } else { format!("is {to} and {from}") };
            return not_impl_err!(
                "an outer join with USING or NATURAL, whose key {} {cause}. Join with ON, and select coalesce({key}, {other})",
                key.name
            );
        }
        Ok(coalesce(vec![key.clone().into(), cast(other.clone().into(), to.clone())]))
    }
}

fn is_text(data_type: &DataType) -> bool {
    crate::column::layout::value_type(data_type).is_string()
}

fn left_keys(join: &Join) -> impl Iterator<Item = &Column> {
    join.on.iter().filter(|_| join.join_constraint == JoinConstraint::Using).filter_map(|(left, _)| left.try_as_col())
}
