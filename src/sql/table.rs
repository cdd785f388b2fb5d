//! The table provider.

use std::sync::{Arc, Mutex};

use arrow::datatypes::{DataType, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Constraints, DFSchema, DFSchemaRef};
use datafusion::datasource::TableType;
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl, PartitionedFile,
};

use datafusion::datasource::physical_plan::FileScanConfigBuilder;
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::execution::cache::TableScopedPath;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use object_store::ObjectMeta;
use url::Url;

use super::format::{EXTENSION, FloeFormatFactory};
use super::scan::{FloeSource, trim};
use super::store::check_url;
use super::translate;
use crate::Error;
use crate::array::layout::Layout;
use crate::error::At;

/// A `.floe` file, or a folder of them with or without Hive partitions, as a table.
///
/// Comparisons of a column with constants, `IN`, `IS NULL`, and any `AND`, `OR` and `NOT` of those are applied exactly
/// inside the scan.
#[derive(Debug)]
pub struct FloeTable {
    pub(super) listing: ListingTable,
    schema: DFSchemaRef,
    /// If it is one file, that file as it was when the table was opened.
    opened: Option<ObjectMeta>,
    /// What the next scan reads without asking the store again.
    listed: Mutex<Option<ObjectMeta>>,
}

impl FloeTable {
    /// Opens the file or folder at `location`, a path or a URL, and reads the schema from its footers.
    pub async fn try_new(state: &dyn Session, location: &str) -> Result<Self> {
        let url = table_url(location)?;
        match Self::open(state, url.clone()).await? {
            Some(table) => Ok(table),
            None => Err(nothing_at(&url).at(location).into()),
        }
    }

    /// `None` if there is no file at `url`.
    pub(super) async fn open(state: &dyn Session, url: ListingTableUrl) -> Result<Option<Self>> {
        check_url(url.get_url())?;
        let files = state.config().get_extension().unwrap_or_default();
        let extension = if url.is_collection() { format!(".{EXTENSION}") } else { String::new() };
        let mut options = ListingOptions::new(FloeFormatFactory::new(files).default()).with_file_extension(extension);
        let store = state.runtime_env().object_store(&url)?;
        // DataFusion's listings never expire by default, and a table that is opened now should have today's files.
        if let Some(listings) = state.runtime_env().cache_manager.get_list_files_cache() {
            listings.remove(&TableScopedPath { table: None, path: url.prefix().clone() });
        }
        let list =
            async { url.list_all_files(state, store.as_ref(), &options.file_extension).await?.try_collect().await };
        let objects: Vec<ObjectMeta> = list.await.at(url.prefix())?;
        if objects.is_empty() {
            return Ok(None);
        }
        let mut schema = options.format.infer_schema(state, &store, &objects).await?;
        if url.is_collection() {
            // A value that the files hold too is read from them, with its type. But a listing can leave out only its
            // innermost partitions, so any other such column gives way to its partition.
            let mut names = options.infer_partitions(state, &url).await?;
            while names.pop_if(|name| schema.index_of(name).is_ok()).is_some() {}
            let kept = (0..schema.fields().len()).filter(|&column| !names.contains(schema.field(column).name()));
            schema = Arc::new(schema.project(&kept.collect::<Vec<_>>())?);
            let data_type = DataType::Dictionary(DataType::UInt16.into(), DataType::Utf8.into());
            options =
                options.with_table_partition_cols(names.into_iter().map(|name| (name, data_type.clone())).collect());
        }
        let opened = objects.into_iter().find(|object| object.location == *url.prefix());
        let config = ListingTableConfig::new(url).with_listing_options(options).with_schema(schema);
        Ok(Some(Self { opened, ..Self::wrap(ListingTable::try_new(config)?)? }))
    }

    /// Says that the table was opened for the statement that is about to scan it, which saves that a request.
    pub(super) fn for_one_statement(self) -> Self {
        Self { listed: Mutex::new(self.opened.clone()), ..self }
    }

    /// A scan of the files in the partitions that pass `filters`.
    async fn scan_files(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let listed = self.listed.lock().ok().and_then(|mut listed| listed.take());
        let (Some(object), [url], []) = (listed, &self.listing.table_paths()[..], filters) else {
            return self.listing.scan(state, projection, filters, limit).await;
        };
        let (format, store) = (&self.listing.options().format, state.runtime_env().object_store(url)?);
        let known = format.infer_stats_and_ordering(state, &store, self.schema(), &object).await?;
        let config = FileScanConfigBuilder::new(
            url.object_store(),
            format.file_source(TableSchema::builder(self.schema()).build()),
        )
        .with_file(PartitionedFile::from(object).with_statistics(Arc::new(known.statistics.clone())))
        .with_statistics(known.statistics)
        .with_output_ordering(known.ordering.into_iter().collect())
        .with_projection_indices(projection.cloned())?
        .with_limit(limit);
        Ok(DataSourceExec::from_data_source(config.build()))
    }

    pub(super) fn wrap(listing: ListingTable) -> Result<Self> {
        let schema = Arc::new(DFSchema::try_from(listing.schema())?);
        Ok(Self { listing, schema, opened: None, listed: Mutex::default() })
    }

    fn physical(&self, filter: &Expr, props: &ExecutionProps) -> Result<Arc<dyn PhysicalExpr>> {
        create_physical_expr(&unnormalize_col(filter.clone()), &self.schema, props, &PhysicalPlanningContext::default())
    }

    /// Whether the listing applies `filter` by leaving out partitions.
    fn prunes_partitions(&self, filter: &Expr) -> bool {
        let answer = self.listing.supports_filters_pushdown(&[filter]);
        answer.is_ok_and(|answer| answer == [TableProviderFilterPushDown::Exact])
    }
}

/// A location as a URL. It is a pattern only if no file has that very name.
pub(super) fn table_url(location: &str) -> Result<ListingTableUrl> {
    let url = ListingTableUrl::parse(location);
    let literal = || {
        let path = std::fs::canonicalize(location).ok()?;
        if path.is_dir() { Url::from_directory_path(path) } else { Url::from_file_path(path) }.ok()
    };
    match location.contains(['*', '?', '[']).then(literal).flatten() {
        Some(literal) => ListingTableUrl::try_new(literal, None),
        None => url,
    }
}

/// A listing table whose whole schema, partition columns last, is `schema`.
pub(super) fn relist(urls: Vec<ListingTableUrl>, options: ListingOptions, schema: &SchemaRef) -> Result<ListingTable> {
    let in_files: Vec<usize> = (0..schema.fields().len().saturating_sub(options.table_partition_cols.len())).collect();
    let config = ListingTableConfig::new_with_multi_paths(urls).with_listing_options(options);
    ListingTable::try_new(config.with_schema(Arc::new(schema.project(&in_files)?)))
}

fn nothing_at(url: &ListingTableUrl) -> Error {
    let reason = if url.is_collection() { "there is no .floe file in it" } else { "no such file or object" };
    std::io::Error::new(std::io::ErrorKind::NotFound, reason).into()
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

    /// What is refused here is offered again to the physical plan, which takes it as a hint.
    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let props = ExecutionProps::new();
        let exact = |filter: &Expr| {
            let physical = || self.physical(filter, &props).ok();
            self.prunes_partitions(filter)
                || physical().and_then(|f| translate::exactly(&f, self.schema.as_arrow())).is_some()
        };
        let answer =
            |exact| if exact { TableProviderFilterPushDown::Exact } else { TableProviderFilterPushDown::Unsupported };
        Ok(filters.iter().map(|filter| answer(exact(filter))).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (of_partitions, of_rows): (Vec<_>, Vec<_>) =
            filters.iter().cloned().partition(|f| self.prunes_partitions(f));
        // The listing makes a path of `month = 1`, and would miss `month=01`. It cannot see into `IS TRUE`.
        let partitions = &self.listing.options().table_partition_cols;
        let is_text = |name: &str| {
            partitions.iter().any(|(own, data_type)| own == name && Layout::of_type(data_type) == Layout::Text)
        };
        let guard = |filter: Expr| {
            if filter.column_refs().iter().all(|column| is_text(&column.name)) { filter } else { filter.is_true() }
        };
        let of_partitions: Vec<Expr> = of_partitions.into_iter().map(guard).collect();
        // Given a limit, the listing stops at the files that hold that many rows, whether or not they pass.
        let plan = self.scan_files(state, projection, &of_partitions, limit.filter(|_| of_rows.is_empty())).await?;
        let scan =
            plan.downcast_ref::<DataSourceExec>().and_then(DataSourceExec::downcast_to_file_source::<FloeSource>);
        // There is no scan if there are no files.
        let Some((config, source)) = scan.filter(|_| !of_rows.is_empty()) else { return Ok(plan) };
        let mut source = source.clone();
        for filter in &of_rows {
            source.require(self.physical(filter, state.execution_props())?);
        }
        let mut builder = FileScanConfigBuilder::from(config.clone());
        // Where statistics are collected, the footers have just been read.
        if state.config().collect_statistics() {
            let mut groups =
                trim(&source, &state.runtime_env().object_store(&config.object_store_url)?, &config.file_groups)
                    .await?;
            if config.output_partitioning.is_none() && groups.iter().any(|group| !group.is_empty()) {
                groups.retain(|group| !group.is_empty());
            }
            builder = builder.with_file_groups(groups);
        }
        Ok(DataSourceExec::from_data_source(builder.with_source(Arc::new(source)).with_limit(limit).build()))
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
