//! The native side of `floe.sql`.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{RecordBatch, RecordBatchReader};

use arrow::util::display::FormatOptions;
use arrow::util::pretty::pretty_format_batches_with_options;

use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::TableReference;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::DataFusionError;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion::prelude::{DataFrame, SessionContext};
use floe::convert::{SqlStatement, session_context};
use floe::sql::FloeSessionExt;
use floe::{Error, Result};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::batches::{Batches, Thread, Work, schema_capsule, stream_capsule};
use crate::error::{raise, warn};
use crate::import::Imported;
use crate::scan::Scan;
use crate::signals::wait;
use crate::table::Table;

/// The session of one process. It keeps its caches, settings and views from one call to the next.
struct Session {
    process: u32,
    context: SessionContext,
    /// Held while a call's own tables are in the catalog.
    planning: tokio::sync::Mutex<()>,
}

impl Session {
    fn get() -> Result<&'static Self> {
        static SESSION: Mutex<Option<&'static Session>> = Mutex::new(None);
        let (mut known, process) = (SESSION.lock().unwrap_or_else(PoisonError::into_inner), std::process::id());
        match known.filter(|session| session.process == process) {
            Some(session) => Ok(session),
            None => Ok(*known.insert(Box::leak(Box::new(Self {
                process,
                context: session_context()?,
                planning: Default::default(),
            })))),
        }
    }

    /// Plans a statement, with `tables` temporarily shadowing any tables of the same names.
    async fn plan(&self, statement: SqlStatement, tables: &[(String, Source)]) -> Result<DataFrame> {
        let _planning = self.planning.lock().await;
        let mut lent = Lent { context: &self.context, displaced: Vec::new() };
        for (name, source) in tables {
            let table = match source {
                Source::Provider(table) => table.clone(),
                Source::Path(path) => self
                    .context
                    .table_provider(TableReference::bare(path.as_str()))
                    .await
                    .map_err(|error| missing(path, error))?,
            };
            // A query's names are in lower case unless they are quoted.
            let lower = Some(name.to_lowercase()).filter(|lower| tables.iter().all(|(other, _)| other != lower));
            for name in [name.clone()].into_iter().chain(lower).map(TableReference::bare) {
                lent.displaced.push((name.clone(), self.context.deregister_table(name.clone())?));
                self.context.register_table(name, table.clone())?;
            }
        }
        let planned = statement.plan(&self.context).await?;
        drop(lent);
        planned.into_frame(&self.context).await
    }
}

/// Runs `work` on one of Floe's threads, whose stacks are deep enough for any statement. A Python thread's may not be.
fn plan_elsewhere<T: Send + 'static>(
    py: Python<'_>,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> PyResult<T> {
    wait(py, async {
        let done = SpawnedTask::spawn(work).join().await.map_err(|error| Error::External(error.into()))?;
        done.map_or_else(|error| blame(error).map(Err), |planned| Ok(Ok(planned)))
    })?
}

fn missing(path: &str, error: DataFusionError) -> Error {
    match error {
        DataFusionError::Plan(_) => {
            std::io::Error::new(std::io::ErrorKind::NotFound, format!("{path}: no such table")).into()
        }
        other => other.into(),
    }
}

/// A guard that restores the catalog on drop.
struct Lent<'a> {
    context: &'a SessionContext,
    displaced: Vec<(TableReference, Option<Arc<dyn TableProvider>>)>,
}

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        for (name, table) in self.displaced.drain(..) {
            drop(self.context.deregister_table(name.clone()));
            drop(table.map(|table| self.context.register_table(name, table)));
        }
    }
}

enum Source {
    Path(String),
    Provider(Arc<dyn TableProvider>),
}

impl Source {
    fn of(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        let py = object.py();
        Ok(Self::Provider(if let Ok(table) = object.cast::<Table>() {
            table.get().opened(py)?.sql()?.table.clone()
        } else if let Ok(scan) = object.cast::<Scan>() {
            scan.get().frame(py)?.into_view()
        } else if let Ok(query) = object.cast::<Query>() {
            query.get().frame.clone().into_view()
        } else if let Ok(path) = object.extract::<PathBuf>() {
            let is_url = path.to_string_lossy().contains("://");
            return Ok(Self::Path(
                if is_url { path } else { std::env::current_dir()?.join(path) }.to_string_lossy().into(),
            ));
        } else {
            // Collect the stream, since a query may read it more than once.
            let reader = Imported::new(object)?;
            let (schema, batches) = (reader.schema(), py.detach(|| reader.collect::<Result<_, _>>()).map_err(raise)?);
            Arc::new(MemTable::try_new(schema, vec![batches]).map_err(raise)?)
        }))
    }
}

/// Converts a SQL syntax, planning or schema error to a `ValueError`. Returns any other error as `Err`.
fn blame(error: Error) -> Result<PyErr> {
    use DataFusionError::*;
    match &error {
        Error::External(cause)
            if matches!(
                cause.downcast_ref().map(DataFusionError::find_root),
                Some(SQL(..) | Plan(_) | SchemaError(..))
            ) =>
        {
            Ok(PyValueError::new_err(error.to_string()))
        }
        _ => Err(error),
    }
}

/// The last statement of a `floe.sql` call. A query runs again for each consumer; any other statement has already run.
#[pyclass(frozen, module = "floe._floe")]
pub struct Query {
    frame: DataFrame,
    session: &'static Session,
    before: HashMap<&'static str, u64>,
}

/// Makes joins yield, so that Ctrl-C can cancel them. A task can be cancelled only where it yields, DataFusion's tasks
/// yield only in scans, and a join can spend hours on one batch.
fn stoppable(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let yielding = |plan: Arc<dyn ExecutionPlan>| {
        Ok(match plan.name().ends_with("JoinExec") {
            true => Transformed::yes(Arc::new(CooperativeExec::new(plan)) as _),
            false => Transformed::no(plan),
        })
    };
    Ok(plan.transform_up(yielding)?.data)
}

fn run(py: Python<'_>, frame: DataFrame) -> PyResult<Batches> {
    let (state, plan) = frame.into_parts();
    let context = state.task_ctx();
    let plan = plan_elsewhere(py, async move { Ok(state.create_physical_plan(&plan).await?) })?;
    let plan = stoppable(plan).map_err(raise)?;
    let plan: Arc<dyn ExecutionPlan> = if plan.output_partitioning().partition_count() > 1 {
        Arc::new(CoalescePartitionsExec::new(plan))
    } else {
        plan
    };
    Ok(Batches::new(py, Work::Plan(plan, context), Thread::Another))
}

#[pymethods]
impl Query {
    #[new]
    fn new(py: Python<'_>, statements: &str, tables: Vec<(String, Bound<'_, PyAny>)>) -> PyResult<Self> {
        let tables =
            tables.into_iter().map(|(name, object)| Ok((name, Source::of(&object)?))).collect::<PyResult<Vec<_>>>()?;
        let (session, tables) = (Session::get().map_err(raise)?, Arc::new(tables));
        let (before, mut last) = (session.context.floe_metrics().iter().collect(), None);
        for statement in
            SqlStatement::parse_all(statements).map_err(|error| PyValueError::new_err(error.to_string()))?
        {
            let tables = tables.clone();
            let mut frame = plan_elsewhere(py, async move { session.plan(statement, &tables).await })?;
            if matches!(frame.logical_plan(), LogicalPlan::Copy(_) | LogicalPlan::Dml(_) | LogicalPlan::Analyze(_)) {
                let done = run(py, frame)?.take_rows(py, usize::MAX)?;
                frame = session.context.read_batches(done).map_err(raise)?;
            }
            last = Some(frame);
        }
        warn(py, session.context.take_floe_notes())?;
        Ok(Self { frame: last.ok_or_else(|| PyValueError::new_err("there is no statement"))?, session, before })
    }

    /// Returns the session's scan metrics since this query was planned.
    fn metrics(&self) -> HashMap<&'static str, u64> {
        self.session.context.floe_metrics().iter().map(|(name, count)| (name, count - self.before[name])).collect()
    }

    /// Formats the first `rows` rows as a table. Also returns whether there are more.
    fn format(&self, py: Python<'_>, rows: usize) -> PyResult<(String, bool)> {
        let is_plan = matches!(self.frame.logical_plan(), LogicalPlan::Explain(_));
        let frame =
            if is_plan { self.frame.clone() } else { self.frame.clone().limit(0, Some(rows + 1)).map_err(raise)? };
        let (mut batches, mut room) = (run(py, frame)?, rows);
        let mut shown = batches.take_rows(py, usize::MAX)?;
        let has_more = shown.iter().map(RecordBatch::num_rows).sum::<usize>() > rows;
        for batch in &mut shown {
            *batch = batch.slice(0, batch.num_rows().min(room));
            room -= batch.num_rows();
        }
        shown.push(RecordBatch::new_empty(batches.schema()));
        let table =
            pretty_format_batches_with_options(&shown, &FormatOptions::new().with_null("NULL")).map_err(raise)?;
        Ok((table.to_string(), has_more))
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        schema_capsule(py, self.frame.schema().as_arrow())
    }

    fn __arrow_c_stream__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        stream_capsule(py, run(py, self.frame.clone())?)
    }
}
