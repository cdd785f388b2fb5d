//! `floe.Scan`, which reads a table in order on all cores. Only a read with a SQL condition goes through DataFusion.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, TimeUnit};
use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{DataFrame, Expr};
use floe::file::Filter;
use floe::sql::SqlStatement;
use floe::table::ScanBuilder;
use floe::{Error, Result};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyType};

use crate::batches::{Batches, Pieces, Thread, Work, cores, schema_capsule, stream_capsule};
use crate::error::raise;
use crate::signals::wait;
use crate::table::{Opened, Table};

type Plan = Arc<dyn ExecutionPlan>;

/// A scan is cut into partitions of about this many rows.
const PARTITION_ROWS: usize = 1 << 20;
const MOST_PARTITIONS: usize = 100_000;

/// The string and binary types that a host wants.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Text {
    AsWritten,
    /// View types, which Polars uses natively and Floe can produce without a copy.
    Views,
    /// No view types, since one anywhere in a table turns off DuckDB's pushdown.
    NoViews,
}

/// The types that a host wants.
#[derive(Clone, Copy)]
pub struct Types {
    pub text: Text,
    /// Timestamps in seconds or milliseconds become microseconds, as in DuckDB's own tables.
    pub microseconds: bool,
}

/// A read through the table layer.
pub struct Request {
    pub columns: Option<Vec<String>>,
    pub filter: Option<Filter>,
    pub limit: Option<usize>,
    pub types: Types,
}

fn projection(schema: &Schema, columns: &[String]) -> Result<Vec<usize>> {
    columns.iter().map(|name| schema.index_of(name).map_err(|_| Error::NoSuchColumn(name.clone()))).collect()
}

impl Request {
    pub fn start(self, py: Python<'_>, opened: &Opened) -> PyResult<Batches> {
        let (schema, mut scan) = (opened.reader.schema(), opened.reader.scan().with_threads(cores()));
        let columns = self
            .columns
            .map_or_else(|| Ok((0..schema.fields().len()).collect()), |names| projection(schema, &names))
            .map_err(raise)?;
        for &column in &columns {
            let wanted = self.types.of(schema.field(column));
            if wanted != *schema.field(column).data_type() {
                scan = scan.with_type(column, wanted);
            }
        }
        scan = self.filter.into_iter().fold(scan.with_projection(columns), ScanBuilder::with_filter);
        scan = self.limit.into_iter().fold(scan, ScanBuilder::with_limit);
        Ok(Batches::new(py, Work::Scan(Arc::new(wait(py, scan.plan_async())?)), Thread::Consumers))
    }
}

fn without_views(data_type: &DataType) -> DataType {
    use DataType::*;
    let inner = |field: &FieldRef| Arc::new(Field::clone(field).with_data_type(without_views(field.data_type())));
    match data_type {
        Utf8View => Utf8,
        BinaryView => Binary,
        Dictionary(keys, values) => Dictionary(keys.clone(), without_views(values).into()),
        List(item) => List(inner(item)),
        LargeList(item) => LargeList(inner(item)),
        FixedSizeList(item, size) => FixedSizeList(inner(item), *size),
        Map(entry, sorted) => Map(inner(entry), *sorted),
        Struct(fields) => Struct(fields.iter().map(inner).collect()),
        other => other.clone(),
    }
}

impl Types {
    /// Returns the type that the host wants `field` in.
    fn of(self, field: &Field) -> DataType {
        match (self.text, field.data_type()) {
            (Text::Views, DataType::Utf8 | DataType::LargeUtf8) if field.metadata().is_empty() => DataType::Utf8View,
            (_, DataType::Timestamp(TimeUnit::Second | TimeUnit::Millisecond, zone)) if self.microseconds => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            (Text::NoViews, stored) => without_views(stored),
            (_, stored) => stored.clone(),
        }
    }
}

/// Repartitions the scan in `plan`, keeping the table's rows in order across the partitions. A single row group is not
/// split; its columns are decoded in parallel instead.
fn cut_up(plan: Plan) -> Result<Plan> {
    let mut options = ConfigOptions::new();
    options.optimizer.repartition_file_min_size = 0;
    let cut = |plan: Plan| {
        let Some(scan) = plan.downcast_ref::<DataSourceExec>() else { return Ok(Transformed::no(plan)) };
        let rows = scan.data_source().partition_statistics(None)?.num_rows.get_value().copied().unwrap_or(0);
        let partitions = rows.div_ceil(PARTITION_ROWS).min(MOST_PARTITIONS);
        let cut = if partitions > 1 { plan.repartitioned(partitions, &options)? } else { None };
        Ok(cut.map_or(Transformed::no(plan), Transformed::yes))
    };
    Ok(plan.transform_up(cut).data()?)
}

/// A lazy read of a table's rows, which implements the Arrow stream protocol.
#[pyclass(frozen, module = "floe")]
pub struct Scan {
    table: Py<Table>,
    columns: Option<Vec<String>>,
    filter: Option<String>,
    schema: Schema,
}

/// The constructor's arguments, for pickling.
type Arguments = (Py<Table>, Option<Vec<String>>, Option<String>);

fn condition(frame: &DataFrame, filter: &str) -> PyResult<Expr> {
    // Leave syntax errors to the expression parser below.
    if let Err(refusal @ Error::InvalidArgument(_)) = SqlStatement::parse_all(&format!("SELECT {filter}")) {
        return Err(wrong_filter(filter, &refusal));
    }
    frame.parse_sql_expr(filter).map_err(|error| wrong_filter(filter, &error))
}

fn wrong_filter(filter: &str, error: &dyn std::fmt::Display) -> PyErr {
    PyValueError::new_err(format!("filter {filter:?}: {error}"))
}

impl Scan {
    pub fn frame(&self, py: Python<'_>) -> PyResult<DataFrame> {
        let opened = self.table.get().opened(py)?;
        let mut frame = opened.sql()?.frame()?;
        if let Some(filter) = &self.filter {
            let condition = condition(&frame, filter)?;
            frame = frame.filter(condition).map_err(|error| wrong_filter(filter, &error))?;
        }
        match &self.columns {
            Some(columns) => {
                frame.select(columns.iter().map(|name| Expr::Column(Column::new_unqualified(name)))).map_err(raise)
            }
            None => Ok(frame),
        }
    }

    fn run(&self, py: Python<'_>, frame: DataFrame) -> PyResult<Batches> {
        let plan = wait(py, async { cut_up(frame.create_physical_plan().await?) })?;
        Ok(Batches::new(
            py,
            Work::Plan(plan, self.table.get().opened(py)?.sql()?.session.task_ctx()),
            Thread::Consumers,
        ))
    }
}

#[pymethods]
impl Scan {
    #[new]
    fn new(py: Python<'_>, table: Py<Table>, columns: Option<Vec<String>>, filter: Option<String>) -> PyResult<Self> {
        let mut schema = Schema::clone(table.get().opened(py)?.reader.schema());
        if let Some(columns) = &columns {
            schema = projection(&schema, columns).and_then(|columns| Ok(schema.project(&columns)?)).map_err(raise)?;
        }
        let scan = Self { table, columns, filter, schema };
        if scan.filter.is_some() {
            scan.frame(py)?;
        }
        Ok(scan)
    }

    /// Returns the cumulative metrics of the table's reads.
    fn metrics(&self, py: Python<'_>) -> PyResult<HashMap<&'static str, u64>> {
        self.table.get().metrics(py)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, Arguments) {
        (py.get_type::<Self>(), (self.table.clone_ref(py), self.columns.clone(), self.filter.clone()))
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        schema_capsule(py, &self.schema)
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The protocol lets a producer ignore the request, and has the consumer cast.
        drop(requested_schema);
        if self.filter.is_some() {
            return stream_capsule(py, self.run(py, self.frame(py)?)?);
        }
        let request = Request {
            columns: self.columns.clone(),
            filter: None,
            limit: None,
            types: Types { text: Text::AsWritten, microseconds: false },
        };
        stream_capsule(py, request.start(py, &*self.table.get().opened(py)?)?)
    }

    /// Returns one boolean column that says, for every row of the table, whether it passes `filter`.
    fn _passes(&self, py: Python<'_>, filter: &str) -> PyResult<Pieces> {
        let opened = self.table.get().opened(py)?;
        let frame = opened.sql()?.frame()?;
        let passes = condition(&frame, filter)?.is_true().alias("passes");
        self.run(py, frame.select([passes]).map_err(raise)?).map(Pieces::new)
    }
}
