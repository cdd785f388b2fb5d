//! Gives `EXCEPT ALL` and `INTERSECT ALL` multiset semantics, in which duplicates count.
//!
//! DataFusion plans them as anti and semi joins, so one row on the right cancels or keeps every copy on the left.
//! Numbering the copies on each side, and joining on that number too, pairs them off one by one.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{NullEquality, ScalarValue};
use datafusion::error::Result;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Distinct, Expr, ExprFunctionExt, ExprSchemable, Join, JoinConstraint, JoinType, LogicalPlan, Projection, Window,
    ident, lit,
};

/// Returns whether `join` has the form of a set operation. Before optimisation, no other join treats null keys as
/// equal.
fn is_set_operation(join: &Join) -> bool {
    matches!(join.join_type, JoinType::LeftAnti | JoinType::LeftSemi)
        && join.null_equality == NullEquality::NullEqualsNull
        && join.join_constraint == JoinConstraint::On
        && join.filter.is_none()
        && [&join.left, &join.right].iter().all(|side| side.schema().fields().len() == join.on.len())
}

pub(super) fn count_copies(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewrite = |node| match node {
        LogicalPlan::Join(join)
            if is_set_operation(&join) && !matches!(*join.left, LogicalPlan::Distinct(Distinct::All(_))) =>
        {
            pair_off(join).map(Transformed::yes)
        }
        other => Ok(Transformed::no(other)),
    };
    plan.transform_up_with_subqueries(rewrite).data()
}

fn pair_off(join: Join) -> Result<LogicalPlan> {
    const COPY_NUMBERS: [&str; 2] = ["floe_left_copy", "floe_right_copy"];
    let left = numbered(join.left, join.on.iter().map(|(key, _)| key), COPY_NUMBERS[0])?;
    let right = numbered(join.right, join.on.iter().map(|(_, key)| key), COPY_NUMBERS[1])?;
    let on = join.on.into_iter().chain([(ident(COPY_NUMBERS[0]), ident(COPY_NUMBERS[1]))]).collect();
    let paired =
        Join::try_new(left, right, on, None, join.join_type, JoinConstraint::Using, join.null_equality, false)?;
    let columns = join.schema.columns().into_iter().map(Expr::Column).collect();
    Projection::try_new_with_schema(columns, Arc::new(LogicalPlan::Join(paired)), join.schema)
        .map(LogicalPlan::Projection)
}

/// Adds to `input` a column `name` that numbers the rows within each group of equal `keys`.
fn numbered<'a>(input: Arc<LogicalPlan>, keys: impl Iterator<Item = &'a Expr>, name: &str) -> Result<Arc<LogicalPlan>> {
    // A join treats -0.0 and 0.0 as equal and a window does not. Adding zero turns both into 0.0.
    let comparable = |key: &Expr| match key.get_type(input.schema())? {
        float if float.is_floating() => Ok(key.clone() + lit(ScalarValue::new_zero(&float)?)),
        _ => Ok(key.clone()),
    };
    let number = row_number().partition_by(keys.map(comparable).collect::<Result<_>>()?).build()?.alias(name);
    Ok(Arc::new(LogicalPlan::Window(Window::try_new(vec![number], input)?)))
}

/// Marks a join that the optimiser made, so that it is not mistaken for a set operation if the plan is analysed again.
/// The `Using` constraint has no other effect on a semi or anti join.
pub(super) fn mark_as_join(node: LogicalPlan) -> Transformed<LogicalPlan> {
    match node {
        LogicalPlan::Join(join) if is_set_operation(&join) => {
            Transformed::yes(LogicalPlan::Join(Join { join_constraint: JoinConstraint::Using, ..join }))
        }
        other => Transformed::no(other),
    }
}
