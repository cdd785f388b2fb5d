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
use super::listing::{Listing, partition_names};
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
}

/// The type of a partition column that no file has recorded.
pub(crate) fn text_partition() -> DataType {
    DataType::Dictionary(DataType::UInt16.into(), DataType::Utf8.into())
}

pub(super) fn nothing_at(url: &ListingTableUrl) -> Error {
    let reason = match (url.get_glob(), url.is_collection()) {
        (Some(_), _) => "no Floe file matches it; * stays within a folder, and ** goes into folders",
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
            store: store.as_ref(),
            files: &files,
            ignore_subdirectory: state.config_options().execution.listing_table_ignore_subdirectory,
            partitions: Arc::new(Schema::empty()),
            filters: Vec::new(),
        };
        let mut objects = Vec::new();
        for url in &urls {
            let found = listing.files(std::slice::from_ref(url)).await.at(url.prefix())?;
            objects.push(found.into_iter().map(|file| file.object_meta).collect());
        }
        Ok(Self { urls, files, objects })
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
        let (store, concurrency) =
            (state.runtime_env().object_store(&self.urls[0])?, state.config_options().execution.meta_fetch_concurrency);
        let footers = infer::footers(&self.files, &store, self.objects.concat(), concurrency.get()).await?;
        let schema = infer::schema(&self.files, &footers).await?;
        let mut names =
            if given.is_empty() { partition_names(&self.urls[0], &self.objects[0])? } else { given.to_vec() };
        self.check_partitions(&names)?;
        // A value that the files hold too is read from them, with its type. But an insert can leave out only the innermost
        // partitions, so any other such column gives way to its partition.
        while names.pop_if(|name| schema.index_of(name).is_ok()).is_some() {}
        let typed = |name: String| {
            let recorded = recorded_type(&name, footers.iter().map(|(_, footer)| footer.metadata.schema().as_ref()));
            (name, recorded.unwrap_or_else(text_partition))
        };
        self.table(&schema, names.into_iter().map(typed).collect())
    }

    /// The table that has `partitions`, and before them the other columns of `schema`.
    pub fn table(&self, schema: &SchemaRef, partitions: Vec<(String, DataType)>) -> Result<ListingTable> {
        let is_in_files = |&column: &usize| partitions.iter().all(|(name, _)| name != schema.field(column).name());
        let schema = schema.project(&(0..schema.fields().len()).filter(is_in_files).collect::<Vec<_>>())?;
        let options = ListingOptions::new(FloeFormatFactory::new(self.files.clone()).default())
            .with_file_extension(format!(".{EXTENSION}"))
            .with_table_partition_cols(partitions);
        let config = ListingTableConfig::new_with_multi_paths(self.urls.clone()).with_listing_options(options);
        ListingTable::try_new(config.with_schema(Arc::new(schema)))
    }
}
