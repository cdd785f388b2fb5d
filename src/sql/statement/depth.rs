//! Limits a statement's nesting depth, to prevent a stack overflow. DataFusion plans and evaluates expressions
//! recursively.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Query, Select, SetExpr, Value, VisitorMut};

/// The maximum nesting depth of operators, set operations and joins.
const MOST_LEVELS: usize = 2000;
/// A longer chain of `AND` or `OR` is rebuilt as a balanced tree, so that any number of conditions fit.
const LONGEST_CHAIN: usize = 64;

#[derive(Default)]
pub(super) struct Depth {
    levels: usize,
    /// The levels that each enclosing node has added.
    added: Vec<usize>,
}

impl Depth {
    fn descend(&mut self, levels: usize) -> ControlFlow<String> {
        self.levels += levels;
        self.added.push(levels);
        if self.levels <= MOST_LEVELS {
            return ControlFlow::Continue(());
        }
        ControlFlow::Break(format!(
            "the statement is nested more than {MOST_LEVELS} levels deep; group a long chain of operators or unions with parentheses"
        ))
    }

    fn ascend(&mut self) -> ControlFlow<String> {
        self.levels -= self.added.pop().unwrap_or(0);
        ControlFlow::Continue(())
    }
}

impl VisitorMut for Depth {
    type Break = String;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<String> {
        let (mut pending, mut deepest) = (vec![(query.body.as_ref(), 1)], 0);
        while let Some((set, level)) = pending.pop() {
            deepest = level.max(deepest);
            if let SetExpr::SetOperation { left, right, .. } = set {
                pending.extend([(left.as_ref(), level + 1), (right.as_ref(), level + 1)]);
            }
        }
        self.descend(deepest + query.with.as_ref().map_or(0, |with| with.cte_tables.len()))
    }

    fn post_visit_query(&mut self, _query: &mut Query) -> ControlFlow<String> {
        self.ascend()
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<String> {
        self.descend(select.from.iter().map(|from| 1 + from.joins.len()).sum())
    }

    fn post_visit_select(&mut self, _select: &mut Select) -> ControlFlow<String> {
        self.ascend()
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<String> {
        balance(expr);
        self.descend(1)
    }

    fn post_visit_expr(&mut self, _expr: &mut Expr) -> ControlFlow<String> {
        self.ascend()
    }
}

fn balance(expr: &mut Expr) {
    let Expr::BinaryOp { op: operator @ (BinaryOperator::And | BinaryOperator::Or), .. } = expr else { return };
    let operator = operator.clone();
    let chain = std::iter::successors(Some(&*expr), |expr| match expr {
        Expr::BinaryOp { left, op, .. } if *op == operator => Some(left),
        _ => None,
    });
    if chain.take(LONGEST_CHAIN + 1).count() <= LONGEST_CHAIN {
        return;
    }
    let (mut rest, mut terms) = (std::mem::replace(expr, Expr::value(Value::Null)), Vec::new());
    loop {
        match rest {
            Expr::BinaryOp { left, op, right } if op == operator => {
                terms.push(*right);
                rest = *left;
            }
            first => break terms.push(first),
        }
    }
    terms.reverse();
    while terms.len() > 1 {
        let mut each = std::mem::take(&mut terms).into_iter();
        while let Some(left) = each.next() {
            terms.push(match each.next() {
                Some(right) => Expr::BinaryOp { left: left.into(), op: operator.clone(), right: right.into() },
                None => left,
            });
        }
    }
    terms.into_iter().for_each(|tree| *expr = tree);
}
