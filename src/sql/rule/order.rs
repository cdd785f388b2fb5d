//! When a scan may declare that it is sorted.
//!
//! `SELECT ts::time FROM t ORDER BY 1` loses its sort if the scan says that `ts` ascends, because DataFusion takes the
//! cast to keep the order. It draws such conclusions wherever the column goes. So a column's order is declared only if
//! every node above is a known one, and uses the column as it is or through a [`monotonic`] expression.

use datafusion::common::DFSchema;
use datafusion::logical_expr::expr::WindowFunctionDefinition;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Aggregate, BinaryExpr, Expr, LogicalPlan, Operator, Window};

use super::monotonic::monotonic;
use super::names::{Names, behind, keeps_names, mentioned};

/// What the nodes above would do with the order of a node's columns.
#[derive(Clone, Default)]
pub(super) struct OrderUse {
    /// The columns that something sorts, groups or partitions by.
    keys: Names,
    /// The columns from whose order DataFusion might conclude something false.
    misleading: Names,
    /// Whether some node above is not a known one.
    unknown: bool,
}

impl OrderUse {
    /// The columns whose order is useful and safe to declare.
    pub fn sound_keys(&self) -> Names {
        if self.unknown { Names::new() } else { &self.keys - &self.misleading }
    }

    /// The same for the input of `node`.
    pub fn below(&self, node: &LogicalPlan) -> Self {
        self.below_known(node).filter(|_| !self.unknown).unwrap_or(Self { unknown: true, ..Self::default() })
    }

    fn below_known(&self, node: &LogicalPlan) -> Option<Self> {
        let mut below = self.clone();
        match node {
            LogicalPlan::Projection(node) => below = self.through(&node.expr, &node.schema, node.input.schema()),
            LogicalPlan::Aggregate(node) => below = self.through_aggregate(node)?,
            LogicalPlan::Window(node) => below.add_window(node)?,
            LogicalPlan::Sort(node) => below.add_keys(node.expr.iter().map(|key| &key.expr), node.input.schema()),
            LogicalPlan::Filter(node) => {
                // After `x = y` either stands for the other, though -0 equals 0 and sorts before it.
                for condition in split_conjunction(&node.predicate) {
                    if let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = condition
                        && left.any_column_refs()
                        && right.any_column_refs()
                    {
                        below.misleading.extend(mentioned([condition]));
                    }
                }
            }
            LogicalPlan::SubqueryAlias(_) if keeps_names(node) => {}
            LogicalPlan::Limit(_) | LogicalPlan::Subquery(_) => {}
            LogicalPlan::Analyze(_) | LogicalPlan::Copy(_) | LogicalPlan::Dml(_) => {}
            _ => return None,
        }
        Some(below)
    }

    fn through(&self, exprs: &[Expr], output: &DFSchema, input: &DFSchema) -> Self {
        let mut misleading = behind(&self.misleading, exprs, output);
        misleading.extend(mentioned(exprs.iter().filter(|expr| monotonic(expr, input).is_none())));
        Self { keys: behind(&self.keys, exprs, output), misleading, unknown: false }
    }

    fn through_aggregate(&self, node: &Aggregate) -> Option<Self> {
        if node.group_expr.iter().any(|key| matches!(key, Expr::GroupingSet(_))) {
            return None;
        }
        let input = node.input.schema();
        let mut below = self.through(&node.group_expr, &node.schema, input);
        below.add_keys(&node.group_expr, input);
        for expr in &node.aggr_expr {
            let Expr::AggregateFunction(call) = without_aliases(expr) else { return None };
            below.add_keys(call.params.order_by.iter().map(|key| &key.expr), input);
        }
        Some(below)
    }

    fn add_window(&mut self, node: &Window) -> Option<()> {
        for expr in &node.window_expr {
            let Expr::WindowFunction(call) = without_aliases(expr) else { return None };
            let order = call.params.order_by.iter().map(|key| &key.expr);
            self.add_keys(call.params.partition_by.iter().chain(order), node.input.schema());
            // DataFusion derives an order for a sliding aggregate from that of its argument.
            if let WindowFunctionDefinition::AggregateUDF(_) = call.fun {
                self.misleading.extend(mentioned(&call.params.args));
            }
        }
        Some(())
    }

    fn add_keys<'a>(&mut self, keys: impl IntoIterator<Item = &'a Expr>, input: &DFSchema) {
        for key in keys {
            let set = if monotonic(key, input).is_some() { &mut self.keys } else { &mut self.misleading };
            set.extend(mentioned([key]));
        }
    }
}

pub(super) fn without_aliases(mut expr: &Expr) -> &Expr {
    while let Expr::Alias(alias) = expr {
        expr = &alias.expr;
    }
    expr
}
