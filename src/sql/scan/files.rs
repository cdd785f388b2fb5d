//! Converts between the table layer's files and DataFusion's, and lets a query's filters prune the listing.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::BinaryExpr;
use datafusion::physical_expr::utils::collect_columns;
use object_store::ObjectStore;

use crate::file::predicate::Predicate;
use crate::sql::translate;
use crate::store::object::{Identity, Object};
use crate::table::listing::{FileFilter, TableFile};

type Expr = Arc<dyn PhysicalExpr>;

pub(in crate::sql) fn partitioned_file(TableFile { object, partition, .. }: TableFile) -> Result<PartitionedFile> {
    let values = partition.iter().map(|value| ScalarValue::try_from_array(value, 0)).collect::<Result<_>>()?;
    Ok(PartitionedFile::from(object.meta).with_partition_values(values).with_extension(object.identity))
}

pub(in crate::sql) fn identity_of(file: &PartitionedFile) -> Identity {
    file.extension().copied().unwrap_or_default()
}

pub(super) fn object_of(store: &Arc<dyn ObjectStore>, file: &PartitionedFile) -> Object {
    Object { store: store.clone(), meta: file.object_meta.clone(), identity: identity_of(file) }
}

/// A query's filters, in the form used for partition and file pruning.
pub(in crate::sql) struct QueryFilter<'a> {
    pub table: &'a Schema,
    pub partitions: SchemaRef,
    /// Conditions over `partitions`.
    pub of_partitions: Vec<Expr>,
    /// Conditions over `table`.
    pub of_rows: &'a [Expr],
}

impl QueryFilter<'_> {
    /// Returns the equalities that name only the partition column at `level`.
    fn equalities(&self, level: usize) -> impl Iterator<Item = &Expr> {
        self.of_partitions.iter().filter(move |filter| {
            filter.downcast_ref::<BinaryExpr>().is_some_and(|binary| *binary.op() == Operator::Eq)
                && collect_columns(filter).iter().map(|column| column.index()).eq([level])
        })
    }
}

impl FileFilter for QueryFilter<'_> {
    fn pins(&self, level: usize) -> bool {
        self.equalities(level).next().is_some()
    }

    fn passes(&self, values: &[ArrayRef], only: Option<usize>) -> crate::Result<bool> {
        let filters: Vec<_> =
            only.map_or_else(|| self.of_partitions.iter().collect(), |level| self.equalities(level).collect());
        for filter in filters {
            let answer =
                filter.evaluate(&RecordBatch::try_new(self.partitions.clone(), values.to_vec())?)?.into_array(1)?;
            if !answer.as_boolean_opt().is_some_and(|answer| answer.is_valid(0) && answer.value(0)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn rows(&self) -> (Predicate, &Schema) {
        (Predicate::all(self.of_rows.iter().map(|filter| translate::at_least(filter, self.table))), self.table)
    }
}
