//! Opens a table: finds its files, and from them its columns and partitions.

use std::sync::Arc;

use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::plan_err;
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl};
use datafusion::error::Result;
use object_store::ObjectMeta;

use super::format::FloeFormatFactory;
use super::infer::Footers;
use super::listing::{Listing, Members, partition_names};
use super::live::Snapshot;
use super::live::commits::Occasion;
use super::schema::partitions::recorded_type;
use super::store::Files;
use super::{EXTENSION, infer};
use crate::Error;
use crate::error::At;

/// A table's files as they are now.
pub(super) struct Survey {
    urls: Vec<ListingTableUrl>,
    files: Arc<Files>,
    /// Those of each URL.
    objects: Vec<Vec<ObjectMeta>>,
    /// If the table is one live table, its newest commit, which stands for its objects.
    pub live: Option<Arc<Snapshot>>,
}

/// The type of a partition column that no file has recorded.
pub(crate) fn text_partition() -> DataType {
    DataType::Dictionary(DataType::UInt16.into(), DataType::Utf8.into())
}

pub(super) fn nothing_at(url: &ListingTableUrl) -> Error {
    let reason = match (url.get_glob(), url.is_collection()) {
        (Some(_), _) => {
            "no Floe file matches it; * stays within a folder, and ** goes into folders; a pattern for folders ends with /"
        }
        (None, true) => "there is no .floe file in it",
        (None, false) => "no such file or object",
    };
    std::io::Error::new(std::io::ErrorKind::NotFound, reason).into()
}

impl Survey {
    /// `urls` are one or more.
    pub async fn new(state: &dyn Session, urls: Vec<ListingTableUrl>) -> Result<Self> {
        if let Some(other) = urls.iter().find(|url| url.object_store() != urls[0].object_store()) {
            return plan_err!("a table must be in one store, and {} and {other} are in two", urls[0]);
        }
        let files: Arc<Files> = state.config().get_extension().unwrap_or_default();
        let store = state.runtime_env().object_store(&urls[0])?;
        let listing = Listing {
            ignore_subdirectory: state.config_options().execution.listing_table_ignore_subdirectory,
            occasion: Occasion { statement: statement_start(state), is_opening: true },
            ..Listing::all(&store, &files)
        };
        let mut objects = Vec::new();
        for url in &urls {
            match listing.members(url).await.at(url.prefix())? {
                Members::Live(_, snapshot) if urls.len() == 1 => {
                    return Ok(Self::of_commit(urls, files.clone(), snapshot));
                }
                members => objects.push(members.objects(None)?.into_iter().map(|(object, _)| object).collect()),
            }
        }
        Ok(Self { urls, files, objects, live: None })
    }

    pub fn of_commit(urls: Vec<ListingTableUrl>, files: Arc<Files>, snapshot: Arc<Snapshot>) -> Self {
        Self { urls, files, objects: Vec::new(), live: Some(snapshot) }
    }

    /// The number of the first URL that has no file.
    pub fn first_empty(&self) -> Option<usize> {
        self.objects.iter().position(Vec::is_empty)
    }

    /// The file, if the table is one that its URL names.
    pub fn named_file(&self) -> Option<ObjectMeta> {
        let ([url], [objects]) = (&self.urls[..], &self.objects[..]) else { return None };
        objects.iter().find(|object| object.location == *url.prefix()).cloned()
    }

    /// Fails unless the files are in folders for these partition columns.
    pub fn check_partitions(&self, expected: &[String]) -> Result<()> {
        if let Some(head) =
            self.live.as_deref().map(Snapshot::head).filter(|head| head.has_columns() && !expected.is_empty())
        {
            let found = Vec::from_iter(head.partitions.iter().map(|field| field.name().clone()));
            return if found == expected {
                Ok(())
            } else {
                plan_err!("{} is partitioned by {found:?}, and not by {expected:?}", self.urls[0])
            };
        }
        let filled =
            self.urls.iter().zip(&self.objects).filter(|(_, objects)| !objects.is_empty() && !expected.is_empty());
        for (url, objects) in filled {
            let found = partition_names(url, objects)?;
            if !found.starts_with(expected) {
                return plan_err!("{url} is partitioned by {found:?}, and not by {expected:?}");
            }
        }
        Ok(())
    }

    /// The table with the columns that its files have, and the partitions that are `given` or else those of its folders.
    pub async fn infer(&self, state: &dyn Session, given: &[String]) -> Result<ListingTable> {
        if let Some(snapshot) = &self.live {
            self.check_partitions(given)?;
            return self.declare(&snapshot.with_columns().at(self.urls[0].prefix())?.whole_schema(), &[]);
        }
        let (store, concurrency) =
            (state.runtime_env().object_store(&self.urls[0])?, state.config_options().execution.meta_fetch_concurrency);
        let footers = infer::footers(&self.files, &store, self.objects.concat(), concurrency.get()).await?;
        let schema = infer::schema(&self.files, &footers).await?;
        let names = if given.is_empty() { partition_names(&self.urls[0], &self.objects[0])? } else { given.to_vec() };
        self.check_partitions(&names)?;
        self.table(&schema, partition_columns(names, &schema, &footers))
    }

    /// The table with the columns of `schema`, of which those that are `given` are partitions. A live table has its own.
    pub fn declare(&self, schema: &SchemaRef, given: &[String]) -> Result<ListingTable> {
        self.check_partitions(given)?;
        let logged = self.live.iter().flat_map(|live| &live.head().partitions).map(|field| field.name());
        let logged = logged.filter(|name| given.is_empty() && schema.index_of(name).is_ok());
        let typed = |name: &String| Ok((name.clone(), schema.field_with_name(name)?.data_type().clone()));
        self.table(schema, given.iter().chain(logged).map(typed).collect::<Result<_>>()?)
    }

    /// The table that has `partitions`, and before them the other columns of `schema`.
    fn table(&self, schema: &SchemaRef, partitions: Vec<(String, DataType)>) -> Result<ListingTable> {
        let is_in_files = |&column: &usize| partitions.iter().all(|(name, _)| name != schema.field(column).name());
        let schema = schema.project(&(0..schema.fields().len()).filter(is_in_files).collect::<Vec<_>>())?;
        let options = ListingOptions::new(FloeFormatFactory::new(self.files.clone()).default())
            .with_file_extension(format!(".{EXTENSION}"))
            .with_table_partition_cols(partitions);
        let config = ListingTableConfig::new_with_multi_paths(self.urls.clone()).with_listing_options(options);
        ListingTable::try_new(config.with_schema(Arc::new(schema)))
    }
}

/// Those of the folders' `names` that are columns of a table whose files have `schema`, with their types.
pub(super) fn partition_columns(mut names: Vec<String>, schema: &Schema, footers: &Footers) -> Vec<(String, DataType)> {
    // A value that every file holds too is read from them. But an insert can leave out only the innermost partitions, so any
    // other such column gives way to its partition.
    let schemas = || footers.iter().map(|(_, footer)| footer.metadata.schema().as_ref());
    let not_in_all =
        Vec::from_iter(names.iter().filter(|name| schemas().any(|own| own.index_of(name).is_err())).cloned());
    while names.pop_if(|name| !not_in_all.contains(name)).is_some() {}
    let typed = |name: String| {
        let stored = schema
            .field_with_name(&name)
            .ok()
            .filter(|_| not_in_all.contains(&name))
            .map(|field| field.data_type().clone());
        let data_type = recorded_type(&name, schemas()).or(stored);
        (name, data_type.unwrap_or_else(text_partition))
    };
    names.into_iter().map(typed).collect()
}

/// When the session's statement started, in nanoseconds.
pub(super) fn statement_start(state: &dyn Session) -> Option<i64> {
    state.execution_props().query_execution_start_time?.timestamp_nanos_opt()
}
