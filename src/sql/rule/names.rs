//! Sets of unqualified column names, which are the only names that a physical plan has.

use std::collections::BTreeSet;

use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, LogicalPlan};

pub(in crate::sql) type Names = BTreeSet<String>;

/// Returns the columns that `exprs` reference.
pub(in crate::sql) fn mentioned<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> Names {
    exprs.into_iter().flat_map(Expr::column_refs).map(|column| column.name.clone()).collect()
}

/// Returns the input columns from which the output columns `names` are computed. `exprs` produce the first columns of
/// `output`.
pub(in crate::sql) fn behind(names: &Names, exprs: &[Expr], output: &DFSchema) -> Names {
    let named = exprs.iter().zip(output.fields()).filter(|(_, field)| names.contains(field.name()));
    mentioned(named.map(|(expr, _)| expr))
}

/// Returns whether every input of `node` has the same column names as `node`.
pub(super) fn keeps_names(node: &LogicalPlan) -> bool {
    fn names(plan: &LogicalPlan) -> impl Iterator<Item = &String> {
        plan.schema().fields().iter().map(|field| field.name())
    }
    node.inputs().into_iter().all(|input| names(input).eq(names(node)))
}

pub(in crate::sql) fn without_aliases(mut expr: &Expr) -> &Expr {
    while let Expr::Alias(alias) = expr {
        expr = &alias.expr;
    }
    expr
}
