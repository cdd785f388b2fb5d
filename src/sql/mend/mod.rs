//! Workarounds that rewrite the plans for which DataFusion 55 gives a wrong answer over any table.
//!
//! | module | corrects |
//! |---|---|
//! | [`barriers`] | limits, sorts and filters that DataFusion moves to the wrong place |
//! | [`aggregates`] | grouped `min` and `max`, and sliding windows, over NaN and infinity |
//! | [`dictionaries`] | window and aggregate functions that return values of a narrow dictionary |
//! | [`expressions`] | `IN` lists and patterns over nulls, the two zeros, and dates beside zoned timestamps |
//! | [`sets`] | `EXCEPT ALL` and `INTERSECT ALL` |
//! | [`subqueries`] | `NOT IN` over nulls, and correlated subqueries that DataFusion cannot turn into joins |
//! | [`structs`] | the fields of a null struct |
//! | [`schemas`] | unions, `IS NULL`, and two tables that have one name |
//!
//! The workarounds are logical rules, because an application can add those to its session without rebuilding it.

pub(super) mod aggregates;
mod barriers;
mod dictionaries;
mod expressions;
pub(super) mod opaque;
mod rewrite;
mod schemas;
mod sets;
mod sliding;
mod structs;
mod subqueries;

use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{LogicalPlan, TableScan};
use datafusion::optimizer::{AnalyzerRule, OptimizerConfig, OptimizerRule};

use super::aggregate::SummaryTable;
use super::rule::floe_table;

/// The analyzer and optimiser rule that applies the workarounds. The variant selects which statements it rewrites.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mend {
    /// Only the statements that read a Floe table. Used in an application's session.
    FloeQueries,
    /// Every statement. Used in Floe's own session.
    AllQueries,
}

impl Mend {
    pub const NAME: &str = "floe_mend";

    fn applies_to(self, plan: &LogicalPlan) -> Result<bool> {
        let mut applies = self == Self::AllQueries;
        plan.apply_with_subqueries(|node| {
            applies |= matches!(node, LogicalPlan::TableScan(scan) if is_summary(scan) || floe_table(scan).is_some());
            Ok(if applies { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        })?;
        Ok(applies)
    }
}

fn is_summary(scan: &TableScan) -> bool {
    source_as_provider(&scan.source).is_ok_and(|table| table.is::<SummaryTable>())
}

/// Applies the corrections that need the unoptimised plan.
impl AnalyzerRule for Mend {
    fn name(&self) -> &str {
        Self::NAME
    }

    fn analyze(&self, plan: LogicalPlan, _config: &ConfigOptions) -> Result<LogicalPlan> {
        if !self.applies_to(&plan)? {
            return Ok(plan);
        }
        let plan = schemas::keep_null_tests(schemas::tell_tables_apart(plan)?)?;
        let plan = sets::count_copies(structs::correct(expressions::correct(plan)?)?)?;
        barriers::hold_conditions(barriers::bound_offsets(subqueries::correct(plan)?)?)
    }
}

/// Applies the corrections that other rules could undo, after DataFusion's rules in each optimiser pass.
impl OptimizerRule for Mend {
    fn name(&self) -> &str {
        Self::NAME
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        if !self.applies_to(&plan)? {
            return Ok(Transformed::no(plan));
        }
        let each = |node| {
            aggregates::replace(node)?
                .transform_data(dictionaries::decode_arguments)?
                .transform_data(|node| Ok(sets::mark_as_join(node)))
        };
        plan.transform_up_with_subqueries(each)?
            .transform_data(|plan| barriers::place(plan, *self, &config.options()))?
            .transform_data(schemas::pin_union_metadata)
    }
}
