//! The table provider.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Constraints, DFSchema, DFSchemaRef, internal_err};
use datafusion::datasource::TableType;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl, PartitionedFile,
};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::utils::reassign_expr_columns;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::physical_plan::ExecutionPlan;
use object_store::ObjectMeta;

use super::fields::Flattened;
use super::format::FloeFormat;
use super::listing::Listing;
use super::location::table_url;
use super::open::{Survey, nothing_at};
use super::scan::{FloeSource, ScanRequest, Shortcuts, Types};
use super::store::Files;
use super::translate;

/// A `.floe` file, or a folder of them with or without Hive partitions, as a table.
///
/// Comparisons of a column or a struct's field with constants, `IN`, `IS NULL`, and any `AND`, `OR` and `NOT` of those are applied exactly
/// inside the scan. Its schema is fixed when it is opened. Each scan reads the files that are there at that time.
#[derive(Clone, Debug)]
pub struct FloeTable {
    /// Holds the locations and options, and plans inserts. Its scans are not used.
    pub(super) listing: Arc<ListingTable>,
    pub(super) types: Types,
    /// What the plan around this copy of the table allows. `None` until the optimiser's rule has seen it.
    pub(super) shortcuts: Option<Shortcuts>,
    schema: DFSchemaRef,
    flattened: Flattened,
    columns: TableSchema,
    /// If it is one file, that file as it was when the table was opened.
    opened: Option<ObjectMeta>,
    /// When the statement started that the table was opened for, if that is known.
    opened_for: Option<i64>,
}

impl FloeTable {
    /// Opens the file or folder at `location`, a path or a URL, and reads the schema from its footers.
    pub async fn try_new(state: &dyn Session, location: &str) -> Result<Self> {
        let url = table_url(state, location).await?;
        match Self::open(state, url.clone()).await? {
            Some(table) => Ok(table),
            None => Err(nothing_at(&url).at(location).into()),
        }
    }

    /// `None` if there is no Floe file at `url`.
    pub(super) async fn open(state: &dyn Session, url: ListingTableUrl) -> Result<Option<Self>> {
        let survey = Survey::new(state, vec![url]).await?;
        if survey.first_empty().is_some() {
            return Ok(None);
        }
        Ok(Some(Self { opened: survey.named_file(), ..Self::wrap(survey.infer(state, &[]).await?, Types::Inferred)? }))
    }

    /// Says that the table was opened for the statement of `state`. A scan for that very statement saves a request.
    pub(super) fn for_statement(self, state: &dyn Session) -> Self {
        Self { opened_for: statement_start(state), ..self }
    }

    pub(super) fn wrap(listing: ListingTable, types: Types) -> Result<Self> {
        let whole = listing.schema();
        let in_files = whole.fields().len() - listing.options().table_partition_cols.len();
        let (in_files, partitions) = whole.fields().split_at(in_files);
        let columns = TableSchema::builder(Arc::new(Schema::new_with_metadata(in_files, whole.metadata().clone())))
            .with_table_partition_cols(partitions)
            .build();
        let flattened = Flattened::of_table(&whole);
        let (listing, schema) = (Arc::new(listing), Arc::new(DFSchema::try_from(whole)?));
        Ok(Self { listing, types, shortcuts: None, schema, flattened, columns, opened: None, opened_for: None })
    }

    /// The files that are there now, in the partitions that pass `filters`.
    async fn files(&self, state: &dyn Session, session: &Files, filters: &[&Expr]) -> Result<Vec<PartitionedFile>> {
        if let Some(object) = &self.opened
            && self.opened_for.is_some_and(|start| Some(start) == statement_start(state))
        {
            return Ok(vec![object.clone().into()]);
        }
        let (urls, partitions) = (self.listing.table_paths(), Schema::new(self.columns.table_partition_cols().clone()));
        let filter =
            |filter: &&Expr| reassign_expr_columns(self.physical(filter, state.execution_props())?, &partitions);
        let store = state.runtime_env().object_store(&urls[0])?;
        let listing = Listing {
            store: store.as_ref(),
            files: session,
            ignore_subdirectory: state.config_options().execution.listing_table_ignore_subdirectory,
            filters: filters.iter().map(filter).collect::<Result<_>>()?,
            partitions: Arc::new(partitions),
        };
        let mut files = listing.files(urls).await?;
        match &self.opened {
            Some(object) if files.is_empty() => return Err(nothing_at(&urls[0]).at(&object.location).into()),
            Some(_) => {}
            // A writer may have only just made it.
            None => files.retain(|file| file.object_meta.size > 0),
        }
        Ok(files)
    }

    fn physical(&self, filter: &Expr, props: &ExecutionProps) -> Result<Arc<dyn PhysicalExpr>> {
        create_physical_expr(&unnormalize_col(filter.clone()), &self.schema, props, &PhysicalPlanningContext::default())
    }

    /// Whether `filter` has one answer for each partition.
    fn is_of_partitions(&self, filter: &Expr) -> bool {
        let partitions = self.columns.table_partition_cols();
        !partitions.is_empty()
            && filter.any_column_refs()
            && filter.column_refs().iter().all(|column| partitions.find(&column.name).is_some())
            && !filter.is_volatile()
    }
}

/// When the session's statement started, in nanoseconds.
fn statement_start(state: &dyn Session) -> Option<i64> {
    state.execution_props().query_execution_start_time?.timestamp_nanos_opt()
}

/// A listing table whose whole schema, partition columns last, is `schema`.
pub(super) fn relist(urls: Vec<ListingTableUrl>, options: ListingOptions, schema: &SchemaRef) -> Result<ListingTable> {
    let in_files: Vec<usize> = (0..schema.fields().len().saturating_sub(options.table_partition_cols.len())).collect();
    let config = ListingTableConfig::new_with_multi_paths(urls).with_listing_options(options);
    ListingTable::try_new(config.with_schema(Arc::new(schema.project(&in_files)?)))
}

#[async_trait]
impl TableProvider for FloeTable {
    fn schema(&self) -> SchemaRef {
        self.listing.schema()
    }

    fn constraints(&self) -> Option<&Constraints> {
        self.listing.constraints()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.listing.get_table_definition()
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.listing.get_column_default(column)
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let props = ExecutionProps::new();
        let answer = |filter: &&Expr| match self.physical(filter, &props).and_then(|own| self.flattened.rewrite(own)) {
            Ok(_) if self.is_of_partitions(filter) => TableProviderFilterPushDown::Exact,
            Ok(filter) if translate::exactly(&filter, &self.flattened.schema).is_some() => {
                TableProviderFilterPushDown::Exact
            }
            _ => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(answer).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (Some(format), [url, ..]) =
            (self.listing.options().format.downcast_ref::<FloeFormat>(), &self.listing.table_paths()[..])
        else {
            return internal_err!("a Floe table has another format, or no location");
        };
        let (of_partitions, of_rows): (Vec<_>, Vec<_>) = filters.iter().partition(|f| self.is_of_partitions(f));
        let mut source = FloeSource {
            pool: state.runtime_env().memory_pool.clone(),
            types: self.types,
            filters: of_rows.iter().map(|f| self.physical(f, state.execution_props())).collect::<Result<_>>()?,
            ..FloeSource::new(format.files.clone(), self.columns.clone())
        };
        if let Some(columns) = projection {
            source.projection = ProjectionExprs::from_indices(columns, self.columns.table_schema());
        }
        let request = ScanRequest {
            store: url.object_store(),
            files: self.files(state, &format.files, &of_partitions).await?,
            source,
            limit,
            constraints: self.constraints().cloned().unwrap_or_default(),
            shortcuts: self.shortcuts.clone().unwrap_or_default(),
        };
        request.plan(state).await
    }

    async fn insert_into(
        &self,
        state: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.listing.insert_into(state, input, operation).await
    }
}
