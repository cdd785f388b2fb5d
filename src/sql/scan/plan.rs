//! Plans the scan of one file: splits the filters into a predicate that the file layer evaluates, and a residual that
//! DataFusion evaluates.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::utils::{collect_columns, conjunction_opt, split_conjunction};
use datafusion::physical_expr::{DynamicFilterTracking, PhysicalExpr};
use datafusion::physical_expr_adapter::rewrite::rewrite_input_file_name_in_projection;
use datafusion::physical_expr_common::physical_expr::snapshot_physical_expr;
use datafusion::physical_plan::filter::batch_filter;
use object_store::path::Path;

use super::adapter::Adapter;
use super::source::{FloeSource, Types};
use super::text::{Forms, TextCondition};
use crate::column::read::Hidden;
use crate::error::At;
use crate::file::FileMetadata;
use crate::file::predicate::Predicate;
use crate::file::read::projection::Projection;
use crate::sql::translate;
use crate::table::schema::{always_fits, exact};

type Expr = Arc<dyn PhysicalExpr>;

pub(in crate::sql) struct FilePlan {
    adapter: Adapter,
    /// The part of the scan's filters that the file layer evaluates.
    required: Predicate,
    hints: Option<(Expr, DynamicFilterTracking)>,
    /// The conjunction of `required` and the latest snapshot of the hints.
    pub predicate: Predicate,
    /// The file's nodes that filters and hints reference.
    pub tested: BTreeSet<usize>,
    /// The conjuncts of the residual and the hints that can be evaluated on a text dictionary.
    pub(super) text_conditions: Vec<TextCondition>,
    /// The columns to decode for the rows that pass.
    pub decoded: Arc<Projection>,
    /// The filters that the file layer cannot evaluate exactly, as an expression over `decoded`.
    pub residual: Option<Expr>,
    /// The columns of `decoded` whose values may not fit the table's inferred type, each with that type.
    narrowed: Vec<(usize, DataType)>,
    path: Path,
    /// The scan's output, over the file's schema and over `decoded`.
    pub outputs: ProjectionExprs,
    outputs_of_decoded: Vec<Expr>,
    output_schema: SchemaRef,
}

impl FilePlan {
    pub fn new(
        source: &FloeSource,
        file: &PartitionedFile,
        metadata: &FileMetadata,
        output_schema: &SchemaRef,
    ) -> Result<Self> {
        let adapter = Adapter::new(&source.schema, file, metadata)?;
        let schema = adapter.schema();
        let filters = source.filters.iter().map(|filter| adapter.adapt(filter.clone())).collect::<Result<Vec<_>>>()?;
        let (mut required, mut residual) = (Vec::new(), Vec::new());
        for filter in &filters {
            for part in split_conjunction(filter) {
                required.push(translate::exactly(part, schema).unwrap_or_else(|| {
                    residual.push(part.clone());
                    translate::at_least(part, schema)
                }));
            }
        }
        let residual = conjunction_opt(residual);

        let outputs =
            rewrite_input_file_name_in_projection(source.projection.clone(), file.object_meta.location.as_ref())?;
        let outputs = outputs.try_map_exprs(|expr| adapter.adapt(expr))?;
        let mut decoded: BTreeSet<usize> = outputs.column_indices().into_iter().collect();
        decoded.extend(residual.iter().flat_map(collect_columns).map(|column| column.index()));
        let decoded = Projection::new(schema, decoded.into_iter().collect(), Hidden::Nulls)?;
        let forms = Forms::new(outputs.expr_iter().chain(residual.clone()), schema)?;
        let of_decoded = |expr: Expr| renumber(forms.remove_casts(expr)?, &decoded.columns);
        let hints = Vec::from_iter(source.hints.iter().flat_map(|hint| adapter.adapt(hint.clone())));
        let inexact = residual.iter().chain(&hints).flat_map(split_conjunction);
        let text_conditions = inexact.filter_map(|part| TextCondition::new(part, schema)).collect();
        let conditions = filters.into_iter().chain(hints).flat_map(|condition| collect_columns(&condition));
        let narrowed = decoded.schema.fields().iter().enumerate().filter_map(|(column, own)| {
            let seen = source.schema.file_schema().field_with_name(own.name()).ok()?.data_type();
            (!always_fits(seen, own.data_type())).then(|| (column, seen.clone()))
        });
        let may_narrow = source.types == Types::Inferred && !adapter.has_the_tables_columns();

        let mut plan = Self {
            narrowed: if may_narrow { narrowed.collect() } else { Vec::new() },
            path: file.object_meta.location.clone(),
            tested: conditions.map(|column| column.index()).collect(),
            residual: residual.map(of_decoded).transpose()?,
            outputs_of_decoded: outputs.expr_iter().map(of_decoded).collect::<Result<_>>()?,
            hints: conjunction_opt(source.hints.iter().cloned())
                .map(|all| (all.clone(), DynamicFilterTracking::classify(&all))),
            required: Predicate::all(required),
            predicate: Predicate::constant(true),
            output_schema: output_schema.clone(),
            text_conditions,
            decoded: Arc::new(decoded.with_text(|node| forms.of(node))),
            adapter,
            outputs,
        };
        plan.update_predicate()?;
        Ok(plan)
    }

    pub fn file_schema(&self) -> &SchemaRef {
        self.adapter.schema()
    }

    fn update_predicate(&mut self) -> Result<()> {
        let mut parts = vec![self.required.clone()];
        if let Some((hints, _)) = &self.hints {
            // Ignore a hint that cannot be adapted: the operator that applies it will report the error.
            let hints = self.adapter.adapt(snapshot_physical_expr(hints.clone())?);
            let hints = hints.map(|hints| translate::at_least(&hints, self.file_schema()));
            // A remote scan has fetched only the columns that the hints referenced at the start.
            parts.extend(
                hints.into_iter().filter(|hints| hints.columns().iter().all(|node| self.tested.contains(node))),
            );
        }
        self.predicate = Predicate::all(parts);
        Ok(())
    }

    /// Returns whether a dynamic filter may still tighten the predicate.
    pub fn is_dynamic(&self) -> bool {
        matches!(self.hints, Some((_, DynamicFilterTracking::Watching(_))))
    }

    /// Applies any updates to the dynamic filters since the last call. Returns whether the predicate may have changed.
    pub fn tighten(&mut self) -> Result<bool> {
        let changed = self.hints.as_mut().and_then(|(_, tracking)| tracking.watcher()).is_some_and(|w| w.changed());
        if changed {
            self.update_predicate()?;
        }
        Ok(changed)
    }

    /// Turns a batch of the decoded columns into one of the scan's output.
    pub fn finish(&self, mut batch: RecordBatch) -> Result<RecordBatch> {
        for (column, data_type) in &self.narrowed {
            let changed = |cause| exact::changed(self.decoded.schema.field(*column), data_type, &cause);
            exact::cast(batch.column(*column), data_type).map_err(changed).at(&self.path)?;
        }
        if let Some(residual) = &self.residual {
            batch = batch_filter(&batch, residual)?;
        }
        let evaluate = |expr: &Expr| expr.evaluate(&batch)?.into_array_of_size(batch.num_rows());
        let columns = self.outputs_of_decoded.iter().map(evaluate).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(self.output_schema.clone(), columns, &options)?)
    }
}

/// Remaps the column indices of `expr` to a batch that has only the file's `nodes`, which must be sorted.
pub(super) fn renumber(expr: Expr, nodes: &[usize]) -> Result<Expr> {
    expr.transform_up(|expr| {
        let Some(column) = expr.downcast_ref::<Column>() else { return Ok(Transformed::no(expr)) };
        let place = nodes.partition_point(|&node| node < column.index());
        Ok(Transformed::yes(Arc::new(Column::new(column.name(), place)) as Expr))
    })
    .data()
}
