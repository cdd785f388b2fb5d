//! Schema adaptation: rewrites expressions over a table into expressions over one of its files.
//!
//! Partition values become literals, missing columns become null, other columns are cast to the table's types, and
//! struct fields become columns.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, PhysicalExprAdapter, PhysicalExprAdapterFactory, replace_columns_with_literals,
};

use crate::column::walk::inner_fields;
use crate::file::FileMetadata;
use crate::sql::fields::Flattened;
use crate::table::schema::exact;
use crate::table::schema::infer::has_only_nulls;

type Expr = Arc<dyn PhysicalExpr>;

pub(super) struct Adapter {
    flattened: Flattened,
    partition: HashMap<String, ScalarValue>,
    /// Adapts the table's columns to the file's. `None` if they are the same.
    columns: Option<Arc<dyn PhysicalExprAdapter>>,
    /// The table's fields that have maps, or lists of structs, of other types in the file. DataFusion would match those
    /// structs' fields by position.
    by_name: Vec<FieldRef>,
    file: SchemaRef,
}

impl Adapter {
    pub fn new(table: &TableSchema, file: &PartitionedFile, metadata: &FileMetadata) -> Result<Self> {
        let schema = metadata.schema();
        let names = table.table_partition_cols().iter().map(|field| field.name().clone());
        let (columns, by_name) = match table.file_schema() {
            same if same.fields() == schema.fields() => (None, Vec::new()),
            other => {
                let (usable, by_name) = usable(metadata, other);
                (Some(DefaultPhysicalExprAdapterFactory.create(other.clone(), usable)?), by_name)
            }
        };
        Ok(Self {
            flattened: Flattened::new(schema, metadata.tree()),
            partition: names.zip(file.partition_values.iter().cloned()).collect(),
            columns,
            by_name,
            file: schema.clone(),
        })
    }

    /// Returns the schema of adapted expressions: a field for each of the file's nodes that an expression can
    /// reference.
    pub fn schema(&self) -> &SchemaRef {
        &self.flattened.schema
    }

    pub fn has_the_tables_columns(&self) -> bool {
        self.columns.is_none()
    }

    /// Rewrites `expr` for this file. Avoids DataFusion's simplifier, which moves a cast from a column to a literal and
    /// truncates the literal.
    pub fn adapt(&self, mut expr: Expr) -> Result<Expr> {
        if self.partition.is_empty() && self.columns.is_none() {
            return self.flattened.rewrite(expr);
        }
        expr = replace_columns_with_literals(expr, &self.partition)?;
        if let Some(columns) = &self.columns {
            expr = columns.rewrite(expr)?.transform_up(|expr| self.cast_by_name(expr)).data()?;
        }
        self.flattened
            .rewrite(expr)?
            .transform_up(|expr| Ok(folded(&expr).map_or(Transformed::no(expr), Transformed::yes)))
            .data()
    }

    fn cast_by_name(&self, expr: Expr) -> Result<Transformed<Expr>> {
        let named = |column: &Column| self.by_name.iter().find(|field| field.name() == column.name());
        let Some(field) = expr.downcast_ref().and_then(named) else { return Ok(Transformed::no(expr)) };
        let (own, to) = (expr.data_type(&self.file)?, field.data_type().clone());
        let cast = move |values: &[ColumnarValue]| Ok(exact::cast(&values[0].to_array(1)?, &to)?.into());
        let cast =
            create_udf("cast_by_name", vec![own], field.data_type().clone(), Volatility::Immutable, Arc::new(cast));
        Ok(Transformed::yes(Arc::new(ScalarFunctionExpr::new(
            "cast_by_name",
            cast.into(),
            vec![expr],
            field.clone(),
            Arc::default(),
        ))))
    }
}

fn has_repeated_structs(data_type: &DataType) -> bool {
    let is_here = |field: &FieldRef| {
        !matches!(data_type, DataType::Struct(_)) && matches!(field.data_type(), DataType::Struct(_))
    };
    inner_fields(data_type).iter().any(|field| is_here(field) || has_repeated_structs(field.data_type()))
}

/// Returns the file's schema as DataFusion should see it, and the columns with maps or lists of structs, which get the
/// table's types in that schema. An all-null column is renamed unless it has the table's type, so that it counts as
/// missing and needs no cast.
fn usable(file: &FileMetadata, table: &Schema) -> (SchemaRef, Vec<FieldRef>) {
    let mut by_name = Vec::new();
    let field = |(column, own): (usize, &FieldRef)| match table.fields().find(own.name()) {
        Some((_, seen)) if seen.data_type() == own.data_type() => own.clone(),
        Some((_, seen)) if seen.is_nullable() && has_only_nulls(file, column) => {
            Arc::new(Field::clone(own).with_name(format!("\0{column}")))
        }
        Some((_, seen)) if has_repeated_structs(own.data_type()) => {
            by_name.push(seen.clone());
            seen.clone()
        }
        _ => own.clone(),
    };
    let fields: Vec<_> = file.schema().fields().iter().enumerate().map(field).collect();
    (Arc::new(Schema::new(fields)), by_name)
}

/// Constant-folds an expression whose operands are all literals. Returns `None` on an error, which is left for
/// execution to report.
fn folded(expr: &Expr) -> Option<Expr> {
    let operands = expr.children();
    if operands.is_empty() || expr.is_volatile_node() || !operands.iter().all(|operand| operand.is::<Literal>()) {
        return None;
    }
    let options = RecordBatchOptions::new().with_row_count(Some(1));
    let row = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &options).ok()?;
    let value = expr.evaluate(&row).and_then(|value| ScalarValue::try_from_array(&value.into_array(1)?, 0));
    Some(Arc::new(Literal::new(value.ok()?)))
}
