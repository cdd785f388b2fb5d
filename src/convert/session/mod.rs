//! The session of `floe sql`, in which other formats are found, read and written as a conversion does it.

mod categories;
mod clauses;
mod copy;
mod depth;
mod memory;
mod sort;
mod statement;
mod statistics;
mod tables;
mod using;

pub use statement::{PlannedStatement, SqlStatement};

use std::sync::Arc;

use copy::CarefulParquet;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::prelude::{SessionConfig, SessionContext};
use tables::ForeignTables;

use super::runtime_env;
use crate::error::Result;
use crate::sql::mend::Mend;
use crate::sql::session::enable;

/// A new session like that of `floe sql`. It has Floe's tables and [`runtime_env`], and a query can name any file, folder or
/// pattern. `COPY` from or to Parquet keeps what a [`Conversion`](super::Conversion) keeps. Its memory limit is half of the
/// machine's, and the corrections of DataFusion's plans apply to every table. Run text through [`SqlStatement`].
pub fn session_context() -> Result<SessionContext> {
    let mut config = SessionConfig::new().with_information_schema(true);
    config.options_mut().execution.listing_table_ignore_subdirectory = false;
    // Its bound for one `min` or `max` can drop rows of a Parquet file that another aggregate needs.
    config.options_mut().optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    let state =
        SessionStateBuilder::new().with_config(config).with_runtime_env(memory::limit(runtime_env()?.as_ref())?);
    let mut rules = PhysicalOptimizer::new().rules;
    rules.insert(0, Arc::new(statistics::ForgetParquetBounds));
    rules.push(Arc::new(sort::ReplaceSorts));
    rules.push(Arc::new(categories::RunAdapters));
    let context = SessionContext::from(state.with_default_features().with_physical_optimizer_rules(rules).build());
    context.add_analyzer_rule(Arc::new(Mend::AllQueries));
    context.add_optimizer_rule(Arc::new(Mend::AllQueries));
    let tables = Arc::new(ForeignTables::new(&context));
    enable(&context, tables.clone());
    let state = context.state_ref();
    let files = state.read().config().get_extension().unwrap_or_default();
    state.write().table_factories_mut().insert("PARQUET".into(), tables);
    context.add_analyzer_rule(Arc::new(CarefulParquet { files }));
    Ok(context)
}
