//! Sets of columns, by their names without a table's. A physical plan knows no other names.

use std::collections::BTreeSet;

use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, LogicalPlan};

pub(in crate::sql) type Names = BTreeSet<String>;

/// The columns that `exprs` mention.
pub(in crate::sql) fn mentioned<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> Names {
    exprs.into_iter().flat_map(Expr::column_refs).map(|column| column.name.clone()).collect()
}

/// The input columns behind the output columns `names`, where `exprs` make the first columns of `output`.
pub(in crate::sql) fn behind(names: &Names, exprs: &[Expr], output: &DFSchema) -> Names {
    let named = exprs.iter().zip(output.fields()).filter(|(_, field)| names.contains(field.name()));
    mentioned(named.map(|(expr, _)| expr))
}

/// Whether each input of `node` calls its columns what `node` does.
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
