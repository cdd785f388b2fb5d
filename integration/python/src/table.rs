//! `floe.Table`

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use datafusion::catalog::TableProvider;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext, TaskContextProvider};
use datafusion::logical_expr::TableProviderFilterPushDown;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::prelude::{Expr, SessionConfig, SessionContext};
use datafusion_ffi::table_provider::FFI_TableProvider;
use floe::convert::runtime_env;
use floe::sql::blocking::runtime;
use floe::sql::{Commit, FloeSessionExt, FloeTable, with_floe};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyType};

use crate::batches::{Pieces, cores, schema_capsule};
use crate::error::{raise, warn};
use crate::host_functions::HostFunctions;
use crate::provider::Hosted;
use crate::pushdown::Pushdown;
use crate::scan::{Request, Text, Types};
use crate::signals::wait;

/// A Floe file, folder or pattern, for `datafusion.SessionContext.register_table`.
#[pyclass(frozen, module = "floe")]
pub struct Table {
    /// It does not depend on the working directory.
    location: String,
    /// The commit that a live table stays at, if it has been pinned.
    commit: Option<Commit>,
    opened: Mutex<Arc<Opened>>,
}

/// What a table is made from.
type Arguments = (String, Option<Vec<u8>>);

/// A table in a session of its own, which has its caches and counts.
pub struct Opened {
    /// A child of `fork` must not use its parent's connections.
    process: u32,
    pub session: Arc<SessionContext>,
    pub context: Arc<TaskContext>,
    pub table: Arc<FloeTable>,
}

fn new_state(is_remote: bool) -> floe::Result<SessionState> {
    fn build() -> floe::Result<SessionState> {
        // A scan is cut up later, in a way that keeps the order of its rows.
        let mut config = SessionConfig::new()
            .with_target_partitions(cores())
            .with_repartition_file_scans(false)
            .with_round_robin_repartition(false);
        config.options_mut().execution.listing_table_ignore_subdirectory = false;
        Ok(SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(runtime_env()?)
            .with_default_features()
            .build())
    }
    // Building one takes longer than a lookup does. But a store takes its credentials from the environment as it is then.
    static LOCAL: LazyLock<Option<SessionState>> = LazyLock::new(|| build().ok());
    Ok(with_floe(if is_remote { build()? } else { LOCAL.clone().map_or_else(build, Ok)? }))
}

impl Opened {
    /// Whether a scan applies all of `filter`.
    pub fn judges(&self, filter: &Expr) -> bool {
        self.table
            .supports_filters_pushdown(&[filter])
            .is_ok_and(|answer| answer == [TableProviderFilterPushDown::Exact])
    }

    fn new(py: Python<'_>, location: &str, commit: Option<Commit>) -> PyResult<Arc<Self>> {
        let open = async {
            let state = new_state(location.contains("://"))?;
            let mut table = FloeTable::try_new(&state, location).await?;
            if let Some(commit) = commit {
                table = table.at(&state, commit).await?;
            }
            let (context, session) = (state.task_ctx(), Arc::new(SessionContext::new_with_state(state)));
            Ok(Self { process: std::process::id(), session, context, table: Arc::new(table) })
        };
        let opened = wait(py, open)?;
        warn(py, opened.session.take_floe_notes())?;
        Ok(Arc::new(opened))
    }
}

impl Table {
    pub fn opened(&self, py: Python<'_>) -> PyResult<Arc<Opened>> {
        let known = || self.opened.lock().unwrap_or_else(PoisonError::into_inner);
        let opened = known().clone();
        if opened.process == std::process::id() {
            return Ok(opened);
        }
        let reopened = Opened::new(py, &self.location, self.commit.clone())?;
        // Closing the parent's connections would end them for the parent too.
        std::mem::forget(std::mem::replace(&mut *known(), reopened.clone()));
        Ok(reopened)
    }
}

#[pymethods]
impl Table {
    #[new]
    #[pyo3(signature = (path, _commit = None))]
    fn new(py: Python<'_>, path: PathBuf, _commit: Option<&[u8]>) -> PyResult<Self> {
        let mut location = path.to_string_lossy().into_owned();
        if !location.contains("://") && path.is_relative() {
            location = std::env::current_dir()?.join(path).to_string_lossy().into_owned();
        }
        let commit = _commit.map(Commit::from_bytes).transpose().map_err(raise)?;
        Ok(Self { opened: Mutex::new(Opened::new(py, &location, commit.clone())?), location, commit })
    }

    /// The same table with the same metrics, which stays at its newest commit if it is a live one. A host scans a table once for
    /// each time that a query names it, and does not say which scans belong together.
    fn _pinned(&self, py: Python<'_>) -> PyResult<Self> {
        let opened = self.opened(py)?;
        let state = opened.session.state();
        let pin = async {
            let Some(commit) = opened.table.commit(&state).await? else { return Ok((None, opened.clone())) };
            let (session, context) = (opened.session.clone(), opened.context.clone());
            let table = Arc::new(opened.table.at(&state, commit.clone()).await?);
            Ok((Some(commit), Arc::new(Opened { process: opened.process, session, context, table })))
        };
        let (commit, opened) = wait(py, pin)?;
        Ok(Self { location: self.location.clone(), commit, opened: Mutex::new(opened) })
    }

    /// The work that reads of it have done so far.
    pub fn metrics(&self, py: Python<'_>) -> PyResult<HashMap<&'static str, u64>> {
        Ok(self.opened(py)?.session.floe_metrics().iter().collect())
    }

    fn __repr__(&self) -> String {
        format!("floe.Table({:?})", self.location)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyType>, Arguments)> {
        let commit = self.commit.as_ref().map(Commit::to_bytes).transpose().map_err(raise)?;
        Ok((py.get_type::<Self>(), (self.location.clone(), commit)))
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        schema_capsule(py, &self.opened(py)?.table.schema())
    }

    fn __datafusion_table_provider__<'py>(&self, session: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyCapsule>> {
        let (opened, runtime) = (self._pinned(session.py())?.opened(session.py())?, runtime().map_err(raise)?.handle());
        // The provider holds this context weakly, and `Hosted` keeps it alive.
        let context: Arc<dyn TaskContextProvider> = opened.session.clone();
        let hosted =
            Arc::new(Hosted { session: opened.session.clone(), table: opened.table.clone(), runtime: runtime.clone() });
        let provider =
            FFI_TableProvider::new(hosted, true, Some(runtime.clone()), &context, Some(Arc::new(HostFunctions)));
        PyCapsule::new_with_value(session.py(), provider, c"datafusion_table_provider")
    }

    /// Whether `_read` gives only the rows that pass `filter`.
    fn _applies(&self, py: Python<'_>, filter: &Pushdown) -> PyResult<bool> {
        let opened = self.opened(py)?;
        let schema = opened.table.schema();
        let condition = filter.condition(&schema).filter(|_| filter.is_exact(&schema));
        Ok(condition.is_some_and(|condition| split_conjunction_owned(condition).iter().all(|part| opened.judges(part))))
    }

    /// At least the rows that pass all of `filters`, for a host that applies them again.
    #[pyo3(signature = (columns, *, filters = Vec::new(), limit = None, views = None, microseconds = false))]
    fn _read(
        &self,
        py: Python<'_>,
        columns: Option<Vec<String>>,
        filters: Vec<Py<Pushdown>>,
        limit: Option<usize>,
        views: Option<bool>,
        microseconds: bool,
    ) -> PyResult<Pieces> {
        let opened = self.opened(py)?;
        let filters = filters.iter().filter_map(|filter| filter.get().condition(&opened.table.schema())).collect();
        let text = views.map_or(Text::AsWritten, |views| if views { Text::Views } else { Text::NoViews });
        Request { columns, filters, limit, types: Types { text, microseconds } }.start(py, &opened).map(Pieces::new)
    }
}
