//! Opens a table through the table layer, with a session's stores and settings, and describes it in DataFusion's types.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::catalog::Session;
use datafusion::common::plan_err;
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl};
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use url::Position;

use super::EXTENSION;
use super::format::FloeFormatFactory;
use crate::store::url::{is_url, parse_url};
use crate::table::TableEnv;
use crate::table::listing::Listing;
use crate::table::location::TableLocation;
use crate::table::log::commits::ReadContext;
use crate::table::open::{Survey, TableColumns};

/// Returns the caches and notes that the session's tables share. A session without Floe's rules gives each table its
/// own.
pub(crate) fn env_of(state: &dyn Session) -> Arc<TableEnv> {
    state.config().get_extension().unwrap_or_default()
}

/// Resolves a path, URL or pattern with the session's stores.
pub(super) async fn resolve(state: &dyn Session, text: &str) -> Result<TableLocation> {
    let store =
        |url: &url::Url| Ok(state.runtime_env().object_store(ObjectStoreUrl::parse(&url[..Position::BeforePath])?)?);
    Ok(TableLocation::resolve(text, store).await?)
}

pub(super) fn locate(state: &dyn Session, url: &ListingTableUrl) -> Result<TableLocation> {
    let (store, prefix) = (state.runtime_env().object_store(url)?, url.prefix().clone());
    Ok(TableLocation { store, url: url.get_url().clone(), prefix, pattern: url.get_glob().clone() })
}

pub(super) fn listing_url(location: &TableLocation) -> Result<ListingTableUrl> {
    ListingTableUrl::try_new(location.url.clone(), location.pattern.clone())
}

/// Returns `location` with the percent-encoding that DataFusion needs in a store's key.
pub(crate) fn for_datafusion(location: &str) -> crate::Result<String> {
    if is_url(location) { parse_url(location).map(Into::into) } else { Ok(location.into()) }
}

/// Returns a listing of every file, with the session's settings and its statement's view of live tables.
pub(super) fn listing<'a>(state: &dyn Session, env: &'a TableEnv, is_opening: bool) -> Listing<'a> {
    Listing {
        ignore_subdirectory: state.config_options().execution.listing_table_ignore_subdirectory,
        read_context: ReadContext { statement: statement_start(state), is_opening },
        ..Listing::all(env)
    }
}

/// Lists the files at `locations`, of which there must be at least one.
pub(super) async fn survey(state: &dyn Session, env: &TableEnv, locations: Vec<TableLocation>) -> Result<Survey> {
    let origin = |location: &TableLocation| location.url[..Position::BeforePath].to_owned();
    if let Some(other) = locations.iter().find(|location| origin(location) != origin(&locations[0])) {
        return plan_err!("a table must be in one store, and {} and {other} are in two", locations[0]);
    }
    Ok(Survey::new(locations, &listing(state, env, true)).await?)
}

/// Returns how many footers the session reads at once.
pub(super) fn concurrency(state: &dyn Session) -> usize {
    state.config_options().execution.meta_fetch_concurrency.get()
}

pub(super) fn listing_table(
    urls: Vec<ListingTableUrl>,
    columns: &TableColumns,
    env: Arc<TableEnv>,
) -> Result<ListingTable> {
    let partitions = columns.partitions().iter().map(|field| (field.name().clone(), field.data_type().clone()));
    let options = ListingOptions::new(FloeFormatFactory::new(env).default())
        .with_file_extension(format!(".{EXTENSION}"))
        .with_table_partition_cols(partitions.collect());
    relist(urls, options, &columns.schema)
}

/// Returns a listing table whose whole schema, with the partition columns last, is `schema`.
pub(super) fn relist(urls: Vec<ListingTableUrl>, options: ListingOptions, schema: &Schema) -> Result<ListingTable> {
    let stored = Vec::from_iter(0..schema.fields().len().saturating_sub(options.table_partition_cols.len()));
    let config = ListingTableConfig::new_with_multi_paths(urls).with_listing_options(options);
    ListingTable::try_new(config.with_schema(Arc::new(schema.project(&stored)?)))
}

/// Returns when the session's statement started, in nanoseconds.
pub(super) fn statement_start(state: &dyn Session) -> Option<i64> {
    state.execution_props().query_execution_start_time?.timestamp_nanos_opt()
}
