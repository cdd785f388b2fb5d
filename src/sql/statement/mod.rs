//! Parses, checks and plans SQL statements, as `floe sql` and Python's `floe.sql` do.

mod clauses;
mod depth;
mod precedence;
mod using;

use std::ops::ControlFlow;

use clauses::{Clauses, ScalarCalls};
use datafusion::common::TableReference;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DdlStatement, LogicalPlan, Statement as Command};
use datafusion::optimizer::AnalyzerRule;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::{CopyToSource, CopyToStatement, DFParser, Statement};
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::ast::{VisitMut, VisitorMut};
use depth::Depth;
use futures::future::BoxFuture;
use precedence::Precedence;
use using::Spellings;

use super::mend::Mend;
use super::open::for_datafusion;
use super::session::{DEFINED, Defined, Stage, pool};
use crate::error::{Error, Result};

/// The stack that parsing gets for each byte of text, since a chain of operators is dropped recursively.
const STACK_PER_BYTE: usize = 256;

/// A parsed statement, in which there is no clause that DataFusion would ignore and no expression too deep for the
/// stack.
///
/// ```no_run
/// use floe::convert::session_context;
/// use floe::sql::SqlStatement;
///
/// # async fn example() -> floe::Result<()> {
/// let session = session_context()?;
/// for statement in SqlStatement::parse_all("FROM 'readings.floe' LIMIT 3")? {
///     statement.plan(&session).await?.into_frame(&session).await?.show().await?;
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct SqlStatement(Statement);

/// A statement whose tables have been resolved, as returned by [`SqlStatement::plan`].
#[derive(Debug)]
pub struct PlannedStatement {
    state: SessionState,
    plan: LogicalPlan,
    defined: String,
}

impl SqlStatement {
    /// Parses statements separated by semicolons.
    ///
    /// Fails on a syntax error, on a clause that DataFusion would ignore, or if a statement is nested too deeply.
    pub fn parse_all(text: &str) -> Result<Vec<Self>> {
        let stack = text.len().saturating_mul(STACK_PER_BYTE).min(4 << 30);
        stacker::maybe_grow(stack, stack + (1 << 20), || {
            let check = |mut statement| {
                visit(&mut statement, &mut Depth::default())?;
                visit(&mut statement, &mut Clauses)?;
                visit(&mut statement, &mut Precedence)?;
                Ok(Self(statement))
            };
            DFParser::parse_sql(text.trim_start_matches('\u{feff}'))?.into_iter().map(check).collect()
        })
    }

    /// Resolves the statement's tables in `session`, and builds its logical plan.
    ///
    /// One snapshot of the session's state both plans and runs the statement, so that a file is looked up only once.
    pub fn plan(mut self, session: &SessionContext) -> BoxFuture<'_, Result<PlannedStatement>> {
        Box::pin(async move {
            let shared = session.state_ref();
            shared.write().mark_start_execution();
            let state = shared.read().clone();
            visit(&mut self.0, &mut ScalarCalls(&state))?;
            let mut spellings = Spellings::default();
            visit(&mut self.0, &mut spellings)?;
            let defined = self.defined(&state).map(|name| name.table().to_owned()).unwrap_or_default();
            let scope = Defined { name: defined.clone(), stage: Stage::Planning };
            let mut plan = spellings.merge_keys(DEFINED.scope(scope, state.statement_to_plan(self.0)).await?)?;
            match &mut plan {
                LogicalPlan::Copy(copy) => copy.output_url = for_datafusion(&copy.output_url)?,
                LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table))
                    if !["FLOE", "PARQUET"].contains(&table.file_type.as_str()) =>
                {
                    table.locations = table.locations.iter().map(|own| for_datafusion(own)).collect::<Result<_>>()?;
                }
                // DataFusion optimises a prepared statement before any analyzer has seen it.
                LogicalPlan::Statement(Command::Prepare(prepared)) => {
                    prepared.input =
                        Mend::AllQueries.analyze(LogicalPlan::clone(&prepared.input), state.config_options())?.into();
                }
                _ => {}
            }
            Ok(PlannedStatement { state, plan, defined })
        })
    }

    /// Returns the table or view that the statement creates or drops, if any.
    fn defined(&self, state: &SessionState) -> Option<TableReference> {
        let name = match &self.0 {
            Statement::CreateExternalTable(table) => &table.name,
            Statement::Statement(statement) => match statement.as_ref() {
                ast::Statement::CreateTable(table) => &table.name,
                ast::Statement::CreateView(view) => &view.name,
                ast::Statement::Drop { names, .. } => names.first()?,
                ast::Statement::Query(query) => &query.body.as_select()?.into.as_ref()?.name,
                _ => return None,
            },
            _ => return None,
        };
        object_name_to_table_reference(name.clone(), state.config_options().sql_parser.enable_ident_normalization).ok()
    }
}

fn visit(statement: &mut Statement, visitor: &mut impl VisitorMut<Break = String>) -> Result<()> {
    let flow = match statement {
        Statement::Statement(statement) => statement.visit(visitor),
        Statement::CopyTo(CopyToStatement { source: CopyToSource::Query(query), .. }) => query.visit(visitor),
        Statement::Explain(explain) => return visit(&mut explain.statement, visitor),
        _ => ControlFlow::Continue(()),
    };
    flow.break_value().map_or(Ok(()), |refusal| Err(Error::InvalidArgument(refusal)))
}

impl PlannedStatement {
    /// Returns the statement's unoptimised logical plan.
    pub fn logical_plan(&self) -> &LogicalPlan {
        &self.plan
    }

    /// Returns the statement's result as a `DataFrame`.
    ///
    /// DDL and `SET` take effect now. A query is lazy, and runs when the frame is read.
    pub fn into_frame(self, session: &SessionContext) -> BoxFuture<'_, Result<DataFrame>> {
        Box::pin(async move {
            if !matches!(self.plan, LogicalPlan::Ddl(_) | LogicalPlan::Statement(_)) {
                return Ok(DataFrame::new(self.state, self.plan));
            }
            let scope = Defined { name: self.defined, stage: Stage::Running };
            let sets_limit = matches!(&self.plan, LogicalPlan::Statement(Command::SetVariable(set)) if set.variable == "datafusion.runtime.memory_limit");
            let frame = DEFINED.scope(scope, session.execute_logical_plan(self.plan)).await?;
            if sets_limit {
                pool::wrap_new_pool(session)?;
            }
            Ok(frame)
        })
    }
}
