//! Corrects expressions that DataFusion evaluates as if there were no nulls, as if -0.0 were not 0.0, or as if a date
//! were in UTC.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ScalarValue, not_impl_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr::InList;

use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Case, Expr, ExprSchemable, LogicalPlan, Operator, cast, lit, when};

use super::opaque::Hide;
use super::rewrite::rewrite_expressions;
use crate::table::schema::is_utc;

pub(super) fn correct(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewrite = |node: LogicalPlan| {
        let schema = merge_schema(&node.inputs());
        let is_filter = matches!(node, LogicalPlan::Filter(_));
        rewrite_expressions(node, |expr| {
            let corrected = keep_lists_apart(expr, is_filter)?.transform_up(|expr| correct_node(expr, &schema))?;
            Ok(Transformed::yes(corrected.data))
        })
    };
    plan.transform_up_with_subqueries(rewrite).data()
}

fn correct_node(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let mut expr = localise_dates(expr, schema)?;
    match &mut expr {
        Expr::Case(Case { expr: Some(value), when_then_expr, .. }) => {
            merge_zeros(value, schema)?;
            when_then_expr.iter_mut().try_for_each(|(when, _)| merge_zeros(when, schema))?;
        }
        // `=` treats -0.0 and 0.0 as equal. A volatile value cannot be evaluated twice.
        Expr::ScalarFunction(call)
            if call.name() == "nullif"
                && let [value, other] = &call.args[..]
                && !value.is_volatile()
                && let Some(float) = value.get_type(schema).ok().filter(|data_type| data_type.is_floating()) =>
        {
            expr =
                when(value.clone().eq(other.clone()), lit(ScalarValue::try_from(&float)?)).otherwise(value.clone())?;
        }
        Expr::BinaryExpr(BinaryExpr {
            op: Operator::RegexMatch | Operator::RegexIMatch | Operator::RegexNotMatch | Operator::RegexNotIMatch,
            right,
            ..
        }) => respell_pattern(right),
        Expr::BinaryExpr(BinaryExpr { op: Operator::Or, left, right }) => {
            list_both_zeros(left, schema)?;
            list_both_zeros(right, schema)?;
        }
        Expr::ScalarFunction(call) if call.name() == "regexp_like" => {
            call.args.iter_mut().skip(1).for_each(respell_pattern)
        }
        Expr::AggregateFunction(call) if call.params.distinct && call.func.name() == "count" => {
            call.params.args.iter_mut().try_for_each(|argument| merge_zeros(argument, schema))?;
        }
        Expr::WindowFunction(call) => {
            let slides = !call.params.window_frame.is_ever_expanding();
            if slides && call.fun.name() == "bit_xor" && call.params.args[0].nullable(schema)? {
                return not_impl_err!("bit_xor over a sliding frame with nulls. Give it coalesce(x, 0)");
            }
            let order = call.params.order_by.iter_mut().map(|key| &mut key.expr);
            call.params.partition_by.iter_mut().chain(order).try_for_each(|key| merge_zeros(key, schema))?;
        }
        _ => return Ok(Transformed::no(expr)),
    }
    Ok(Transformed::yes(expr))
}

/// Makes a date that is compared or combined with a zoned timestamp mean midnight in that zone, as a string or a
/// `TIMESTAMP` does.
///
/// DataFusion casts both to a timestamp without a zone, which makes the date midnight in UTC.
fn localise_dates(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let cast_from = |operand: &Expr| match operand {
        Expr::Cast(to) if let DataType::Timestamp(unit, None) = *to.field.data_type() => {
            Some((to.expr.get_type(schema).ok()?, unit))
        }
        _ => None,
    };
    let mut zone = None;
    expr.apply_children(|operand| {
        if let Some((DataType::Timestamp(_, Some(found)), _)) = cast_from(operand) {
            zone.get_or_insert(found);
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    let Some(zone) = zone.filter(|zone| !is_utc(zone)) else { return Ok(expr) };
    let localise = |operand: Expr| match cast_from(&operand) {
        Some((DataType::Date32 | DataType::Date64, unit)) => {
            let midnight = cast(operand, DataType::Timestamp(unit, Some(zone.clone())));
            Ok(Transformed::yes(cast(midnight, DataType::Timestamp(unit, None))))
        }
        _ => Ok(Transformed::no(operand)),
    };
    expr.map_children(localise).data()
}

/// Rewrites the regex `.*`, which DataFusion would simplify to `IS NOT NULL`: false for a null, rather than unknown.
fn respell_pattern(pattern: &mut Expr) {
    match pattern {
        Expr::Cast(cast) => respell_pattern(&mut cast.expr),
        Expr::Literal(
            ScalarValue::Utf8(Some(text)) | ScalarValue::LargeUtf8(Some(text)) | ScalarValue::Utf8View(Some(text)),
            _,
        ) if text == ".*" => *text = ".{0,}".into(),
        _ => {}
    }
}

/// Lists both -0.0 and 0.0 in one side of an `OR`. DataFusion merges such sides into a long `IN` list, which compares
/// bit patterns.
fn list_both_zeros(test: &mut Expr, schema: &DFSchema) -> Result<()> {
    let (value, mut list) = match &*test {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) if is_zero(left) => (right, vec![*left.clone()]),
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => (left, vec![*right.clone()]),
        Expr::InList(InList { expr, list, negated: false }) if list.len() <= 3 => (expr, list.clone()),
        _ => return Ok(()),
    };
    if list.iter().any(is_zero)
        && let Some(float) = value.get_type(schema).ok().filter(|data_type| data_type.is_floating())
    {
        list.retain(|item| !is_zero(item));
        for zero in [0.0, -0.0] {
            list.push(lit(ScalarValue::Float64(Some(zero)).cast_to(&float)?));
        }
        *test = value.clone().in_list(list, false);
    }
    Ok(())
}

fn is_zero(expr: &Expr) -> bool {
    match expr {
        Expr::Cast(cast) => is_zero(&cast.expr),
        Expr::Literal(value, _) => matches!(value.cast_to(&DataType::Float64), Ok(ScalarValue::Float64(Some(0.0)))),
        _ => false,
    }
}

/// Adds zero to a float, which turns -0.0 into 0.0 and changes nothing else.
fn merge_zeros(expr: &mut Expr, schema: &DFSchema) -> Result<()> {
    if let Some(float) = expr.get_type(schema).ok().filter(|data_type| data_type.is_floating()) {
        *expr = std::mem::take(expr) + lit(ScalarValue::new_zero(&float)?);
    }
    Ok(())
}

/// Hides the `IN` lists that DataFusion would merge with another on the same value, and so lose an unknown result.
///
/// Merging is harmless for a plain `IN` beneath only `AND` and `OR` in a filter, which is left alone so that it can be
/// pushed down.
fn keep_lists_apart(expr: Expr, is_filter: bool) -> Result<Expr> {
    let mut tested = Vec::new();
    expr.apply(|expr| {
        tested.extend(if let Expr::InList(list) = expr { Some(list.expr.clone()) } else { None });
        Ok(TreeNodeRecursion::Continue)
    })?;
    let is_null =
        |item: &Expr| item.exists(|part| Ok(part.as_literal().is_some_and(ScalarValue::is_null))).unwrap_or(true);
    let may_merge = |list: &InList| {
        tested.iter().filter(|other| **other == list.expr).count() > 1 || list.negated && list.list.iter().any(is_null)
    };
    if tested.is_empty() { Ok(expr) } else { hide_lists(expr, is_filter, &may_merge) }
}

#[recursive::recursive]
fn hide_lists(expr: Expr, only_truth_counts: bool, may_merge: &dyn Fn(&InList) -> bool) -> Result<Expr> {
    match &expr {
        Expr::InList(list) if may_merge(list) && (list.negated || !only_truth_counts) => {
            Ok(Hide::Nullability.wrap(expr))
        }
        _ => {
            let is_logic = matches!(expr, Expr::BinaryExpr(BinaryExpr { op: Operator::And | Operator::Or, .. }));
            expr.map_children(|child| hide_lists(child, only_truth_counts && is_logic, may_merge).map(Transformed::yes))
                .data()
        }
    }
}
