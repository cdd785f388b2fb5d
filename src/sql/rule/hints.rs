//! Decides when a scan may prune by a *hint*: a predicate that an operator above the scan applies.
//!
//! While it optimises the physical plan, DataFusion offers a scan the filters above it and the dynamic filters of top-k
//! sorts and hash joins. It pushes them down by column name. In `a JOIN b ON a.id = b.id JOIN s ON s.v = b.v`, the
//! filter on `b.v` thus arrives at `a.v`. So this module follows the names down in the same way, and a scan accepts a
//! predicate only if pushdown is sound for every column in it.

use datafusion::common::NullEquality;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{Expr, ExprSchemable, Join, JoinType, LogicalPlan, Projection};

use super::names::{Names, behind, keeps_names, mentioned};

/// The predicates that DataFusion may push down to a node, described by their columns.
#[derive(Clone, Default)]
pub(super) struct Hints {
    /// The columns that a pushed-down predicate may reference.
    offered: Names,
    /// The columns on which a pushed-down predicate may be unsound.
    doubtful: Names,
    /// Whether some ancestor is a node that this analysis does not understand.
    unknown: bool,
}

impl Hints {
    /// Returns the columns on which every predicate that can be pushed down is sound.
    pub fn sound_columns(&self) -> Names {
        if self.unknown { Names::new() } else { &self.offered - &self.doubtful }
    }

    /// Returns the hints for the inputs of `node`, given that `self` holds those for `node`.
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
                // DataFusion's dynamic filter for one `min` or `max` can drop rows that another aggregate needs.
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
            // A recursive query, for example, reruns its scans under the previous iteration's dynamic filters.
            _ => return None,
        }
        Some(below)
    }

    /// Marks every predicate from above as unsound, for a node whose output depends on rows that they would drop.
    fn doubt_all(&mut self) {
        self.doubtful.extend(self.offered.iter().cloned());
    }

    fn through(&self, projection: &Projection, node: &LogicalPlan) -> Option<Self> {
        let Projection { expr: exprs, schema, .. } = projection;
        // DataFusion may push a projection beneath a sort or join, whose dynamic filter then sees its output names.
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
        // A join whose dynamic filter a scan accepts computes the bounds of its keys, which fails for a map.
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
