//! Gives all batches of a Parquet table one shared dictionary for each column with 8-bit or 16-bit keys.
//!
//! Each Parquet row group has a dictionary of its own. When a filter or a join concatenates batches, Arrow merges their
//! dictionaries and leaves duplicates in, so 120 categories can overflow 8-bit keys. Batches that share a dictionary
//! are not merged.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::{FileScanConfigBuilder, FileSource, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, ScalarUDF, Volatility, create_udf};
use datafusion::physical_expr::expressions::{Column, lit};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, PhysicalExprAdapter, PhysicalExprAdapterFactory,
};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

use crate::column::categories::Recoder;

/// An expression adapter that wraps each projected narrow dictionary column in a function that shares its dictionary.
#[derive(Clone, Debug)]
pub(super) struct ShareDictionaries {
    /// The function for each column, by the column's name.
    functions: HashMap<String, Arc<ScalarUDF>>,
}

impl ShareDictionaries {
    /// `recoders` holds the categories seen so far in columns of `schema`. Returns `None` if there are no such columns.
    pub fn new(schema: &Schema, recoders: Vec<(usize, Recoder)>) -> Option<Self> {
        let function = |(column, recoder): (usize, Recoder)| {
            let (field, recoder) = (schema.field(column), Mutex::new(recoder));
            let share = move |arguments: &[ColumnarValue]| {
                let [ColumnarValue::Array(array)] = arguments else { return Ok(arguments[0].clone()) };
                let mut recoder = recoder.lock().unwrap_or_else(PoisonError::into_inner);
                let keys = recoder.keys(array)?;
                // A column whose categories have outgrown its keys keeps the row group's dictionary.
                Ok(recoder.restore(&keys, array.data_type()).unwrap_or_else(|_| array.clone()).into())
            };
            let (name, data_type) = (format!("shared_dictionary_{column}"), field.data_type().clone());
            let function = create_udf(&name, vec![data_type.clone()], data_type, Volatility::Stable, Arc::new(share));
            (field.name().clone(), Arc::new(function))
        };
        (!recoders.is_empty()).then(|| Self { functions: recoders.into_iter().map(function).collect() })
    }
}

impl PhysicalExprAdapterFactory for ShareDictionaries {
    fn create(&self, table: SchemaRef, file: SchemaRef) -> Result<Arc<dyn PhysicalExprAdapter>> {
        let inner = DefaultPhysicalExprAdapterFactory.create(table.clone(), file)?;
        Ok(Arc::new(FileAdapter { shared: self.clone(), table, inner }))
    }
}

#[derive(Debug)]
struct FileAdapter {
    shared: ShareDictionaries,
    table: SchemaRef,
    inner: Arc<dyn PhysicalExprAdapter>,
}

impl PhysicalExprAdapter for FileAdapter {
    /// Leaves conditions alone, so that they still prune row groups.
    fn rewrite(&self, expr: Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
        let wrap = |expr: Arc<dyn PhysicalExpr>| {
            let column = expr.downcast_ref::<Column>();
            let Some((name, function)) = column.and_then(|column| self.shared.functions.get_key_value(column.name()))
            else {
                return Ok(Transformed::no(expr));
            };
            let field = Arc::new(self.table.field_with_name(name)?.clone());
            let call = ScalarFunctionExpr::new(function.name(), function.clone(), vec![expr], field, Arc::default());
            Ok(Transformed::yes(Arc::new(call) as _))
        };
        let is_output = expr.data_type(&self.table).is_ok_and(|data_type| data_type != DataType::Boolean);
        self.inner.rewrite(if is_output { expr.transform_up(wrap).data()? } else { expr })
    }
}

/// A physical rule that gives a Parquet scan with an adapter the predicate `true`, since DataFusion skips the adapter
/// of a scan that has no predicate. The rule runs last, where a predicate no longer affects planning.
#[derive(Debug)]
pub(super) struct RunAdapters;

impl PhysicalOptimizerRule for RunAdapters {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let add_predicate = |node: Arc<dyn ExecutionPlan>| {
            let scan = node.downcast_ref::<DataSourceExec>();
            match scan.and_then(DataSourceExec::downcast_to_file_source::<ParquetSource>) {
                Some((config, source)) if config.expr_adapter_factory.is_some() && source.filter().is_none() => {
                    let source = Arc::new(source.with_predicate(lit(true)));
                    let config = FileScanConfigBuilder::from(config.clone()).with_source(source).build();
                    Ok(Transformed::yes(DataSourceExec::from_data_source(config) as _))
                }
                _ => Ok(Transformed::no(node)),
            }
        };
        plan.transform_up(add_predicate).data()
    }

    fn name(&self) -> &str {
        "floe_run_adapters"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
