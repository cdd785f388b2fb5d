//! [`FloeTable`], the DataFusion table provider.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Constraints, DFSchema, DFSchemaRef, SchemaExt, internal_err, plan_err};
use datafusion::datasource::TableType;
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::physical_plan::{FileOutputMode, FileSinkConfig};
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
use futures::future::BoxFuture;
use object_store::ObjectMeta;

use super::fields::Flattened;
use super::format::FloeFormat;
use super::mend::opaque::Hide;
use super::open::{env_of, listing_table, listing_url, locate, statement_start};
use super::scan::{FloeSource, QueryFilter, ScanRequest, Shortcuts, Types, partitioned_file};
use super::{open, translate};
use crate::error::At;
use crate::store::object::Object;
use crate::table::listing::{Listing, TableFile, partition_names};
use crate::table::location::TableLocation;
use crate::table::log::commits::ReadContext;
use crate::table::open::TableColumns;
use crate::table::{Commit, TableReader};

/// A DataFusion `TableProvider` for a `.floe` file, a folder of them with or without Hive partitions, or a live table.
///
/// ```no_run
/// use std::sync::Arc;
///
/// use datafusion::prelude::SessionContext;
/// use floe::sql::{FloeTable, with_floe};
///
/// # async fn example() -> datafusion::error::Result<()> {
/// let state = with_floe(SessionContext::new().state());
/// let table = FloeTable::try_new(&state, "readings.floe").await?;
/// let session = SessionContext::new_with_state(state);
/// session.register_table("readings", Arc::new(table))?;
/// session.sql("SELECT count(*) FROM readings WHERE value > 20").await?.show().await?;
/// # Ok(())
/// # }
/// ```
///
/// Predicate pushdown is exact for comparisons of a column or struct field with constants, `IN`, `IS NULL`, and any
/// `AND`, `OR` and `NOT` of those.
///
/// The schema is fixed when the table is opened. Each scan reads the files that are there when it is planned. In a live
/// table, all the scans of one statement read the same commit.
#[derive(Clone, Debug)]
pub struct FloeTable {
    /// The listing table that holds the locations and options, and plans inserts. It never scans.
    pub(super) listing: Arc<ListingTable>,
    pub(super) types: Types,
    /// What the plan around this copy of the table allows. `None` until the optimiser's rule has seen it.
    pub(super) shortcuts: Option<Shortcuts>,
    schema: DFSchemaRef,
    flattened: Flattened,
    columns: TableSchema,
    /// The file as it was when the table was opened, if the table is a single file.
    opened: Option<ObjectMeta>,
    /// The start time of the statement that the table was opened for, if known.
    opened_for: Option<i64>,
    /// Whether the table had no log when it was opened.
    was_plain: bool,
    /// The commit that the table is pinned to, if any.
    pub(super) commit: Option<Commit>,
}

impl FloeTable {
    /// Opens the file, folder, glob pattern or live table at `location`, a path or a URL, and infers its schema.
    ///
    /// Fails if there is no Floe file, or if the files' schemas cannot be merged.
    pub async fn try_new(state: &dyn Session, location: &str) -> Result<Self> {
        let resolved = open::resolve(state, location).await?;
        match Self::open(state, resolved.clone()).await? {
            Some(table) => Ok(table),
            None => Err(resolved.not_found().at(location).into()),
        }
    }

    /// Creates a provider from an open [`TableReader`], without any I/O. The two share their schema, commit, cache and
    /// metrics.
    ///
    /// Unless the table is local, this registers its store with the session of `state`.
    pub fn from_reader(state: &dyn Session, reader: &TableReader) -> Result<Self> {
        let TableReader { location, env, columns, file, was_live, pinned } = reader;
        if location.url.scheme() != "file" {
            state.runtime_env().register_object_store(&location.url, location.store.clone());
        }
        let table = Self::wrap(listing_table(vec![listing_url(location)?], columns, env.clone())?, Types::Inferred)?;
        Ok(Self { opened: file.clone(), was_plain: !was_live, commit: pinned.clone(), ..table })
    }

    /// Returns `None` if there is no Floe file at `location`.
    pub(super) async fn open(state: &dyn Session, location: TableLocation) -> Result<Option<Self>> {
        let (env, url) = (env_of(state), listing_url(&location)?);
        let survey = open::survey(state, &env, vec![location]).await?;
        if survey.first_empty().is_some() {
            return Ok(None);
        }
        let columns = survey.infer(&env, &[], open::concurrency(state)).await?;
        let table = Self::wrap(listing_table(vec![url], &columns, env)?, Types::Inferred)?;
        Ok(Some(Self { opened: survey.named_file(), was_plain: survey.live.is_none(), ..table }))
    }

    /// Returns the commit that a scan would read now, or `None` if this is not a live table.
    pub async fn commit(&self, state: &dyn Session) -> Result<Option<Commit>> {
        if let ([url], None, None) = (&self.listing.table_paths()[..], &self.commit, &self.opened)
            && let location = locate(state, url)?
            && location.may_be_live()
        {
            let read_context = ReadContext { statement: statement_start(state), is_opening: false };
            return Ok(self.format()?.env.commit(&location.folder(), read_context).await?.map(Commit));
        }
        Ok(self.commit.clone())
    }

    /// Returns a provider that is pinned to one [`commit`](Self::commit) of this live table, with that commit's schema.
    pub async fn at(&self, _state: &dyn Session, commit: Commit) -> Result<Self> {
        let (env, urls) = (self.format()?.env.clone(), self.listing.table_paths());
        let columns = TableColumns::of_commit(&commit.0).at(urls[0].prefix())?;
        Ok(Self { commit: Some(commit), ..Self::wrap(listing_table(urls.clone(), &columns, env)?, Types::Inferred)? })
    }

    fn format(&self) -> Result<&FloeFormat> {
        let format = self.listing.options().format.downcast_ref().filter(|_| !self.listing.table_paths().is_empty());
        format.map_or_else(|| internal_err!("a Floe table has another format, or no location"), Ok)
    }

    /// Marks the table as opened for the current statement of `state`, so that a scan in that statement saves a
    /// request.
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
        Ok(Self {
            listing,
            types,
            shortcuts: None,
            schema,
            flattened,
            columns,
            opened: None,
            opened_for: None,
            was_plain: false,
            commit: None,
        })
    }

    /// Lists the files that may have rows which pass the filters `of_partitions` and `of_rows`.
    async fn files(
        &self,
        state: &dyn Session,
        of_partitions: &[&Expr],
        of_rows: &[Arc<dyn PhysicalExpr>],
    ) -> Result<Vec<TableFile>> {
        let urls = self.listing.table_paths();
        if let Some(meta) = &self.opened
            && self.opened_for.is_some_and(|start| Some(start) == statement_start(state))
        {
            let object = Object::listed(state.runtime_env().object_store(&urls[0])?, meta.clone());
            return Ok(vec![TableFile { object, partition: Arc::default(), rows: None }]);
        }
        let partitions = Arc::new(Schema::new(self.columns.table_partition_cols().clone()));
        let physical =
            |filter: &&Expr| reassign_expr_columns(self.physical(filter, state.execution_props())?, &partitions);
        let of_partitions = of_partitions.iter().map(physical).collect::<Result<_>>()?;
        let filter = QueryFilter { table: self.columns.table_schema(), partitions, of_partitions, of_rows };
        let listing = Listing {
            partitions: filter.partitions.fields(),
            filter: Some(&filter),
            expects_log: !self.was_plain,
            is_one_file: self.opened.is_some(),
            ..open::listing(state, &self.format()?.env, false)
        };
        let mut files = Vec::new();
        for url in urls {
            files.extend(listing.files(&locate(state, url)?, self.commit.as_ref().map(|commit| &commit.0)).await?);
        }
        if urls.len() > 1 {
            files.sort_by(|a, b| a.object.meta.location.cmp(&b.object.meta.location));
            files.dedup_by(|a, b| a.object.meta.location == b.object.meta.location);
        }
        Ok(files)
    }

    fn physical(&self, filter: &Expr, props: &ExecutionProps) -> Result<Arc<dyn PhysicalExpr>> {
        let filter = Hide::Nullability.strip(unnormalize_col(filter.clone()))?;
        create_physical_expr(&filter, &self.schema, props, &PhysicalPlanningContext::default())
    }

    /// Returns whether `filter` is deterministic and references only partition columns.
    fn is_of_partitions(&self, filter: &Expr) -> bool {
        let partitions = self.columns.table_partition_cols();
        !partitions.is_empty()
            && filter.any_column_refs()
            && filter.column_refs().iter().all(|column| partitions.find(&column.name).is_some())
            && !filter.is_volatile()
    }
}

impl FloeTable {
    fn plan_scan<'a>(
        &'a self,
        state: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        filters: &'a [Expr],
        limit: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let (format, url) = (self.format()?, &self.listing.table_paths()[0]);
            let (of_partitions, of_rows): (Vec<_>, Vec<_>) = filters.iter().partition(|f| self.is_of_partitions(f));
            let mut source = FloeSource {
                pool: state.runtime_env().memory_pool.clone(),
                types: self.types,
                filters: of_rows.iter().map(|f| self.physical(f, state.execution_props())).collect::<Result<_>>()?,
                ..FloeSource::new(format.env.clone(), self.columns.clone())
            };
            if let Some(columns) = projection {
                source.projection = ProjectionExprs::from_indices(columns, self.columns.table_schema());
            }
            let files = self.files(state, &of_partitions, &source.filters).await?;
            let request = ScanRequest {
                store: url.object_store(),
                logged_rows: files.iter().try_fold(0u64, |rows, file| Some(rows.saturating_add(file.rows?))),
                files: files.into_iter().map(partitioned_file).collect::<Result<_>>()?,
                source,
                limit,
                constraints: self.constraints().cloned().unwrap_or_default(),
                shortcuts: self.shortcuts.clone().unwrap_or_default(),
            };
            request.plan(state).await
        })
    }

    fn plan_insert<'a>(
        &'a self,
        state: &'a dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let (url, declared) = (&self.listing.table_paths()[0], &self.listing.options().table_partition_cols);
            // For a live table DataFusion would list the whole folder first. The sink finds the log, and takes the
            // partitions from that.
            let (mut table_partition_cols, mut keep_partition_by_columns) = (declared.clone(), false);
            if self.commit(state).await?.is_none() {
                let files = Vec::from_iter(self.files(state, &[], &[]).await?.into_iter().map(|file| file.object));
                let folders = if self.listing.table_paths().len() == 1 {
                    partition_names(&locate(state, url)?, &files).unwrap_or_default()
                } else {
                    Vec::new()
                };
                if folders.len() <= declared.len() {
                    return self.listing.insert_into(state, input, operation).await;
                }
                // The existing files store their partition columns too, so the new files must as well.
                let typed =
                    |name: String| Some((name.clone(), self.schema().field_with_name(&name).ok()?.data_type().clone()));
                let columns = folders.iter().cloned().map(typed).collect::<Option<_>>().filter(|_| declared.is_empty());
                let Some(columns) = columns else {
                    return plan_err!(
                        "{url} has folders for {folders:?}, and an insert would not write them all; use COPY … PARTITIONED BY"
                    );
                };
                (table_partition_cols, keep_partition_by_columns) = (columns, true);
            }
            self.schema().logically_equivalent_names_and_types(&input.schema())?;
            let config = FileSinkConfig {
                original_url: String::new(),
                object_store_url: self.listing.table_paths()[0].object_store(),
                table_paths: self.listing.table_paths().clone(),
                file_group: Default::default(),
                output_schema: self.schema(),
                table_partition_cols,
                insert_op: operation,
                keep_partition_by_columns,
                file_extension: super::EXTENSION.into(),
                file_output_mode: FileOutputMode::Directory,
            };
            self.listing.options().format.create_writer_physical_plan(input, state, config, None).await
        })
    }
}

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

    fn scan<'a: 'f, 'b: 'f, 'c: 'f, 'd: 'f, 'f>(
        &'a self,
        state: &'b dyn Session,
        projection: Option<&'c Vec<usize>>,
        filters: &'d [Expr],
        limit: Option<usize>,
    ) -> BoxFuture<'f, Result<Arc<dyn ExecutionPlan>>> {
        self.plan_scan(state, projection, filters, limit)
    }

    fn insert_into<'a: 'f, 'b: 'f, 'f>(
        &'a self,
        state: &'b dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> BoxFuture<'f, Result<Arc<dyn ExecutionPlan>>> {
        self.plan_insert(state, input, operation)
    }
}
