//! `floe sql`: runs SQL statements from an argument, standard input or an interactive prompt.

mod print;
mod prompt;

use std::io;
use std::io::IsTerminal;
use std::pin::pin;
use std::time::{Duration, Instant};

use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use print::{Format, Printer};
use serde_json::{Map, json};
use tokio::runtime::Runtime;

use crate::cli::interrupt;
use crate::cli::terminal::say;
use crate::convert::{SqlStatement, session_context};
use crate::sql::FloeSessionExt;
use crate::store::blocking::{STACK_BYTES, new_runtime};
use crate::store::cleanup;
use crate::{Error, Result};

/// How often a running statement polls for Ctrl-C.
const TICK: Duration = Duration::from_millis(100);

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
    stacker::grow(STACK_BYTES, || run_here(args))
}

fn run_here(args: &Args) -> Result<()> {
    let session = Session { args, runtime: new_runtime()?, context: session_context()? };
    match &args.statements {
        Some(statements) => session.run(statements),
        None if io::stdin().is_terminal() => prompt::run(|statements| session.run(statements)),
        None => session.run(&io::read_to_string(io::stdin())?),
    }
}

impl Session<'_> {
    fn run(&self, statements: &str) -> Result<()> {
        let statements = SqlStatement::parse_all(statements)?;
        statements.into_iter().try_for_each(|statement| {
            let done = self.runtime.block_on(self.execute_until_interrupted(statement));
            self.runtime.block_on(cleanup::finished());
            interrupt::clear();
            self.context.take_floe_notes().iter().for_each(|note| say(format_args!("note: {note}")));
            done
        })
    }

    async fn execute_until_interrupted(&self, statement: SqlStatement) -> Result<()> {
        let mut work = pin!(self.execute(statement));
        while !interrupt::was_caught() {
            if let Ok(done) = tokio::time::timeout(TICK, &mut work).await {
                return done;
            }
        }
        Err(Error::Interrupted)
    }

    async fn execute(&self, statement: SqlStatement) -> Result<()> {
        let (before, start) = (self.context.floe_metrics(), Instant::now());
        let planned = statement.plan(&self.context).await?;
        let plan = planned.logical_plan();
        let explains = matches!(plan, LogicalPlan::Explain(_) | LogicalPlan::Analyze(_));
        if matches!(plan, LogicalPlan::Copy(_) | LogicalPlan::Dml(_) | LogicalPlan::Analyze(_)) {
            interrupt::catch();
        }
        let frame = planned.into_frame(&self.context).await?;
        let mut batches = frame.execute_stream().await?;
        // A statement such as CREATE has no columns, and prints nothing.
        let schema = Some(batches.schema()).filter(|schema| !schema.fields().is_empty());
        let mut printer = schema.map(|schema| Printer::new(self.args.format, schema, explains)).transpose()?;
        while let Some(batch) = batches.try_next().await? {
            printer.iter_mut().try_for_each(|printer| printer.write(&batch))?;
            // A stream that is always ready would keep Ctrl-C from being seen.
            tokio::task::coop::consume_budget().await;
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
