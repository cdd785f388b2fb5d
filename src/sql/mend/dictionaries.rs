//! Lets `lag`, `first_value`, `array_agg` and the like return values of a dictionary column with 8-bit or 16-bit keys.
//!
//! DataFusion builds such a result with one dictionary entry for each row, which overflows 8-bit keys at 129 rows. So
//! the function is given the plain values, and its result is cast back to the type that the plan expects.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, TableReference};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan, Projection, Window, cast};

use crate::column::categories::Recoder;

pub(super) fn decode_arguments(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let (calls, input) = match &node {
        LogicalPlan::Aggregate(aggregate) => (&aggregate.aggr_expr, &aggregate.input),
        LogicalPlan::Window(window) => (&window.window_expr, &window.input),
        _ => return Ok(Transformed::no(node)),
    };
    let results = node.schema().fields().iter().rev().take(calls.len()).rev();
    if !results.clone().any(|field| Recoder::has_short_keys(field)) {
        return Ok(Transformed::no(node));
    }
    let names = NamePreserver::new_for_projection();
    let decode = |(call, result): (&Expr, &Arc<Field>)| match Recoder::has_short_keys(result) {
        true => Ok(names.save(call).restore(with_plain_arguments(call.clone(), input.schema())?)),
        false => Ok(call.clone()),
    };
    let decoded = calls.iter().zip(results).map(decode).collect::<Result<Vec<_>>>()?;
    if decoded == *calls {
        return Ok(Transformed::no(node));
    }
    let plain = match &node {
        LogicalPlan::Aggregate(aggregate) => {
            LogicalPlan::Aggregate(Aggregate::try_new(input.clone(), aggregate.group_expr.clone(), decoded)?)
        }
        _ => LogicalPlan::Window(Window::try_new(decoded, input.clone())?),
    };
    let restore = |((relation, expected), found): ((Option<&TableReference>, &Arc<Field>), &Arc<Field>)| {
        let column = Expr::from((relation, found));
        match found.data_type() == expected.data_type() {
            true => column,
            false => cast(column, expected.data_type().clone()).alias_qualified(relation.cloned(), expected.name()),
        }
    };
    let columns = node.schema().iter().zip(plain.schema().fields()).map(restore).collect();
    Ok(Transformed::yes(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(plain))?)))
}

fn with_plain_arguments(call: Expr, input: &DFSchema) -> Result<Expr> {
    let decode = |mut expr: Expr| {
        let arguments = match &mut expr {
            Expr::AggregateFunction(call) => &mut call.params.args,
            Expr::WindowFunction(call) => &mut call.params.args,
            _ => return Ok(Transformed::no(expr)),
        };
        for argument in arguments {
            if let DataType::Dictionary(_, values) = argument.get_type(input)? {
                *argument = cast(std::mem::take(argument), *values);
            }
        }
        Ok(Transformed::yes(expr))
    };
    Ok(call.transform_down(decode)?.data)
}
