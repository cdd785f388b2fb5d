//! `floe sql`

mod print;
mod prompt;

use std::io::{self, IsTerminal};
use std::time::Instant;

use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion::sql::parser::{DFParser, Statement};
use floe::Result;
use floe::convert::runtime_env;
use floe::sql::FloeSessionExt;
use futures::TryStreamExt;
use print::{Format, Printer};
use serde_json::{Map, json};
use tokio::runtime::Runtime;

use crate::terminal::say;

#[derive(clap::Args)]
pub struct Args {
    /// Statements, with semicolons between; else they are read from standard input, or at a prompt. Name a file as in
    /// FROM 'x.floe'
    #[arg(allow_hyphen_values = true, value_parser = statements)]
    statements: Option<String>,
    /// How to print results; arrow is an IPC stream
    #[arg(long, default_value = "table")]
    format: Format,
    /// After each statement, print its time and the work of its Floe scans as a JSON line on standard error
    #[arg(long)]
    stats: bool,
}

/// Statements may start with a comment, but a lone word after dashes is a mistyped option.
fn statements(text: &str) -> Result<String, &'static str> {
    if text.starts_with('-') && !text.contains(char::is_whitespace) {
        Err("there is no such option")
    } else {
        Ok(text.into())
    }
}

struct Session<'a> {
    args: &'a Args,
    runtime: Runtime,
    context: SessionContext,
}

pub fn run(args: &Args) -> Result<()> {
    let mut config = SessionConfig::new().with_information_schema(true);
    config.options_mut().execution.listing_table_ignore_subdirectory = false;
    // Its bound for one `min` or `max` can drop rows of a Parquet file that another aggregate needs.
    config.options_mut().optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    let context = SessionContext::new_with_config_rt(config, runtime_env()?);
    context.enable_floe();
    let session = Session { args, runtime: Runtime::new()?, context };
    match &args.statements {
        Some(statements) => session.run(statements),
        None if io::stdin().is_terminal() => prompt::run(|statements| session.run(statements)),
        None => session.run(&io::read_to_string(io::stdin())?),
    }
}

impl Session<'_> {
    fn run(&self, statements: &str) -> Result<()> {
        let statements = DFParser::parse_sql(statements.trim_start_matches('\u{feff}'))?;
        statements.into_iter().try_for_each(|statement| self.runtime.block_on(self.execute(statement)))
    }

    async fn execute(&self, statement: Statement) -> Result<()> {
        let (before, start) = (self.context.floe_metrics(), Instant::now());
        // One state plans the statement and runs it, so that a file which it names is looked up only once.
        let shared = self.context.state_ref();
        shared.write().mark_start_execution();
        let state = shared.read().clone();
        let plan = state.statement_to_plan(statement).await?;
        let explains = matches!(plan, LogicalPlan::Explain(_) | LogicalPlan::Analyze(_));
        let frame = match plan {
            LogicalPlan::Ddl(_) | LogicalPlan::Statement(_) => self.context.execute_logical_plan(plan).await?,
            query => DataFrame::new(state, query),
        };
        let mut batches = frame.execute_stream().await?;
        // A statement such as CREATE has no columns, and prints nothing.
        let schema = Some(batches.schema()).filter(|schema| !schema.fields().is_empty());
        let mut printer = schema.map(|schema| Printer::new(self.args.format, schema, explains)).transpose()?;
        while let Some(batch) = batches.try_next().await? {
            printer.iter_mut().try_for_each(|printer| printer.write(&batch))?;
        }
        let elapsed = start.elapsed();
        drop(batches);
        printer.map(Printer::finish).transpose()?;

        if self.args.stats {
            let counts = self.context.floe_metrics().iter().zip(before.iter());
            let mut stats: Map<_, _> =
                counts.map(|((name, after), (_, before))| (name.to_owned(), json!(after - before))).collect();
            stats.insert("elapsed_ms".into(), json!(elapsed.as_micros() as f64 / 1e3));
            say(json!(stats));
        }
        Ok(())
    }
}
