//! The optimiser rule that decides which shortcuts each scan may take.
//!
//! A scan cannot see the plan above it, and some optimisations, called *shortcuts*, are sound only under some plans. So
//! a scan takes none until this rule has walked down to it from the root, through nodes and expressions that the rule
//! understands. In a session without the rule, every scan stays plain.
//!
//! | shortcut | decided in |
//! |---|---|
//! | eliminating a sort that the files' order satisfies | the scan, once the physical plan is otherwise final |
//! | pruning by a filter or dynamic filter that an operator above applies | [`hints`] |
//! | answering an aggregate from summaries | [`summaries`] |
//!
//! This is a logical rule because a session can add one in place. To add a physical rule a session must be rebuilt,
//! which drops its prepared statements.

mod hints;
mod monotonic;
pub(super) mod names;
mod summaries;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::{LogicalPlan, TableScan};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use self::hints::Hints;

use super::format::FloeFormat;
use super::scan::{Shortcuts, Types};
use super::table::FloeTable;

/// Chooses the shortcuts of every Floe scan. Runs last in each optimiser pass, and decides afresh each time.
#[derive(Debug)]
pub(super) struct ChooseShortcuts;

impl OptimizerRule for ChooseShortcuts {
    fn name(&self) -> &str {
        "floe_choose_shortcuts"
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        choose(plan, &Above::default(), config)
    }
}

/// How a node's ancestors use its output.
#[derive(Default)]
struct Above {
    /// Whether an ancestor sorts.
    sorts: bool,
    /// Whether an ancestor may combine batches, rather than only select and rename.
    combines_batches: bool,
    hints: Hints,
}

#[recursive::recursive]
fn choose(plan: LogicalPlan, above: &Above, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = plan {
        let Some(mut table) = floe_table(&scan) else { return Ok(Transformed::no(LogicalPlan::TableScan(scan))) };
        table.shortcuts = Some(Shortcuts {
            may_replace_sort: above.sorts,
            combines_batches: above.combines_batches,
            hints: above.hints.sound_columns(),
        });
        let source = provider_as_source(Arc::new(table));
        return Ok(Transformed::yes(LogicalPlan::TableScan(TableScan { source, ..scan })));
    }
    // A statement that is being prepared has no start time. It is optimised again when it runs.
    if let LogicalPlan::Aggregate(aggregate) = &plan
        && config.query_execution_start_time().is_some()
        && let Some(scan) = summaries::summarise(aggregate)?
    {
        return Ok(Transformed::yes(scan));
    }
    let sorts = above.sorts || matches!(plan, LogicalPlan::Sort(_) | LogicalPlan::Window(_));
    let passes_batches = matches!(
        plan,
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Limit(_) | LogicalPlan::Copy(_)
    );
    let below = Above {
        sorts,
        combines_batches: above.combines_batches || !passes_batches,
        hints: above.hints.below(&plan, &config.options()),
    };
    // A subquery that is left in an expression is planned by itself.
    plan.map_subqueries(|subquery| choose(subquery, &Above::default(), config))?
        .transform_data(|plan| plan.map_children(|child| choose(child, &below, config)))
}

/// Returns the Floe table that `scan` reads, if any. A `ListingTable` that DataFusion made with Floe's format counts.
pub(super) fn floe_table(scan: &TableScan) -> Option<FloeTable> {
    let provider = source_as_provider(&scan.source).ok()?;
    if let Some(table) = provider.downcast_ref::<FloeTable>() {
        return Some(table.clone());
    }
    let listing = provider.downcast_ref::<ListingTable>().filter(|listing| {
        listing.options().format.is::<FloeFormat>() && listing.options().output_partitioning.is_none()
// DataFusion's glob patterns do not match the same files as Floe's.
&& listing.table_paths().iter().all(|url| url.get_glob().is_none())
    })?;
    FloeTable::wrap(listing.clone(), Types::Declared).ok()
}
