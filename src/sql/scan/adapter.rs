//! Rewrites expressions over a table into expressions over one of its files: the partition's values filled in, missing
//! columns made null, others cast to the table's types, and the fields of structs made columns.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, PhysicalExprAdapter, PhysicalExprAdapterFactory, replace_columns_with_literals,
};

use crate::file::FileMetadata;
use crate::sql::fields::Flattened;
use crate::sql::infer::has_only_nulls;

type Expr = Arc<dyn PhysicalExpr>;

pub(super) struct Adapter {
    flattened: Flattened,
    partition: HashMap<String, ScalarValue>,
    /// `None` if the file has the table's columns.
    columns: Option<Arc<dyn PhysicalExprAdapter>>,
}

impl Adapter {
    pub fn new(table: &TableSchema, file: &PartitionedFile, metadata: &FileMetadata) -> Result<Self> {
        let schema = metadata.schema();
        let names = table.table_partition_cols().iter().map(|field| field.name().clone());
        let create = || {
            DefaultPhysicalExprAdapterFactory.create(table.file_schema().clone(), usable(metadata, table.file_schema()))
        };
        Ok(Self {
            flattened: Flattened::new(schema, metadata.tree()),
            partition: names.zip(file.partition_values.iter().cloned()).collect(),
            columns: (table.file_schema().fields() != schema.fields()).then(create).transpose()?,
        })
    }

    /// The schema of what it makes: a field for each of the file's nodes that an expression can name.
    pub fn schema(&self) -> &SchemaRef {
        &self.flattened.schema
    }

    pub fn has_the_tables_columns(&self) -> bool {
        self.columns.is_none()
    }

    /// DataFusion's simplifier is not used. It moves a cast from a column to a literal, and truncates the literal.
    pub fn adapt(&self, mut expr: Expr) -> Result<Expr> {
        if self.partition.is_empty() && self.columns.is_none() {
            return self.flattened.rewrite(expr);
        }
        expr = replace_columns_with_literals(expr, &self.partition)?;
        if let Some(columns) = &self.columns {
            expr = columns.rewrite(expr)?;
        }
        self.flattened
            .rewrite(expr)?
            .transform_up(|expr| Ok(folded(&expr).map_or(Transformed::no(expr), Transformed::yes)))
            .data()
    }
}

/// The file's schema, in which a column of only nulls has lost its name unless it has the table's type. It then counts as
/// missing, and needs no cast.
fn usable(file: &FileMetadata, table: &Schema) -> SchemaRef {
    let field = |(column, own): (usize, &FieldRef)| {
        let differs = || {
            table
                .field_with_name(own.name())
                .is_ok_and(|seen| seen.is_nullable() && seen.data_type() != own.data_type())
        };
        match has_only_nulls(file, column) && differs() {
            true => Arc::new(Field::clone(own).with_name(format!("\0{column}"))),
            false => own.clone(),
        }
    };
    Arc::new(Schema::new(file.schema().fields().iter().enumerate().map(field).collect::<Vec<_>>()))
}

/// The value of an expression whose operands are all literals. One that fails is left to fail when it is evaluated.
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
