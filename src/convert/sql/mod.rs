//! Exposes Parquet, CSV and Arrow files as SQL tables, which are listed, read and written as in a conversion.

mod categories;
mod copy;
mod statistics;
mod tables;

use std::sync::Arc;

use copy::CarefulParquet;
use datafusion::prelude::{SessionConfig, SessionContext};
use tables::ForeignTables;

use crate::error::Result;
use crate::sql::session::{enable, standalone};

/// Creates a session like that of `floe sql`, in which a query can name any file, folder or pattern.
///
/// - The session has Floe's tables and [`runtime_env`](super::runtime_env), and a memory limit of half of the
///   machine's memory.
/// - Floe's corrections of DataFusion's plans apply to every table.
/// - `COPY` from or to Parquet keeps what a [`Conversion`](super::Conversion) keeps.
///
/// Run SQL text through [`SqlStatement`](super::SqlStatement), which has an example.
pub fn session_context() -> Result<SessionContext> {
    let mut config = SessionConfig::new();
    // The dynamic filter of one `min` or `max` can drop rows of a Parquet file that another aggregate needs.
    config.options_mut().optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    let context = standalone(config, |rules| {
        rules.insert(0, Arc::new(statistics::ForgetParquetBounds));
        rules.push(Arc::new(categories::RunAdapters));
    })?;
    let tables = Arc::new(ForeignTables::new(&context));
    enable(&context, tables.clone());
    let state = context.state_ref();
    let env = state.read().config().get_extension().unwrap_or_default();
    state.write().table_factories_mut().insert("PARQUET".into(), tables);
    context.add_analyzer_rule(Arc::new(CarefulParquet { env }));
    Ok(context)
}
