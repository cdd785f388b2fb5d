//! The table provider.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Constraints, DFSchema, DFSchemaRef, SchemaExt, internal_err, plan_err};
use datafusion::datasource::TableType;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl, PartitionedFile,
};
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
use super::listing::{Listing, Members, partition_names};
use super::live::commits::Occasion;
use super::live::{Folder, Snapshot};
use super::location::table_url;
use super::mend::opaque::Hide;
use super::open::{Survey, nothing_at, statement_start};
use super::scan::{FloeSource, ScanRequest, Shortcuts, Types};
use super::translate;
use crate::file::predicate::Predicate;

/// A `.floe` file, a folder of them with or without Hive partitions, or a live table, as a table.
///
/// Comparisons of a column or a struct's field with constants, `IN`, `IS NULL`, and any `AND`, `OR` and `NOT` of those are applied exactly
/// inside the scan. Its schema is fixed when it is opened. Each scan reads the files that are there at that time.
/// In a live table, all the scans of one statement read the same commit.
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
    /// Whether it had no log when it was opened.
    was_plain: bool,
    /// The commit that it stays at, if it has been given one.
    pub(super) commit: Option<Commit>,
}

/// One state of a live table. A table [at](FloeTable::at) it gives the same rows until compaction removes their files.
#[derive(Clone, Debug)]
pub struct Commit(Arc<Snapshot>);

impl Commit {
    /// Its number, which counts from 0.
    pub fn number(&self) -> u64 {
        self.0.commit.number
    }

    /// All of it, for another process.
    pub fn to_bytes(&self) -> crate::Result<Vec<u8>> {
        self.0.to_bytes()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave.
    pub fn from_bytes(bytes: &[u8]) -> crate::Result<Self> {
        Snapshot::from_bytes(bytes).map(|snapshot| Self(Arc::new(snapshot)))
    }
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
        let table = Self::wrap(survey.infer(state, &[]).await?, Types::Inferred)?;
        Ok(Some(Self { opened: survey.named_file(), was_plain: survey.live.is_none(), ..table }))
    }

    /// The commit that a scan would read now. `None` unless it is a live table.
    pub async fn commit(&self, state: &dyn Session) -> Result<Option<Commit>> {
        match &self.listing.table_paths()[..] {
            [url]
                if self.commit.is_none()
                    && self.opened.is_none()
                    && url.get_glob().is_none()
                    && !url.scheme().starts_with("http") =>
            {
                let folder = Folder::new(state.runtime_env().object_store(url)?, url.prefix().clone());
                let occasion = Occasion { statement: statement_start(state), is_opening: false };
                Ok(self.format()?.files.commit(&folder, occasion).await?.map(Commit))
            }
            _ => Ok(self.commit.clone()),
        }
    }

    /// The live table as one of its commits has it, with that one's columns.
    pub async fn at(&self, state: &dyn Session, commit: Commit) -> Result<Self> {
        let survey =
            Survey::of_commit(self.listing.table_paths().clone(), self.format()?.files.clone(), commit.0.clone());
        Ok(Self { commit: Some(commit), ..Self::wrap(survey.infer(state, &[]).await?, Types::Inferred)? })
    }

    fn format(&self) -> Result<&FloeFormat> {
        let format = self.listing.options().format.downcast_ref().filter(|_| !self.listing.table_paths().is_empty());
        format.map_or_else(|| internal_err!("a Floe table has another format, or no location"), Ok)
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

    /// The files that are there now, in the partitions that pass `of_partitions`, but for those that a log shows to have no row
    /// that passes `of_rows`. If a log has them all, their rows come too.
    async fn files(
        &self,
        state: &dyn Session,
        of_partitions: &[&Expr],
        of_rows: &[Arc<dyn PhysicalExpr>],
    ) -> Result<(Vec<PartitionedFile>, Option<u64>)> {
        if let Some(object) = &self.opened
            && self.opened_for.is_some_and(|start| Some(start) == statement_start(state))
        {
            return Ok((vec![object.clone().into()], None));
        }
        let (urls, partitions) = (self.listing.table_paths(), Schema::new(self.columns.table_partition_cols().clone()));
        let filter =
            |filter: &&Expr| reassign_expr_columns(self.physical(filter, state.execution_props())?, &partitions);
        let store = state.runtime_env().object_store(&urls[0])?;
        let listing = Listing {
            store: &store,
            files: &self.format()?.files,
            ignore_subdirectory: state.config_options().execution.listing_table_ignore_subdirectory,
            filters: of_partitions.iter().map(filter).collect::<Result<_>>()?,
            partitions: Arc::new(partitions),
            occasion: Occasion { statement: statement_start(state), is_opening: false },
            expects_log: !self.was_plain,
        };
        let (schema, mut files, mut rows) = (self.columns.table_schema(), Vec::new(), Some(0));
        for url in urls {
            let members = match &self.commit {
                Some(Commit(snapshot)) => {
                    Members::Live(Folder::new(store.clone(), url.prefix().clone()), snapshot.clone())
                }
                None => listing.members(url).await?,
            };
            let is_live = matches!(members, Members::Live(..));
            let wanted =
                is_live.then(|| Predicate::all(of_rows.iter().map(|filter| translate::at_least(filter, schema))));
            let mut folders = HashMap::new();
            for (object, own_rows) in members.objects(wanted.as_ref().map(|wanted| (wanted, schema.as_ref())))? {
                // A writer may have only just made an empty one.
                if (object.size > 0 || self.opened.is_some())
                    && let Some(values) = listing.partition_values(url, &object.location, &mut folders)?
                {
                    rows = rows.zip(own_rows).map(|(rows, own): (u64, _)| rows.saturating_add(own));
                    files.push(PartitionedFile::from(object).with_partition_values(values));
                }
            }
        }
        if urls.len() > 1 {
            files.sort_by(|a, b| a.path().cmp(b.path()));
            files.dedup_by(|a, b| a.path() == b.path());
        }
        match &self.opened {
            Some(object) if files.is_empty() => Err(nothing_at(&urls[0]).at(&object.location).into()),
            _ => Ok((files, rows.filter(|_| urls.len() == 1))),
        }
    }

    fn physical(&self, filter: &Expr, props: &ExecutionProps) -> Result<Arc<dyn PhysicalExpr>> {
        let filter = Hide::Nullability.strip(unnormalize_col(filter.clone()))?;
        create_physical_expr(&filter, &self.schema, props, &PhysicalPlanningContext::default())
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

/// A listing table whose whole schema, partition columns last, is `schema`.
pub(super) fn relist(urls: Vec<ListingTableUrl>, options: ListingOptions, schema: &SchemaRef) -> Result<ListingTable> {
    let in_files: Vec<usize> = (0..schema.fields().len().saturating_sub(options.table_partition_cols.len())).collect();
    let config = ListingTableConfig::new_with_multi_paths(urls).with_listing_options(options);
    ListingTable::try_new(config.with_schema(Arc::new(schema.project(&in_files)?)))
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
                ..FloeSource::new(format.files.clone(), self.columns.clone())
            };
            if let Some(columns) = projection {
                source.projection = ProjectionExprs::from_indices(columns, self.columns.table_schema());
            }
            let (files, logged_rows) = self.files(state, &of_partitions, &source.filters).await?;
            let request = ScanRequest {
                store: url.object_store(),
                files,
                logged_rows,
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
            // For a live table DataFusion would list the whole folder first. The sink finds the log, and takes the partitions from that.
            let (mut table_partition_cols, mut keep_partition_by_columns) = (declared.clone(), false);
            if self.commit(state).await?.is_none() {
                let files =
                    Vec::from_iter(self.files(state, &[], &[]).await?.0.into_iter().map(|file| file.object_meta));
                let folders = if self.listing.table_paths().len() == 1 {
                    partition_names(url, &files).unwrap_or_default()
                } else {
                    Vec::new()
                };
                if folders.len() <= declared.len() {
                    return self.listing.insert_into(state, input, operation).await;
                }
                // The files hold partition columns too, and so must the new ones.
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
