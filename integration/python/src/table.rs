//! `floe.Table` and `floe.Scan`

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use arrow::array::RecordBatchIterator;
use arrow::datatypes::Schema;
use arrow::ffi::FFI_ArrowSchema;
use arrow::ffi_stream::FFI_ArrowArrayStream;
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::execution::TaskContextProvider;
use datafusion::prelude::{DataFrame, Expr, SessionConfig, SessionContext};
use datafusion_ffi::table_provider::FFI_TableProvider;
use floe::Error;
use floe::convert::runtime_env;
use floe::sql::{FloeSessionExt, FloeTable, with_floe};
use futures::StreamExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use tokio::runtime::Runtime;

use crate::error::raise;
use crate::provider::Hosted;

fn runtime() -> std::io::Result<&'static Runtime> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(Runtime::new);
    RUNTIME.as_ref().map_err(|error| error.kind().into())
}

fn schema_capsule<'py>(py: Python<'py>, schema: &Schema) -> PyResult<Bound<'py, PyCapsule>> {
    PyCapsule::new_with_value(py, FFI_ArrowSchema::try_from(schema).map_err(raise)?, c"arrow_schema")
}

/// A Floe file or folder, for `datafusion.SessionContext.register_table`.
#[pyclass(frozen, module = "floe")]
pub struct Table {
    session: Arc<SessionContext>,
    table: Arc<FloeTable>,
}

#[pymethods]
impl Table {
    #[new]
    fn new(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        let open = || -> floe::Result<Self> {
            // One partition keeps the rows of a `Scan` in the order of the files. A host session cuts it up itself.
            let mut config = SessionConfig::new().with_target_partitions(1);
            config.options_mut().execution.listing_table_ignore_subdirectory = false;
            let state = with_floe(SessionContext::new_with_config_rt(config, runtime_env()?).state());
            let table = runtime()?.block_on(FloeTable::try_new(&state, &path.to_string_lossy()))?;
            Ok(Self { session: Arc::new(state.into()), table: Arc::new(table) })
        };
        py.detach(open).map_err(raise)
    }

    /// The work that reads of it have done so far.
    fn metrics(&self) -> HashMap<&'static str, u64> {
        self.session.floe_metrics().iter().collect()
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        schema_capsule(py, &self.table.schema())
    }

    fn __datafusion_table_provider__<'py>(&self, session: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyCapsule>> {
        // The provider holds this context weakly, and `Hosted` keeps it alive.
        let context: Arc<dyn TaskContextProvider> = self.session.clone();
        let hosted = Arc::new(Hosted {
            session: self.session.clone(),
            table: self.table.clone(),
            runtime: runtime()?.handle().clone(),
        });
        let provider = FFI_TableProvider::new(hosted, true, Some(runtime()?.handle().clone()), &context, None);
        PyCapsule::new_with_value(session.py(), provider, c"datafusion_table_provider")
    }
}

/// Rows of a table, with the Arrow stream protocol.
#[pyclass(frozen, module = "floe")]
pub struct Scan {
    table: Py<Table>,
    frame: DataFrame,
}

#[pymethods]
impl Scan {
    #[new]
    fn new(table: Py<Table>, columns: Option<Vec<String>>, filter: Option<&str>) -> PyResult<Self> {
        let mut frame = table.get().session.read_table(table.get().table.clone()).map_err(raise)?;
        if let Some(filter) = filter {
            let filtered = frame.parse_sql_expr(filter).and_then(|condition| frame.filter(condition));
            frame = filtered.map_err(|error| PyValueError::new_err(format!("filter {filter:?}: {error}")))?;
        }
        if let Some(columns) = columns {
            if let Some(missing) = columns.iter().find(|name| frame.schema().as_arrow().index_of(name).is_err()) {
                return Err(raise(Error::NoSuchColumn(missing.clone())));
            }
            frame = frame
                .select(columns.into_iter().map(|name| Expr::Column(Column::new_unqualified(name))))
                .map_err(raise)?;
        }
        Ok(Self { table, frame })
    }

    /// The work that reads of it have done so far.
    fn metrics(&self) -> HashMap<&'static str, u64> {
        self.table.get().metrics()
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        schema_capsule(py, self.frame.schema().as_arrow())
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The protocol lets a producer ignore the request, and has the consumer cast.
        drop(requested_schema);
        let runtime = runtime()?;
        let mut stream = py.detach(|| runtime.block_on(self.frame.clone().execute_stream())).map_err(raise)?;
        let schema = stream.schema();
        // The consumer may be on a runtime of its own, where blocking on ours is not allowed and entering it is.
        let next = move || {
            let _entered = runtime.enter();
            futures::executor::block_on(tokio::task::unconstrained(stream.next()))
        };
        let batches = std::iter::from_fn(next).map(|batch| batch.map_err(|error| Error::from(error).into()));
        let stream = FFI_ArrowArrayStream::new(Box::new(RecordBatchIterator::new(batches, schema)));
        PyCapsule::new_with_value(py, stream, c"arrow_array_stream")
    }
}
