//! Gives `IS DISTINCT FROM` its precedence over `AND` and `OR`.
//!
//! The parser reads `a IS DISTINCT FROM b AND c` as `a IS DISTINCT FROM (b AND c)`. Parentheses that the user wrote are
//! a node of their own, so a bare `AND` or `OR` beneath an operator that binds more tightly can only come from that
//! fault.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, UnaryOperator, Value, VisitorMut};

pub(super) struct Precedence;

/// Returns the last operand of `expr`, and the operators that must not stand bare in it.
fn last_operand(expr: &mut Expr) -> Option<(&mut Expr, &'static [BinaryOperator])> {
    match expr {
        Expr::IsDistinctFrom(_, last)
        | Expr::IsNotDistinctFrom(_, last)
        | Expr::UnaryOp { op: UnaryOperator::Not, expr: last } => {
            Some((last, &[BinaryOperator::And, BinaryOperator::Or]))
        }
        Expr::BinaryOp { op: BinaryOperator::And, right, .. } => Some((right, &[BinaryOperator::Or])),
        _ => None,
    }
}

fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::value(Value::Null))
}

impl VisitorMut for Precedence {
    type Break = String;

    /// Rotates `expr` down to the first operand of the chain that it wrongly holds.
    fn post_visit_expr(&mut self, mut expr: &mut Expr) -> ControlFlow<String> {
        while let Some((last, looser)) = last_operand(expr)
            && let Expr::BinaryOp { op, left, .. } = last
            && looser.contains(op)
        {
            let first = take(left);
            let chain = std::mem::replace(last, first);
            let tighter = std::mem::replace(expr, chain);
            let Expr::BinaryOp { left, .. } = expr else { break };
            **left = tighter;
            expr = left;
        }
        ControlFlow::Continue(())
    }
}
