//! `floe.Scan`, and the plans that read a table in order on all cores.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, TimeUnit};
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::datasource::source::DataSourceExec;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{CastExpr, Column as PhysicalColumn};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::prelude::{DataFrame, Expr};
use floe::convert::SqlStatement;
use floe::{Error, Result};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyType};

use crate::batches::{Batches, Pieces, Thread, schema_capsule, stream_capsule};
use crate::error::raise;
use crate::signals::wait;
use crate::table::{Opened, Table};

type Plan = Arc<dyn ExecutionPlan>;

/// A scan is cut into partitions of about this many rows.
const PARTITION_ROWS: usize = 1 << 20;
const MOST_PARTITIONS: usize = 100_000;

/// The types that a host wants text in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Text {
    AsWritten,
    /// Polars keeps its text so, and Floe need not copy it.
    Views,
    /// One view anywhere in a table turns off DuckDB's pushdown.
    NoViews,
}

/// The types that a host wants.
#[derive(Clone, Copy)]
pub struct Types {
    pub text: Text,
    /// Timestamps in seconds or milliseconds become microseconds, as in DuckDB's own tables.
    pub microseconds: bool,
}

/// A read that needs no optimiser.
pub struct Request {
    pub columns: Option<Vec<String>>,
    /// Any that the scan cannot judge is left out.
    pub filters: Vec<Expr>,
    pub limit: Option<usize>,
    pub types: Types,
}

fn projection(schema: &Schema, columns: &[String]) -> Result<Vec<usize>> {
    columns.iter().map(|name| schema.index_of(name).map_err(|_| Error::NoSuchColumn(name.clone()))).collect()
}

impl Request {
    pub fn start(self, py: Python<'_>, opened: &Opened) -> PyResult<Batches> {
        let (Opened { table, context, .. }, state) = (opened, &opened.session.state());
        let plan = async {
            let projection = self.columns.map(|columns| projection(&table.schema(), &columns)).transpose()?;
            let filters: Vec<Expr> = self
                .filters
                .into_iter()
                .flat_map(split_conjunction_owned)
                .filter(|filter| opened.judges(filter))
                .collect();
            let plan = with_types(table.scan(state, projection.as_ref(), &filters, self.limit).await?, self.types)?;
            if self.limit.is_some() { Ok(plan) } else { cut_up(plan) }
        };
        Ok(Batches::new(py, wait(py, plan)?, context.clone(), Thread::Consumers))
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

fn with_types(scan: Plan, Types { text, microseconds }: Types) -> Result<Plan> {
    let wanted = |field: &Field| match (text, field.data_type()) {
        (Text::Views, DataType::Utf8 | DataType::LargeUtf8) if field.metadata().is_empty() => DataType::Utf8View,
        (_, DataType::Timestamp(TimeUnit::Second | TimeUnit::Millisecond, zone)) if microseconds => {
            DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
        }
        (Text::NoViews, own) => without_views(own),
        (_, own) => own.clone(),
    };
    let schema = scan.schema();
    if schema.fields().iter().all(|field| wanted(field) == *field.data_type()) {
        return Ok(scan);
    }
    let output = |(number, field): (usize, &FieldRef)| {
        let (column, wanted): (Arc<dyn PhysicalExpr>, _) =
            (Arc::new(PhysicalColumn::new(field.name(), number)), wanted(field));
        let target = Arc::new(Field::clone(field).with_data_type(wanted));
        (
            if target == *field { column } else { Arc::new(CastExpr::new_with_target_field(column, target, None)) },
            field.name().clone(),
        )
    };
    let projection = ProjectionExec::try_new(schema.fields().iter().enumerate().map(output), scan.clone())?;
    Ok(scan.try_swapping_with_projection(&projection)?.unwrap_or_else(|| Arc::new(projection)))
}

/// `plan` with its scan in many partitions, which have the table's rows in order. One row group is left whole, and has its
/// columns shared among the cores.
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

/// Rows of a table, with the Arrow stream protocol.
#[pyclass(frozen, module = "floe")]
pub struct Scan {
    table: Py<Table>,
    columns: Option<Vec<String>>,
    filter: Option<String>,
    schema: Schema,
}

/// What a scan is made from.
type Arguments = (Py<Table>, Option<Vec<String>>, Option<String>);

fn condition(frame: &DataFrame, filter: &str) -> PyResult<Expr> {
    // A condition that is malformed gets its message from the parser of expressions.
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
        let mut frame = opened.session.read_table(opened.table.clone()).map_err(raise)?;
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
        Ok(Batches::new(py, plan, self.table.get().opened(py)?.context.clone(), Thread::Consumers))
    }
}

#[pymethods]
impl Scan {
    #[new]
    fn new(py: Python<'_>, table: Py<Table>, columns: Option<Vec<String>>, filter: Option<String>) -> PyResult<Self> {
        let mut schema = Schema::clone(&table.get().opened(py)?.table.schema());
        if let Some(columns) = &columns {
            schema = projection(&schema, columns).and_then(|columns| Ok(schema.project(&columns)?)).map_err(raise)?;
        }
        let scan = Self { table, columns, filter, schema };
        if scan.filter.is_some() || scan.columns.is_some() {
            scan.frame(py)?;
        }
        Ok(scan)
    }

    /// The work that reads of it have done so far.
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
            filters: Vec::new(),
            limit: None,
            types: Types { text: Text::AsWritten, microseconds: false },
        };
        stream_capsule(py, request.start(py, &*self.table.get().opened(py)?)?)
    }

    /// One column that tells of every row of the table whether it passes `filter`.
    fn _passes(&self, py: Python<'_>, filter: &str) -> PyResult<Pieces> {
        let opened = self.table.get().opened(py)?;
        let frame = opened.session.read_table(opened.table.clone()).map_err(raise)?;
        let passes = condition(&frame, filter)?.is_true().alias("passes");
        self.run(py, frame.select([passes]).map_err(raise)?).map(Pieces::new)
    }
}
