//! The `floe.Table` class.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use datafusion::execution::{SessionState, SessionStateBuilder, TaskContextProvider};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_ffi::table_provider::FFI_TableProvider;
use floe::file::Filter;
use floe::sql::{FloeTable, runtime_env, with_floe};
use floe::store::blocking::runtime;
use floe::table::{Commit, TableReader};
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
    /// An absolute path or a URL, so that it does not depend on the working directory.
    location: String,
    /// The commit that a live table is pinned to, if any.
    commit: Option<Commit>,
    opened: Mutex<Arc<Opened>>,
}

/// The constructor's arguments, for pickling.
type Arguments = (String, Option<Vec<u8>>);

/// An open table, with its cache and metrics.
pub struct Opened {
    /// The ID of the process that opened the table. A child of `fork` must not use its parent's connections.
    process: u32,
    pub reader: TableReader,
    is_remote: bool,
    sql: OnceLock<Sql>,
}

/// The table in a DataFusion session of its own, which is built only when SQL is needed.
pub struct Sql {
    pub session: Arc<SessionContext>,
    pub table: Arc<FloeTable>,
}

impl Sql {
    pub fn frame(&self) -> PyResult<DataFrame> {
        self.session.read_table(self.table.clone()).map_err(raise)
    }
}

fn new_state(is_remote: bool) -> floe::Result<SessionState> {
    fn build() -> floe::Result<SessionState> {
        // A scan is repartitioned later, in a way that keeps the order of its rows.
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
    // Building a state takes longer than a lookup does. A remote table needs its own, to register its store with.
    static LOCAL: LazyLock<Option<SessionState>> = LazyLock::new(|| build().ok());
    Ok(with_floe(if is_remote { build()? } else { LOCAL.clone().map_or_else(build, Ok)? }))
}

impl Opened {
    fn new(py: Python<'_>, location: &str, commit: Option<Commit>) -> PyResult<Arc<Self>> {
        let reader = wait(py, TableReader::open_async(location))?;
        warn(py, reader.take_notes())?;
        Self::of(reader, commit, location.contains("://"))
    }

    fn of(reader: TableReader, commit: Option<Commit>, is_remote: bool) -> PyResult<Arc<Self>> {
        let reader = commit.into_iter().try_fold(reader, |reader, commit| reader.at(commit)).map_err(raise)?;
        Ok(Arc::new(Self { process: std::process::id(), reader, is_remote, sql: OnceLock::new() }))
    }

    pub fn sql(&self) -> PyResult<&Sql> {
        if let Some(sql) = self.sql.get() {
            return Ok(sql);
        }
        let state = new_state(self.is_remote).map_err(raise)?;
        let table = Arc::new(FloeTable::from_reader(&state, &self.reader).map_err(raise)?);
        Ok(self.sql.get_or_init(|| Sql { session: Arc::new(SessionContext::new_with_state(state)), table }))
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

    /// Returns a handle that shares this table's metrics, and is pinned to the newest commit if the table is live. A
    /// host scans a table once for each time that a query names it, and does not say which scans belong together.
    fn _pinned(&self, py: Python<'_>) -> PyResult<Self> {
        let opened = self.opened(py)?;
        let commit = wait(py, opened.reader.commit_async())?;
        let opened = if commit.is_some() {
            Opened::of(opened.reader.clone(), commit.clone(), opened.is_remote)?
        } else {
            opened
        };
        Ok(Self { location: self.location.clone(), commit, opened: Mutex::new(opened) })
    }

    /// Returns the cumulative metrics of the table's reads.
    pub fn metrics(&self, py: Python<'_>) -> PyResult<HashMap<&'static str, u64>> {
        Ok(self.opened(py)?.reader.metrics().iter().collect())
    }

    fn __repr__(&self) -> String {
        format!("floe.Table({:?})", self.location)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyType>, Arguments)> {
        let commit = self.commit.as_ref().map(Commit::to_bytes).transpose().map_err(raise)?;
        Ok((py.get_type::<Self>(), (self.location.clone(), commit)))
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        schema_capsule(py, self.opened(py)?.reader.schema())
    }

    fn __datafusion_table_provider__<'py>(&self, session: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyCapsule>> {
        let (opened, runtime) = (self._pinned(session.py())?.opened(session.py())?, runtime().map_err(raise)?.handle());
        let opened = opened.sql()?;
        // The provider holds this context weakly, and `Hosted` keeps it alive.
        let context: Arc<dyn TaskContextProvider> = opened.session.clone();
        let hosted =
            Arc::new(Hosted { session: opened.session.clone(), table: opened.table.clone(), runtime: runtime.clone() });
        let provider =
            FFI_TableProvider::new(hosted, true, Some(runtime.clone()), &context, Some(Arc::new(HostFunctions)));
        PyCapsule::new_with_value(session.py(), provider, c"datafusion_table_provider")
    }

    /// Returns whether `_read` applies `filter` exactly.
    fn _applies(&self, py: Python<'_>, filter: &Pushdown) -> PyResult<bool> {
        let opened = self.opened(py)?;
        Ok(filter.is_exact(opened.reader.schema()) && filter.condition(opened.reader.schema()).is_some())
    }

    /// Reads a superset of the rows that pass all of `filters`, for a host that applies them again.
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
        let filter =
            filters.iter().filter_map(|filter| filter.get().condition(opened.reader.schema())).reduce(Filter::and);
        let text = views.map_or(Text::AsWritten, |views| if views { Text::Views } else { Text::NoViews });
        Request { columns, filter, limit, types: Types { text, microseconds } }.start(py, &opened).map(Pieces::new)
    }
}
