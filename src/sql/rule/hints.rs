//! When a scan may skip rows by a condition that something above it applies.
//!
//! While it optimises the physical plan, DataFusion offers a scan the filters above it, the bound of a top-k, and the
//! keys of a hash join. It passes them down by column name. In `a JOIN b ON a.id = b.id JOIN s ON s.v = b.v`, the
//! bound on `b.v` thus arrives at `a.v`. So this follows the names down in the same way, and a scan takes a condition
//! only if nothing could have gone wrong for any column in it.

use datafusion::common::NullEquality;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{Expr, ExprSchemable, Join, JoinType, LogicalPlan, Projection};

use super::names::{Names, behind, keeps_names, mentioned};

/// The conditions that may be offered to a node.
#[derive(Clone, Default)]
pub(super) struct Hints {
    /// The columns that a condition may name.
    offered: Names,
    /// The columns on which a condition may be wrong.
    doubtful: Names,
    /// Whether some node above is not a known one.
    unknown: bool,
}

impl Hints {
    /// The columns on which every condition that can arrive is sound.
    pub fn sound_columns(&self) -> Names {
        if self.unknown { Names::new() } else { &self.offered - &self.doubtful }
    }

    /// The same for each input of `node`.
    pub fn below(&self, node: &LogicalPlan, options: &ConfigOptions) -> Self {
        self.below_known(node, options).filter(|_| !self.unknown).unwrap_or(Self { unknown: true, ..Self::default() })
    }

    fn below_known(&self, node: &LogicalPlan, options: &ConfigOptions) -> Option<Self> {
        let mut below = self.clone();
        below.doubtful.extend(self.offered.iter().filter(|name| is_ambiguous(name, node)).cloned());
        match node {
            LogicalPlan::Projection(projection) => below = below.through(projection, node)?,
            LogicalPlan::Filter(filter) => below.offered.extend(mentioned([&filter.predicate])),
            LogicalPlan::Join(join) => below.add_join(join),
            LogicalPlan::Sort(sort) => {
                if sort.fetch.is_some() {
                    below.doubt_all();
                }
                below.offered.extend(mentioned(sort.expr.iter().map(|key| &key.expr)));
            }
            LogicalPlan::Aggregate(aggregate) => {
                below.doubt_all();
                // The bound that DataFusion keeps for one `min` or `max` can drop rows that another aggregate needs.
                if aggregate.group_expr.is_empty() && options.optimizer.enable_aggregate_dynamic_filter_pushdown {
                    below.doubtful.extend(mentioned(&aggregate.aggr_expr));
                }
            }
            LogicalPlan::Window(window) => {
                below.doubt_all();
                below.doubtful.extend(mentioned(&window.window_expr));
            }
            LogicalPlan::Limit(_) | LogicalPlan::Unnest(_) => below.doubt_all(),
            LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) if keeps_names(node) => {}
            LogicalPlan::Subquery(_) | LogicalPlan::Analyze(_) | LogicalPlan::Copy(_) | LogicalPlan::Dml(_) => {}
            // A recursive query, for one, runs its scans again under the bounds of the run before.
            _ => return None,
        }
        Some(below)
    }

    /// Marks the conditions from above as unsound beneath a node whose output depends on rows that they would drop.
    fn doubt_all(&mut self) {
        self.doubtful.extend(self.offered.iter().cloned());
    }

    fn through(&self, projection: &Projection, node: &LogicalPlan) -> Option<Self> {
        let Projection { expr: exprs, schema, .. } = projection;
        // DataFusion may move a projection beneath a sort or join, whose bound then meets the names that it gives.
        let mut names = Names::new();
        if exprs.iter().any(|expr| matches!(expr, Expr::Alias(alias) if alias.relation.is_some()))
            && !node.schema().fields().iter().all(|field| names.insert(field.name().clone()))
        {
            return None;
        }
        let (offered, doubtful) = (behind(&self.offered, exprs, schema), behind(&self.doubtful, exprs, schema));
        Some(Self { offered, doubtful, unknown: false })
    }

    fn add_join(&mut self, join: &Join) {
        use JoinType::{Inner, Left, LeftSemi, Right, RightSemi};
        if join.join_type != Inner {
            self.doubt_all();
        }
        // A join that a scan listens to computes the bounds of its keys, and fails to for a map.
        let is_flat = |(key, _): &(Expr, Expr)| key.get_type(join.left.schema()).is_ok_and(|own| !own.is_nested());
        let known = join.on.iter().all(is_flat)
            && matches!(join.join_type, Inner | Left | Right | LeftSemi | RightSemi)
            && join.null_equality == NullEquality::NullEqualsNothing;
        let set = if known { &mut self.offered } else { &mut self.doubtful };
        set.extend(mentioned(join.on.iter().flat_map(|(left, right)| [left, right])));
    }
}

fn is_ambiguous(name: &str, node: &LogicalPlan) -> bool {
    node.schema().fields().iter().filter(|field| field.name() == name).nth(1).is_some()
}
